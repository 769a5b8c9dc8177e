"""Fit a candidate, and score it by the one criterion that all are compared by.

    score = n ln(unexplained + floor) + chi-square of the priors + price * parameters

This is Schwarz's criterion. The floor is the error of the line's shape, so no part is bought to mend that.
"""

import math

from daq.fit.engine.compiling import inner
from daq.fit.engine.lanes import LANES, load, spread, store
from daq.fit.engine.least_squares import multiply_columns, plan_step, prior_chi_square, step_back, take_step
from daq.fit.engine.rows import combine, dot, take_out, trim, white_variance
from daq.fit.engine.workspace import (
    BEST,
    COLUMNS,
    FIELDS,
    LINES,
    MAX_RIVALS,
    PENALTY,
    READING,
    RESIDUAL,
    SIZE,
    TARGET,
    TRIAL,
    UNEXPLAINED,
    VALUE,
    WAVE,
    Singles,
    Work,
)
from daq.fit.model.disturbances import add_ripple, apply_lag
from daq.fit.model.multiplet import add_multiplet, wing_depth
from daq.fit.model.parts import (
    BACKGROUND,
    DISTANCE,
    EARLY_HEIGHT,
    INNER_SHARE,
    LAG,
    LAG_BINS,
    LATE_HEIGHT,
    PAIR,
    RIPPLE,
    SUBLEVELS,
    TEMPLATE,
    WIDTH_RATIO,
    assign_columns,
)
from daq.fit.model.template import add_template
from daq.fit.samples.window import differentiate
from daq.fit.search.parameters import known_neighbour

INDEPENDENT = 64  # the criterion's n. Noise is correlated and errors of shape are smooth, so bins overcount
NOISE_ALLOWANCE = 2.0  # on the white noise, which is only estimated and seldom all the noise
_MAX_STEPS = 25
_DAMPING = 0.04  # the share of the cost that a step of one UNIT must save; it fades as the fit improves
_LAST_STEP, _LAST_TEMPLATE_STEP = 0.12, 0.03  # in UNITs: the linear model is good enough for what remains
_LEAST_GAIN = 0.5  # in the score
_HOPE = 1.3  # later steps may gain this many times what the next one promises
# The log ratio of the areas at which a pair pays half the price of detuning: if its weaker peak lies where a
# neighbour is known to be, and otherwise.
_UNEQUAL, _VERY_UNEQUAL = 0.5, 1.0
_USUAL_WINGS, _DEEPEST_WINGS = 0.14, 0.35  # their depth, over the line's height


@inner
def fit_trial(work: Work, table: Singles, rival: float, patience: int) -> None:
    """Improve the trial and score it. After `patience` steps, give it up if it cannot beat `rival`."""
    parts = work.parts[TRIAL]
    assign_columns(work, parts)
    last_step = _LAST_TEMPLATE_STEP if parts & TEMPLATE else _LAST_STEP
    best, length = math.inf, 0.0
    work.serial[TRIAL] += 1
    for steps in range(_MAX_STEPS):
        _evaluate(work, table)
        residual = COLUMNS + work.columns
        if steps == 0:
            for term in range(work.terms):
                work.parameters[VALUE, BACKGROUND + term] += take_out(work, residual, COLUMNS + term)
        unexplained = dot(work, residual, residual)
        score = _score(work, unexplained)
        if score > best + 1 and steps < _MAX_STEPS - 1:
            step_back(work)
            continue
        best, cost = score, unexplained + work.floor
        multiply_columns(work, work.columns + 1)
        length, saving = plan_step(work, cost / INDEPENDENT, _DAMPING * unexplained)
        gain = -INDEPENDENT * math.log(max(1 - saving / cost, work.floor / cost))
        if steps >= patience and not score - _HOPE * gain < rival:
            work.score[TRIAL] = math.inf
            return
        take_step(work, 1 / max(length, 1.0))
        if length < last_step or (gain < _LEAST_GAIN and length < 1):
            break
    _finish(work, length < 1)


@inner
def _evaluate(work: Work, table: Singles) -> None:
    """Fill the trial's columns, and the residual after them."""
    rows, parts, first = work.rows, work.parts[TRIAL], COLUMNS + work.terms
    residual = COLUMNS + work.columns
    work.line_count = 0
    for k in range(0, work.bins + work.hints.derivative, LANES):
        store(rows, LINES, k, spread(0))
        store(rows, WAVE, k, spread(0))
        for row in range(first, residual):
            store(rows, row, k, spread(0))
    if parts & TEMPLATE:
        add_template(work, table)
    else:
        add_multiplet(work)
    if parts & LAG:
        apply_lag(work)
    if work.hints.derivative:
        differentiate(work, LINES, LINES)
        for row in range(first, residual):
            differentiate(work, row, row)
    if parts & RIPPLE:
        add_ripple(work)
    trim(work, LINES)
    for row in range(first, residual):
        trim(work, row)
    for k in range(0, work.bins, LANES):
        left = work.sign[TRIAL] * load(rows, TARGET, k) - load(rows, LINES, k) - load(rows, WAVE, k)
        for term in range(work.terms):
            left = left - work.parameters[VALUE, BACKGROUND + term] * load(rows, COLUMNS + term, k)
        store(rows, residual, k, left)


@inner
def _finish(work: Work, at_rest: bool) -> None:
    """The last step is too small to be worth evaluating: the columns tell what it leaves."""
    rows, last = work.rows, work.columns
    for column in range(last):
        work.pull[column] = (
            work.parameters[VALUE, work.parameter_of[column]] - work.previous[column]
        ) * at_rest
    for k in range(0, work.bins, LANES):
        left = load(rows, COLUMNS + last, k)
        for column in range(last):
            left = left - work.pull[column] * load(rows, COLUMNS + column, k)
        store(rows, RESIDUAL + TRIAL, k, left)
    work.unexplained[TRIAL] = dot(work, RESIDUAL + TRIAL, RESIDUAL + TRIAL)
    work.score[TRIAL] = _score(work, work.unexplained[TRIAL])
    if work.parts[TRIAL] & PAIR:
        ratio = area_ratio(work)
        weaker = math.copysign(work.parameters[VALUE, DISTANCE], ratio)
        known = work.hints.neighbours and not math.isnan(known_neighbour(work, weaker))
        steep = (ratio / (_UNEQUAL if known else _VERY_UNEQUAL)) ** 6
        work.score[TRIAL] += work.limits.detuning_price * steep / (1 + steep)
        _note_rival(work)


@inner
def _note_rival(work: Work) -> None:
    if work.rival_count < MAX_RIVALS:
        rivals, k, unexplained = work.rivals, work.rival_count, work.unexplained[TRIAL]
        rivals[k, READING], rivals[k, UNEXPLAINED] = mean_distance(work), unexplained
        rivals[k, PENALTY] = work.score[TRIAL] - INDEPENDENT * math.log(unexplained + work.floor)
        work.rival_count += 1


@inner
def mean_distance(work: Work) -> float:
    """Between the centroids of the trial's two groups of peaks."""
    share = work.parameters[VALUE, INNER_SHARE] if work.parts[TRIAL] & SUBLEVELS else 0.0
    return work.parameters[VALUE, DISTANCE] * (1 + share * work.hints.inner_ratios[0]) / (1 + share)


@inner
def _score(work: Work, unexplained: float) -> float:
    fit = INDEPENDENT * math.log(unexplained + work.floor)
    return fit + prior_chi_square(work) + work.limits.price * work.columns


@inner
def area_ratio(work: Work) -> float:
    """The logarithm of the earlier peak's area over the later one's."""
    values = work.parameters
    return math.log(values[VALUE, EARLY_HEIGHT] / values[VALUE, LATE_HEIGHT]) + values[VALUE, WIDTH_RATIO]


@inner
def is_adequate(work: Work, slot: int) -> bool:
    """Is a candidate so near the noise that even a perfect fit could not pay for two more parameters?"""
    if work.score[slot] == math.inf:
        return False
    # A lag smooths the noise too, which hides it from the differences of neighbouring bins.
    hidden = 1 + (work.parameters[slot * FIELDS + VALUE, LAG_BINS] if work.parts[slot] & LAG else 0.0)
    perfect = hidden * work.bins * white_variance(work, RESIDUAL + slot) + work.floor
    return INDEPENDENT * math.log((work.unexplained[slot] + work.floor) / perfect) < 2 * work.limits.price


@inner
def misfit_of(work: Work, slot: int) -> float:
    """What a candidate leaves beyond the noise, as a share of the trace's rms."""
    if work.score[slot] == math.inf:
        return math.inf
    noise = NOISE_ALLOWANCE * work.bins * white_variance(work, RESIDUAL + slot)
    return math.sqrt(max(work.unexplained[slot] - noise, 0.0) / work.energy)


@inner
def allow_for_shape(work: Work, slot: int) -> None:
    """Set the floor for the shape that a candidate shows, and score all candidates by it."""
    depth = min(wing_depth(work, slot), _DEEPEST_WINGS)
    error = work.limits.shape_error + work.limits.wing_error * max(depth - _USUAL_WINGS, 0.0)
    error *= 1 + work.hints.derivative / 2  # a slope shows errors of shape more
    floor = error * error * work.energy + 1e-20
    for each in range(BEST + 1):
        if work.score[each] < math.inf and floor != work.floor:
            unexplained = work.unexplained[each]
            work.score[each] += INDEPENDENT * math.log((unexplained + floor) / (unexplained + work.floor))
    work.shape_error, work.floor = error, floor


@inner
def copy_candidate(work: Work, target: int, source: int) -> None:
    for field in range(FIELDS):
        for k in range(0, SIZE, LANES):
            store(
                work.parameters, target * FIELDS + field, k, load(work.parameters, source * FIELDS + field, k)
            )
    work.parts[target], work.sign[target] = work.parts[source], work.sign[source]
    work.score[target], work.unexplained[target] = work.score[source], work.unexplained[source]
    if target == TRIAL:
        work.serial[TRIAL] += 1  # its rows are another candidate's
    else:
        work.serial[target] = work.serial[source]
        combine(work, RESIDUAL + target, 1.0, RESIDUAL + source, 0.0, RESIDUAL + source)


@inner
def keep_if_better(work: Work, target: int, source: int) -> bool:
    better = work.score[source] < work.score[target]
    if better:
        copy_candidate(work, target, source)
    return better
