"""What a fit returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from daq.snapshot import Status

ONE_SIDED_95 = 1.645  # standard deviations
_RAMPS_AGREE = 0.2  # relative difference that hysteresis may cause


@dataclass(frozen=True)
class FitResults:
    """One element per trace. NaN is no value."""

    splitting_hz: NDArray[np.float32]
    rabi_rad_s: NDArray[np.float32]
    sigma_rad_s: NDArray[np.float32]  # statistical only
    linewidth_hz: NDArray[np.float32]  # the calibration's, or else the mean FWHM of the fitted peaks
    centre_hz: NDArray[np.float32]
    status: NDArray[np.uint8]
    calibrated: NDArray[np.bool_]  # the value comes from the calibrated lineshape
    # One sigma of what the lineshape leaves open. It does not average away over sweeps.
    systematic_rad_s: NDArray[np.float32] = field(default_factory=lambda: np.zeros(0, np.float32))

    def __post_init__(self) -> None:
        if len(self.systematic_rad_s) != len(self):
            object.__setattr__(self, "systematic_rad_s", np.zeros_like(self.sigma_rad_s))

    def __len__(self) -> int:
        return len(self.status)

    @property
    def upper_limit_rad_s(self) -> NDArray[np.float32]:
        """The 95% limit on the Rabi frequency of each unresolved trace, and NaN for the others."""
        limit = self.rabi_rad_s + ONE_SIDED_95 * np.hypot(self.sigma_rad_s, self.systematic_rad_s)
        return np.where(self.status == Status.UNRESOLVED, limit, np.nan).astype(np.float32)


@dataclass(frozen=True)
class TraceFit:
    """One trace with its fitted curve, which is NaN where nothing was fitted."""

    detuning_hz: NDArray[np.float64]
    signal: NDArray[np.float64]
    model: NDArray[np.float64]
    splitting_hz: float
    rabi_rad_s: float
    sigma_rad_s: float
    linewidth_hz: float
    centre_hz: float
    status: Status
    systematic_rad_s: float = 0.0
    upper_limit_rad_s: float = math.nan

    @property
    def peaks_hz(self) -> tuple[float, ...]:
        """The two places that the splitting lies between; none if there is no pair."""
        if self.status not in (Status.OK, Status.OFF_RESONANCE):
            return ()
        return self.centre_hz - self.splitting_hz / 2, self.centre_hz + self.splitting_hz / 2

    @classmethod
    def of(cls, result: FitResults, *curves: NDArray[np.float64]) -> "TraceFit":
        """From the results of one trace, and its detuning, signal and model."""
        detuning_hz, signal, model = (curve[np.isfinite(curves[0])] for curve in curves)
        columns = (
            result.splitting_hz,
            result.rabi_rad_s,
            result.sigma_rad_s,
            result.linewidth_hz,
            result.centre_hz,
        )
        splitting, rabi, sigma, linewidth, centre = (float(column[0]) for column in columns)
        doubts = float(result.systematic_rad_s[0]), float(result.upper_limit_rad_s[0])
        status = Status(result.status[0])
        return cls(detuning_hz, signal, model, splitting, rabi, sigma, linewidth, centre, status, *doubts)


def mean_of_ramps(ramps: Sequence[FitResults]) -> FitResults:
    """One result per sweep. Equal weights let the hysteresis of up and down ramps cancel."""
    if len(ramps) == 1:
        return ramps[0]

    def mean(name: str) -> NDArray[np.float32]:
        return sum((getattr(ramp, name) for ramp in ramps[1:]), getattr(ramps[0], name)) / len(ramps)

    rabi = mean("rabi_rad_s")
    sigma = np.hypot.reduce([ramp.sigma_rad_s for ramp in ramps]) / len(ramps)
    status = np.max([ramp.status for ramp in ramps], axis=0)
    difference = np.ptp([ramp.rabi_rad_s for ramp in ramps], axis=0)
    disagree = difference > _RAMPS_AGREE * rabi + 5 * math.sqrt(2 * len(ramps)) * sigma
    status[disagree & (status <= Status.UNRESOLVED)] = Status.POOR_FIT
    calibrated = np.all([ramp.calibrated for ramp in ramps], axis=0)
    splitting, linewidth, centre = mean("splitting_hz"), mean("linewidth_hz"), mean("centre_hz")
    return FitResults(splitting, rabi, sigma, linewidth, centre, status, calibrated, mean("systematic_rad_s"))
