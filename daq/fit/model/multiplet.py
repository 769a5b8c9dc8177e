"""The lines of a Rydberg level under RF, and their derivatives by each parameter.

All lines share one shape. With u the distance from a line's centre in half widths, and v = u^2, it is

    (1 - dip v) / (1 + 2 slope reach v + reach^2 v^2)

where `dip` is set so that u = 1 is at half height. This family holds the Lorentzian, comes within 2% of the
Gaussian, and has the flat top and the wings below the baseline that Doppler averaging gives.
"""

import math

import numpy as np

from daq.fit.engine.compiling import inner
from daq.fit.engine.lanes import LANES, accumulate, load
from daq.fit.engine.workspace import (
    DISCARD,
    FIELDS,
    HALF_WIDTH,
    HEIGHT,
    INDEX,
    LINES,
    PLACE,
    TRIAL,
    VALUE,
    Work,
)
from daq.fit.model.parts import (
    CENTRE,
    CENTRE_HEIGHT,
    CENTRE_OFFSET,
    DISTANCE,
    EARLY_HEIGHT,
    INNER_SHARE,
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

# A standing wave's field at n even phases, in units of its swing: row n. More are taken as the peaks spread.
_FEWEST_PHASES, _MOST_PHASES = 3, 8
_STANDING_WAVE = np.cos(
    np.pi * (np.arange(_MOST_PHASES) + 0.5) / np.arange(_MOST_PHASES + 1).clip(1)[:, None]
)

Route = tuple[int, float]  # the row of a parameter's column, and the factor of a derivative in it


@inner
def shape_terms(work: Work, slot: int) -> tuple[float, float, float]:
    """The numerator's `dip`, and the denominator's factors of v and v^2."""
    values = slot * FIELDS + VALUE
    slope, reach = 1.0 * work.parameters[values, SLOPE], 1.0 * work.parameters[values, REACH]
    linear, square = 2 * slope * reach, reach * reach
    return (1 - linear - square) / 2, linear, square


@inner
def wing_depth(work: Work, slot: int) -> float:
    """How far a candidate's lines fall below the baseline, over their height."""
    (dip, linear, square), depth = shape_terms(work, slot), 0.0
    for v in (2.0, 3.0, 4.5, 7.0):
        depth = max(depth, (dip * v - 1) / (1 + v * (linear + square * v)))
    return depth


@inner
def add_multiplet(work: Work) -> None:
    """The trial's lines are listed in work.lines: first the pairs, then the centre, then the neighbours."""
    parts, values, hints = work.parts[TRIAL], work.parameters, work.hints
    if parts & UNEVEN:
        swing = values[VALUE, UNEVENNESS] * values[VALUE, DISTANCE] / math.exp(values[VALUE, WIDTH])
        phases = max(int(min(swing + 2, _MOST_PHASES)), _FEWEST_PHASES)
        for k in range(phases):
            node = _STANDING_WAVE[phases, k]
            _add_pair(work, 1 + values[VALUE, UNEVENNESS] * node, 1 / phases, 0.0, node)
    elif parts & PAIR:
        _add_pair(work, 1.0, 1.0, 0.0, 0.0)
    else:
        _add_unsplit(work, EARLY_HEIGHT, 1.0, 0.0, DISCARD, False)
    if parts & SUBLEVELS:
        share = 1.0 * values[VALUE, INNER_SHARE]
        _add_pair(work, hints.inner_ratios[0], share, 1.0, 0.0)
        if hints.inner_ratios[1]:
            _add_pair(work, hints.inner_ratios[1], share * share, 2 * share, 0.0)
    if parts & CENTRE:
        _add_unsplit(
            work, CENTRE_HEIGHT, 1.0, 1.0 * values[VALUE, CENTRE_OFFSET], work.row_of[CENTRE_OFFSET], True
        )
    if parts & NEIGHBOUR:
        for k in range(hints.neighbours):
            further = (hints.neighbour_offsets[k] - hints.neighbour_offsets[0]) / work.bin_size
            share, offset = (
                hints.neighbour_heights[k] / hints.neighbour_heights[0],
                values[VALUE, NEIGHBOUR_OFFSET],
            )
            _add_unsplit(work, NEIGHBOUR_HEIGHT, share, offset + further, work.row_of[NEIGHBOUR_OFFSET], True)


@inner
def _add_pair(work: Work, ratio: float, share: float, by_inner_share: float, node: float) -> None:
    """A pair at `ratio` times the distance, with `share` of the heights."""
    values, row_of = work.parameters, work.row_of
    for side, index in ((-0.5, EARLY_HEIGHT), (0.5, LATE_HEIGHT)):
        height, reach = values[VALUE, index], side * values[VALUE, DISTANCE]
        _add_line(
            work,
            (share * height, values[VALUE, MIDDLE] + ratio * reach),
            values[VALUE, WIDTH] - side * values[VALUE, WIDTH_RATIO],
            ((row_of[index], share), (row_of[INNER_SHARE], by_inner_share * height)),
            ((row_of[DISTANCE], side * ratio), (row_of[UNEVENNESS], node * reach)),
            (row_of[WIDTH_RATIO], -side),
        )


@inner
def _add_unsplit(
    work: Work, index: int, share: float, offset: float, offset_row: int, own_width: bool
) -> None:
    values, row_of, nowhere = work.parameters, work.row_of, (DISCARD, 0.0)
    _add_line(
        work,
        (share * values[VALUE, index], values[VALUE, MIDDLE] + offset),
        values[VALUE, WIDTH] + 1.0 * own_width * values[VALUE, UNSPLIT_WIDTH],
        ((row_of[index], share), nowhere),
        ((offset_row, 1.0), nowhere),
        (row_of[UNSPLIT_WIDTH], 1.0 * own_width),
    )


@inner
def _add_line(
    work: Work,
    line: tuple[float, float],
    log_width: float,
    by_height: tuple[Route, Route],
    by_place: tuple[Route, Route],
    by_width: Route,
) -> None:
    """Add a line of this height and place. Every line also depends on MIDDLE, WIDTH and the shape."""
    rows, row_of, (height, place) = work.rows, work.row_of, line
    dip, linear, square = shape_terms(work, TRIAL)
    slope, reach, per_bin = work.parameters[VALUE, SLOPE], work.parameters[VALUE, REACH], math.exp(-log_width)
    (height_row, height_factor), (share_row, share_factor) = by_height
    (place_row, place_factor), (spread_row, spread_factor) = by_place
    middle_row, width_row, slope_row, reach_row = row_of[MIDDLE], row_of[WIDTH], row_of[SLOPE], row_of[REACH]
    for k in range(0, work.bins + work.hints.derivative, LANES):
        u = (load(rows, INDEX, k) - place) * per_bin
        v = u * u
        inverse = 1 / (1 + v * (linear + square * v))
        shape, weight = (1 - dip * v) * inverse, 2 * height * inverse
        falloff = u * weight * (dip + shape * (linear + 2 * square * v))
        shift, stretch = falloff * per_bin, falloff * u
        by_linear, by_square = v * weight * (0.5 - shape), v * weight * (0.5 - shape * v)
        accumulate(rows, LINES, k, height * shape)
        accumulate(rows, slope_row, k, reach * by_linear)
        accumulate(rows, reach_row, k, slope * by_linear + reach * by_square)
        accumulate(rows, middle_row, k, shift)
        accumulate(rows, width_row, k, stretch)
        accumulate(rows, height_row, k, height_factor * shape)
        accumulate(rows, place_row, k, place_factor * shift)
        if share_row != DISCARD:
            accumulate(rows, share_row, k, share_factor * shape)
        if spread_row != DISCARD:
            accumulate(rows, spread_row, k, spread_factor * shift)
        if by_width[0] != DISCARD:
            accumulate(rows, by_width[0], k, by_width[1] * stretch)
    note_line(work, height, place, 1 / per_bin)


@inner
def note_line(work: Work, height: float, place: float, half_width: float) -> None:
    lines, k = work.lines, work.line_count
    lines[k, HEIGHT], lines[k, PLACE], lines[k, HALF_WIDTH] = height, place, half_width
    work.line_count += 1
