"""The candidates that the maxima suggest."""

import math

from daq.fit.engine.compiling import inner
from daq.fit.engine.workspace import (
    FAMILY,
    FIELDS,
    HALF_WIDTH,
    HEIGHT,
    PLACE,
    RIPPLED,
    TRIAL,
    VALUE,
    Singles,
    Work,
)
from daq.fit.model.parts import (
    COSINE,
    DISTANCE,
    EARLY_HEIGHT,
    FREQUENCY,
    MIDDLE,
    PAIR,
    RIPPLE,
)
from daq.fit.samples.maxima import second_tallest
from daq.fit.samples.window import to_bins
from daq.fit.search.criterion import (
    fit_trial,
    keep_if_better,
)
from daq.fit.search.parameters import (
    add_centre,
    add_neighbour,
    half_width_of,
    split_line,
    start_line,
)

# The tallest maximum alone; the maxima that mirror each other about the likeliest centre, or about the next;
# the two tallest; the tallest as the centre line of the second; and as a blend of two lines, or of three.
ALONE, MIRRORED, NEXT_MIRRORED, TWO_TALLEST, ABOUT_TALLEST, BLEND_OF_TWO, BLEND_OF_THREE = range(7)

# The lines of a blend, in units of its half width and height: half width, distance, and the heights.
_TWO_LINES = 0.55, 1.0, 0.9
_THREE_LINES = 0.42, 1.4, 0.6, 0.8
_LINE_REACH = 1.5  # in half widths
_FEW_MAXIMA = 4  # with more, a spare one is likelier a ripple's than a neighbour
_PATIENCE = 3  # steps that a start has before it is compared


@inner
def try_start(work: Work, table: Singles, start: int) -> None:
    """Fit a start, and keep it in FAMILY if it is the best so far."""
    maxima, size, first = work.maxima, work.bin_size, work.tallest
    height, middle, reach = maxima[first, HEIGHT], work.blend[0], work.blend[1]
    if start == ALONE:
        start_line(work, height, maxima[first, PLACE], maxima[first, HALF_WIDTH])
    elif start == TWO_TALLEST:
        second = second_tallest(work)
        early, late = (first, second) if maxima[first, PLACE] < maxima[second, PLACE] else (second, first)
        distance = maxima[late, PLACE] - maxima[early, PLACE]
        half_width = min(
            maxima[first, HALF_WIDTH], (maxima[first, HALF_WIDTH] + maxima[second, HALF_WIDTH]) / 2
        )
        start_line(work, height, maxima[early, PLACE] + distance / 2, half_width)
        split_line(work, distance / size, maxima[early, HEIGHT], maxima[late, HEIGHT])
    elif start in (MIRRORED, NEXT_MIRRORED):
        tried = mirrored_maxima(work, math.nan)[0] if start == NEXT_MIRRORED else math.nan
        middle, distance, half_width, height, centre = mirrored_maxima(work, tried)
        if distance == 0:
            return
        start_line(work, height, middle, half_width)
        split_line(work, distance / size, height, height)
        if centre >= 0:
            add_centre(work, maxima[centre, HEIGHT], (maxima[centre, PLACE] - middle) / size)
    elif start == ABOUT_TALLEST:
        peak = maxima[second_tallest(work)]
        start_line(work, peak[HEIGHT], maxima[first, PLACE], max(peak[HALF_WIDTH], maxima[first, HALF_WIDTH]))
        split_line(work, 2 * abs(peak[PLACE] - maxima[first, PLACE]) / size, peak[HEIGHT], peak[HEIGHT])
        add_centre(work, height, 0.0)
    elif start == BLEND_OF_TWO:
        narrow, apart, side = _TWO_LINES
        start_line(work, height, middle, narrow * reach)
        split_line(work, apart * reach / size, side * height, side * height)
    else:
        narrow, apart, side, central = _THREE_LINES
        reach = max(reach, _LINE_REACH * work.maxima[first, HALF_WIDTH])
        start_line(work, height, middle, narrow * reach)
        split_line(work, apart * reach / size, side * height, side * height)
        add_centre(work, central * height, 0.0)
    _add_spare_maximum(work)
    if work.score[RIPPLED] < math.inf:
        _inherit_ripple(work)
    fit_trial(work, table, work.score[FAMILY], _PATIENCE)
    keep_if_better(work, FAMILY, TRIAL)


@inner
def _add_spare_maximum(work: Work) -> None:
    """The tallest maximum beyond the trial's lines that can be a neighbour is started as one."""
    values, spare, hints = work.parameters, -1, work.hints
    known = values[VALUE, MIDDLE] + hints.neighbour_offsets[0] / work.bin_size
    if hints.neighbours and hints.neighbour_heights[0] > 1 and 0 < known < work.bins:  # it was set aside
        add_neighbour(work, hints.neighbour_heights[0] * values[VALUE, EARLY_HEIGHT], known)
        return
    reach = _LINE_REACH * half_width_of(work) + (
        values[VALUE, DISTANCE] / 2 if work.parts[TRIAL] & PAIR else 0.0
    )
    for k in range(work.maxima_count):
        beyond = abs(to_bins(work, work.maxima[k, PLACE]) - values[VALUE, MIDDLE]) > reach
        if beyond and (spare < 0 or work.maxima[k, HEIGHT] > work.maxima[spare, HEIGHT]):
            spare = k
    if spare >= 0 and (work.crowded or work.maxima_count <= _FEW_MAXIMA):
        add_neighbour(work, work.maxima[spare, HEIGHT], to_bins(work, work.maxima[spare, PLACE]))


@inner
def _inherit_ripple(work: Work) -> None:
    work.parts[TRIAL] |= RIPPLE
    for index in range(COSINE, FREQUENCY + 1):
        for field in range(FIELDS):
            work.parameters[field, index] = work.parameters[RIPPLED * FIELDS + field, index]
        if index != FREQUENCY:
            work.parameters[VALUE, index] *= work.sign[TRIAL] * work.sign[RIPPLED]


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
