"""Spectra on a grid of Rabi frequencies and detunings, filled in as they are first needed."""

import math
import threading
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from daq.errors import InputError
from simulator.spectra.vapor import Vapor

Line = Callable[[NDArray[np.float64]], NDArray[np.float64]]
"""The transmission above the background, against detuning."""

STENCIL = 4  # rows in a cubic interpolation
_COLUMNS_PER_LINEWIDTH = 64  # dense enough to interpolate linearly
_TOLERANCE = 1e-3  # of the peak height; halving the interval then leaves about a sixteenth of it
_MOST_LINEWIDTHS = 1000
_STRONGEST_RAD_S = 1e13  # a field this strong leaves the bare background, as all stronger ones do


def interpolated_line(vapor: Vapor, rabi_rad_s: float, reach_hz: float) -> Line:
    """A spline over +-reach_hz through exact values, with knots added wherever it was found to err."""
    from scipy.interpolate import CubicSpline

    even = vapor.settings.rf_detuning_hz == 0
    peaks_hz = vapor.peaks_hz(rabi_rad_s).tolist() + [0.0] * vapor.has_centre_line
    finest_hz = min(vapor.linewidth_hz, reach_hz) / 6
    knots = [0.0 if even else -reach_hz]
    while knots[-1] < reach_hz:
        knots.append(knots[-1] + finest_hz + 0.3 * min(abs(knots[-1] - peak) for peak in peaks_hz))

    def spline(x: NDArray[np.float64], y: NDArray[np.float64]) -> Line:
        return CubicSpline(np.r_[-x[:0:-1], x], np.r_[y[:0:-1], y]) if even else CubicSpline(x, y)

    knots_hz = np.array(knots)
    values = vapor.line(rabi_rad_s, knots_hz)
    doubtful = np.arange(len(knots_hz) - 1)
    while doubtful.size:
        middles_hz = (knots_hz[doubtful] + knots_hz[doubtful + 1]) / 2
        exact = vapor.line(rabi_rad_s, middles_hz)
        erred = np.abs(spline(knots_hz, values)(middles_hz) - exact) > _TOLERANCE * vapor.peak_height
        knots_hz, values = (
            np.insert(knots_hz, doubtful + 1, middles_hz),
            np.insert(values, doubtful + 1, exact),
        )
        added = np.searchsorted(knots_hz, middles_hz[erred])
        doubtful = np.union1d(added - 1, added)
    return spline(knots_hz, values)


class SpectrumTable:
    """Spectra over +-reach_hz for any Rabi frequency. Thread-safe.

    `row(rabi_rad_s, detuning_hz)` gives what is tabulated; by default, the vapor's transmission.
    `farthest_hz` is the largest detuning at which a peak still shows in a row; by default, the reach.
    """

    def __init__(
        self,
        vapor: Vapor,
        reach_hz: float,
        row: Callable[[float, NDArray[np.float64]], NDArray[np.float64]] | None = None,
        farthest_hz: float | None = None,
    ) -> None:
        linewidths = 2 * reach_hz / vapor.linewidth_hz
        if not 0 < linewidths <= _MOST_LINEWIDTHS:
            raise InputError(
                f"the simulated spectra span {2e-6 * reach_hz:.4g} MHz, or {linewidths:.0f} linewidths; "
                f"allowed: up to {_MOST_LINEWIDTHS} linewidths (see sweep.hz_per_s and sweep.duration_s)"
            )
        self._vapor = vapor
        self._row = row or self._transmission
        columns = max(math.ceil(linewidths * _COLUMNS_PER_LINEWIDTH), _COLUMNS_PER_LINEWIDTH) + 1
        self.detuning_hz = np.linspace(-reach_hz, reach_hz, columns)
        self._rabi_rad_s = _rabi_grid(vapor, farthest_hz or reach_hz)
        self.values = np.zeros((len(self._rabi_rad_s), columns), np.float32)
        self._filled = np.zeros(len(self._rabi_rad_s), bool)
        self._filling = threading.Lock()

    def __call__(self, rabi_rad_s: ArrayLike, detuning_hz: ArrayLike) -> NDArray[np.float64]:
        """One spectrum per Rabi frequency, at these detunings; NaN beyond the reach."""
        detunings = np.asarray(detuning_hz, np.float64)
        lines = (
            weights @ self.values[first : first + STENCIL]
            for first, weights in zip(*self.stencils(rabi_rad_s), strict=True)
        )
        return np.array([np.interp(detunings, self.detuning_hz, line, np.nan, np.nan) for line in lines])

    def stencils(self, rabi_rad_s: ArrayLike) -> tuple[NDArray[np.int64], NDArray[np.float32]]:
        """For each Rabi frequency, the first of the rows of `values` that add up to it, and their weights."""
        grid = self._rabi_rad_s
        wanted = np.minimum(np.abs(np.ravel(rabi_rad_s), dtype=np.float64), grid[-2])
        first = np.minimum(np.searchsorted(grid, wanted, side="right") - 2, len(grid) - STENCIL)
        rows = first + np.arange(STENCIL)[:, None]
        if not self._filled[rows].all():
            self._fill(np.unique(rows))
        nodes = grid[rows]
        weights = np.ones(nodes.shape)
        for shift in range(1, STENCIL):
            others = nodes[np.arange(STENCIL) - shift]
            weights *= (wanted - others) / (nodes - others)
        return first, np.ascontiguousarray(weights.T, np.float32)

    def _fill(self, rows: NDArray[np.int64]) -> None:
        with self._filling:
            for row in rows[~self._filled[rows]]:
                self.values[row] = self._row(abs(self._rabi_rad_s[row]), self.detuning_hz)
                self._filled[row] = True

    def _transmission(self, rabi_rad_s: float, detuning_hz: NDArray[np.float64]) -> NDArray[np.float64]:
        line = interpolated_line(self._vapor, rabi_rad_s, detuning_hz[-1])
        return self._vapor.background(detuning_hz) + line(detuning_hz)


def _rabi_grid(vapor: Vapor, farthest_hz: float) -> NDArray[np.float64]:
    """Fine where the line begins to split, even while the peaks cross the sweep, then ever coarser."""
    linewidth_rad_s = math.tau * vapor.linewidth_hz / vapor.splitting_factor
    grid = [0.0]
    while grid[-1] < _STRONGEST_RAD_S:
        beyond_hz = max(np.abs(vapor.peaks_hz(grid[-1])).min() - farthest_hz, 0.0)
        step_rad_s = min(linewidth_rad_s / 60 + grid[-1] / 8, linewidth_rad_s / 6)
        grid.append(grid[-1] + step_rad_s + 0.2 * math.tau * beyond_hz / vapor.splitting_factor)
    return np.array([-grid[1], *grid])  # spectra are even in the Rabi frequency
