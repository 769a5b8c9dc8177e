"""The three receivers that the paper compares. Each turns one trial's true angles into estimates."""

import numpy as np
from numpy.typing import NDArray

from daq.fit import CellFitter
from daq.snapshot import SnapshotBatch
from daq.waveforms import Waveforms
from estimator import Solver, lens_field
from simulator.scene import Scene
from simulator.signals import BenchSignals
from simulator.studies.quantum_music import Music, PilotWindow, receive, recover_channel
from simulator.studies.rf_probe import THERMAL_OVER_SHOT_NOISE_DB, RfProbe, received_power
from simulator.studies.setup import Setup

Angles = NDArray[np.float64]
Estimates = dict[str, list[float]]  # degrees by method, strongest source first

_POINTS = 1000
_ADC_RANGE_V = (-0.1, 1.1)
_ADC_TOP_CODE = 255


class LensCells:
    """Vapor cells behind the lens: the bench itself."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._methods = tuple(method for method in setup.methods if method in ("sic", "nnlasso", "refined"))
        known = {"methods": self._methods or ("sic",), "sources": setup.sources}
        self.solver = Solver(setup.array, setup.lens, setup.estimator.model_copy(update=known))
        self._spectra = _Spectra(setup) if setup.through_spectra else None

    def window(self, trial: int, angles_deg: Angles) -> SnapshotBatch:
        """One trial's snapshots."""
        setup = self._setup
        drawn = {"angles_deg": tuple(angles_deg), "seed": int(setup.random(trial, "scene").integers(2**63))}
        scene = Scene(setup.simulator.model_copy(update=drawn), setup.array, setup.lens)
        rabi_rad_s = scene.rabi_rad_s(0, setup.estimator.window)
        if self._spectra is None:
            return SnapshotBatch.from_rabi(rabi_rad_s)
        return self._spectra.measured(trial, rabi_rad_s)

    def power(self, trial: int, angles_deg: Angles) -> NDArray[np.float64]:
        """Each cell's mean power, with NaN for those that the solver masks."""
        return self.solver.solve(self.window(trial, angles_deg))[0].profile

    def estimates(self, trial: int, angles_deg: Angles) -> Estimates:
        """This receiver's angles in one trial, by method."""
        return {
            estimate.method: [s.angle_deg for s in sorted(estimate.sources, key=lambda s: -s.power)]
            for estimate in self.solver.solve(self.window(trial, angles_deg))
        }


class _Spectra:
    """Rabi frequencies as the bench would measure them: spectra, detector noise, an 8-bit ADC and the fit."""

    def __init__(self, setup: Setup) -> None:
        self._signals = BenchSignals(setup.simulator, setup.array, setup.lens, setup.fit, setup.sweep)
        self._fitter = CellFitter(setup.fit, setup.sweep, setup.array.cells)
        self._dt_s = setup.sweep.duration_s / _POINTS

    def measured(self, trial: int, rabi_rad_s: NDArray[np.float32]) -> SnapshotBatch:
        """One trial's snapshots, from its true Rabi frequencies."""
        low_v, high_v = _ADC_RANGE_V
        step_v, times_s = (high_v - low_v) / _ADC_TOP_CODE, self._dt_s * np.arange(_POINTS)
        batch = SnapshotBatch.from_rabi(np.zeros_like(rabi_rad_s))
        for cell, true_rad_s in enumerate(rabi_rad_s.T):
            volts = self._signals.volts_for(true_rad_s, cell, trial * len(batch), times_s)
            codes = np.clip(np.rint((volts - low_v) / step_v), 0, _ADC_TOP_CODE).astype(np.uint8)
            fits = self._fitter.fit(Waveforms(codes, 0.0, self._dt_s, step_v, low_v, 0, _ADC_TOP_CODE), cell)
            batch.rabi_rad_s[:, cell], batch.sigma_rad_s[:, cell] = fits.rabi_rad_s, fits.sigma_rad_s
            batch.status[:, cell], batch.systematic_rad_s[:, cell] = fits.status, fits.systematic_rad_s
        return batch


class LensAntennas:
    """Flawless antennas in the cells' places, at the cells' received power and at their SNR."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self.probe = RfProbe(setup.array, setup.lens, setup.estimator.field_of_view_deg)

    def estimates(self, trial: int, angles_deg: Angles) -> Estimates:
        """This receiver's angles in one trial, by method."""
        setup = self._setup
        fields, powers = lens_field(setup.array, setup.lens, angles_deg), setup.source_powers
        through_lens = np.average(np.mean(np.abs(fields) ** 2, axis=1), weights=powers)
        fields *= np.sqrt(powers / through_lens)[:, None]
        random, estimates = setup.random(trial, "antennas"), {}
        for method, noise_db in (("rf-probe", THERMAL_OVER_SHOT_NOISE_DB), ("rf-probe-equal-snr", 0)):
            power = received_power(random, fields / 10 ** (noise_db / 20), setup.estimator.window)
            estimates[method] = self.probe.angles_deg(power, len(angles_deg), setup.estimator.window)
        return estimates


class BareCells:
    """Flawless cells with no lens, at the same SNR."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._positions = setup.array.x_wavelengths
        self.music = Music(self._positions, setup.estimator.field_of_view_deg)
        self._music_of_squares = Music(2 * self._positions, setup.estimator.field_of_view_deg)

    def windows(self, trial: int, angles_deg: Angles) -> tuple[PilotWindow, PilotWindow]:
        """With common and with random polarisation."""
        setup = self._setup
        random = setup.random(trial, "pilots")
        return receive(random, self._positions, angles_deg, setup.source_powers, setup.estimator.window)

    def estimates(self, trial: int, angles_deg: Angles) -> Estimates:
        """This receiver's angles in one trial, by method."""
        common, random = map(recover_channel, self.windows(trial, angles_deg))
        return {
            "quantum-music": self.music.angles_deg(random),
            "quantum-music-common": self.music.angles_deg(common),
            # A random polarisation flips signs from cell to cell. Squaring undoes that, and doubles phases.
            "quantum-music-squared": self._music_of_squares.angles_deg(random**2),
        }


Receiver = LensCells | LensAntennas | BareCells


def receivers(setup: Setup) -> list[Receiver]:
    """Those that the set-up's methods need."""
    baselines: dict[str, type[Receiver]] = {"rf-probe": LensAntennas, "quantum-music": BareCells}
    kinds = dict.fromkeys(baselines.get(method, LensCells) for method in setup.methods)
    return [kind(setup) for kind in kinds]
