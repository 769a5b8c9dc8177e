"""From a fitted multiplet to a splitting, its errors and a status."""

import math

from daq.fit.engine.compiling import inner
from daq.fit.engine.workspace import (
    CENTRE_GUESSED,
    OFF_RESONANCE,
    OK,
    OUT_OF_SWEEP,
    POOR_FIT,
    TRIAL,
    UNRESOLVED,
    VALUE,
    Outcome,
    Work,
)
from daq.fit.model.multiplet import shape_terms
from daq.fit.model.parts import (
    CENTRE,
    CENTRE_HEIGHT,
    CENTRE_OFFSET,
    DISTANCE,
    EARLY_HEIGHT,
    INNER_SHARE,
    LAG,
    LAG_BINS,
    LATE_HEIGHT,
    MIDDLE,
    NEIGHBOUR,
    NEIGHBOUR_HEIGHT,
    NEIGHBOUR_OFFSET,
    PAIR,
    REACH,
    SLOPE,
    SUBLEVELS,
    UNEVEN,
    UNEVENNESS,
    UNSPLIT_WIDTH,
    WIDTH,
    WIDTH_RATIO,
)
from daq.fit.results import ONE_SIDED_95
from daq.fit.samples.window import to_bins, to_samples
from daq.fit.search.calibrated import HIDDEN_PER_WIDENING
from daq.fit.search.criterion import area_ratio
from daq.fit.search.parameters import half_width_of, known_neighbour
from daq.fit.verdict.flaws import note_flaws
from daq.fit.verdict.noise import (
    ENOUGH_BASELINE,
    Residual,
    clear_gradient,
    judge_residual,
    lines_beat_noise,
    propagate,
)
from daq.fit.verdict.profile import outline, stands_out
from daq.fit.verdict.sweep import check_edges, check_partner
from daq.fit.verdict.systematic import systematic_error

# The coupling laser pushes the peaks apart, the more so the flatter it makes their tops:
# distance^2 = splitting^2 + pull * FWHM^2. The curve was set on ten simulated cells; see docs/fit.md.
_LEAST_PULL, _MOST_PULL, _FLAT_TOP, _FLAT_TOP_RANGE = 0.02, 0.5, 0.39, 0.13
_LEAST_SQUARE = 0.4  # of the squared distance, where the peaks barely part

# What a line of unit FWHM may hide: the rms of those splittings, and their scatter.
_STAND_IN, _STAND_IN_SIGMA = 0.36, 0.15
# Their 95% limit over the line's width at its foot, where a pair beside a tall centre line first shows.
_HIDDEN_LIMIT, _FOOT = 0.85, 0.2
_MARGIN = 1.3  # on the splitting that a faint or blended pair implies
# Detuned peaks' areas are inversely as their distances from the RF-off position, or less with a strong probe.
_AREA_LAW = 0.3, 1.25
_OPEN_BASELINE = 0.5  # with less of the window clear of lines, peaks near the ends are usual
_MIXING = 4.0  # half widths
_BROAD, _BROAD_FAINTEST = 0.1, 20.0  # a line wider than this share of the window must be so much taller


@inner
def read_multiplet(work: Work, outcome: Outcome) -> bool:
    """Set the outcome from the trial. False if its lines are no more than noise or background."""
    residual, limits, parts = judge_residual(work), work.limits, work.parts[TRIAL]
    note_flaws(work, residual, outcome)
    width = 2 * half_width_of(work)
    faintest = limits.faintest_line * (_BROAD_FAINTEST if width > _BROAD * work.bins else 1.0)
    too_wide = 2 * width * work.bin_size > work.hints.doppler_width
    faint = residual.line_energy < faintest * faintest * width and not work.hints.derivative
    if faint or too_wide or not lines_beat_noise(work):
        return False
    middle, distance = 1.0 * work.parameters[VALUE, MIDDLE], 0.0
    if parts & PAIR:
        distance = 1.0 * work.parameters[VALUE, DISTANCE]
        outcome.area_ratio, outcome.width_ratio = area_ratio(work), work.parameters[VALUE, WIDTH_RATIO]
    early, late = to_samples(work, middle - distance / 2), to_samples(work, middle + distance / 2)
    if parts & PAIR and _shows_pair(work, middle, distance):
        _measure(work, residual, outcome)
        margin = limits.edge_widths * outcome.linewidth * (1.0 if residual.baseline > _OPEN_BASELINE else 0.5)
        check_edges(work, outcome, early, late, margin)
    else:
        _stand_in(work, outcome, middle, distance)
        early = late = outcome.centre
    if not parts & (CENTRE | NEIGHBOUR):  # either marks the RF-off position
        check_partner(work, outcome, early, late)
    if outcome.status != OUT_OF_SWEEP and _is_unsteady_or_poor(work, residual, outcome):
        outcome.status = POOR_FIT
    return True


@inner
def _is_unsteady_or_poor(work: Work, residual: Residual, outcome: Outcome) -> bool:
    limits = work.limits
    # Detuning makes the wider peak the taller too. A change of the sweep's rate leaves the heights alone.
    heights = abs(outcome.area_ratio - outcome.width_ratio)
    stretched = abs(outcome.width_ratio) > max(limits.unequal_widths, 2 * heights) and not work.crowded
    poor = residual.misfit > limits.worst_misfit or outcome.step > limits.largest_step
    poor |= outcome.ripple > limits.tallest_ripple
    return poor or (stretched and outcome.status != UNRESOLVED)


@inner
def _shows_pair(work: Work, middle: float, distance: float) -> bool:
    values, parts, ratio = work.parameters, work.parts[TRIAL], abs(area_ratio(work))
    weaker = min(values[VALUE, EARLY_HEIGHT], values[VALUE, LATE_HEIGHT])
    weaker *= 1 + (values[VALUE, INNER_SHARE] if parts & SUBLEVELS else 0.0)
    central, centre = 0.0, middle
    if parts & CENTRE:
        central = values[VALUE, CENTRE_HEIGHT] * math.exp(values[VALUE, UNSPLIT_WIDTH])
        centre += values[VALUE, CENTRE_OFFSET]
    if weaker < work.limits.least_pair * central or math.exp(-ratio) < work.limits.least_pair:
        return False
    return stands_out(work, middle - distance / 2, centre) and stands_out(work, middle + distance / 2, centre)


@inner
def _stand_in(work: Work, outcome: Outcome, middle: float, distance: float) -> None:
    """A value whose square is, on average, that of the splittings that a line of this width can hide."""
    values, parts, size, reach = work.parameters, work.parts[TRIAL], work.bin_size, 3 * half_width_of(work)
    start, stop = middle - distance / 2 - reach, middle + distance / 2 + reach
    centre, width = outline(work, start, stop, 0.5)
    outcome.status, outcome.centre, outcome.linewidth = UNRESOLVED, to_samples(work, centre), width * size
    outcome.splitting, outcome.sigma = _STAND_IN * width * size, _STAND_IN_SIGMA * width * size
    if work.hints.linewidth > 0:
        widening = outcome.linewidth * outcome.linewidth - work.hints.linewidth * work.hints.linewidth
        outcome.splitting = HIDDEN_PER_WIDENING * math.sqrt(max(widening, 0.0))
    limit = _HIDDEN_LIMIT * outline(work, start, stop, _FOOT)[1]
    limit += values[VALUE, LAG_BINS] / 2 if parts & LAG else 0.0
    if parts & PAIR:
        limit = max(limit, _MARGIN * distance / math.cosh(area_ratio(work) / 2))
    if parts & NEIGHBOUR and math.isnan(known_neighbour(work, 1.0 * values[VALUE, NEIGHBOUR_OFFSET])):
        # In a place that nothing vouches for, it may as well be the faint half of a detuned pair.
        ratio = math.log(values[VALUE, NEIGHBOUR_HEIGHT] / values[VALUE, EARLY_HEIGHT] + 1e-9)
        limit = max(limit, _MARGIN * abs(values[VALUE, NEIGHBOUR_OFFSET]) / math.cosh(ratio / 2))
    both = (limit * size - outcome.splitting) / ONE_SIDED_95
    outcome.systematic = math.sqrt(max(both * both - outcome.sigma * outcome.sigma, 0.0))


@inner
def _measure(work: Work, residual: Residual, outcome: Outcome) -> None:
    values, parts, size, gradient = work.parameters, work.parts[TRIAL], work.bin_size, work.gradient
    distance, width = 1.0 * values[VALUE, DISTANCE], 2 * half_width_of(work)
    # Only a pair with baseline beside it and no centre line shows its shape well enough to tell the pull.
    clean = residual.baseline > ENOUGH_BASELINE and not parts & CENTRE
    share = clean / (1 + math.exp((shape_terms(work, TRIAL)[1] - _FLAT_TOP) / _FLAT_TOP_RANGE))
    pull, swing = _LEAST_PULL + _MOST_PULL * share, values[VALUE, UNEVENNESS] if parts & UNEVEN else 0.0
    square = distance * distance * (1 + swing * swing / 2)  # of the rms along the cell
    splitting = math.sqrt(max(square - pull * width * width, _LEAST_SQUARE * square))
    clear_gradient(work)
    by_top = _MOST_PULL * share * (1 - share) / _FLAT_TOP_RANGE * width * width / splitting
    gradient[SLOPE], gradient[REACH] = by_top * values[VALUE, REACH], by_top * values[VALUE, SLOPE]
    gradient[DISTANCE], gradient[WIDTH] = square / distance / splitting, -pull * width * width / splitting
    gradient[UNEVENNESS] = distance * distance * swing / (2 * splitting)
    sigma, unit_variance = propagate(work, residual)
    outcome.centre, outcome.linewidth = to_samples(work, 1.0 * values[VALUE, MIDDLE]), width * size
    factor = _check_resonance(work, residual, outcome)
    outcome.splitting, outcome.sigma = factor * splitting * size, sigma * size
    outcome.systematic = size * systematic_error(work, residual, splitting, unit_variance, factor < 1)


@inner
def _meets_neighbour(work: Work, reach: float) -> bool:
    """Does a neighbour lie at one of the peaks? It adds to that one's area, and the RF mixes the two."""
    offset = work.hints.neighbour_offsets[0] / work.bin_size
    if work.parts[TRIAL] & NEIGHBOUR:
        offset = work.parameters[VALUE, NEIGHBOUR_OFFSET]
    return work.hints.neighbours > 0 and abs(abs(offset) - reach) < _MIXING * half_width_of(work)


@inner
def _check_resonance(work: Work, residual: Residual, outcome: Outcome) -> float:
    """Unequal peaks mean detuned RF. Returns the correction, if the RF-off position accounts for them."""
    values, gradient, ratio = work.parameters, work.gradient, outcome.area_ratio
    outcome.status = OK
    if abs(ratio) < work.limits.unequal_areas / 4:
        return 1.0
    clear_gradient(work)
    gradient[EARLY_HEIGHT], gradient[LATE_HEIGHT] = (
        1 / values[VALUE, EARLY_HEIGHT],
        -1 / values[VALUE, LATE_HEIGHT],
    )
    gradient[WIDTH_RATIO] = 1.0
    beyond_doubt = abs(ratio) - 3 * propagate(work, residual)[0]
    middle, reach = 1.0 * values[VALUE, MIDDLE], values[VALUE, DISTANCE] / 2
    allowed = work.limits.unequal_areas * (2 if _meets_neighbour(work, reach) else 1)
    if beyond_doubt > allowed or abs(ratio) > 3 * work.limits.unequal_areas:
        outcome.status = OFF_RESONANCE
    if work.parts[TRIAL] & CENTRE:
        rest = middle + values[VALUE, CENTRE_OFFSET]
    elif work.hints.centre_trust != CENTRE_GUESSED:
        rest = to_bins(work, work.hints.centre)
    else:
        return 1.0
    to_early, to_late = rest - (middle - reach), middle + reach - rest
    if beyond_doubt <= 0 or min(to_early, to_late) <= 0:
        return 1.0
    if not _AREA_LAW[0] < ratio / math.log(to_late / to_early) < _AREA_LAW[1]:
        return 1.0  # the line has drifted, or the reference's axis is shifted
    outcome.status, outcome.centre = OK, to_samples(work, rest)
    return math.sqrt(to_early * to_late) / reach
