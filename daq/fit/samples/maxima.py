"""What shows without a fit: the trace's sign, and its prominent maxima above a smooth background.

They only give the window and the starting values, so the numbers here trade speed, not results.
"""

import math

from daq.fit.engine.compiling import inner
from daq.fit.engine.lanes import LANES, largest, load, spread, store, total, where_below
from daq.fit.engine.rows import combine, dot, extremes, take_out, white_variance
from daq.fit.engine.workspace import (
    COLUMNS,
    HALF_WIDTH,
    HEIGHT,
    MAX_BINS,
    MAX_MAXIMA,
    PLACE,
    SIGNAL,
    SPARE,
    Singles,
    Work,
)
from daq.fit.samples.window import load_bins, load_polynomials, to_samples

_COARSE_BINS = 128
_NARROWEST_BINS = 1.5  # a half width below this calls for finer bins
_TERMS_PER_DIP, _MOST_TERMS = 6, 21  # of the polynomial that takes out a Doppler dip
_PLAIN_NOISE_ENERGY, _PLAIN_NOISE_PEAK = 2.5, 20.0  # times the white noise, and times the mean square
_CLEAR_SIGN = 1.7  # the tallest peak over the deepest dip; the wings of a line dip by up to half its height
_VALLEY_WIDTH = 0.075  # of the sweep: so wide a maximum may be a valley between lines, upside down
_BASELINE_LEVEL, _PROMINENCE, _LEAST_HEIGHT = 0.2, 0.04, 0.13  # over the tallest peak
_NOISE_SIGMAS = 5.0
_STRAIGHT = 0.15  # of its width, over which a Doppler dip hardly bends


@inner
def survey(work: Work, sums: Singles) -> None:
    """Find the maxima of the whole sweep, on bins as coarse as they allow. Plain noise has none."""
    points = work.hints.points
    work.first, work.bin_size = 0, max(points // _COARSE_BINS, 1)
    dips = 0.0 if work.hints.level_background else points / work.hints.doppler_width
    coarser, final = 0, False
    while True:
        work.bins = points // work.bin_size
        work.terms = max(min(1 + 2 * int(_TERMS_PER_DIP * dips / 2 + 0.5), _MOST_TERMS, work.bins // 8), 3)
        load_bins(work, sums)
        load_polynomials(work, work.terms)
        combine(work, SPARE, 1.0, SIGNAL, 0.0, SIGNAL)
        work.crowded = False
        find_maxima(work, 0.0)
        if work.maxima_count == 0 and coarser and not final:  # the finer bins are too noisy
            work.bin_size, final = coarser, True
            continue
        if work.maxima_count == 0:
            return
        half_width, finer = work.maxima[work.tallest, HALF_WIDTH], max(work.bin_size // 3, 1)
        work.sign_doubtful |= 2 * half_width > _VALLEY_WIDTH * points
        if 2 * half_width > work.limits.crowded * _baseline_share(work) * points:
            work.crowded = True
            combine(work, SPARE, 1.0, SIGNAL, 0.0, SIGNAL)
            find_maxima(work, 0.0)
            return
        if (
            final
            or half_width > _NARROWEST_BINS * work.bin_size
            or work.bin_size == 1
            or points // finer > MAX_BINS
        ):
            return
        coarser, work.bin_size = work.bin_size, finer


@inner
def _baseline_share(work: Work) -> float:
    rows, near = work.rows, spread(0)
    level = max(_BASELINE_LEVEL * work.maxima[work.tallest, HEIGHT], work.maxima_noise / 3)
    for k in range(0, work.bins, LANES):
        near += where_below(
            load(rows, SPARE, k) * load(rows, SPARE, k), level * level, load(rows, COLUMNS, k)
        )
    return total(near) / work.bins


@inner
def find_maxima(work: Work, sign: float) -> None:
    """Of the SPARE row. With a sign of 0, its largest excursion tells which way the lines point."""
    hints = work.hints
    # Lines that fill the sweep would go into a polynomial, so the ends of the trace stand for its baseline.
    by_ends = work.crowded and (hints.level_background or hints.points < _STRAIGHT * hints.doppler_width)
    if by_ends:
        _take_out_chord(work)
    for term in range(0 if by_ends else work.terms):
        take_out(work, SPARE, COLUMNS + term)
    top, bottom = extremes(work, SPARE)
    if sign == 0:
        sign = -1.0 if bottom > top else 1.0
        work.sign_doubtful = max(top, bottom) < _CLEAR_SIGN * min(top, bottom)
    tallest = top if sign > 0 else bottom
    energy, variance = dot(work, SPARE, SPARE), white_variance(work, SPARE)
    work.maxima_sign, work.maxima_count, work.maxima_noise = sign, 0, _NOISE_SIGMAS * math.sqrt(variance)
    quiet = energy < _PLAIN_NOISE_ENERGY * variance * work.bins
    if not (quiet and tallest * tallest * work.bins < _PLAIN_NOISE_PEAK * energy):
        combine(work, SPARE, sign, SPARE, 0.0, SPARE)
        if not by_ends:
            _level_baseline(work, _BASELINE_LEVEL * tallest)
        _walk(work, tallest, work.maxima_noise)
        if hints.neighbours and hints.neighbour_heights[0] > 1 and work.maxima_count > 1:
            _set_neighbour_aside(work)


@inner
def _set_neighbour_aside(work: Work) -> None:
    """Beside a D3/2 level, the tallest maximum is the D5/2 line if it lies where that should."""
    maxima, hints, last = work.maxima, work.hints, work.maxima_count - 1
    rest = maxima[work.tallest, PLACE] - hints.neighbour_offsets[0]
    if 0 < rest < hints.points and maxima[work.tallest, HEIGHT] > 2 * maxima[second_tallest(work), HEIGHT]:
        for column in range(3):
            maxima[work.tallest, column] = maxima[last, column]
        work.maxima_count, work.tallest = last, -1
        work.tallest = second_tallest(work)
        work.blend[0], work.blend[1] = maxima[work.tallest, PLACE], maxima[work.tallest, HALF_WIDTH]


@inner
def second_tallest(work: Work) -> int:
    """Which maximum that is; -1 if there is only one."""
    second = -1
    for k in range(work.maxima_count):
        if k != work.tallest and (second < 0 or work.maxima[k, HEIGHT] > work.maxima[second, HEIGHT]):
            second = k
    return second


@inner
def _take_out_chord(work: Work) -> None:
    rows, last = work.rows, work.bins - 1
    early, late = (rows[SPARE, 0] + rows[SPARE, 1]) / 2, (rows[SPARE, last] + rows[SPARE, last - 1]) / 2
    combine(work, SPARE, 1.0, SPARE, -(late + early) / 2, COLUMNS)
    combine(work, SPARE, 1.0, SPARE, -(late - early) / 2, COLUMNS + 1)


@inner
def _level_baseline(work: Work, limit: float) -> None:
    """Take out the parabola again, this time as the bins below `limit` have it."""
    rows = work.rows
    for _ in range(2):
        level = slope = bend = spread(0)
        for k in range(0, work.bins, LANES):
            low = where_below(load(rows, SPARE, k), limit, load(rows, SPARE, k))
            level += low
            slope += low * load(rows, COLUMNS + 1, k)
            bend += low * load(rows, COLUMNS + 2, k)
        shares = total(level) / work.bins, 3 * total(slope) / work.bins, 5 * total(bend) / work.bins
        for k in range(0, work.bins, LANES):
            curve = shares[1] * load(rows, COLUMNS + 1, k) + shares[2] * load(rows, COLUMNS + 2, k)
            store(rows, SPARE, k, load(rows, SPARE, k) - curve - shares[0] * load(rows, COLUMNS, k))


@inner
def _walk(work: Work, tallest: float, noise: float) -> None:
    """Note each maximum that stands clear of its valleys."""
    tallest /= max(work.hints.neighbour_heights[0], 1.0)
    prominence = min(max(_PROMINENCE * tallest, noise), tallest / 2)
    least_height = min(max(_LEAST_HEIGHT * tallest, noise), tallest / 2)
    rising, extreme, place = True, -math.inf, 0
    k = -1
    while k < work.bins:
        k += 1
        if (
            not rising
            and k + LANES < work.bins
            and largest(load(work.rows, SPARE, k)) < least_height - prominence
        ):
            extreme, k = least_height - prominence, k + LANES - 1  # nothing but baseline
            continue
        value = 1.0 * work.rows[SPARE, k] if k < work.bins else -math.inf
        if not rising:
            extreme = min(extreme, value)
            if value > max(extreme + prominence, least_height):
                rising, extreme, place = True, value, k
        elif value > extreme:
            extreme, place = value, k
        elif value < extreme - prominence:
            if extreme > least_height:
                _note_maximum(work, place)
            rising, extreme = False, value


@inner
def _note_maximum(work: Work, place: int) -> None:
    """When the list is full, the lowest gives way."""
    rows, maxima, slot = work.rows, work.maxima, work.maxima_count
    height, centre = 1.0 * rows[SPARE, place], 1.0 * place
    if slot == MAX_MAXIMA:
        slot = 0
        for k in range(MAX_MAXIMA):
            slot = k if maxima[k, HEIGHT] < maxima[slot, HEIGHT] else slot
        if height < maxima[slot, HEIGHT]:
            return
    if 0 < place < work.bins - 1:
        before, after = rows[SPARE, place - 1], rows[SPARE, place + 1]
        centre += 0.5 * (after - before) / (2 * height - before - after + 1e-12)
    left, right = _half_height(work, place, -1), _half_height(work, place, 1)
    half_width = max(min(centre - left, right - centre), 0.5)
    if right - left < 3 * half_width:  # no other line adds to either flank
        centre, half_width = (left + right) / 2, (right - left) / 2
    if work.maxima_count == 0 or height > maxima[work.tallest, HEIGHT]:
        work.tallest = slot
        work.blend[0], work.blend[1] = (
            to_samples(work, (left + right) / 2),
            (right - left) / 2 * work.bin_size,
        )
    maxima[slot, HEIGHT], maxima[slot, PLACE] = height, to_samples(work, centre)
    maxima[slot, HALF_WIDTH] = half_width * work.bin_size
    work.maxima_count = max(work.maxima_count, slot + 1)


@inner
def _half_height(work: Work, place: int, direction: int) -> float:
    """Where a flank falls to half the maximum's height. One that the sweep cuts off is taken as wide."""
    rows, k = work.rows, place
    half = rows[SPARE, place] / 2
    while 0 <= k + direction < work.bins:
        k += direction
        if rows[SPARE, k] <= half:
            return k - direction * (half - rows[SPARE, k]) / (rows[SPARE, k - direction] - rows[SPARE, k])
    return k + direction * work.bins / 8
