"""Where a candidate begins: the lines that the maxima suggest, and the parts that can be added to a fit."""

import math

from daq.fit.engine.compiling import inner
from daq.fit.engine.least_squares import free_parameter, set_prior
from daq.fit.engine.workspace import HALF_WIDTH, HEIGHT, PLACE, RESIDUAL, TRIAL, VALUE, Work
from daq.fit.model.disturbances import FEWEST_CYCLES, HIGHEST_FREQUENCY, strongest_ripple
from daq.fit.model.parts import (
    BACKGROUND,
    CENTRE,
    CENTRE_HEIGHT,
    CENTRE_OFFSET,
    COSINE,
    DISTANCE,
    EARLY_HEIGHT,
    FREQUENCY,
    INNER_SHARE,
    LAG,
    LAG_BINS,
    LATE_HEIGHT,
    LINE,
    MIDDLE,
    NEIGHBOUR,
    NEIGHBOUR_HEIGHT,
    NEIGHBOUR_OFFSET,
    PAIR,
    REACH,
    RIPPLE,
    SINE,
    SLOPE,
    SUBLEVELS,
    UNEQUAL,
    UNEVEN,
    UNEVENNESS,
    UNSPLIT_WIDTH,
    WIDTH,
    WIDTH_RATIO,
)
from daq.fit.samples.window import to_bins

# What is believed of a cell before its trace is seen: a mean, and one sigma.
_SLOPE, _REACH = (
    (0.4, 0.7),
    (0.42, 0.18),
)  # between the Gaussian, the Lorentzian and the Doppler-averaged peak
_INNER_SHARE = 0.3, 0.2  # of mj = 3/2, with RF along the light's polarisation, which leaves no centre line
_TILTED_INNER_SHARE = 0.9, 0.4  # with the RF tilted, as a centre line shows
_UNSPLIT_WIDTH = -0.1, 0.3  # uneven RF widens only the pair
_WIDTH_RATIO_SIGMA = 0.4
_CENTRE_OFFSET_SIGMA = 0.05  # of the distance: the RF is tuned to the line
_NEIGHBOUR_SIGMA = 0.05  # of its offset, for the sweep's scale and the shift that the RF gives it
_LEVEL_SIGMA, _DIP_SIGMA = 0.05, 0.5  # the background's slope and curvature, over the lines' height

# The bounds of the parameters.
_SLOPES, _REACHES = (-0.8, 4.0), (0.15, 1.0)
_FAINTEST, _TALLEST = 0.02, 30.0  # over the starting height
_NARROWEST_BINS = 0.37
_MOST_INNER_SHARE, _MOST_UNEVEN, _MOST_RIPPLE = 2.0, 0.6, 0.6
_LEAST_LAG_BINS = 0.02

_RIPPLE_SHARE = 0.2  # of the residual, below which a ripple cannot pay its price and is not worth the time
_PARTED = 0.6  # half widths by which two sublevels' peaks must part before a trace can tell them from one
_APART = 2.0  # and from the middle, below which a wide peak is no sign of uneven RF
_NEIGHBOUR_SIGMAS = 2.5


@inner
def begin(work: Work, parts: int, height: float) -> None:
    """Clear the trial. Where lines hide the baseline, its slope and curvature are taken to be small."""
    work.parts[TRIAL], work.sign[TRIAL] = parts, work.maxima_sign
    work.parameters[VALUE, WIDTH_RATIO] = work.parameters[VALUE, UNSPLIT_WIDTH] = 0.0
    for term in range(work.terms):
        free_parameter(work, BACKGROUND + term, 0.0, -math.inf, math.inf, 1e3)
        if work.crowded and term > 0:
            sigma = height * (_LEVEL_SIGMA if work.hints.level_background else _DIP_SIGMA)
            set_prior(work, BACKGROUND + term, -work.maxima_sign * work.removed[term], sigma)


@inner
def start_line(work: Work, height: float, place: float, half_width: float) -> None:
    """One line. Its place and half width are in samples."""
    half_width /= work.bin_size
    begin(work, LINE, height)
    free_parameter(
        work, MIDDLE, to_bins(work, place), -2 * half_width, work.bins + 2 * half_width, half_width
    )
    free_parameter(work, WIDTH, math.log(half_width), math.log(_NARROWEST_BINS), math.log(work.bins), 0.7)
    _free_height(work, EARLY_HEIGHT, height)
    free_parameter(work, SLOPE, _SLOPE[0], *_SLOPES, 0.8)
    free_parameter(work, REACH, _REACH[0], *_REACHES, 0.3)
    set_prior(work, SLOPE, *_SLOPE)
    set_prior(work, REACH, *_REACH)


@inner
def _free_height(work: Work, index: int, height: float) -> None:
    free_parameter(work, index, height, _FAINTEST * height, _TALLEST * height, height)


@inner
def half_width_of(work: Work) -> float:
    """Of the trial's line or pair, in bins."""
    return math.exp(work.parameters[VALUE, WIDTH])


@inner
def split_line(work: Work, distance: float, early_height: float, late_height: float) -> None:
    """Make a pair of the trial's line, this many bins apart about its place."""
    work.parts[TRIAL] |= PAIR
    free_parameter(work, DISTANCE, distance, 0.0, 2.0 * work.bins, 1.5 * half_width_of(work))
    _free_height(work, EARLY_HEIGHT, early_height)
    _free_height(work, LATE_HEIGHT, late_height)


@inner
def _add_unsplit_width(work: Work) -> None:
    if not work.parts[TRIAL] & (CENTRE | NEIGHBOUR):
        free_parameter(work, UNSPLIT_WIDTH, _UNSPLIT_WIDTH[0], -1.5, 0.7, 0.6)
        set_prior(work, UNSPLIT_WIDTH, *_UNSPLIT_WIDTH)


@inner
def add_centre(work: Work, height: float, offset: float) -> None:
    half_width, reach = half_width_of(work), work.parameters[VALUE, DISTANCE] / 3
    _add_unsplit_width(work)
    work.parts[TRIAL] |= CENTRE
    free_parameter(work, CENTRE_HEIGHT, height, 0.0, 1e3, height + work.parameters[VALUE, EARLY_HEIGHT])
    free_parameter(work, CENTRE_OFFSET, offset, -reach, reach, half_width)
    set_prior(work, CENTRE_OFFSET, 0.0, _CENTRE_OFFSET_SIGMA * 3 * reach)


@inner
def neighbour_sigma(work: Work, offset: float) -> float:
    return _NEIGHBOUR_SIGMA * abs(offset) + half_width_of(work) / 3


@inner
def known_neighbour(work: Work, offset: float) -> float:
    """The offset in bins at which the atom or the reference puts a line, if near this one. Else NaN."""
    known = work.hints.neighbour_offsets[0] / work.bin_size
    if work.hints.either_side and known * offset < 0:
        known = -known
    return known if abs(offset - known) < _NEIGHBOUR_SIGMAS * neighbour_sigma(work, known) else math.nan


@inner
def add_neighbour(work: Work, height: float, place: float) -> bool:
    """A line at this bin, if a neighbour can be there and be that tall."""
    values, hints, parts = work.parameters, work.hints, work.parts[TRIAL]
    offset, half_width = place - values[VALUE, MIDDLE], half_width_of(work)
    known = known_neighbour(work, offset)
    possible = hints.neighbour_range[0] < offset * work.bin_size < hints.neighbour_range[1]
    together = values[VALUE, EARLY_HEIGHT] + (values[VALUE, LATE_HEIGHT] if parts & PAIR else 0.0)
    together += values[VALUE, CENTRE_HEIGHT] if parts & CENTRE else 0.0
    tallest = max(work.limits.tallest_neighbour, 2 * hints.neighbour_heights[0]) * together
    if not (hints.neighbours and height < tallest and (possible or known == known)):
        return False
    _add_unsplit_width(work)
    work.parts[TRIAL] |= NEIGHBOUR
    free_parameter(work, NEIGHBOUR_HEIGHT, height, 0.0, tallest, together)
    free_parameter(
        work, NEIGHBOUR_OFFSET, offset, offset - 2 * half_width, offset + 2 * half_width, half_width
    )
    if known == known and not possible:
        set_prior(work, NEIGHBOUR_OFFSET, known, neighbour_sigma(work, known))
    return True


@inner
def add_ripple_of(work: Work, slot: int) -> bool:
    """The strongest sinusoid in a candidate's residual, if it stands out."""
    if work.crowded:
        return False
    frequency, share = strongest_ripple(work, RESIDUAL + slot)
    if not share > _RIPPLE_SHARE:
        return False
    add_ripple_at(work, frequency)
    return True


@inner
def add_ripple_at(work: Work, frequency: float) -> None:
    most, cycle = _MOST_RIPPLE * work.maxima[work.tallest, HEIGHT], 2 * math.pi / work.bins
    work.parts[TRIAL] |= RIPPLE
    free_parameter(work, COSINE, 0.0, -most, most, most)
    free_parameter(work, SINE, 0.0, -most, most, most)
    free_parameter(work, FREQUENCY, frequency, FEWEST_CYCLES * cycle / 2, HIGHEST_FREQUENCY, cycle / 3)


@inner
def add_part(work: Work, part: int, slot: int) -> bool:
    """Add a part to the trial, which is a copy of the candidate in `slot`. False if it has no place there."""
    parts, values, half_width = work.parts[TRIAL], work.parameters, half_width_of(work)
    if parts & part or (part & (CENTRE | SUBLEVELS | UNEVEN | UNEQUAL) and not parts & PAIR):
        return False
    if part == RIPPLE:
        return add_ripple_of(work, slot)
    if part & (SUBLEVELS | UNEVEN):
        return not parts & (SUBLEVELS | UNEVEN) and _spread_pair(work, part)
    if part & (NEIGHBOUR | PAIR):
        return _add_stray_line(work, part, slot)
    if part == CENTRE:
        add_centre(work, values[VALUE, EARLY_HEIGHT] / 8, 0.0)
    elif part == UNEQUAL:
        free_parameter(work, WIDTH_RATIO, 0.0, -1.2, 1.2, 0.7)
        set_prior(work, WIDTH_RATIO, 0.0, _WIDTH_RATIO_SIGMA)
    elif part == LAG:
        free_parameter(work, LAG_BINS, half_width / 2, _LEAST_LAG_BINS, 6 * half_width, half_width)
        values[VALUE, MIDDLE] -= 0.42 * half_width  # the lag moves the peak by a little less than itself
        _narrow(work, 0.88, 1.18)
    work.parts[TRIAL] |= part
    return True


@inner
def _narrow(work: Work, width_factor: float, height_factor: float) -> None:
    work.parameters[VALUE, WIDTH] += math.log(width_factor)
    work.parameters[VALUE, EARLY_HEIGHT] *= height_factor
    work.parameters[VALUE, LATE_HEIGHT] *= height_factor


@inner
def _spread_pair(work: Work, part: int) -> bool:
    """Turn each peak into several narrower ones with the same centroid and area."""
    values, half_width, ratio = work.parameters, half_width_of(work), work.hints.inner_ratios[0]
    reach = values[VALUE, DISTANCE] / 2
    if part == UNEVEN and reach > _APART * half_width:
        swing = min(0.9 * half_width / reach, _MOST_UNEVEN)
        free_parameter(work, UNEVENNESS, swing, 0.0, _MOST_UNEVEN, half_width / reach / 2)
        _narrow(work, 0.55, 1 / 0.55)
    elif part == SUBLEVELS and ratio and (1 - ratio) * reach > _PARTED * half_width:
        share, sigma = _TILTED_INNER_SHARE if work.parts[TRIAL] & CENTRE else _INNER_SHARE
        free_parameter(work, INNER_SHARE, share, 0.0, _MOST_INNER_SHARE, 0.6)
        set_prior(work, INNER_SHARE, share, sigma)
        factor = max(1 - 0.5 * share * (1 - ratio) * reach / half_width, 0.55)
        values[VALUE, DISTANCE] *= (1 + share) / (1 + share * ratio)
        _narrow(work, factor, 1 / (factor * (1 + share)))
    else:
        return False
    work.parts[TRIAL] |= part
    return True


@inner
def _add_stray_line(work: Work, part: int, slot: int) -> bool:
    """Take the largest bump of the residual for a neighbour, or for the faint half of a detuned pair."""
    rows, values, row = work.rows, work.parameters, RESIDUAL + slot
    place, height = 0, 0.0
    for k in range(1, work.bins - 1):
        level = (rows[row, k - 1] + rows[row, k] + rows[row, k + 1]) / 3
        if level > height:
            place, height = k, level
    if part == NEIGHBOUR:
        known = values[VALUE, MIDDLE] + work.hints.neighbour_offsets[0] / work.bin_size
        return add_neighbour(work, height, 1.0 * place) or (
            0 < known < work.bins and add_neighbour(work, height / 2, known)
        )
    if work.parts[TRIAL] & NEIGHBOUR or height <= 0:
        return False
    offset, main = place - values[VALUE, MIDDLE], 1.0 * values[VALUE, EARLY_HEIGHT]
    values[VALUE, MIDDLE] += offset / 2
    split_line(work, abs(offset), main if offset > 0 else height, height if offset > 0 else main)
    return True


@inner
def mirrored_maxima(work: Work, tried: float) -> tuple[float, float, float, float, int]:
    """The maxima that lie evenly about the likeliest centre, as one pair.

    Returns its middle, distance, half width and height, and the maximum at its centre or -1. A middle near
    `tried` is passed over. The distance is 0 if no maximum has a mirror image.
    """
    maxima, count = work.maxima, work.maxima_count
    best, best_area = (0.0, 0.0, 0.0, 0.0, -1), 0.0
    for first in range(count):
        for second in range(first):
            middle = (maxima[first, PLACE] + maxima[second, PLACE]) / 2
            span = abs(maxima[first, PLACE] - maxima[second, PLACE])
            if abs(middle - tried) < maxima[work.tallest, HALF_WIDTH]:
                continue
            area = reach = square = height = central = 0.0
            centre = -1
            for i in range(count):
                for j in range(i + 1):
                    mismatch = abs(maxima[i, PLACE] + maxima[j, PLACE] - 2 * middle)
                    half_width = (maxima[i, HALF_WIDTH] + maxima[j, HALF_WIDTH]) / 2
                    offset = abs(maxima[i, PLACE] - maxima[j, PLACE]) / 2
                    shared = min(maxima[i, HEIGHT], maxima[j, HEIGHT]) * half_width
                    if i == j and mismatch < 2 * half_width and i != first and i != second:
                        centre, central = i, shared
                    elif mismatch < half_width and span < 4 * offset < 4 * span:  # one group a side
                        area, reach = area + shared, reach + shared * offset
                        square += shared * (offset * offset + half_width * half_width)
                        height = max(height, shared / half_width)
            if 2 * area + central > best_area:
                best_area, reach = 2 * area + central, reach / area
                best = (middle, 2 * reach, math.sqrt(square / area - reach * reach), height, centre)
    return best
