"""Measure the time-to-frequency scale of a sweep from frequency markers in a trace."""

import itertools
import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.polynomial import Polynomial

from daq.errors import InputError
from daq.fit.calibration.axis import AxisCalibration, Marker, RampScale, sweep_span
from daq.fit.calibration.lines import find_lines
from daq.fit.calibration.reference import mean_trace
from daq.fit.engine.workspace import HALF_WIDTH, HEIGHT, MIN_POINTS, PLACE, Doubles
from daq.fit.samples.ramp import split_into_ramps
from daq.fit.settings import FitSettings, SweepShape

Markers = tuple[Doubles, Doubles]  # their times, and their frequencies

_MAX_DEGREE = 5


def calibrate_axis(
    times_s: Doubles,
    traces: Doubles,
    marker: Marker,
    settings: FitSettings,
    *,
    interval_hz: float | None = None,
    shape: SweepShape = "ramp",
    span_s: tuple[float | None, float | None] = (None, None),
) -> AxisCalibration:
    """From RF-off sweeps, or from those of an etalon.

    `interval_hz` is the modulator's drive frequency or the etalon's free spectral range. For the fine
    structure it replaces the transition's own interval.
    """
    find = _marker_finder(marker, settings, interval_hz)
    trace = mean_trace(np.atleast_2d(traces), "the marker trace")
    ends_s = np.linspace(*sweep_span(times_s, span_s), 2 if shape == "ramp" else 3)
    ramps: list[RampScale] = []
    for start_s, stop_s in itertools.pairwise(ends_s):
        inside = (times_s >= start_s) & (times_s <= stop_s)
        if inside.sum() < MIN_POINTS:
            raise InputError(f"only {inside.sum()} points lie between {start_s:g} and {stop_s:g} s")
        marker_times_s, frequencies_hz = find(times_s[inside], trace[inside])
        if ramps and marker != "fine-structure":  # only the fine structure shows the direction itself
            frequencies_hz = -frequencies_hz
        ramps.append(_ramp_scale(marker_times_s, frequencies_hz, start_s, stop_s))
    if len(ramps) == 2 and ramps[0].hz_per_s * ramps[1].hz_per_s > 0:
        raise InputError("the two halves of the record sweep the same way, so it is no triangle")
    if marker == "fine-structure":
        return AxisCalibration(marker=marker, atom=settings.atom, scan=settings.scan, ramps=tuple(ramps))
    return AxisCalibration(marker=marker, ramps=tuple(ramps))


def _marker_finder(
    marker: Marker, settings: FitSettings, interval_hz: float | None
) -> Callable[[Doubles, Doubles], Markers]:
    if interval_hz is not None and not 0 < interval_hz < math.inf:
        raise InputError(f"the markers' interval is {interval_hz:g} Hz; it must be above 0")
    if marker == "fine-structure":
        transition = settings.find_transition()
        interval_hz = (interval_hz or transition.fine_structure_hz) * transition.splitting_factor(
            settings.scan
        )
        return partial(_fine_structure, settings, interval_hz)
    if interval_hz is None:
        raise InputError(f"the marker {marker!r} needs its frequency interval")
    return (
        partial(_sidebands, settings, interval_hz)
        if marker == "sidebands"
        else partial(_fringes, interval_hz)
    )


def _lines(settings: FitSettings, times_s: Doubles, trace: Doubles) -> Doubles:
    """Height, time and half width of each line, tallest first."""
    return find_lines(split_into_ramps(times_s, settings.signal == "derivative")[0], settings, trace)


def _fine_structure(settings: FitSettings, interval_hz: float, times_s: Doubles, trace: Doubles) -> Markers:
    lines = _lines(settings, times_s, trace)
    if len(lines) < 2 or abs(lines[0, PLACE] - lines[1, PLACE]) < 1.5 * lines[0, HALF_WIDTH]:
        raise InputError("the trace does not show both the D5/2 and the D3/2 line; widen the sweep")
    if lines[1, HEIGHT] > 0.7 * lines[0, HEIGHT] or (
        len(lines) > 2 and lines[2, HEIGHT] > 0.5 * lines[1, HEIGHT]
    ):
        raise InputError(
            "the trace shows other lines than one D5/2 and a weaker D3/2; turn off RF and modulators"
        )
    return lines[:2, PLACE], np.array([0.0, -interval_hz])


def _sidebands(settings: FitSettings, drive_hz: float, times_s: Doubles, trace: Doubles) -> Markers:
    """The closest two like lines that lie evenly about a third."""
    lines = _lines(settings, times_s, trace)
    candidates = []
    for before, carrier, after in itertools.combinations(lines[np.argsort(lines[:, PLACE])], 3):
        even = abs(math.log((after[PLACE] - carrier[PLACE]) / (carrier[PLACE] - before[PLACE]) + 1e-9)) < 0.2
        if even and abs(math.log(before[HEIGHT] / after[HEIGHT])) < 0.45:
            candidates.append((after[PLACE] - before[PLACE], before[PLACE], after[PLACE]))
    if not candidates:
        raise InputError("the trace shows no line with a sideband at the same distance on each side")
    return np.array(min(candidates)[1:]), np.array([-drive_hz, drive_hz])


def _fringes(free_spectral_range_hz: float, times_s: Doubles, trace: Doubles) -> Markers:
    from scipy.ndimage import gaussian_filter1d
    from scipy.signal import find_peaks

    smooth = gaussian_filter1d(trace, max(len(trace) / 1500, 0.8), mode="nearest")
    level = smooth - Polynomial.fit(times_s, smooth, 1)(times_s)
    if np.mean(level**3) < 0:  # a cavity seen in reflection
        smooth, level = -smooth, -level
    noise = np.median(np.abs(trace - gaussian_filter1d(trace, 1.0)))
    _, found = find_peaks(smooth, prominence=max(0.35 * np.ptp(level), 12 * noise), width=0, rel_height=0.4)
    # The middle between a fringe's flanks is steadier than its top.
    places = (found["left_ips"] + found["right_ips"]) / 2
    if len(places) < 3:
        raise InputError(f"the trace shows {len(places)} whole fringes; at least 3 are needed")
    gaps = np.diff(places)
    if np.abs(np.log(gaps[1:] / gaps[:-1])).max() > 0.4:
        raise InputError(
            "the fringes are unevenly spaced: one is missing, or the laser hops or turns in the record"
        )
    return np.interp(places, np.arange(len(trace)), times_s), free_spectral_range_hz * np.arange(
        len(places), dtype=np.float64
    )


def _ramp_scale(times_s: Doubles, frequencies_hz: Doubles, start_s: float, stop_s: float) -> RampScale:
    """The simplest polynomial that the markers call for."""
    count = len(times_s)

    def cost(curve: Polynomial) -> float:
        scatter = np.sum((curve(times_s) - frequencies_hz) ** 2) / max(count - curve.degree() - 1, 1)
        return count * math.log(scatter + (1e-4 * np.ptp(frequencies_hz)) ** 2) + 5 * curve.degree()

    degrees = range(1, min(_MAX_DEGREE, (count + 1) // 2) + 1)
    curves = [Polynomial.fit(times_s, frequencies_hz, degree, domain=(start_s, stop_s)) for degree in degrees]
    slopes = [curve.deriv()(np.linspace(start_s, stop_s, 200)) for curve in curves]
    steady = [curve for curve, slope in zip(curves, slopes, strict=True) if slope.min() * slope.max() > 0]
    return RampScale(start_s=start_s, stop_s=stop_s, coefficients_hz=(0.0, *min(steady, key=cost).coef[1:]))
