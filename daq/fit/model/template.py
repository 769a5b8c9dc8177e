"""A learned lineshape as a model: gain, centre and splitting, read from a table.

A row of the table holds one component (the later peak, the earlier one, or what stays in place) at one level
of splitting, shifted by a fraction of a bin. Any shift is a blend of neighbouring rows and needs no gather.
"""

import math

from daq.fit.engine.compiling import inner
from daq.fit.engine.lanes import LANES, accumulate, load
from daq.fit.engine.workspace import LINES, VALUE, Singles, Work
from daq.fit.model.multiplet import note_line
from daq.fit.model.parts import DISTANCE, EARLY_HEIGHT, MIDDLE

LEVELS, PHASES = 48, 8
LEVEL_KNEE = 0.5  # the levels are even in log(1 + s / LEVEL_KNEE), with s in linewidths
SMALL_SPLITTING = 0.16  # in linewidths. Below it the trace is linear in the squared splitting


@inner
def squared_splitting(parameter: float, width: float) -> float:
    """The parameter is the splitting, continued below SMALL_SPLITTING so that its square can pass zero."""
    small = SMALL_SPLITTING * width
    return parameter * parameter if parameter > small else small * (2 * parameter - small)


@inner
def add_template(work: Work, table: Singles) -> None:
    width, values = work.hints.template_width / work.bin_size, work.parameters
    splitting, small = 1.0 * values[VALUE, DISTANCE], SMALL_SPLITTING * width
    if splitting > small:
        _add_level(work, table, splitting, 1.0, 1.0, 0.0)
    else:
        share = squared_splitting(splitting, width) / (small * small)
        _add_level(work, table, small, share, 0.0, 2 / small)
        _add_level(work, table, 0.0, 1 - share, 0.0, -2 / small)
    for side in (-0.5, 0.0, 0.5):
        place = values[VALUE, MIDDLE] + side * max(splitting, 0.0)
        note_line(work, 1.0 * values[VALUE, EARLY_HEIGHT], place, width / 3)


@inner
def _add_level(
    work: Work, table: Singles, splitting: float, weight: float, of_slope: float, of_value: float
) -> None:
    """The weights are the template's in the model, then its slope's and its own in the splitting's column."""
    rows, values, hints = work.rows, work.parameters, work.hints
    gain_row, middle_row, splitting_row = (
        work.row_of[EARLY_HEIGHT],
        work.row_of[MIDDLE],
        work.row_of[DISTANCE],
    )
    gain, width = values[VALUE, EARLY_HEIGHT], hints.template_width / work.bin_size
    per_log = (LEVELS - 1) / math.log(1 + hints.template_top / LEVEL_KNEE)
    level = min(per_log * math.log(1 + splitting / (LEVEL_KNEE * width)), LEVELS - 1.0)
    by_splitting = per_log / (splitting + LEVEL_KNEE * width) * (level < LEVELS - 1)
    level_row = min(int(level), LEVELS - 2)
    for component, motion in enumerate((0.5, -0.5, 0.0)):
        start = (table.shape[1] // 2 - values[VALUE, MIDDLE] - motion * splitting) * PHASES
        whole = math.floor(start)
        row = (component * LEVELS + level_row) * (PHASES + 1) + whole % PHASES
        for k in range(0, work.bins + hints.derivative, LANES):
            at = min(max(whole // PHASES + k, 0), table.shape[1] - LANES)
            low, high = load(table, row, at), load(table, row + PHASES + 1, at)
            low_step, high_step = load(table, row + 1, at) - low, load(table, row + PHASES + 2, at) - high
            low, high = low + (start - whole) * low_step, high + (start - whole) * high_step
            value = low + (level - level_row) * (high - low)
            shift = -PHASES * (low_step + (level - level_row) * (high_step - low_step))
            growth = of_slope * (motion * shift + by_splitting * (high - low)) + of_value * value
            accumulate(rows, LINES, k, gain * weight * value)
            accumulate(rows, gain_row, k, weight * value)
            accumulate(rows, middle_row, k, gain * weight * shift)
            accumulate(rows, splitting_row, k, gain * growth)
