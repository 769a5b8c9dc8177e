"""What the bench adds to the lines: the detector's lag, and a ripple from fringes or hum."""

import math

from daq.fit.engine.compiling import inner
from daq.fit.engine.lanes import LANES, load, spread, store, where_below
from daq.fit.engine.rows import dot
from daq.fit.engine.workspace import COLUMNS, DISCARD, INDEX, LINES, SPARE, VALUE, WAVE, Work
from daq.fit.model.parts import COSINE, FREQUENCY, LAG_BINS, SINE

FEWEST_CYCLES = 1.2  # in a window; the background takes up what is slower
HIGHEST_FREQUENCY = 2.0  # in radians a bin: three bins a period
_CYCLES_PER_TRY = 0.4
_CLIP = 4.0  # times the mean square: what is left of the lines must not outweigh the baseline


@inner
def apply_lag(work: Work) -> None:
    """Pass the lines and their columns through a first-order low-pass, and fill the lag's own column."""
    rows, weights, lag_row = work.rows, work.scratch, work.row_of[LAG_BINS]
    lag = work.parameters[VALUE, LAG_BINS]
    weight = 1 / (1 + lag)
    store(weights, 0, 0, spread(0))
    for k in range(LANES + 1):
        weights[0, LANES + k] = weight
        weight *= lag / (1 + lag)
    for row in range(COLUMNS + work.terms, lag_row):
        _low_pass(work, row, row, lag)
    _low_pass(work, LINES, LINES, lag)
    _low_pass(work, lag_row, LINES, lag)
    for k in range(0, work.bins + work.hints.derivative, LANES):
        store(rows, lag_row, k, (load(rows, lag_row, k) - load(rows, LINES, k)) * (1 / lag))


@inner
def _low_pass(work: Work, target: int, row: int, lag: float) -> None:
    rows, weights = work.rows, work.scratch
    last = rows[row, 0]
    for k in range(0, work.bins + work.hints.derivative, LANES):
        even = odd = spread(0)
        for lane in range(0, LANES, 2):
            even += rows[row, k + lane] * load(weights, 0, LANES - lane)
            odd += rows[row, k + lane + 1] * load(weights, 0, LANES - lane - 1)
        store(rows, target, k, even + odd + last * (1 + lag) * load(weights, 0, LANES + 1))
        last = rows[target, k + LANES - 1]


@inner
def add_ripple(work: Work) -> None:
    """Fill the WAVE row and the ripple's columns. Its phase counts from the middle of the window."""
    rows, start, row_of, values = work.rows, work.scratch, work.row_of, work.parameters
    frequency, even, odd = 1.0 * values[VALUE, FREQUENCY], values[VALUE, COSINE], values[VALUE, SINE]
    middle = work.bins / 2
    turn_cos, turn_sin = math.cos(frequency), math.sin(frequency)
    cos, sin = math.cos(frequency * middle), -math.sin(frequency * middle)
    for lane in range(LANES):
        start[1, lane], start[2, lane] = cos, sin
        cos, sin = cos * turn_cos - sin * turn_sin, sin * turn_cos + cos * turn_sin
    for _ in range(4):  # from a turn of one bin to one of sixteen
        turn_cos, turn_sin = turn_cos * turn_cos - turn_sin * turn_sin, 2 * turn_sin * turn_cos
    cosine, sine = load(start, 1, 0), load(start, 2, 0)
    for k in range(0, work.bins, LANES):
        store(rows, WAVE, k, where_below(load(rows, INDEX, k), work.bins, even * cosine + odd * sine))
        store(rows, row_of[COSINE], k, cosine)
        store(rows, row_of[SINE], k, sine)
        store(rows, row_of[FREQUENCY], k, (load(rows, INDEX, k) - middle) * (odd * cosine - even * sine))
        cosine, sine = cosine * turn_cos - sine * turn_sin, sine * turn_cos + cosine * turn_sin


@inner
def strongest_ripple(work: Work, row: int) -> tuple[float, float]:
    """The frequency at which a sinusoid holds most of a row, and that share. By Goertzel's recurrence."""
    rows, count = work.rows, work.bins
    for measured in (row, SPARE):
        limit = _CLIP * dot(work, measured, measured) / count
        for k in range(0, count, LANES):
            value = load(rows, row, k)
            store(rows, SPARE, k, where_below(value * value, limit, value))
    # The tries are even in the chord 2 sin(frequency / 2), which needs no trigonometry.
    lowest, step = 2 * math.pi * FEWEST_CYCLES / count, 2 * math.pi * _CYCLES_PER_TRY / count
    tries = int((2 * math.sin(HIGHEST_FREQUENCY / 2) - lowest) / step)
    for k in range(0, tries, 2 * LANES):
        chord, other_chord = (
            lowest + step * load(rows, INDEX, k),
            lowest + step * load(rows, INDEX, k + LANES),
        )
        turn, other_turn = 2 - chord * chord, 2 - other_chord * other_chord
        now = before = other_now = other_before = spread(0)
        for i in range(count):
            now, before = turn * now + (rows[SPARE, i] - before), now
            other_now, other_before = other_turn * other_now + (rows[SPARE, i] - other_before), other_now
        store(rows, DISCARD, k, now * now + before * (before - turn * now))
        store(
            rows,
            DISCARD,
            k + LANES,
            other_now * other_now + other_before * (other_before - other_turn * other_now),
        )
    best = 0
    for k in range(tries):
        best = k if rows[DISCARD, k] > rows[DISCARD, best] else best
    share = 2 * rows[DISCARD, best] / (count * dot(work, SPARE, SPARE) + 1e-30)
    return 2 * math.asin((lowest + step * best) / 2), share
