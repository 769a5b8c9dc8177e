"""Arithmetic on the rows of the window. Beyond the last bin, a row is 0 to the end of its vector."""

from daq.fit.engine.compiling import inner
from daq.fit.engine.lanes import LANES, larger, largest, load, spread, store, total, where_below
from daq.fit.engine.workspace import INDEX, Work

_OUTLIER = 7.0  # times the mean square: 2.6 sigma
_BEND_VARIANCE = 5.6  # of a second difference over that of the noise: 6, less what trimming takes


@inner
def dot(work: Work, row: int, other: int) -> float:
    rows, products = work.rows, spread(0)
    for k in range(0, work.bins, LANES):
        products += load(rows, row, k) * load(rows, other, k)
    return total(products)


@inner
def combine(work: Work, target: int, factor: float, row: int, other_factor: float, other: int) -> None:
    """target = factor * row + other_factor * other"""
    rows = work.rows
    for k in range(0, work.bins, LANES):
        store(rows, target, k, factor * load(rows, row, k) + other_factor * load(rows, other, k))


@inner
def take_out(work: Work, row: int, term: int) -> float:
    """Remove from a row what it has in common with another, and return how much that was."""
    rows, common, own = work.rows, spread(0), spread(0)
    for k in range(0, work.bins, LANES):
        common += load(rows, row, k) * load(rows, term, k)
        own += load(rows, term, k) * load(rows, term, k)
    share = total(common) / total(own)
    combine(work, row, 1.0, row, -share, term)
    return share


@inner
def extremes(work: Work, row: int) -> tuple[float, float]:
    """How far a row rises above 0, and how far it falls below."""
    rows, top, bottom = work.rows, spread(0), spread(0)
    for k in range(0, work.bins, LANES):
        top, bottom = larger(top, load(rows, row, k)), larger(bottom, 0 - load(rows, row, k))
    return largest(top), largest(bottom)


@inner
def trim(work: Work, row: int) -> None:
    """Clear what lies beyond the last bin."""
    rows, k = work.rows, (work.bins - 1) // LANES * LANES
    store(rows, row, k, where_below(load(rows, INDEX, k), work.bins, load(rows, row, k)))


@inner
def white_variance(work: Work, row: int) -> float:
    """Variance of the noise in a row, from its second differences; those that lines cause are left out."""
    rows, variance = work.rows, 1.0
    for _ in range(3):
        squares, kept = spread(0), spread(0)
        for k in range(0, work.bins - 2, LANES):
            bend = load(rows, row, k) + load(rows, row, k + 2) - 2 * load(rows, row, k + 1)
            inside = where_below(load(rows, INDEX, k), work.bins - 2, 1.0)
            squares += where_below(bend * bend, 6 * _OUTLIER * variance, inside * bend * bend)
            kept += where_below(bend * bend, 6 * _OUTLIER * variance, inside)
        variance = total(squares) / (_BEND_VARIANCE * total(kept)) + 1e-14
    return variance
