"""The parts that a candidate may have, and the parameters that each brings."""

import numpy as np

from daq.fit.engine.compiling import inner
from daq.fit.engine.workspace import COLUMNS, DISCARD, Work

# Every candidate has one of the first two.
TEMPLATE = 1  # a learned lineshape
LINE = 2  # one line of free shape
PAIR = 4  # that line is split in two
CENTRE = 8  # a sublevel that the RF leaves unsplit
NEIGHBOUR = 16  # the other line of the fine structure, or the lines that a reference shows
SUBLEVELS = 32  # further pairs, at known ratios of the splitting
UNEVEN = 64  # the field varies along the cell
UNEQUAL = 128  # the two peaks differ in width
LAG = 256  # the detector's low-pass
RIPPLE = 512  # a sinusoid on the baseline: fringes or hum

# The parameters. Widths are logarithms of half widths, and the ripple's frequency is in radians a bin.
(
    MIDDLE,
    EARLY_HEIGHT,
    DISTANCE,
    WIDTH,
    SLOPE,
    REACH,
    LATE_HEIGHT,
    CENTRE_HEIGHT,
    CENTRE_OFFSET,
    UNSPLIT_WIDTH,  # relative to WIDTH
    NEIGHBOUR_HEIGHT,
    NEIGHBOUR_OFFSET,
    INNER_SHARE,
    UNEVENNESS,
    WIDTH_RATIO,
    LAG_BINS,
    COSINE,
    SINE,
    FREQUENCY,
    BACKGROUND,  # the first of its terms
) = range(20)

_USERS = {
    TEMPLATE | LINE: (MIDDLE, EARLY_HEIGHT),
    TEMPLATE | PAIR: (DISTANCE,),
    LINE: (WIDTH, SLOPE, REACH),
    PAIR: (LATE_HEIGHT,),
    CENTRE: (CENTRE_HEIGHT, CENTRE_OFFSET),
    CENTRE | NEIGHBOUR: (UNSPLIT_WIDTH,),
    NEIGHBOUR: (NEIGHBOUR_HEIGHT, NEIGHBOUR_OFFSET),
    SUBLEVELS: (INNER_SHARE,),
    UNEVEN: (UNEVENNESS,),
    UNEQUAL: (WIDTH_RATIO,),
    LAG: (LAG_BINS,),
    RIPPLE: (COSINE, SINE, FREQUENCY),
}
_NEEDED_BY = np.array([next(parts for parts in _USERS if k in _USERS[parts]) for k in range(BACKGROUND)])


@inner
def assign_columns(work: Work, parts: int) -> None:
    """Give a column to each term of the background, then to each parameter of these parts."""
    column = work.terms
    for term in range(work.terms):
        work.parameter_of[term] = BACKGROUND + term
    for index in range(BACKGROUND):
        work.row_of[index] = DISCARD
        if parts & _NEEDED_BY[index]:
            work.parameter_of[column], work.row_of[index] = index, COLUMNS + column
            column += 1
    work.columns = column
