"""The binned stretch of a trace that a model is fitted to."""

import numpy as np

from daq.fit.engine.compiling import inner
from daq.fit.engine.lanes import LANES, load, spread, store, where_below
from daq.fit.engine.rows import combine, dot, take_out, trim
from daq.fit.engine.workspace import (
    COLUMNS,
    DISCARD,
    HALF_WIDTH,
    INDEX,
    MAX_BINS,
    MAX_TERMS,
    MIN_POINTS,
    PLACE,
    SIGNAL,
    TARGET,
    Singles,
    Work,
)

MARGIN_WIDTHS = 16  # baseline kept beside the outer lines, in their FWHM
_BINS_PER_WIDTH = 4.2
_FEWEST_BINS = 96  # over the whole sweep: a broad maximum may be a blend of narrower lines
_WIDTHS_PER_TERM = 20  # a polynomial must not be able to mimic a line, so its order grows slowly


@inner
def place_window(work: Work, bin_size: int) -> None:
    """Choose the window around the maxima. A `bin_size` of 0 leaves that to their widths as well."""
    maxima, points = work.maxima, work.hints.points
    low, high = 1.0 * points, 0.0
    width = work.hints.template_width if bin_size else 2 * maxima[work.tallest, HALF_WIDTH]
    for k in range(work.maxima_count):
        low, high = min(low, maxima[k, PLACE]), max(high, maxima[k, PLACE])
    if work.hints.neighbour_heights[0] > 1:  # so tall a neighbour is not among the maxima
        place = (low + high) / 2 + work.hints.neighbour_offsets[0]
        if abs(work.hints.neighbour_offsets[0]) < (high - low) / 2 + 2 * MARGIN_WIDTHS * width:
            low, high = min(low, place), max(high, place)
    first = int(min(max(low - MARGIN_WIDTHS * width, 0.0), 1.0 * points - MIN_POINTS))
    span = int(min(max(high + MARGIN_WIDTHS * width, 1.0 * first + MIN_POINTS), 1.0 * points)) - first
    if not bin_size:
        bin_size = max(min(int(width / _BINS_PER_WIDTH), points // _FEWEST_BINS, span // MIN_POINTS), 1)
    work.bin_size = max(bin_size, (span - 1) // MAX_BINS + 1)
    work.bins = span // work.bin_size
    work.first = first + span % work.bin_size // 2
    work.terms = min(max(1 + 2 * int(span / width / _WIDTHS_PER_TERM), 3), MAX_TERMS)


@inner
def load_bins(work: Work, sums: Singles) -> None:
    """Fill the row of the signal."""
    rows, size, first = work.rows, work.bin_size, work.first
    for k in range(work.bins + 1):
        rows[DISCARD, k] = sums[np.uint64(first + k * size)]
    for k in range(0, work.bins, LANES):
        store(rows, SIGNAL, k, (load(rows, DISCARD, k + 1) - load(rows, DISCARD, k)) * (1 / size))
    trim(work, SIGNAL)


@inner
def load_polynomials(work: Work, terms: int) -> None:
    """Fill the first columns with polynomials that are orthogonal on the bins, and near 1 at the ends."""
    rows, count = work.rows, work.bins
    for k in range(0, count, LANES):
        x = (load(rows, INDEX, k) + 0.5) * (2 / count) - 1
        earlier, term = spread(0), where_below(load(rows, INDEX, k), count, 1.0)
        for order in range(terms):
            store(rows, COLUMNS + order, k, term)
            back = order * (1 - order * order / (count * count))
            earlier, term = term, ((2 * order + 1) * x * term - back * earlier) * (1 / (order + 1))


@inner
def differentiate(work: Work, target: int, row: int) -> None:
    """The step from each bin to the next."""
    rows = work.rows
    for k in range(0, work.bins, LANES):
        store(rows, target, k, load(rows, row, k + 1) - load(rows, row, k))


@inner
def load_window(work: Work, sums: Singles, shape_error: float) -> None:
    """Fill the rows of the signal, of the background's terms, and of the target, which is free of them."""
    load_bins(work, sums)
    if work.hints.derivative:
        work.bins -= 1
        differentiate(work, TARGET, SIGNAL)
        trim(work, TARGET)
        trim(work, SIGNAL)
    else:
        combine(work, TARGET, 1.0, SIGNAL, 0.0, SIGNAL)
    load_polynomials(work, work.terms)
    for term in range(work.terms):
        work.removed[term] = take_out(work, TARGET, COLUMNS + term)
    work.energy = dot(work, TARGET, TARGET)
    work.shape_error = shape_error
    work.floor = shape_error * shape_error * work.energy + 1e-20


@inner
def to_bins(work: Work, place: float) -> float:
    return (place - work.first + 0.5) / work.bin_size - 0.5


@inner
def to_samples(work: Work, place: float) -> float:
    return work.first + (place + 0.5) * work.bin_size - 0.5
