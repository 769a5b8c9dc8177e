"""What a real bench adds to the spectra: mains hum, mode hops, fringes, and the detector's lag."""

import math

import numpy as np
from numpy.typing import NDArray

from simulator.settings import SimulatorSettings

_STREAM = 0x68756D73  # keeps these seeds apart from the scene's and the detectors'
_HOP_SPAN = 0.25, 0.75  # of the sweep
_FRINGE_DRIFT_SWEEPS = 40.0  # for one period: the cell's windows warm and cool


class Disturbances:
    """All cells share the laser and the mains. The sweep is not locked to the mains."""

    def __init__(self, settings: SimulatorSettings, duration_s: float) -> None:
        self._settings, self._duration_s = settings, duration_s
        laser, detector = settings.laser, settings.detector
        self.reach_hz = laser.hum_hz + laser.mode_hop_hz  # how far they can take the laser
        self.adds_ripple = bool(detector.hum or detector.fringes)

    def laser_error_hz(self, sweep: int, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """How far the laser is from where the ramp puts it."""
        laser, (phase, chance, moment, side) = self._settings.laser, self._draws(sweep)
        hop_s = self._duration_s * (_HOP_SPAN[0] + moment * (_HOP_SPAN[1] - _HOP_SPAN[0]))
        hop_hz = math.copysign(laser.mode_hop_hz, side - 0.5) * (chance < laser.mode_hop_share)
        return laser.hum_hz * self._mains(phase, times_s) + hop_hz * (times_s > hop_s)

    def ripple(
        self, cell: int, sweep: int, times_s: NDArray[np.float64], laser_hz: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """Over the height of the RF-off peak. Two faint reflections beat with the laser's frequency."""
        detector = self._settings.detector
        cycles = laser_hz / detector.fringe_period_hz + sweep / _FRINGE_DRIFT_SWEEPS
        hum = self._mains(self._draws(sweep)[0], times_s)
        return detector.hum * hum + detector.fringes * np.cos(math.tau * cycles + cell)

    def lagged(self, traces: NDArray[np.float32], times_s: NDArray[np.float64]) -> NDArray[np.float32]:
        """Through the detector's first-order low-pass, which has settled when the record starts."""
        lag_s = self._settings.detector.lag_s
        if not lag_s or len(times_s) < 2:
            return traces
        from scipy.signal import lfilter  # slow to import

        memory = math.exp(-abs(times_s[1] - times_s[0]) / lag_s)
        settled = traces[:, : math.ceil(1 / (1 - memory))].mean(axis=1, keepdims=True)
        return np.asarray(lfilter([1 - memory], [1, -memory], traces, zi=memory * settled)[0], np.float32)

    def _draws(self, sweep: int) -> NDArray[np.float64]:
        return np.random.default_rng([self._settings.seed, _STREAM, sweep]).random(4)

    def _mains(self, phase: float, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.sin(math.tau * (self._settings.mains_hz * times_s + phase))
