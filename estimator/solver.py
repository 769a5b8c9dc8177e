"""One window of snapshots to one estimate per method."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from daq.errors import InputError
from estimator.cancellation import sic
from estimator.compiled import Floats, one_blas_thread
from estimator.dictionary import Dictionary
from estimator.estimate import Estimate, Source
from estimator.health import describe_faults, describe_flags, find_faults
from estimator.lasso import nnlasso
from estimator.optics import load_optics
from estimator.profile import Profile, Snapshots
from estimator.refined.finding import find_waves
from estimator.refined.sources import Sighting, report
from estimator.settings import ArraySettings, EstimatorSettings, LensSettings

_FEWEST_CELLS = 3  # a floor, a power and an angle
_SPARE_WAVES = 3  # past a known count, to notice that it is too low


class Solver:
    """Build it once for a bench. It keeps nothing from one window to the next."""

    @one_blas_thread()
    def __init__(self, array: ArraySettings, lens: LensSettings, settings: EstimatorSettings) -> None:
        self._settings, self._cells = settings, array.cells
        self._optics = load_optics(array, lens, settings)
        self._count = None if settings.sources == "auto" else settings.sources
        self._ignored = set(array.masked_cells)
        self.warnings = self._optics.warnings
        self.beamwidth_deg = self._optics.response.beamwidth_deg

    @cached_property
    @one_blas_thread()
    def dictionary(self) -> Dictionary:
        """The grid of spots that the paper's solvers use, at the expected range."""
        return self._dictionary_at(math.nan)

    def _dictionary_at(self, plane: float) -> Dictionary:
        view_deg, step_deg = self._settings.field_of_view_deg, self._settings.grid_step_deg
        return self._optics.response.dictionary(view_deg, step_deg, self._optics.floor, plane)

    @one_blas_thread()
    def solve(self, snapshots: Snapshots) -> list[Estimate]:
        """From Rabi frequencies in rad/s, as snapshots x cells with NaN for a missing reading."""
        profile = Profile.of(snapshots)
        self.check_cells(len(profile.counts))
        faults = find_faults(profile) | dict.fromkeys(self._optics.faulty_cells, "faulty when calibrated")
        used = np.ones(self._cells, bool)
        used[[*faults, *self._ignored]] = False
        refined, model, kept = self._refine(profile, used)
        faults |= dict.fromkeys((used & ~kept).nonzero()[0].tolist(), "at odds with the others")
        masked = tuple((~kept).nonzero()[0].tolist())
        unexpected = {cell: fault for cell, fault in faults.items() if cell not in self._ignored}
        common = describe_faults(unexpected) + describe_flags(profile, masked) + refined.about_data
        power = np.where(kept, profile.power, np.nan)
        count = (self._count or len(refined.sources)) if kept.sum() >= _FEWEST_CELLS else 0
        estimates = []
        for method in self._settings.methods:
            if method == "refined":
                sources, fitted, warnings = refined.sources, model, common + refined.about_sources
            else:
                sources = self._by_the_paper(method, power, count, refined)
                fitted = self._model_of(sources, power, refined.plane)
                warnings = common + _ignored_interference(method, refined.sources)
            if len(sources) < count:
                warnings.append(f"fewer sources: found {len(sources)} of {count}")
            estimates.append(
                Estimate(method, tuple(sources), tuple(warnings), masked, profile.snapshots, power, fitted)
            )
        return estimates

    def check_cells(self, cells: int) -> None:
        """Refuse snapshots of another array."""
        if cells != self._cells:
            raise InputError(f"the snapshots have {cells} cells, but array.cells is {self._cells}")

    def spots(self, angles_deg: ArrayLike) -> Floats:
        """Angles x cells: the mean power from a source of unit power."""
        response = self._optics.response
        return response.spots(response.rows(np.asarray(angles_deg, np.float64).ravel()))

    def _refine(
        self, profile: Profile, used: NDArray[np.bool_]
    ) -> tuple[Sighting, Floats, NDArray[np.bool_]]:
        """The report, the model and the cells that it kept. Every method takes its warnings from here."""
        if used.sum() < _FEWEST_CELLS:
            complaint = f"no data: {used.sum()} cells are usable, and an angle needs {_FEWEST_CELLS}"
            return Sighting([], [complaint], []), np.full(self._cells, np.nan), used
        most = self._count + _SPARE_WAVES if self._count else self._settings.max_sources
        found = find_waves(self._optics, profile, used, self._count, most)
        return report(found, self._count), found.fit.model * found.problem.unit, found.problem.used

    def _by_the_paper(self, method: str, power: Floats, count: int, refined: Sighting) -> list[Source]:
        dictionary = self.dictionary if math.isnan(refined.plane) else self._dictionary_at(refined.plane)
        if method == "sic":
            stages = sic(dictionary, power, count)
            found = zip(stages.angles_deg.tolist(), stages.powers.tolist(), strict=True)
        else:
            clusters = nnlasso(dictionary, power, count, self._settings)
            found = zip(clusters.angles_deg.tolist(), clusters.powers.tolist(), strict=True)
        return [_beside(refined.sources, angle, weight) for angle, weight in sorted(found)]

    def _model_of(self, sources: list[Source], power: Floats, plane: float) -> Floats:
        response = self._optics.response
        rows = response.rows([source.angle_deg for source in sources])
        spots = [source.power for source in sources] @ response.spots(rows, plane)
        floor = self._optics.floor
        norm = floor**2 @ np.isfinite(power)
        return spots + floor * (np.nansum((power - spots) * floor) / norm if norm else np.nan)


def _beside(refined: list[Source], angle_deg: float, power: float) -> Source:
    """A peak of the paper's solvers. The true source lies within its own error of the nearest refined one."""
    errors_deg = [math.hypot(angle_deg - source.angle_deg, source.sigma_deg or 0) for source in refined]
    if not refined:
        return Source(angle_deg, None, power)
    nearest = refined[int(np.argmin(errors_deg))]
    return replace(nearest, angle_deg=angle_deg, sigma_deg=min(errors_deg), power=power, unresolved=False)


def _ignored_interference(method: str, refined: list[Source]) -> list[str]:
    if not any(source.coherent_group for source in refined):
        return []
    return [f"coherent: some sources interfere, which {method} does not model; use refined"]
