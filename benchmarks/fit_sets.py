"""The outside spectra in ../shared/data, for the benchmarks and tests of the fit. It is not run by itself."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from daq import Status
from daq.fit import FitSettings, PowerStep, learn_lineshape, lineshape_calibration

DATA = Path(__file__).parents[2] / "shared" / "data"
UNSTEADY = ("hum_fm", "modehop", "fading", "gated")  # the axis or the field changes within a sweep
MAY_BE_FLAGGED = ("detuned", "lag_large")
MEASURED = ("rb53d_rf_off", "rb53d_m2dbm", "rb53d_p5dbm", "rb85d_rf_off", "rb85d_m6dbm")


@dataclass(frozen=True)
class FlawedSet:
    name: str
    settings: FitSettings
    detuning_hz: np.ndarray
    traces: np.ndarray
    rabi_rad_s: np.ndarray
    linewidth_hz: float
    widths: np.ndarray  # the true splittings, in linewidths
    powers_dbm: np.ndarray | None

    @classmethod
    def load(cls, name):
        with np.load(DATA / "flawed-spectra" / f"{name}.npz") as file:
            settings = FitSettings(**{key: str(file[key]) for key in ("atom", "scan", "transition")})
            rabi, width_hz = file["rabi_rad_s"], float(file["eit_fwhm_hz"])
            widths = rabi / math.tau * file["splitting_factor"] / width_hz
            traces, powers = file["transmission"].astype(float), file.get("rf_power_dbm")
            return cls(name, settings, file["detuning_hz"], traces, rabi, width_hz, widths, powers)

    def calibrated(self, folder):
        """The settings with a calibration from this set's power sweep, and that calibration's warnings."""
        sweep = FlawedSet.load(f"{self.name}_sweep")
        rows = zip(sweep.powers_dbm, sweep.traces, strict=True)
        learned = learn_lineshape(
            [PowerStep(db, sweep.detuning_hz, row[None]) for db, row in rows], self.settings
        )
        path = folder / f"{self.name}.json"
        lineshape_calibration([learned], self.settings).save(path)
        return self.settings.model_copy(update={"calibration": path}), learned.notes


def steady_sets():
    names = sorted(path.stem for path in (DATA / "flawed-spectra").glob("*.npz"))
    return [
        FlawedSet.load(name) for name in names if not name.endswith("sweep") and not name.startswith(UNSTEADY)
    ]


def measured_trace(name):
    return np.loadtxt(DATA / "measured" / f"{name}.csv", delimiter=",", skiprows=1).T


def score(fitted):
    """The figures of merit, pooled over pairs of a set and its results."""

    def pooled(value):
        return np.concatenate([np.broadcast_to(value(each, found), len(found)) for each, found in fitted])

    true, widths = pooled(lambda s, _: s.rabi_rad_s), pooled(lambda s, _: s.widths)
    rabi, status = pooled(lambda _, r: r.rabi_rad_s), pooled(lambda _, r: r.status)
    total = pooled(lambda _, r: np.hypot(r.sigma_rad_s, r.systematic_rad_s))
    ok, error, wide = status == Status.OK, np.abs(rabi - true), widths >= 2
    required = wide & ~pooled(lambda s, _: s.name.startswith(MAY_BE_FLAGGED))
    return {
        "wrong": np.mean(((error > 0.05 * true) & (error > 3 * total))[ok]),
        "right": np.mean((ok & (error < 0.2 * true))[required]),
        "within_5": np.mean((ok & (error < 0.05 * true))[required]),
        "sigma": np.median(total[ok & wide] / rabi[ok & wide]),
        "limits": np.mean((pooled(lambda _, r: r.upper_limit_rad_s) >= true)[status == Status.UNRESOLVED]),
        "rf_off_ok": int(np.sum(ok & (true == 0))),
    }
