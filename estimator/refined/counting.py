"""What a wave must gain to count as a source. A price is in deviance: minus twice a log probability."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimator.compiled import Floats
from estimator.refined.fit import Fit, Misfit
from estimator.refined.problem import Problem
from estimator.response import BEAM

CLOSE_ROWS = 0.8 * BEAM  # waves this near may be one spot that was split
SIDELOBE_ROWS = 3.5 * BEAM  # and waves this near may be one spot of the wrong shape
LEAST_GAIN = 4.0
OUTSIDE_PENALTY = 6.0

_FAINTNESS_PENALTY = 5.0  # per factor e of power


@dataclass(frozen=True)
class Found:
    problem: Problem  # with any flaws that were learned from this fit
    fit: Fit
    misfit: Misfit  # beside the noise and the flaws that were known before
    gains: Floats  # how far the deviance rises without each wave

    @property
    def excess(self) -> float:
        """The whitened variance per cell that the problem's weights still lack."""
        return 0.0 if any(self.problem.learned) else self.misfit.excess


def detection_threshold(problem: Problem) -> float:
    """The fall in deviance that noise reaches, anywhere in view, in about one window of a thousand."""
    low, high = problem.optics.view_rows
    return 12 + 2 * math.log(max((high - low) / BEAM, 8))


def in_view(problem: Problem, rows: Floats) -> NDArray[np.bool_]:
    """Which rows are reported."""
    low, high = problem.optics.view_rows
    return (rows >= low) & (rows <= high)


def outsiders(problem: Problem, fit: Fit) -> int:
    """How many waves come from beyond the view."""
    return len(fit) - int(np.count_nonzero(in_view(problem, fit.rows)))


def room_for_waves(cells: int, count: int | None) -> int:
    """How many waves leave cells enough to test the fit; a known count may use them all."""
    return max((cells - 2) // 3, min((cells - 2) // 2, 3), min(count or 1, (cells - 1) // 2))


def wave_prices(problem: Problem, fit: Fit, count: int | None) -> Floats:
    """With sources missing, a faint peak is still likelier to be noise beside a pair that looks like one."""
    usual = np.full(len(fit), detection_threshold(problem))
    visible = in_view(problem, fit.rows)
    if count is None or not 0 < visible.sum() <= count:
        # Once the bright spots are known to have flaws, a faint wave is likely to be one more of them.
        flawed = any(problem.learned) and len(fit)
        return usual + _FAINTNESS_PENALTY * np.log(fit.powers.max() / fit.powers) if flawed else usual
    alone = (np.abs(fit.rows[:, None] - fit.rows) < CLOSE_ROWS).sum(axis=1) == 1
    faintness = np.log(fit.powers[visible].max() / fit.powers)
    lowered = np.minimum(LEAST_GAIN + _FAINTNESS_PENALTY * faintness, usual + 3)
    return np.where(visible & alone, lowered, usual)


def noise_along(problem: Problem, fit: Fit, others: list[Fit]) -> Floats:
    """Cells that fluctuate together can mimic a spot far more often than the weights suppose."""
    changes = np.array([fit.model - other.model for other in others]) * problem.whitening(fit)
    lengths = np.vecdot(changes, changes) + 1e-300
    return np.maximum(problem.variances(changes) / lengths, 1)
