"""The quick search, among plain waves alone: add while the fit improves, then prune the doubtful.

It is enough for sources that fade on their own at the expected range, as in the paper.
"""

import math

import numpy as np

from estimator.compiled import Floats
from estimator.refined.counting import (
    LEAST_GAIN,
    OUTSIDE_PENALTY,
    Found,
    detection_threshold,
    in_view,
    noise_along,
    outsiders,
    room_for_waves,
    wave_prices,
)
from estimator.refined.fading import fades_like_several
from estimator.refined.fit import NO_WAVES, Fit
from estimator.refined.problem import Problem
from estimator.refined.proposals import newcomer, split
from estimator.refined.spots import Spots
from estimator.response import BEAM

_CLEAR_GAIN = 200  # a new spot that gains this much is taken without trying splits
_UNEVENNESS_PENALTY = 2.0


def search_plainly(problem: Problem, count: int | None, most: int) -> Found:
    """A known count lowers the bar for sources that are still missing; it forces nothing."""
    room = min(most, room_for_waves(problem.cells, count))
    bare = problem.fit(problem.floor_guess, NO_WAVES)
    fit = _extend(problem, bare, count, room, anywhere=True)
    if not in_view(problem, fit.rows).all():
        # The sidelobes of a strong source outside can pass for several inside, and trap the search.
        inside = _extend(problem, bare, count, room, anywhere=False)
        rivals = (fit, _extend(problem, inside, count, room, anywhere=True))
        price = detection_threshold(problem)
        fit = min(rivals, key=lambda one: one.deviance + price * (len(one) + outsiders(problem, one)))
    return _prune(problem, fit, count)


def _extend(problem: Problem, fit: Fit, count: int | None, room: int, anywhere: bool) -> Fit:
    while len(fit) < room:
        wanted = count is not None and len(fit) < count
        needed = LEAST_GAIN if wanted else detection_threshold(problem)
        grown = _grow(problem, fit, needed, anywhere)
        if fit.deviance - grown.deviance < needed:
            break
        fit = grown
    return fit


def _grow(problem: Problem, fit: Fit, needed: float, anywhere: bool) -> Fit:
    """The best fit with one more wave: a new spot, or an old one split in two."""
    added = problem.fit(fit.level, fit.plus(newcomer(problem, fit, anywhere)))
    *others, row = added.rows.tolist()
    apart = all(abs(other - row) > 2 * BEAM for other in others)
    if apart and fit.deviance - added.deviance > _CLEAR_GAIN:
        return added
    rivals = [added, *(problem.fit(fit.level, split(fit, wave)) for wave in range(len(fit)))]
    worthy = [rival for rival in rivals if fit.deviance - rival.deviance >= needed]
    return min(worthy, key=lambda rival: _implausibility(problem, rival), default=fit)


def _implausibility(problem: Problem, fit: Fit) -> float:
    """An even pair and a bright source with a faint neighbour can fit alike; the pair is the likelier."""
    unevenness = -math.log(fit.powers.min())
    return fit.deviance + _UNEVENNESS_PENALTY * unevenness + OUTSIDE_PENALTY * outsiders(problem, fit)


def _prune(problem: Problem, fit: Fit, count: int | None) -> Found:
    while True:
        misfit = problem.misfit(fit)
        without = [problem.fit(fit.level, fit.without(wave)) for wave in range(len(fit))]
        gains = np.array([smaller.deviance - fit.deviance for smaller in without])
        if not without:
            return Found(problem, fit, misfit, gains)
        gains /= noise_along(problem, fit, without) + misfit.excess
        gains[[index for index, smaller in enumerate(without) if _replaced(fit, index, smaller)]] = np.inf
        margins = gains - wave_prices(problem, fit, count)
        if margins.min() < 0:
            fit = without[int(np.where(margins < 0, gains, np.inf).argmin())]
        elif count and _crowded_out(problem, fit, gains, count):
            fit = without[int(gains.argmin())]
        else:
            return Found(problem, fit, misfit, gains)


def _replaced(fit: Fit, index: int, smaller: Fit) -> bool:
    """Whether a fainter wave came from afar to take the removed one's place: then that one was lost."""
    rows, powers = fit.rows.tolist(), fit.powers.tolist()
    row, power = rows.pop(index), powers.pop(index)
    moves = zip(powers, rows, smaller.rows.tolist(), strict=True)
    return any(other < power and abs(old - row) > max(BEAM, 4 * abs(new - row)) for other, old, new in moves)


def _crowded_out(problem: Problem, fit: Fit, gains: Floats, count: int) -> bool:
    """Whether a faint, marginal peak holds a place in the count that a pair within one spot needs."""
    weakest = gains.argmin()
    if gains[weakest] > 2 * detection_threshold(problem) or fit.powers[weakest] > fit.powers.max() / 10:
        return False
    return len(fit) <= count < len(fit) + int(fades_like_several(Spots.apart(problem, fit)).sum())
