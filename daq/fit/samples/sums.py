"""From raw samples to running sums, from which bins of any size cost one subtraction each."""

import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from daq.fit.engine.compiling import entry, inner
from daq.fit.engine.workspace import CLIPPED, FLAT, INVALID, OUTCOME, WAITING, Singles

Limits = tuple[float, float, float]  # the low and high clip codes, and the code of a hole
NO_LIMITS = (-np.inf, np.inf, np.nan)

_ROUNDING = 1e-12  # a trace that varies by less than this share of its level is constant
_PILE = 4  # samples at an extreme, beyond as many as lie just inside it, that show clipping
_JUST_INSIDE_CODES, _JUST_INSIDE_RANGE = 4, 0.02  # the wider of the two counts
_BASELINE_RANGE = 0.1  # a quiet baseline, with half of all samples this near, piles up without clipping
_FEWEST_CODES = 5  # and so does a trace of fewer codes


def running_sums(codes: np.ndarray, limits: Limits | None = None) -> tuple[Singles, np.ndarray]:
    """Sums of each row scaled to a range of 1, and an OUTCOME per row that says which rows are unusable.

    With `limits` that give no clip codes, clipping is inferred from the samples. With None it is not sought.
    """
    sums = np.empty((len(codes), codes.shape[1] + 1), np.float32)
    outcomes = np.zeros(len(codes), OUTCOME)
    infer = limits is not None and limits[:2] == NO_LIMITS[:2]
    zero = 0.0 if codes.dtype.kind == "f" else 0
    _accumulate(_read_only(codes), limits or NO_LIMITS, infer, zero, sums, outcomes)
    return sums, outcomes


def looks_clipped(traces: np.ndarray) -> NDArray[np.bool_]:
    """For traces whose clip level is unknown: do more samples sit at an extreme than just inside it?"""
    return np.asarray(running_sums(traces, NO_LIMITS)[1]["status"] == CLIPPED)


def resample(codes: np.ndarray, left: NDArray[np.int64], share: Singles) -> Singles:
    """Interpolate each row between its elements `left` and `left + 1`."""
    result = np.empty((len(codes), len(left)), np.float32)
    _interpolate(_read_only(codes), left, share, result)
    return result


def _read_only(codes: np.ndarray) -> np.ndarray:
    """numba would compile once for arrays that can be written and again for those that cannot."""
    view = np.ascontiguousarray(codes).view()
    view.flags.writeable = False
    return view


@partial(inner, fastmath={"nnan", "nsz"})  # lets the loop use vectors; a NaN shows in the running sum
def _extremes(trace: np.ndarray) -> tuple[float, float]:
    low = high = trace[0]
    for i in range(len(trace)):
        low = trace[i] if trace[i] < low else low
        high = trace[i] if trace[i] > high else high
    return low, high


@inner
def _piles_up(trace: np.ndarray, extreme: float, span: float) -> bool:
    at_extreme = 0
    for i in range(len(trace)):
        at_extreme += trace[i] == extreme
    if at_extreme < _PILE:
        return False
    code = span
    for i in range(len(trace)):
        if trace[i] != extreme:
            code = min(code, abs(trace[i] - extreme))
    inside, near, margin = -at_extreme, 0, max(_JUST_INSIDE_CODES * code, _JUST_INSIDE_RANGE * span)
    for i in range(len(trace)):
        inside += abs(trace[i] - extreme) <= margin
        near += abs(trace[i] - extreme) <= _BASELINE_RANGE * span
    return at_extreme >= inside + _PILE and 2 * near < len(trace) and _FEWEST_CODES * code < span


@entry
def _accumulate(
    codes: np.ndarray, limits: Limits, infer_clipping: bool, zero: float, sums: Singles, outcomes: np.ndarray
) -> None:
    clip_low, clip_high, hole = limits
    points = codes.shape[1]
    for row in range(len(codes)):
        trace, outcome = codes[row], outcomes[row]
        low, high = _extremes(trace)
        holes = 0
        if low <= hole <= high:
            for i in range(points):
                holes += trace[i] == hole
        offset, span = zero + trace[0], np.float64(high) - np.float64(low)
        outcome.offset, outcome.scale = offset, span
        outcome.splitting = outcome.sigma = outcome.systematic = outcome.centre = outcome.linewidth = np.nan
        gain, running = 1 / span, zero  # an integer for integer codes: exact, and quicker
        sums[row, 0] = 0
        for i in range(points):
            running += trace[i] - offset
            sums[row, i + 1] = running * gain
        if holes or not (math.isfinite(running) and math.isfinite(span)):
            outcome.status = INVALID
        elif low <= clip_low or high >= clip_high:
            outcome.status = CLIPPED
        elif not (math.isfinite(gain) and span > _ROUNDING * abs(offset)):
            outcome.status = FLAT
        elif infer_clipping and (_piles_up(trace, 1.0 * low, span) or _piles_up(trace, 1.0 * high, span)):
            outcome.status = CLIPPED
        else:
            outcome.status = WAITING


@entry
def _interpolate(values: np.ndarray, left: NDArray[np.int64], share: Singles, result: Singles) -> None:
    for row in range(len(values)):
        for i in range(len(left)):
            before = np.float32(values[row, left[i]])
            result[row, i] = before + share[i] * (values[row, left[i] + 1] - before)
