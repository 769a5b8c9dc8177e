"""What a cell's detector puts out, before noise, against the scanned laser's detuning."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from daq.fit import FitSettings
from simulator.settings import SimulatorSettings
from simulator.spectra import SpectrumTable, Vapor
from simulator.spectra.table import interpolated_line

_SPAN_V = 0.8
_MIDDLE_V = 0.5
_NOISE_SIGMAS = 4.5
_DITHER_LINEWIDTHS = 0.02


class Response:
    """The vapor's spectrum with its neighbouring line and sidebands, through lock-in and detector."""

    def __init__(self, settings: SimulatorSettings, fit: FitSettings, sweep_reach_hz: float) -> None:
        self.vapor = Vapor(settings.vapor, fit.find_transition(), fit.scan)
        self._settings = settings
        self._kind = fit.signal
        self._sweep_reach_hz = sweep_reach_hz

    def table(self, reach_hz: float) -> SpectrumTable:
        """Volts over +-reach_hz. Gain and offset do not depend on the reach."""
        return SpectrumTable(self.vapor, reach_hz, self._volts, reach_hz + self._sideband_hz)

    @cached_property
    def height_v(self) -> float:
        """Of the RF-off peak, with the detector's sign."""
        return self._gain_and_offset_v[0] * self._height

    @property
    def noise_v(self) -> float:
        """The noise's standard deviation."""
        return abs(self.height_v) * self._settings.detector.noise

    @cached_property
    def _height(self) -> float:
        near_hz = np.linspace(-1, 1, 201) * self.vapor.linewidth_hz
        line = self._signal(0.0, near_hz) - self._background(near_hz)
        return float(np.abs(line).max())

    @property
    def _sideband_hz(self) -> float:
        return self._settings.laser.sideband_hz or 0.0

    @cached_property
    def _gain_and_offset_v(self) -> tuple[float, float]:
        detector, linewidth_hz = self._settings.detector, self.vapor.linewidth_hz
        detuning_hz = np.linspace(-1, 1, 8001) * max(self._sweep_reach_hz, linewidth_hz)
        # The dips of a split line can add up, and its peaks can ride up the side of the Doppler dip.
        splittings_hz = np.r_[np.arange(4) * linewidth_hz, 2 * detuning_hz[-1]]
        signals = [
            self._signal(rabi, detuning_hz)
            for rabi in splittings_hz * 2 * np.pi / self.vapor.splitting_factor
        ]
        low, high = float(np.min(signals)), float(np.max(signals))
        margin = (_NOISE_SIGMAS * detector.noise + detector.hum + detector.fringes) * self._height
        gain_v = detector.gain_v or _SPAN_V / (high - low + 2 * margin)
        gain_v *= -1 if detector.inverted else 1
        return gain_v, _MIDDLE_V - gain_v * (
            low + high
        ) / 2 if detector.offset_v is None else detector.offset_v

    def _volts(self, rabi_rad_s: float, detuning_hz: NDArray[np.float64]) -> NDArray[np.float64]:
        gain_v, offset_v = self._gain_and_offset_v
        return offset_v + gain_v * self._signal(rabi_rad_s, detuning_hz)

    def _background(self, detuning_hz: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.vapor.background(detuning_hz) * (self._kind == "transmission")

    def _signal(self, rabi_rad_s: float, detuning_hz: NDArray[np.float64]) -> NDArray[np.float64]:
        if self._kind != "derivative":
            return self._background(detuning_hz) + self._lines(rabi_rad_s, detuning_hz)
        dither_hz = _DITHER_LINEWIDTHS * self.vapor.linewidth_hz
        below, above = self._lines(rabi_rad_s, detuning_hz + np.array([[-dither_hz], [dither_hz]]))
        return (above - below) / (2 * _DITHER_LINEWIDTHS)

    def _lines(self, rabi_rad_s: float, detuning_hz: NDArray[np.float64]) -> NDArray[np.float64]:
        reach_hz = float(np.abs(detuning_hz).max()) + self._sideband_hz
        copies = [(0.0, 1.0)]
        if self._sideband_hz:
            copies += [(side * self._sideband_hz, self._settings.laser.sideband_height) for side in (-1, 1)]
        lines = [(interpolated_line(self.vapor, rabi_rad_s, reach_hz), 0.0, 1.0)]
        height, offset_hz = self._settings.vapor.fine_structure_height, self.vapor.neighbour_hz
        if height and offset_hz:  # the RF is taken to be far from any line of that level
            lines.append((interpolated_line(self.vapor, 0.0, reach_hz + abs(offset_hz)), offset_hz, height))
        return np.sum(
            [
                height * share * line(detuning_hz - centre_hz - shift_hz)
                for line, centre_hz, height in lines
                for shift_hz, share in copies
            ],
            axis=0,
        )
