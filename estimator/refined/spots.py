"""The fitted waves, gathered into the spots of sources."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from estimator.compiled import Floats
from estimator.refined.fit import Fit
from estimator.refined.kernels import PLANE
from estimator.refined.problem import Problem, duals, orthonormal
from estimator.refined.proposals import BLUR_ROWS

_SMEAR_MARGIN = 10  # a slight defocus widens a spot much less than BLUR_ROWS says

Group = list[int]  # waves, by rising angle


@dataclass(frozen=True)
class Spots:
    """Each group of waves counts as one spot of a fixed shape, with one power and one place."""

    problem: Problem
    fit: Fit
    groups: list[Group]
    peaked: bool = False  # places a spot near its brightest wave, since coma drags the centroid away

    @classmethod
    def apart(cls, problem: Problem, fit: Fit) -> "Spots":
        """With a spot for each wave."""
        return cls(problem, fit, [[int(wave)] for wave in np.argsort(fit.rows)])

    def joined(self, chains: list[list[int]]) -> "Spots":
        """With each chain of neighbouring spots made into one."""
        groups = [[wave for spot in chain for wave in self.groups[spot]] for chain in chains]
        return Spots(self.problem, self.fit, groups, self.peaked)

    def chains(self, gap_rows: float) -> list[list[int]]:
        """The spots, in runs of close neighbours."""
        chains: list[list[int]] = []
        for spot, row in enumerate(self.rows):
            if chains and row - self.rows[spot - 1] < gap_rows:
                chains[-1].append(spot)
            else:
                chains.append([spot])
        return chains

    @cached_property
    def shares(self) -> Floats:
        """Spots x waves: how much each wave counts toward a spot's place."""
        members = np.zeros((len(self.groups), len(self.fit)))
        for spot, group in enumerate(self.groups):
            members[spot, group] = self.fit.powers[group] ** (3 if self.peaked else 1)
        return members / members.sum(axis=1, keepdims=True)

    @cached_property
    def powers(self) -> Floats:
        """Of each spot."""
        return (self.shares > 0) @ self.fit.powers

    @cached_property
    def rows(self) -> Floats:
        """Of each spot."""
        return self.shares @ self.fit.rows

    @cached_property
    def jacobian(self) -> Floats:
        """Whitened: by the floor, the logarithm of each spot's power, each spot's row, and the rest."""
        jacobian, members = self.problem.jacobian(self.fit), self.shares > 0
        rest = 1 + 2 * len(self.fit)
        shapes = (members * self.fit.powers) @ jacobian[1:rest:2]
        return np.concatenate((jacobian[:1], shapes, members @ jacobian[2:rest:2], jacobian[rest:]))

    @property
    def shapes(self) -> Floats:
        """Spots x cells: the whitened power of each."""
        return self.jacobian[1 : 1 + len(self.groups)]

    @cached_property
    def readers(self) -> tuple[Floats, Floats]:
        """The whitened directions that read off each spot's relative change of power, and of row."""
        count = len(self.groups)
        return self._duals[1 : 1 + count], self._duals[1 + count : 1 + 2 * count]

    @cached_property
    def _duals(self) -> Floats:
        return duals(self.jacobian)

    @cached_property
    def leaders(self) -> NDArray[np.intp]:
        """The brightest wave of each spot, whose range and coherence are the spot's."""
        return self.shares.argmax(axis=1)

    def plane_reader(self, spot: int) -> Floats:
        """The whitened direction that reads off a spot's plane, which must be free."""
        (place,) = np.flatnonzero((self.fit.places == (self.leaders[spot], PLANE)).all(axis=1))
        return self._duals[place - len(self.fit.places)]

    @cached_property
    def basis(self) -> Floats:
        """Of all that the fit can change."""
        return orthonormal(self.jacobian)

    @cached_property
    def planes(self) -> Floats:
        """Of each spot; NaN for one at the expected range, or blurred only by its own motion."""
        planes = self.fit.planes[self.leaders]
        if np.isnan(planes).all():
            return planes
        blurs = (planes - self.problem.response.home_plane) * BLUR_ROWS
        return np.where(self.smears() > blurs**2 / _SMEAR_MARGIN, np.nan, planes)

    def smears(self) -> Floats:
        """The variance in rows^2 that each spot gains by moving during the window; 0 unless that is clear."""
        offsets = self.problem.series(self.readers[1])
        times = (np.arange(offsets.shape[1]) + 0.5) / offsets.shape[1] - 0.5
        trends, noise = offsets @ times, offsets**2 @ times**2
        return np.where(trends**2 > 16 * noise, 12 * trends**2 * self.problem.snapshots / len(times), 0.0)
