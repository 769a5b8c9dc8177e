"""A set of waves that was fitted to a window, and how well it fits."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from estimator.compiled import Floats
from estimator.refined.kernels import GROUP, PLANE, POWER, ROW, free_parameters

NO_WAVES = np.empty((0, GROUP + 1))

_SIGNIFICANT_SCORE = 3.1  # noise passes it in one window of a thousand


@dataclass(frozen=True)
class Fit:
    level: float  # of the floor
    waves: Floats  # a row each, as `kernels` describes
    model: Floats
    deviance: float

    def __len__(self) -> int:
        return len(self.waves)

    @property
    def powers(self) -> Floats:
        """Of each wave."""
        return self.waves[:, POWER]

    @property
    def rows(self) -> Floats:
        """Of each wave."""
        return self.waves[:, ROW]

    @property
    def planes(self) -> Floats:
        """Of each wave; NaN for one at the expected range."""
        return self.waves[:, PLANE]

    @cached_property
    def places(self) -> NDArray[np.int64]:
        """The wave and the column of each free parameter after the level."""
        return free_parameters(self.waves)

    @property
    def plain(self) -> bool:
        """Whether no wave has a range of its own, and none interferes with another."""
        return len(self.places) == 2 * len(self)

    @cached_property
    def interfering(self) -> NDArray[np.bool_]:
        """Waves x waves: which two are coherent."""
        groups = self.waves[:, GROUP]
        return (groups[:, None] == groups) & ~np.eye(len(self), dtype=bool)

    def plus(self, *waves: Floats) -> Floats:
        """The waves with these added."""
        return np.concatenate((self.waves, waves))

    def without(self, wave: int) -> Floats:
        """The other waves."""
        return np.concatenate((self.waves[:wave], self.waves[wave + 1 :]))


def new_wave(
    power: float, row: float, plane: float = math.nan, phase: float = 0.0, group: float = math.nan
) -> Floats:
    """By default at the expected range, and coherent with no other."""
    return np.array([power, row, plane, phase, group])


@dataclass(frozen=True)
class Misfit:
    """The deviance of a fit beside what noise alone would give."""

    deviance: float
    expected: float
    spread: float
    freedom: float

    @property
    def score(self) -> float:
        """In standard deviations of a normal variable, by Wilson and Hilferty's cube root."""
        if self.freedom < 1:
            return 0.0
        variance = (self.spread / self.expected) ** 2 / 9
        return ((self.deviance / self.expected) ** (1 / 3) - 1 + variance) / math.sqrt(variance)

    @property
    def significant(self) -> bool:
        """Whether noise cannot be blamed."""
        return self.score > _SIGNIFICANT_SCORE

    @property
    def excess(self) -> float:
        """The whitened variance per cell that noise does not account for."""
        return max(self.deviance - self.expected - self.spread, 0.0) / max(self.freedom, 1)
