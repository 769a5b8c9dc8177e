"""How each part is added to a candidate that has been fitted."""

import math

from daq.fit.engine.compiling import inner
from daq.fit.engine.least_squares import free_parameter, set_prior
from daq.fit.engine.workspace import RESIDUAL, TRIAL, VALUE, Work
from daq.fit.model.disturbances import strongest_ripple
from daq.fit.model.parts import (
    CENTRE,
    DISTANCE,
    EARLY_HEIGHT,
    INNER_SHARE,
    LAG,
    LAG_BINS,
    LATE_HEIGHT,
    MIDDLE,
    NEIGHBOUR,
    PAIR,
    RIPPLE,
    SUBLEVELS,
    UNEQUAL,
    UNEVEN,
    UNEVENNESS,
    WIDTH,
    WIDTH_RATIO,
)
from daq.fit.search.parameters import (
    add_centre,
    add_neighbour,
    add_ripple_at,
    half_width_of,
    split_line,
)

# The share of mj = 3/2, and one sigma: with RF along the light's polarisation, which leaves no centre line,
# and with the RF tilted, as a centre line shows.
_INNER_SHARE, _TILTED_INNER_SHARE = (0.3, 0.2), (0.9, 0.4)
_UNEVEN_BESIDE_CENTRE = 0.045  # a centre line proves sublevels, so they are the likelier cause of a spread
_WIDTH_RATIO_SIGMA = 0.4
_MOST_INNER_SHARE, _MOST_UNEVEN, _MOST_WIDTH_RATIO = 2.0, 0.6, 1.2
_LEAST_LAG_BINS, _MOST_LAG = 0.02, 6.0  # the second in half widths
_SHARE_UNIT = 0.6  # the longest step in a share or a ratio

# Starts that leave a peak about as it was. A lag of half its half width delays, narrows and lowers it so:
_LAG_DELAY, _LAG_NARROWING, _LAG_LOWERING = 0.42, 0.88, 1.18
_FIRST_SWING, _NARROWING = 0.9, 0.55  # in half widths; what is left of the width of a peak that is spread

# What is not worth trying, as no trace could show it.
_RIPPLE_SHARE = 0.2  # of the residual; noise alone puts about 0.08 in its strongest sinusoid
_PARTED = 0.6  # half widths between the peaks of two sublevels
_APART = 2.0  # half widths from the middle, below which a wide peak is no sign of uneven RF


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
        free_parameter(work, WIDTH_RATIO, 0.0, -_MOST_WIDTH_RATIO, _MOST_WIDTH_RATIO, _SHARE_UNIT)
        set_prior(work, WIDTH_RATIO, 0.0, _WIDTH_RATIO_SIGMA)
    elif part == LAG:
        free_parameter(work, LAG_BINS, half_width / 2, _LEAST_LAG_BINS, _MOST_LAG * half_width, half_width)
        values[VALUE, MIDDLE] -= _LAG_DELAY * half_width
        _narrow(work, _LAG_NARROWING, _LAG_LOWERING)
    work.parts[TRIAL] |= part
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
        swing = min(_FIRST_SWING * half_width / reach, _MOST_UNEVEN)
        free_parameter(work, UNEVENNESS, swing, 0.0, _MOST_UNEVEN, half_width / reach / 2)
        if work.parts[TRIAL] & CENTRE and ratio:
            set_prior(work, UNEVENNESS, 0.0, _UNEVEN_BESIDE_CENTRE)
        _narrow(work, _NARROWING, 1 / _NARROWING)
    elif part == SUBLEVELS and ratio and (1 - ratio) * reach > _PARTED * half_width:
        share, sigma = _TILTED_INNER_SHARE if work.parts[TRIAL] & CENTRE else _INNER_SHARE
        free_parameter(work, INNER_SHARE, share, 0.0, _MOST_INNER_SHARE, _SHARE_UNIT)
        set_prior(work, INNER_SHARE, share, sigma)
        factor = max(1 - 0.5 * share * (1 - ratio) * reach / half_width, _NARROWING)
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
