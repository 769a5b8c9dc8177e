"""The voltages at the instruments' inputs on a simulated bench."""

import math
import threading

import numpy as np
from numpy.typing import ArrayLike, NDArray

from daq.errors import InputError
from daq.fit import FitSettings, SweepSettings
from estimator import ArraySettings, LensSettings
from simulator.disturbances import Disturbances
from simulator.response import Response
from simulator.scene import Scene
from simulator.settings import SimulatorSettings
from simulator.spectra.table import STENCIL

_NOISE_STREAM = 0x6E6F6973  # keeps the detectors' seeds apart from the scene's
_ETALON_CONTRAST = 10.0  # the coefficient of finesse in Airy's formula
_ETALON_RANGE_V = (0.1, 0.9)
_OVERSCAN = 1.5  # the laser stops at this many times its sweep, for instruments that record longer


class BenchSignals:
    """A trace for any cell and sweep: thread-safe, and the same in any order or batch."""

    def __init__(
        self,
        settings: SimulatorSettings,
        array: ArraySettings,
        lens: LensSettings,
        fit: FitSettings,
        sweep: SweepSettings,
    ) -> None:
        laser = settings.laser
        if laser.etalon_cell is not None and laser.etalon_cell >= array.cells:
            raise InputError(
                f"simulator.laser.etalon_cell = {laser.etalon_cell}; allowed: 0 to {array.cells - 1}"
            )
        self.cells = array.cells
        self.scene = Scene(settings, array, lens)
        self._settings = settings
        self._sweep = sweep
        self._disturbances = Disturbances(settings, sweep.duration_s)
        self._half_span_hz = -float(sweep.detuning_hz(0.0))
        self._response = Response(settings, fit, self._reach_hz(1.0))
        self._table = self._response.table(self._reach_hz(_OVERSCAN))
        self._noise_keys = np.random.SeedSequence([settings.seed, _NOISE_STREAM]).generate_state(
            self.cells, np.uint64
        )
        self._recent_rabi: dict[tuple[int, int], NDArray[np.float32]] = {}
        self._drawing = threading.Lock()

    @property
    def linewidth_hz(self) -> float:
        """The true width of the RF-off peak, on the scanned laser's axis."""
        return self._response.vapor.linewidth_hz

    def volts(self, cell: int, first_sweep: int, count: int, times_s: ArrayLike) -> NDArray[np.float32]:
        """`count` sweeps of one cell, at evenly spaced times from the trigger."""
        return self.volts_for(self._rabi_rad_s(first_sweep, count)[:, cell], cell, first_sweep, times_s)

    def volts_for(
        self, rabi_rad_s: ArrayLike, cell: int, first_sweep: int, times_s: ArrayLike
    ) -> NDArray[np.float32]:
        """As `volts`, with these Rabi frequencies, one per sweep, in place of the scene's."""
        from simulator.spectra.render import normal_quantiles, render  # numba is slow to import

        times = np.asarray(times_s, np.float64)
        count = np.size(rabi_rad_s)
        laser, grid_hz = self._settings.laser, self._table.detuning_hz
        if cell == laser.etalon_cell:
            values, first_rows, weights = self._etalon(count)
        else:
            values, (first_rows, weights) = self._table.values, self._table.stencils(rabi_rad_s)
        step_hz = grid_hz[1] - grid_hz[0]
        phases = math.tau * (first_sweep + np.arange(count)) / laser.drift_period_sweeps
        traces = np.empty((count, len(times)), np.float32)
        shifts = (-laser.drift_hz * np.sin(phases) / step_hz).astype(np.float32)
        noise = (
            self._noise_keys[cell],
            np.float32(self._response.noise_v),
            np.float32(self._noise_memory(times)),
        )

        def fill(rows: slice, laser_hz: NDArray[np.float64]) -> None:
            columns = ((laser_hz - laser.centre_hz - grid_hz[0]) / step_hz).astype(np.float32)
            spectra = values, first_rows[rows], weights[rows], columns, shifts[rows]
            render(
                *spectra,
                noise[0],
                int(first_sweep) + rows.start,
                normal_quantiles(),
                *noise[1:],
                traces[rows],
            )

        ramp_hz, disturbances = self._laser_hz(times), self._disturbances
        if not (disturbances.reach_hz or disturbances.adds_ripple):
            fill(slice(0, count), ramp_hz)
            return disturbances.lagged(traces, times)
        for row, sweep in enumerate(range(first_sweep, first_sweep + count)):
            laser_hz = ramp_hz + disturbances.laser_error_hz(sweep, times)
            fill(slice(row, row + 1), laser_hz)
            traces[row] += self._response.height_v * disturbances.ripple(cell, sweep, times, laser_hz)
        return disturbances.lagged(traces, times)

    def steer(
        self, *, angle_deg: float | None = None, power_db: float | None = None, on: bool | None = None
    ) -> None:
        """Change the scene between read-outs, as `Scene.steer` does."""
        with self._drawing:
            self.scene.steer(angle_deg=angle_deg, power_db=power_db, on=on)
            self._recent_rabi.clear()

    def _rabi_rad_s(self, first: int, count: int) -> NDArray[np.float32]:
        """Every cell asks for the same sweeps in turn, so they are drawn once."""
        with self._drawing:
            if (first, count) not in self._recent_rabi:
                if len(self._recent_rabi) >= 4:
                    del self._recent_rabi[next(iter(self._recent_rabi))]
                self._recent_rabi[first, count] = self.scene.rabi_rad_s(first, count)
            return self._recent_rabi[first, count]

    def _laser_hz(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        laser = self._settings.laser
        ramp = np.clip(self._sweep.detuning_hz(times_s) / self._half_span_hz, -_OVERSCAN, _OVERSCAN)
        return laser.scale * self._half_span_hz * (ramp + laser.nonlinearity * ramp**2 / 2)

    def _reach_hz(self, ramp: float) -> float:
        """The farthest that the laser gets from the line, over this many times its sweep."""
        laser = self._settings.laser
        swept_hz = laser.scale * self._half_span_hz * (ramp + abs(laser.nonlinearity) * ramp**2 / 2)
        return swept_hz + abs(laser.centre_hz) + laser.drift_hz + self._disturbances.reach_hz

    def _noise_memory(self, times_s: NDArray[np.float64]) -> float:
        correlation_s = self._settings.detector.noise_correlation_s
        if correlation_s == 0 or len(times_s) < 2:
            return 0.0
        return math.exp(-abs(times_s[1] - times_s[0]) / correlation_s)

    def _etalon(self, count: int) -> tuple[NDArray[np.float32], NDArray[np.int64], NDArray[np.float32]]:
        """A table of fringes, and stencils that pick it for every sweep."""
        phases = np.pi * self._table.detuning_hz / self._settings.laser.etalon_fsr_hz
        low_v, high_v = _ETALON_RANGE_V
        fringes = low_v + (high_v - low_v) / (1 + _ETALON_CONTRAST * np.sin(phases) ** 2)
        weights = np.full((count, STENCIL), 1 / STENCIL, np.float32)
        return np.tile(fringes.astype(np.float32), (STENCIL, 1)), np.zeros(count, np.int64), weights
