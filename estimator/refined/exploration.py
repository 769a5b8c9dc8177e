"""The full search: among near and coherent waves too, and with the model's own flaws as unknowns.

Each round makes the fit richer in the way that gains most, learns from the residual how flawed the model is,
and then takes back whatever those flaws and the noise can explain as well.
"""

from dataclasses import dataclass, replace

import numpy as np

from estimator.compiled import Floats
from estimator.refined import proposals
from estimator.refined.counting import CLOSE_ROWS, Found, room_for_waves
from estimator.refined.fit import NO_WAVES, Fit, Misfit
from estimator.refined.kernels import PLANE
from estimator.refined.pricing import evidence, flaw_price, price
from estimator.refined.problem import Problem

_FLAWED_SCORE = 2.0  # of a misfit, from which on the model's flaws are learned
_STILL_FLAWED = 2.0  # times the known variance
_SUSPICIOUS_FLAW_PRICE = 7.0  # flaws that cost this much are likelier to be a failed search
_LEAST_ADVANTAGE = 1.0  # the same minimum, reached anew, differs by less
_FRUITLESS_ROUNDS = 2  # one more wave may help only together with the next
_PROMISING_SHARE = 0.4  # of the deviance that a round leaves, and of the usual power that a new wave has
_MOST_ROUNDS = 40
_SPARE_CELLS = 2  # that a range or a phase must leave for testing the fit


@dataclass(frozen=True)
class _Account:
    problem: Problem
    fit: Fit
    misfit: Misfit


def explore(problem: Problem, count: int | None, most: int) -> Found:
    """A known count lowers the bar for sources that are still missing; it forces nothing."""
    return _Exploration(problem, count, min(most, room_for_waves(problem.cells, count))).run()


class _Exploration:
    def __init__(self, problem: Problem, count: int | None, room: int) -> None:
        self._known, self._count, self._room = problem, count, room

    def run(self) -> Found:
        """The best account of the window."""
        known = self._known
        bare = self._judged(known.fit(known.floor_guess, NO_WAVES))
        best, gains = self._climbed(bare, bare)
        if flaw_price(best.problem, best.fit, best.problem.learned.field) > _SUSPICIOUS_FLAW_PRICE:
            # Lenient weights can lead the first wave away from the brightest cells, and the rest after it.
            start = bare.problem.fit(bare.fit.level, proposals.on_brightest_cells(known)[None])
            other, its_gains = self._climbed(self._judged(start), bare)
            if self._advantage(other, best) > _LEAST_ADVANTAGE:
                best, gains = other, its_gains
        best = self._with_all_ranges(best)
        return Found(best.problem, best.fit, best.misfit, gains)

    def _climbed(self, current: _Account, bare: _Account) -> tuple[_Account, Floats]:
        """The best account on the way from this one, and what each of its waves gains."""
        best, gains, fruitless = bare, np.empty(0), 0
        for _ in range(_MOST_ROUNDS):
            richer = self._richer(current)
            if richer is None:
                break
            simpler, its_gains = self._simplified(richer)
            if self._advantage(simpler, best) > _LEAST_ADVANTAGE:
                best, gains, current, fruitless = simpler, its_gains, simpler, 0
                continue
            fruitless += not _promising(richer, current)
            current = richer
            if fruitless == _FRUITLESS_ROUNDS or not any(best.problem.learned):
                break
        return best, gains

    def _judged(self, fit: Fit) -> _Account:
        """With the weights that this fit's residual calls for."""
        known = self._known
        strict = known.fit(fit.level, fit.waves)
        misfit = known.misfit(strict)
        if misfit.score < _FLAWED_SCORE:
            return _Account(known, strict, misfit)
        for _ in range(2):
            flawed = known.with_flaws_of(fit)
            fit = flawed.fit(fit.level, fit.waves)
        return _Account(flawed, fit, misfit)

    def _richer(self, account: _Account) -> _Account | None:
        problem, fit = account.problem, account.fit
        starts = list(proposals.with_more_detail(problem, fit))
        if len(fit) < self._room:
            starts += proposals.with_another_wave(problem, fit)
        rivals = [rival for start in starts if self._testable(rival := problem.fit(fit.level, start))]
        if not rivals:
            return None
        # The weights suit the old fit's flaws, so they may be far too lenient for the new one.
        least = min(rival.deviance for rival in rivals) / max(account.misfit.freedom, 1)
        scale = min(max(least, problem.known_share), 1.0) if any(problem.learned) else 1.0
        expected = problem if scale > _STILL_FLAWED * problem.known_share else self._known
        costs = [rival.deviance / scale + price(expected, rival, self._count) for rival in rivals]
        return self._judged(rivals[int(np.argmin(costs))])

    def _simplified(self, account: _Account) -> tuple[_Account, Floats]:
        """With nothing left that fails to earn its price; and what each remaining wave gains."""
        while len(account.fit):
            problem, fit = account.problem, account.fit
            starts = [*map(fit.without, range(len(fit))), *proposals.with_less_detail(problem, fit)]
            rivals = [problem.fit(fit.level, start) for start in starts]
            gains, margins = self._margins(problem, fit, rivals)
            if margins.min() >= 0:
                return account, gains[: len(fit)]
            account = self._judged(rivals[int(margins.argmin())])
        return account, np.empty(0)

    def _advantage(self, account: _Account, rival: _Account) -> float:
        """How much better the first is than the second, by the weights of the one that fits more closely."""
        sign = 1
        if rival.problem.known_share > account.problem.known_share:
            account, rival, sign = rival, account, -1
        other = account.problem.fit(rival.fit.level, rival.fit.waves)
        return sign * float(self._margins(account.problem, account.fit, [other])[1][0])

    def _margins(self, problem: Problem, fit: Fit, rivals: list[Fit]) -> tuple[Floats, Floats]:
        """The evidence for a fit over each rival, and what is left of it when both have paid their price."""
        gains, prices = evidence(problem, fit, rivals), [price(problem, one, self._count) for one in rivals]
        return gains, gains + prices - price(problem, fit, self._count)

    def _with_all_ranges(self, account: _Account) -> _Account:
        """A range that was asked for is never certain, so its doubt must reach every angle."""
        problem, fit = account.problem, account.fit
        waves = fit.waves.copy()
        waves[np.isnan(fit.planes), PLANE] = problem.response.home_plane
        if problem.optics.range_m != "auto" or not self._testable(freed := problem.fit(fit.level, waves)):
            return account
        return replace(account, fit=freed)

    def _testable(self, fit: Fit) -> bool:
        return fit.plain or 1 + len(fit.places) <= self._known.cells - _SPARE_CELLS


def _promising(richer: _Account, before: _Account) -> bool:
    """Among many bright sources, no single one earns its price until the last is found."""
    fit = richer.fit
    bright = len(fit) > len(before.fit) and fit.powers.min() > _PROMISING_SHARE * np.median(fit.powers)
    apart = bool(np.all(np.diff(np.sort(fit.rows)) > CLOSE_ROWS))
    return (bright and apart) or richer.misfit.deviance < _PROMISING_SHARE * before.misfit.deviance
