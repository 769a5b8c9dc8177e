"""The lines of a trace whose pattern is not known beforehand: an RF-off trace, or one with markers."""

import numpy as np
from numpy.polynomial.legendre import legvander

from daq.fit.engine.workspace import HEIGHT, LINES, MAX_NEIGHBOURS, PLACE, RESIDUAL, TRIAL, Doubles
from daq.fit.hints import allow_any_neighbour
from daq.fit.model.parts import CENTRE, NEIGHBOUR
from daq.fit.plan import RampPlan
from daq.fit.samples.ramp import Ramp
from daq.fit.settings import FitSettings

_MOST_LINES = MAX_NEIGHBOURS + 2
_PROMINENCE, _LEAST_HEIGHT, _NOISE_SIGMAS = 0.04, 0.08, 6.0  # the first two over the tallest line
_LIKE_WIDTHS = 0.3  # one sigma of the logarithm of a line's width, about their mean


def find_lines(ramp: Ramp, settings: FitSettings, trace: Doubles) -> Doubles:
    """Height, centre and half width (in the axis's unit) of each line, tallest first.

    The fit itself finds the sign and takes out background and ripple. Then each maximum gets a free line.
    """
    plan = RampPlan(ramp, settings, None, None)
    allow_any_neighbour(plan.hints)
    _, (outcome,), work = plan.fit_chunk(trace[None])
    if not outcome["parts"]:
        return np.zeros((0, 3))
    bare = work["rows"][[LINES, RESIDUAL + TRIAL], : work["bins"]].sum(axis=0, dtype=np.float64)
    if settings.signal == "derivative":
        bare = np.append(0, np.cumsum(bare))
        bare -= np.median(bare)
    noise = np.median(np.abs(np.diff(bare, 2))) / 1.65  # the median of |second difference| for unit noise
    lines = _maxima(bare, noise)
    fitted = work["lines"][: work["line_count"]]
    shoulders = [fitted[-1]] if outcome["parts"] & NEIGHBOUR else []
    if abs(outcome["area_ratio"]) > plan.thresholds.unequal_areas and not outcome["parts"] & CENTRE:
        shoulders.append(fitted[int(outcome["area_ratio"] > 0)])
    for line in shoulders:
        if np.all(np.abs(lines[:, PLACE] - line[PLACE]) > line[-1]):
            lines = np.vstack([lines, line])
    lines = _refined(bare, lines, work["terms"], noise) if len(lines) else lines
    size_hz, origin = work["bin_size"] * ramp.step_hz, work["first"] + (work["bin_size"] - 1) / 2
    lines = lines * [1, size_hz, abs(size_hz)] + [0, ramp.first_hz + origin * ramp.step_hz, 0]
    lines = lines[np.argsort(-lines[:, HEIGHT])]
    return lines[lines[:, HEIGHT] > _LEAST_HEIGHT * lines[:1, HEIGHT]]


def _maxima(bare: Doubles, noise: float) -> Doubles:
    from scipy.signal import find_peaks

    prominence = min(max(_PROMINENCE * bare.max(), _NOISE_SIGMAS * noise), bare.max() / 2)
    places, found = find_peaks(bare, height=_LEAST_HEIGHT * bare.max(), prominence=prominence, width=0)
    tallest = np.argsort(-bare[places])[:_MOST_LINES]
    half_width = found["widths"][tallest[:1]] / 2
    return np.column_stack([bare[places[tallest]], places[tallest], np.resize(half_width, len(tallest))])


def _refined(bare: Doubles, lines: Doubles, terms: int, noise: float) -> Doubles:
    """The lines share the shape of daq.fit.model.multiplet."""
    from scipy.optimize import least_squares

    x = np.arange(len(bare))
    crowded = 2 * lines[:, -1].sum() > len(bare) / 4  # then a polynomial could stand in for a line
    background = np.linalg.qr(legvander(np.linspace(-1, 1, len(bare)), 0 if crowded else terms - 1))[0]

    def misses(values: Doubles) -> Doubles:
        (slope, reach), (heights, places, widths) = values[:2], values[2:].reshape(3, -1)
        v, linear = ((x[:, None] - places) / np.exp(widths)) ** 2, 2 * slope * reach
        left = bare - (1 - (1 - linear - reach**2) / 2 * v) / (1 + linear * v + (reach * v) ** 2) @ heights
        return np.append(
            left - background @ (left @ background), noise * (widths - widths.mean()) / _LIKE_WIDTHS
        )

    heights, places, widths = lines[:, HEIGHT], lines[:, PLACE], np.log(lines[:, -1])
    low = np.r_[-0.8, 0.15, 0 * heights, places - lines[:, -1], widths - 1.5]
    high = np.r_[4.0, 1.0, np.inf + heights, places + lines[:, -1], widths + 1.5]
    start = np.r_[0.4, 0.42, heights, places, widths]
    heights, places, widths = (
        least_squares(misses, start, bounds=(low, high), x_scale="jac").x[2:].reshape(3, -1)
    )
    return np.column_stack([heights, places, np.exp(widths)])
