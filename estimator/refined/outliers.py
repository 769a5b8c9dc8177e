"""Finds the cells that disagree with all the others, such as one that reads only its own noise.

One cell that reads high passes for a source whose neighbours read low, and the reverse. So cells are masked
in several orders, and the simplest account is kept.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimator.compiled import Floats
from estimator.health import median
from estimator.profile import Profile
from estimator.refined.counting import Found, detection_threshold
from estimator.refined.problem import Problem, orthonormal

Cells = NDArray[np.bool_]

_ROUNDS = 6
_SUSPECT_SCORE = 2.0  # of the misfit
_OUTLYING_SIGMAS = 4.0
_OUTLYING_RATIO = 1.4  # smaller errors are for a calibration to mend, unless the cell shows only the floor
_FLOOR_SIGMAS = 3.0
_NEIGHBOURS = 2
_MOST_MASKED = 0.25
_FEWEST_CELLS = 12


@dataclass(frozen=True)
class _Account:
    found: Found

    @property
    def problem(self) -> Problem:
        """That of the cells which this account keeps."""
        return self.found.problem

    @property
    def cost(self) -> float:
        """A masked cell is paid for like a source."""
        surplus = len(self.found.fit) - self.problem.cells
        return self.found.misfit.deviance + detection_threshold(self.problem) * surplus

    def outliers(self, whole: Problem, leverages: Floats) -> Floats:
        """The deviance residual of each cell of `whole` that is far out, with its sign; 0 for the rest."""
        fit, to_whole = self.found.fit, self.problem.unit / whole.unit
        whole, model = whole.with_flaws(self.problem.learned), np.maximum(fit.model, 0) * to_whole
        seen = whole.seen(model)
        ratios = np.where(whole.used, (seen + whole.pedestals) / (model + whole.pedestals), 1.0)
        logs = np.log(ratios)
        sizes = whole.root_weights * np.sqrt(
            2 * np.maximum(ratios - 1 - logs, 0) / np.maximum(1 - leverages, 0.1)
        )
        scale = max(1.48 * median(sizes[self.problem.used]), 1.0)
        floor = fit.level * to_whole * whole.optics.floor
        at_floor = whole.root_weights * (seen - floor) < _FLOOR_SIGMAS * (floor + whole.pedestals)
        far_off = (seen > _OUTLYING_RATIO * model) | (model > _OUTLYING_RATIO * seen)
        notable = far_off | (at_floor & (logs < 0))
        return np.sign(logs) * sizes * (notable & (sizes > _OUTLYING_SIGMAS * scale))

    def suspects(self, sign: int) -> Cells:
        """The worst cell of each neighbourhood, among those that read high (+1) or low (-1)."""
        problem, fit = self.problem, self.found.fit
        scores = sign * self.outliers(problem, (orthonormal(problem.jacobian(fit)) ** 2).sum(axis=0))
        below_floor = (scores > 0) & (_OUTLYING_RATIO * problem.data < fit.level * problem.optics.floor)
        return below_floor | ((scores > 0) & (scores == _highest_around(scores)))


Attempt = Callable[[Cells], _Account]


def without_outliers(whole: Problem, profile: Profile, search: Callable[[Problem], Found]) -> Found:
    """Cells stay masked only if that cures most of the misfit: a wrong model is not the cells' fault."""

    def attempt(cells: Cells) -> _Account:
        return _Account(search(Problem(whole.optics, profile, cells)))

    first = _Account(search(whole))
    if first.found.misfit.score < _SUSPECT_SCORE or whole.cells < _FEWEST_CELLS:
        return first.found
    accounts = [first, *_accounts(first, attempt)]
    modest = [account for account in accounts if account.problem.cells >= (1 - _MOST_MASKED) * whole.cells]
    best = min(modest, key=lambda account: account.cost)
    misfit = best.found.misfit
    cured = misfit.excess <= first.found.misfit.excess / (8 if misfit.significant else 2)
    return best.found if cured else first.found


def _accounts(first: _Account, attempt: Attempt) -> Iterator[_Account]:
    whole = first.problem
    levels = whole.used * whole.data / (whole.floor_guess * whole.optics.floor)
    lows = _peel(whole, first, -1, attempt)
    yield lows
    if not lows.found.misfit.significant and np.all(_OUTLYING_RATIO * levels[~lows.problem.used] < 1):
        return  # no source can account for cells below the floor
    if first.suspects(1).any():
        yield _peel(whole, first, 1, attempt)
    # Several deaf cells in one spot mislead every fit, so start without any dark cell beside a bright one.
    holes = whole.used & (levels < _OUTLYING_RATIO) & (_highest_around(levels) > 3)
    if lows is not first and 0 < holes.sum() < whole.cells / 2:
        yield _peel(whole, _readmit(whole, attempt(whole.used & ~holes), attempt), -1, attempt)


def _peel(whole: Problem, account: _Account, sign: int, attempt: Attempt) -> _Account:
    for _ in range(_ROUNDS):
        suspects = account.suspects(sign)
        kept = account.problem.used & ~(suspects if suspects.any() else account.suspects(-sign))
        if not (1 - _MOST_MASKED) * whole.cells <= kept.sum() < account.problem.cells:
            break
        account = attempt(kept)
    return _readmit(whole, account, attempt)


def _readmit(whole: Problem, account: _Account, attempt: Attempt) -> _Account:
    """A bad cell can drag the fit away from its good neighbours, which return once it is gone."""
    kept = account.problem.used | (whole.used & (account.outliers(whole, np.zeros(len(whole.data))) == 0))
    return attempt(kept) if kept.sum() > account.problem.cells else account


def _highest_around(values: Floats) -> Floats:
    return np.lib.stride_tricks.sliding_window_view(np.pad(values, _NEIGHBOURS), 2 * _NEIGHBOURS + 1).max(
        axis=1
    )
