"""The probe transmission of one vapor cell along the axis of the scanned laser."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from daq.atoms import Scan, Transition
from simulator.spectra.ladder import Ladder
from simulator.spectra.mixture import mixture
from simulator.spectra.settings import VaporSettings


class Vapor:
    """Exact spectra, at some tens of microseconds a point. The laser that is not scanned is on resonance."""

    def __init__(self, settings: VaporSettings, transition: Transition, scan: Scan) -> None:
        self.settings = settings
        self.splitting_factor = transition.splitting_factor(scan)
        self.fine_structure_hz = transition.fine_structure_hz * self.splitting_factor
        self.neighbour_hz = transition.neighbour_hz * self.splitting_factor
        self._scan = scan
        self._rf_detuning_hz = settings.rf_detuning_hz * (1 if transition.partner_is_lower else -1)
        self._ratios, self._shares = mixture(settings, transition)
        self._ladder = Ladder(settings, transition)
        self._depth_per_absorption = settings.optical_depth / self._ladder.absorption(0, 0, 0, 0)

    def transmission(self, rabi_rad_s: ArrayLike, detuning_hz: ArrayLike) -> NDArray[np.float64]:
        """The probe power that passes. The RF Rabi frequencies broadcast against the detunings."""
        probe_hz, coupling_hz = (detuning_hz, 0.0) if self._scan == "probe" else (0.0, detuning_hz)
        coupling_rabi_hz, rabi_hz = self.settings.coupling_rabi_hz, np.divide(rabi_rad_s, math.tau)
        groups = zip(self._ratios, self._shares, strict=True) if np.any(rabi_hz) else [(0.0, 1.0)]
        absorption = sum(
            share * self._ladder.absorption(probe_hz, coupling_hz, coupling_rabi_hz, ratio * rabi_hz)
            for ratio, share in groups
        )
        return np.exp(-self._depth_per_absorption * absorption)

    def background(self, detuning_hz: ArrayLike) -> NDArray[np.float64]:
        """The transmission with the coupling beam off."""
        probe_hz = detuning_hz if self._scan == "probe" else np.zeros(np.shape(detuning_hz))
        return np.exp(-self.settings.optical_depth * self._ladder.doppler_dip(probe_hz))

    def line(self, rabi_rad_s: ArrayLike, detuning_hz: ArrayLike) -> NDArray[np.float64]:
        """The transmission above the background: what a lock-in sees with the coupling beam chopped."""
        return self.transmission(rabi_rad_s, detuning_hz) - self.background(detuning_hz)

    def peaks_hz(self, rabi_rad_s: float) -> NDArray[np.float64]:
        """Where the dressed states lie, the lower ones first. Well resolved Autler-Townes peaks are there."""
        distances_hz = np.hypot(self._ratios[self._ratios > 0] * rabi_rad_s / math.tau, self._rf_detuning_hz)
        return self.splitting_factor * (self._rf_detuning_hz + np.r_[-distances_hz[::-1], distances_hz]) / 2

    @property
    def has_centre_line(self) -> bool:
        """Whether some sublevel has no partner, and stays unsplit."""
        return bool(self._ratios[0] == 0)

    @cached_property
    def peak_height(self) -> float:
        """The RF-off peak's transmission above the background."""
        return float(self.line(0.0, 0.0))

    @cached_property
    def linewidth_hz(self) -> float:
        """The RF-off peak's full width at half maximum."""
        detuning_hz = np.geomspace(1e2, 1e10, 33)
        for _ in range(4):
            below = np.argmax(self.line(0.0, detuning_hz) < self.peak_height / 2)
            detuning_hz = np.linspace(detuning_hz[below - 1], detuning_hz[below], 17)
        return 2 * float(detuning_hz.mean())
