"""What the residual of a fit says about the noise, the model and the uncertainty of the result."""

import math
from typing import NamedTuple

from daq.fit.engine.compiling import inner
from daq.fit.engine.lanes import LANES, larger, largest, load, spread, store, total, where_below
from daq.fit.engine.rows import combine, dot, take_out, white_variance
from daq.fit.engine.workspace import (
    COLUMNS,
    HALF_WIDTH,
    INDEX,
    LINES,
    PLACE,
    QUIET,
    RESIDUAL,
    SPARE,
    TARGET,
    TRIAL,
    WAVE,
    Work,
)
from daq.fit.model.parts import RIPPLE
from daq.fit.search.criterion import NOISE_ALLOWANCE

_LINE_REACH = 3.2  # half widths beyond which a bin counts as baseline
ENOUGH_BASELINE = 0.3  # of the window, to measure the noise on
_LOCAL_ALLOWANCE = 2.5  # on the noise under the lines, where few bins make it scatter
_CORRELATIONS, _MOST_DECAY = (-0.2, 0.93), 0.96  # a window is too short to show anything slower
_STEP_SIGMAS, _SHAPE_STEP = 4.0, 0.2  # the second is a share of the level of the line
_SHORT_POINTS, _PAIR_PARAMETERS = 150, 7
_RIPPLE_FREEDOM = 6  # its three parameters, and as much again for the choice of its frequency
_FEWEST_BINS, _WEAK, _STEEPEST = 8.0, 0.25, 2.1
_NEGLIGIBLE = 0.01
_LEFT = RESIDUAL + TRIAL


class Residual(NamedTuple):
    """Misfits are what is left beyond the noise, as a share of the lines' rms."""

    white: float  # the variance of the noise in a bin, as its quickest changes show it
    variance: float  # the same with its slow part
    correlation: float  # with the next bin
    decay: float  # of that correlation, with each further bin
    baseline: float  # the share of the bins that are clear of the lines
    line_energy: float
    misfit: float
    line_misfit: float  # counted only under the lines


@inner
def judge_residual(work: Work) -> Residual:
    rows, lines, count = work.rows, work.lines, work.bins
    outside, quiet_bins = spread(0), spread(0)
    for k in range(0, count, LANES):
        quiet = load(rows, COLUMNS, k)
        for line in range(work.line_count):
            offset, reach = load(rows, INDEX, k) - lines[line, PLACE], _LINE_REACH * lines[line, HALF_WIDTH]
            quiet = where_below(reach * reach, offset * offset, quiet)
        store(rows, QUIET, k, quiet)
        outside += quiet * load(rows, _LEFT, k) * load(rows, _LEFT, k)
        quiet_bins += quiet
    combine(work, SPARE, 1.0, LINES, 0.0, LINES)
    for term in range(work.terms):
        take_out(work, SPARE, COLUMNS + term)
    energy, unexplained = dot(work, SPARE, SPARE) + 1e-20, work.unexplained[TRIAL]
    white, clear = white_variance(work, _LEFT), total(quiet_bins)
    has_baseline = clear > ENOUGH_BASELINE * count
    beside = total(outside) / clear if has_baseline else white
    under_lines = unexplained - total(outside) - _LOCAL_ALLOWANCE * beside * (count - clear)
    # Errors of the lineshape are no noise: where it can be, noise is measured beside the lines.
    variance, correlation, decay = _noise_model(work, QUIET if has_baseline else COLUMNS)
    misfit = math.sqrt(max(unexplained - NOISE_ALLOWANCE * white * count, 0.0) / energy)
    line_misfit = math.sqrt(max(under_lines, 0.0) / energy)
    return Residual(white, variance, correlation, decay, clear / count, energy, misfit, line_misfit)


@inner
def _noise_model(work: Work, weights: int) -> tuple[float, float, float]:
    rows, squares, near, far, kept = work.rows, spread(0), spread(0), spread(0), spread(0)
    for k in range(0, work.bins - 2, LANES):
        weight = where_below(
            load(rows, INDEX, k), work.bins - 2, load(rows, weights, k) * load(rows, weights, k + 2)
        )
        first = where_below(0.0, weight, load(rows, _LEFT, k))
        second = where_below(0.0, weight, load(rows, _LEFT, k + 1))
        third = where_below(0.0, weight, load(rows, _LEFT, k + 2))
        squares += 0.5 * (first * first + third * third) + second * second
        near += second * (first + third)
        far += 2 * first * third
        kept += weight
    samples, power = max(total(kept), _FEWEST_BINS), total(squares) + 1e-30
    at_one, at_two = total(near) / power, total(far) / power
    # The fit has taken its parameters' share out of the slow part of the noise, alike at every lag.
    freedom = work.terms + 2 + (_RIPPLE_FREEDOM if work.parts[TRIAL] & RIPPLE else 0)
    taken = freedom / samples * (1 + 3 * max(at_one, 0.0))
    at_one = min(max((at_one + taken) / (1 + taken), _CORRELATIONS[0]), _CORRELATIONS[1])
    at_two = (at_two + taken) / (1 + taken)
    # A weak correlation shows its decay badly, and a strong one cannot decay faster than a spectrum allows.
    decay = min(max(at_two / max(at_one, _WEAK), _STEEPEST * at_one - 1, 0.0), _MOST_DECAY)
    return power / (2 * samples) * (1 + taken) + 1e-14, at_one, decay


@inner
def lines_beat_noise(work: Work) -> bool:
    """Do the lines gain enough, when both sides may claim noise that wanders from bin to bin?

    A few broad lines follow any random walk, such as an unlocked laser's signal, but not its steps.
    """
    combine(work, SPARE, work.sign[TRIAL], TARGET, -1.0, WAVE)
    limits, further = work.limits, max(work.columns - work.terms - _PAIR_PARAMETERS, 0)
    required = limits.short_evidence if work.hints.points < _SHORT_POINTS else limits.evidence
    gain = work.bins * math.log(_innovation(work, SPARE) / _innovation(work, _LEFT))
    return gain > required + limits.evidence_per_parameter * further


@inner
def _innovation(work: Work, row: int) -> float:
    """What is left of a row when each bin is predicted from the one before."""
    rows, before, across, after = work.rows, spread(0), spread(0), spread(0)
    for k in range(0, work.bins - 1, LANES):
        first = where_below(load(rows, INDEX, k), work.bins - 1, load(rows, row, k))
        second = where_below(load(rows, INDEX, k), work.bins - 1, load(rows, row, k + 1))
        before, across, after = before + first * first, across + first * second, after + second * second
    shared = max(total(across), 0.0)
    return max(total(after) - shared * shared / (total(before) + 1e-30), 1e-6 * total(after)) + 1e-30


@inner
def largest_step(work: Work, noise: float) -> float:
    """The largest jump in the residual, less what noise and the errors of a line's shape can do.

    A jump is sudden, unlike the flank of a line that the model lacks, and it lasts, unlike a spike.
    """
    rows, jumps = work.rows, spread(0)
    for k in range(2, work.bins - 2, LANES):
        near = load(rows, _LEFT, k + 1) - load(rows, _LEFT, k - 1)
        far = load(rows, _LEFT, k + 2) - load(rows, _LEFT, k - 2)
        fall = larger(larger(near, 2 * far), 2 * near - far)
        rise = larger(larger(0 - near, 0 - 2 * far), far - 2 * near)
        before, after = load(rows, LINES, k - 1), load(rows, LINES, k + 1)
        level = larger(larger(before, 0 - before), larger(after, 0 - after))
        jump = larger(0 - fall, 0 - rise) - _SHAPE_STEP * level
        jumps = larger(jumps, where_below(load(rows, INDEX, k), work.bins - 2, jump))
    return max(largest(jumps) - _STEP_SIGMAS * math.sqrt(2 * noise), 0.0)


@inner
def propagate(work: Work, residual: Residual) -> tuple[float, float]:
    """For the result whose gradient is in the workspace: its sigma, and its variance for unit white noise."""
    rows, matrix, last = work.rows, work.matrix, work.columns
    unit_variance = 0.0
    for column in range(last):
        share = 0.0
        for other in range(work.terms, last):
            share += matrix[column, other] * work.gradient[work.parameter_of[other]]
        work.pull[column] = share
        unit_variance += share * work.gradient[work.parameter_of[column]]
    for k in range(0, work.bins, LANES):
        influence = spread(0)
        for column in range(last):
            influence += work.pull[column] * load(rows, COLUMNS + column, k)
        store(rows, SPARE, k, influence)
    # The sum over i, j of influence[i] * influence[j] * their correlation, for as far as that reaches.
    spread_of_result, weight, lag = dot(work, SPARE, SPARE), 2 * residual.correlation, 1
    while abs(weight) > _NEGLIGIBLE and lag < work.bins:
        products = spread(0)
        for k in range(0, work.bins - lag, LANES):
            later = where_below(load(rows, INDEX, k), work.bins - lag, load(rows, SPARE, k + lag))
            products += load(rows, SPARE, k) * later
        spread_of_result += weight * total(products)
        weight, lag = weight * residual.decay, lag + 1
    return math.sqrt(residual.variance * max(spread_of_result, 0.0)), max(unit_variance, 0.0)


@inner
def clear_gradient(work: Work) -> None:
    for index in range(len(work.gradient)):
        work.gradient[index] = 0.0
