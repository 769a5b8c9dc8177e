"""The memory that the kernels share.

It is one record, which costs a kernel nothing to pass on. A trace's range is 1. Results, hints and maxima
give places and widths in samples, in the order of time. The model's parameters give them in bins.
"""

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.fit.engine.lanes import LANES
from daq.fit.thresholds import Thresholds
from daq.snapshot import Status

Singles = NDArray[np.float32]
Doubles = NDArray[np.float64]
Work = Any  # one element of an array of WORK
Outcome = Any  # one element of an array of OUTCOME

MIN_POINTS = 32
MAX_BINS = 2048
MAX_MAXIMA = 8
MAX_NEIGHBOURS = 4
MAX_LINES = 24
MAX_RIVALS = 24
MAX_TERMS = 7  # of the background polynomial
SIZE = 32  # holds all parameters and the residual

# Statuses as plain numbers. The last never leaves this package.
OK, UNRESOLVED, OUT_OF_SWEEP, OFF_RESONANCE, CLIPPED, FLAT, INVALID, POOR_FIT = map(int, list(Status)[:8])
WAITING = 100

# The candidates that are kept: the one being fitted, the best of a round and of a family, one that waits its
# turn, one whose ripple the starts inherit, and the best of all.
TRIAL, ROUND, FAMILY, HELD, RIPPLED, BEST = range(6)

# Rows of Work.rows. SIGNAL is the binned trace and TARGET what is fitted, which differ for a derivative.
# Each candidate has a RESIDUAL. From COLUMNS on: the background terms, the other parameters, the residual.
INDEX, SIGNAL, TARGET, LINES, WAVE, QUIET, SPARE, DISCARD, RESIDUAL = range(9)
COLUMNS = RESIDUAL + BEST + 1

# Rows of Work.parameters, repeated for each candidate. UNIT is the longest step that is trusted.
VALUE, LOW, HIGH, UNIT, PRIOR_MEAN, PRIOR_WEIGHT = range(6)
FIELDS = 6

# Columns of Work.maxima and Work.lines.
HEIGHT, PLACE, HALF_WIDTH = range(3)

# Columns of Work.rivals.
READING, UNEXPLAINED, PENALTY = range(3)

# How far HINTS.centre can be trusted.
CENTRE_GUESSED, CENTRE_MEASURED = range(2)

HINTS = np.dtype(
    [
        ("points", "i8"),
        ("derivative", "i8"),  # the samples are the integral of what was recorded
        ("level_background", "i8"),  # physics gives no curved background
        ("doppler_width", "f8"),  # of the dip that the lines sit in, or that a line cannot be as wide as
        ("centre", "f8"),  # of the RF-off line
        ("centre_trust", "i8"),
        ("linewidth", "f8"),  # of the RF-off line; 0 if unknown
        ("inner_ratios", "f8", 2),  # the splitting of further sublevels over that of mj = 1/2; 0 for none
        ("centre_line", "i8"),  # some sublevel has no partner
        ("neighbours", "i8"),  # lines that the RF leaves alone; all but the first keep their distance to it
        ("neighbour_offsets", "f8", MAX_NEIGHBOURS),
        ("neighbour_heights", "f8", MAX_NEIGHBOURS),  # over the RF-off line
        ("neighbour_range", "f8", 2),  # where else the first may lie, if the transition is not known
        ("either_side", "i8"),  # the axis may run the wrong way
        ("template_width", "f8"),  # the calibration's linewidth; 0 if there is none
        ("template_bin", "i8"),
        ("template_top", "f8"),  # the largest splitting that it has seen, in linewidths
        ("template_pair_share", "f8"),  # the height of a peak at that splitting, over the tallest line's
        ("template_ripple", "f8"),  # the period of the ripple that its own traces had; 0 for none
        ("template_misfit", "f8"),  # what its own traces showed
        ("template_scale_sigma", "f8"),
        ("template_square_sigma", "f8"),  # of the squared splitting, in squared linewidths
    ],
    align=True,
)
THRESHOLDS = np.dtype([(name, "f8") for name in Thresholds._fields], align=True)

OUTCOME = np.dtype(
    [
        ("status", "i8"),
        ("splitting", "f8"),
        ("sigma", "f8"),
        ("systematic", "f8"),
        ("centre", "f8"),
        ("linewidth", "f8"),
        ("calibrated", "i8"),
        ("offset", "f8"),  # code = offset + scale * sample
        ("scale", "f8"),
        ("sign", "f8"),  # -1 if the lines are dips
        ("terms", "i8"),  # of the background
        ("parts", "i8"),  # of the model that was chosen
        ("misfit", "f8"),  # the residual beyond noise, as a share of the lines' rms
        ("line_misfit", "f8"),  # the same, counted only under the lines
        ("height", "f8"),  # of the tallest line
        ("step", "f8"),  # the largest jump in the residual, over that height
        ("ripple", "f8"),  # its amplitude over that height, and its period
        ("ripple_period", "f8"),
        ("lag", "f8"),
        ("area_ratio", "f8"),  # logarithms, of the earlier peak over the later
        ("width_ratio", "f8"),
    ]
)

# Spare vectors, and spare rows, let loops run past the last bin and column.
_ROW_LENGTH = MAX_BINS + 3 * LANES
WORK = np.dtype(
    [
        ("rows", "f4", (COLUMNS + SIZE + 4, _ROW_LENGTH)),
        ("matrix", "f4", (SIZE + 4, SIZE + LANES)),
        ("parameters", "f4", ((BEST + 1) * FIELDS, SIZE)),
        ("scratch", "f4", (4, 3 * LANES)),
        ("hints", HINTS),
        ("limits", THRESHOLDS),
        # The window.
        ("first", "i8"),
        ("bin_size", "i8"),
        ("bins", "i8"),
        ("terms", "i8"),
        ("crowded", "i8"),  # the lines leave too little baseline to show a ripple, a curvature or fine detail
        ("removed", "f8", MAX_TERMS),  # the background that was taken out of TARGET
        ("energy", "f8"),  # the sum of squares of TARGET
        ("shape_error", "f8"),  # the share of the lines' rms that the model is not expected to explain
        ("floor", "f8"),  # the same as a sum of squares
        # What shows without a fit.
        ("maxima", "f8", (MAX_MAXIMA, 3)),
        ("maxima_count", "i8"),
        ("maxima_sign", "f8"),
        ("maxima_noise", "f8"),
        ("sign_doubtful", "i8"),
        ("tallest", "i8"),
        ("blend", "f8", 2),  # the middle and the half width of all that the tallest maximum is part of
        # The candidates.
        ("parts", "i8", BEST + 1),
        ("sign", "f8", BEST + 1),
        ("score", "f8", BEST + 1),
        ("unexplained", "f8", BEST + 1),
        ("serial", "i8", BEST + 1),  # tells whether the rows and the matrix still describe a candidate
        (
            "rivals",
            "f8",
            (MAX_RIVALS, 3),
        ),  # of each pair that was fitted: its distance, and its score in two parts
        ("rival_count", "i8"),
        # The trial.
        ("columns", "i8"),
        ("parameter_of", "i8", SIZE),  # by column
        ("row_of", "i8", SIZE),  # by parameter; DISCARD for those that are not in use
        ("previous", "f8", SIZE),
        ("pull", "f8", SIZE),
        ("gradient", "f8", SIZE),  # of the result, by parameter
        ("lines", "f8", (MAX_LINES, 3)),
        ("line_count", "i8"),
    ],
    align=True,
)

_local = threading.local()


def workspace(hints: np.ndarray, limits: Thresholds) -> np.ndarray:
    """This thread's array of one WORK. After a kernel has run, it describes the last trace."""
    if not hasattr(_local, "work"):
        memory, vector_bytes = np.zeros(WORK.itemsize + 4 * LANES, np.uint8), 4 * LANES
        _local.work = memory[-memory.ctypes.data % vector_bytes :][: WORK.itemsize].view(WORK)
        _local.work["rows"][0, INDEX] = np.arange(_ROW_LENGTH)
    work: np.ndarray = _local.work
    work["hints"], work["limits"] = hints, tuple(limits)
    return work
