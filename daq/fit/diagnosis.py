"""Flaws of a bench that one trace cannot always show, and many sweeps of a cell can."""

import numpy as np

from daq.fit.engine.workspace import OFF_RESONANCE, POOR_FIT, UNRESOLVED, Doubles
from daq.fit.thresholds import Thresholds

FEWEST_SWEEPS = 8
_MOST = 0.5  # of the sweeps show a flaw that is always there
_SOME = 0.06  # show one that comes and goes; noise makes one fit in a hundred look like it
_LEAST_RIPPLE, _SAME_PERIOD = 0.015, 0.06  # errors of the line's shape give ripples of 1%, of no one period
_LEAST_LAG, _SAME_LAG = 0.15, 0.25  # in widths of a peak; and the scatter of a real one
_STRETCHED, _OFTEN_STRETCHED = 0.12, 0.2  # the log ratio of the peaks' widths, and a share of the sweeps
_JUMP = 0.6  # of the centre from one sweep to the next, in widths of a peak: far more than drift or jitter
_HOP = 2.0  # and one that a changing field does not reach without stretching the peaks
_SLOW_CHANGE = 1.2  # the centre's scatter over the stretch: hum is quick, and stretches more than it shifts


def diagnose(outcomes: np.ndarray, hz_per_sample: float, s_per_sample: float) -> dict[str, float]:
    """From the OUTCOMEs of uncalibrated fits of consecutive sweeps: each flaw that shows, with its size.

    `ripple` is over the height of the lines, and comes with `ripple_period_hz` and `ripple_period_s`.
    `lag_s` is a time constant, and `lag` the same in widths of a peak. `mode_hops`, `frequency_hum` and
    `changing_field` are shares of the sweeps.
    """
    status = outcomes["status"]
    fits = outcomes[(outcomes["parts"] != 0) & ((status <= OFF_RESONANCE) | (status == POOR_FIT))]
    if len(fits) < FEWEST_SWEEPS:
        return {}
    width, flaws = float(np.median(fits["linewidth"])), _unsteadiness(fits)
    period, lag = float(np.median(fits["ripple_period"])), float(np.median(fits["lag"]))
    if _share((fits["ripple"] > _LEAST_RIPPLE) & _near(fits["ripple_period"], period, _SAME_PERIOD)) > _MOST:
        flaws["ripple"] = float(np.median(fits["ripple"]))
        flaws["ripple_period_hz"], flaws["ripple_period_s"] = period * hz_per_sample, period * s_per_sample
    if lag > _LEAST_LAG * width and _share(_near(fits["lag"], lag, _SAME_LAG)) > _MOST:
        flaws["lag"], flaws["lag_s"] = lag / width, lag * s_per_sample
    return flaws


def _unsteadiness(fits: np.ndarray) -> dict[str, float]:
    """At most one cause, as each of them also leaves faint signs of the others."""
    limits, pairs = Thresholds(), fits["status"] != UNRESOLVED
    stretch, heights = fits["width_ratio"], fits["area_ratio"] - fits["width_ratio"]
    shifts = np.abs(np.diff(fits["centre"])) / np.median(fits["linewidth"])
    # RF that switches leaves the unsplit line beside one peak: now the earlier, now the later.
    switched = [_share(pairs & (side * heights > limits.unequal_areas)) for side in (-1, 1)]
    steps = _share(fits["step"] > limits.largest_step)
    stretched = _share(pairs & (np.abs(stretch) > np.maximum(_STRETCHED, 2 * np.abs(heights))))
    if min(switched) > _SOME / 2 and sum(switched) > steps:
        return {"changing_field": sum(switched)}
    if steps > _SOME or (_share(shifts > _HOP) > _SOME and stretched < _SOME):
        return {"mode_hops": max(steps, _share(shifts > _HOP))}
    jumps = _share(shifts > _JUMP)
    if stretched > _OFTEN_STRETCHED and np.mean(shifts) < _SLOW_CHANGE * 2 * np.mean(np.abs(stretch)):
        return {"frequency_hum": stretched}
    if stretched > _SOME and jumps > _SOME:
        return {"changing_field": max(stretched, jumps)}
    return {}


def _share(chosen: np.ndarray) -> float:
    return float(np.mean(chosen))


def _near(values: Doubles, typical: float, tolerance: float) -> np.ndarray:
    return np.asarray(np.abs(values - typical) <= tolerance * typical)
