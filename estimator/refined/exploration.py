"""The full search: among near and coherent waves too, and with the model's own flaws as unknowns.

Each round makes the fit richer in the way that gains most, learns from the residual how flawed the model is,
and then takes back whatever those flaws and the noise can explain as well.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from estimator.compiled import Floats
from estimator.refined import proposals
from estimator.refined.counting import (
    CLOSE_ROWS,
    OUTSIDE_PENALTY,
    Found,
    detection_threshold,
    noise_along,
    outsiders,
    room_for_waves,
    wave_prices,
)
from estimator.refined.fit import NO_WAVES, Fit, Misfit
from estimator.refined.kernels import PHASE, PLANE
from estimator.refined.problem import Problem
from estimator.response import BEAM

_PHASE_PRICE = 7.0  # noise gains this much from a free phase in one window of a hundred
_ASKED_PLANE_PRICE = 4.0
_UNASKED_PLANE_DISCOUNT = 4.0  # a near source is a little likelier than a second one in the same spot
_FLAWED_SCORE = 2.0  # of a misfit, from which on the model's flaws are learned
_ONE_SWEEP_FIELD = 0.2  # here the flaws stand for the noise too
_SOURCELESS_FIELD = 0.03  # with no wave, there is no field to be wrong about
_PHASE_DOUBTS = 2.0  # a wrong phase misses the field by up to twice its size
_FLAWED_OUTSIDE_PENALTY = 24.0  # only sidelobes show such a source, and a flawed model knows those least
_STILL_FLAWED = 2.0  # times the known variance
_GHOST_SHARE = 0.1  # of the brightest power; guessed phases can make ghosts up to about this bright
_GHOST_ROWS = 0.35 * BEAM  # and this near to a spot, however bright
_SUSPICIOUS_FLAW_PRICE = 7.0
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


def plane_price(problem: Problem) -> float:
    """What a wave must gain by having a range of its own."""
    asked = problem.optics.range_m == "auto"
    return _ASKED_PLANE_PRICE if asked else detection_threshold(problem) - _UNASKED_PLANE_DISCOUNT


class _Exploration:
    def __init__(self, problem: Problem, count: int | None, room: int) -> None:
        self._known, self._count, self._room = problem, count, room

    def run(self) -> Found:
        """The best account of the window."""
        known = self._known
        bare = self._judged(known.fit(known.floor_guess, NO_WAVES))
        best, gains = self._climbed(bare, bare)
        if _flaw_price(best.problem, best.fit, best.problem.learned.field) > _SUSPICIOUS_FLAW_PRICE:
            # Lenient weights can lead the first wave away from the brightest cells, and the rest after it.
            start = bare.problem.fit(bare.fit.level, proposals.on_brightest_cells(known)[None])
            other, its_gains = self._climbed(self._judged(start), bare)
            if self._advantage(other, best) > 0:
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
            if self._advantage(simpler, best) > 0:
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
        return self._judged(
            min(
                rivals,
                key=lambda rival: (
                    rival.deviance / scale
                    + self._price(
                        problem if scale > _STILL_FLAWED * problem.known_share else self._known, rival
                    )
                ),
            )
        )

    def _simplified(self, account: _Account) -> tuple[_Account, Floats]:
        """With nothing left that fails to earn its price; and what each remaining wave gains."""
        while len(account.fit):
            problem, fit = account.problem, account.fit
            starts = [*map(fit.without, range(len(fit))), *proposals.with_less_detail(problem, fit)]
            rivals = [problem.fit(fit.level, start) for start in starts]
            gains = _gains(problem, fit, rivals)
            margins = gains - self._price(problem, fit) + [self._price(problem, rival) for rival in rivals]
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
        gain = _gains(account.problem, account.fit, [other])[0]
        return (
            sign
            * (gain - self._price(account.problem, account.fit) + self._price(account.problem, rival.fit))
            - 1
        )  # a tie is no progress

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

    def _price(self, problem: Problem, fit: Fit) -> float:
        columns = fit.places[:, 1].tolist()
        outside = _FLAWED_OUTSIDE_PENALTY if any(problem.learned) else OUTSIDE_PENALTY
        price = wave_prices(problem, fit, self._count).sum() + outside * outsiders(problem, fit)
        if problem.optics.guesses_phases and not fit.plain:
            ghostliness = np.sum((_GHOST_SHARE * fit.powers.max() / fit.powers) ** 2)
            ghostliness += np.sum((_GHOST_ROWS / np.maximum(np.diff(np.sort(fit.rows)), 1)) ** 2)
            price += detection_threshold(problem) * ghostliness
        return price + _PHASE_PRICE * columns.count(PHASE) + plane_price(problem) * columns.count(PLANE)


def _promising(richer: _Account, before: _Account) -> bool:
    """Among many bright sources, no single one earns its price until the last is found."""
    fit = richer.fit
    bright = len(fit) > len(before.fit) and fit.powers.min() > _PROMISING_SHARE * np.median(fit.powers)
    apart = bool(np.all(np.diff(np.sort(fit.rows)) > CLOSE_ROWS))
    return (bright and apart) or richer.misfit.deviance < _PROMISING_SHARE * before.misfit.deviance


def _gains(problem: Problem, fit: Fit, rivals: list[Fit]) -> Floats:
    """The evidence for a fit over each rival. It is less if the weights rest on few readings."""
    gains = np.array([rival.deviance - fit.deviance for rival in rivals])
    # Without any wave there is no model to be flawed, and so no error that neighbouring cells share.
    gains /= np.where([len(rival) > 0 for rival in rivals], noise_along(problem, fit, rivals), 1.0)
    freedom = problem.freedom(fit)
    evidence = np.sign(gains) * freedom * np.log1p(np.abs(gains) / freedom)
    # A rival could blame larger flaws instead, but there is a limit to how flawed a bench can be.
    blamed = problem.learned.field * np.sqrt(np.maximum(1 + gains / freedom, 0))
    excuses = [_flaw_price(problem, rival, flaw) for rival, flaw in zip(rivals, blamed, strict=True)]
    return evidence + excuses - _flaw_price(problem, fit, problem.learned.field)


def _flaw_price(problem: Problem, fit: Fit, field: float) -> float:
    optics = problem.optics
    plausible = _ONE_SWEEP_FIELD if problem.snapshots == 1 else optics.plausible_field_flaw
    if not len(fit) and problem.snapshots > 1:
        plausible = _SOURCELESS_FIELD
    return (
        float(field / math.hypot(plausible, _PHASE_DOUBTS * optics.phase_doubt * fit.interfering.any())) ** 4
    )
