"""The fused kernel that turns table rows into noisy traces. It runs for every simulated sample."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from daq.kernels import kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_QUANTILES = 1 << 16


@cache
def normal_quantiles() -> NDArray[np.float32]:
    """Sixteen random bits pick one, which is much faster than a normal generator. They end at 4.3."""
    from scipy.special import ndtri

    return ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES).astype(np.float32)


@kernel
def _scramble(bits: np.uint64) -> np.uint64:
    """The output function of SplitMix64."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def render(
    table: NDArray[np.float32],
    first_rows: NDArray[np.int64],
    weights: NDArray[np.float32],
    columns: NDArray[np.float32],
    shifts: NDArray[np.float32],
    key: np.uint64,
    first_sweep: int,
    quantiles: NDArray[np.float32],
    sigma: np.float32,
    memory: np.float32,
    traces: NDArray[np.float32],
) -> None:
    """Fill each trace with its blend of four rows, read at `columns` plus its shift, and add noise.

    The noise depends on the key and the sweep's number alone. `memory` is its correlation between neighbours.
    """
    points = len(columns)
    line = np.empty(table.shape[1], np.float32)
    bits = np.empty(points // 4 + 1, np.uint64)
    draws = bits.view(np.uint16)
    lefts, fractions = np.empty(points, np.uint32), np.empty(points, np.float32)
    start = stop = np.uint64(0)
    last = np.float32(len(line) - 2)
    fresh = sigma * np.sqrt(np.float32(1) - memory * memory)
    for row in range(len(traces)):
        first, trace, shift = first_rows[row], traces[row], shifts[row]
        a, b, c, d = table[first], table[first + 1], table[first + 2], table[first + 3]
        wa, wb, wc, wd = weights[row, 0], weights[row, 1], weights[row, 2], weights[row, 3]
        state = _scramble(key + _GOLDEN * np.uint64(first_sweep + row))
        for i in range(len(bits)):
            bits[i] = _scramble(state + _GOLDEN * np.uint64(i + 1))
        if row == 0 or shift != shifts[row - 1]:
            for i in range(points):
                column = min(max(columns[i] + shift, np.float32(0)), last)
                lefts[i] = np.uint32(column)
                fractions[i] = column - np.float32(lefts[i])
            start, stop = np.uint64(lefts.min()), np.uint64(lefts.max()) + np.uint64(2)
        for i in range(start, stop):
            line[i] = wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i]
        if memory > 0:
            noise = sigma * quantiles[draws[points]]
            for i in range(points):
                noise = memory * noise + fresh * quantiles[draws[i]]
                trace[i] = noise
        else:
            for i in range(points):
                trace[i] = sigma * quantiles[draws[i]]
        for i in range(points):
            below, above = line[lefts[i]], line[lefts[i] + np.uint32(1)]
            trace[i] += below + fractions[i] * (above - below)
