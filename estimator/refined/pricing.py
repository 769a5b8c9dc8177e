"""How the full search weighs one fit against another: the price of what it assumes, and what it gains."""

import math

import numpy as np

from estimator.compiled import Floats
from estimator.refined.counting import (
    OUTSIDE_PENALTY,
    detection_threshold,
    noise_along,
    outsiders,
    wave_prices,
)
from estimator.refined.fit import Fit
from estimator.refined.kernels import PHASE, PLANE
from estimator.refined.problem import Problem
from estimator.response import BEAM

_PHASE_PRICE = 7.0  # noise gains this much from a free phase in one window of a hundred
_ASKED_PLANE_PRICE = 4.0
_UNASKED_PLANE_DISCOUNT = 4.0  # a near source is a little likelier than a second one in the same spot
_FLAWED_OUTSIDE_PENALTY = 24.0  # only sidelobes show such a source, and a flawed model knows those least
_GHOST_SHARE = 0.1  # of the brightest power; guessed phases can make ghosts up to about this bright
_GHOST_ROWS = 0.35 * BEAM  # and this near to a spot, however bright
_ONE_SWEEP_FIELD = 0.2  # here the flaws stand for the noise too
_SOURCELESS_FIELD = 0.03  # with no wave, there is no field to be wrong about
_PHASE_DOUBTS = 2.0  # a wrong phase misses the field by up to twice its size


def price(problem: Problem, fit: Fit, count: int | None) -> float:
    """Of all the waves, ranges and phases in a fit."""
    columns = fit.places[:, 1].tolist()
    outside = _FLAWED_OUTSIDE_PENALTY if any(problem.learned) else OUTSIDE_PENALTY
    total = wave_prices(problem, fit, count).sum() + outside * outsiders(problem, fit)
    if problem.optics.guesses_phases and not fit.plain:
        ghostliness = np.sum((_GHOST_SHARE * fit.powers.max() / fit.powers) ** 2)
        ghostliness += np.sum((_GHOST_ROWS / np.maximum(np.diff(np.sort(fit.rows)), 1)) ** 2)
        total += detection_threshold(problem) * ghostliness
    return float(total + _PHASE_PRICE * columns.count(PHASE) + plane_price(problem) * columns.count(PLANE))


def plane_price(problem: Problem) -> float:
    """What a wave must gain by having a range of its own."""
    asked = problem.optics.range_m == "auto"
    return _ASKED_PLANE_PRICE if asked else detection_threshold(problem) - _UNASKED_PLANE_DISCOUNT


def flaw_price(problem: Problem, fit: Fit, field: float) -> float:
    """Of blaming an error this large in the cells' fields: little up to a plausible one, and then steep."""
    plausible = problem.optics.plausible_field_flaw if len(fit) else _SOURCELESS_FIELD
    if problem.snapshots == 1:
        plausible = _ONE_SWEEP_FIELD
    guessed = _PHASE_DOUBTS * problem.optics.phase_doubt if fit.interfering.any() else 0.0
    return float(field / math.hypot(plausible, guessed)) ** 4


def evidence(problem: Problem, fit: Fit, rivals: list[Fit]) -> Floats:
    """For a fit over each rival. It is less if the weights rest on few readings, as in a t-test."""
    gains = np.array([rival.deviance - fit.deviance for rival in rivals])
    # Without any wave there is no model to be flawed, and so no error that neighbouring cells share.
    gains /= np.where([len(rival) > 0 for rival in rivals], noise_along(problem, fit, rivals), 1.0)
    freedom, field = problem.freedom(fit), problem.learned.field
    # A rival could blame larger flaws instead, but there is a limit to how flawed a bench can be.
    blamed = field * np.sqrt(np.maximum(1 + gains / freedom, 0))
    excuses = [flaw_price(problem, rival, flaw) for rival, flaw in zip(rivals, blamed, strict=True)]
    tested = np.sign(gains) * freedom * np.log1p(np.abs(gains) / freedom)
    return tested + excuses - flaw_price(problem, fit, field)
