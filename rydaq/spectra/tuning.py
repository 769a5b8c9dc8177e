"""From the ramp voltage of a saved trace to the detuning of the scanned laser."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, Self

import numpy as np
from numpy.polynomial import Polynomial
from pydantic import Field, model_validator

from daq.atoms import Atom, Scan
from daq.calibration_file import CalibrationFile, refuse_mismatch
from daq.errors import InputError
from daq.fit import FitSettings, Marker
from daq.limits import MAX_CALIBRATION_BYTES
from daq.traces import TraceFile, against_ramp, read_text, read_traces
from daq.traces.axis import Doubles

_MOST_HZ_PER_V = 1e13
_REACH = 0.02  # of half the calibrated span: a ramp's ends move this much, and a polynomial holds no further


class RampCalibration(CalibrationFile):
    """The detuning as a polynomial in a variable that runs from -1 at start_v to 1 at stop_v."""

    format: Literal["rydaq-ramp"] = "rydaq-ramp"
    version: Literal[1] = 1
    marker: Marker
    atom: Atom | None = None  # these two only where the marker depends on them
    scan: Scan | None = None
    start_v: float
    stop_v: float
    coefficients_hz: tuple[float, ...] = Field(min_length=2, max_length=8)

    @model_validator(mode="after")
    def _check_steady(self) -> Self:
        steps = np.diff(Polynomial(self.coefficients_hz)(np.linspace(-1, 1, 200)))
        if self.stop_v <= self.start_v or abs(np.sign(steps).sum()) < len(steps):
            raise ValueError("the frequency must rise or fall steadily from start_v to stop_v")
        return self

    def detuning_hz(self, volts: Doubles) -> Doubles:
        """NaN outside the calibrated range, unless the tuning was found to be the same throughout."""
        place = (2 * volts - self.start_v - self.stop_v) / (self.stop_v - self.start_v)
        known = (np.abs(place) <= 1 + _REACH) | (len(self.coefficients_hz) == 2)
        return np.where(known, Polynomial(self.coefficients_hz)(place), np.nan)


@dataclass(frozen=True)
class Tuning:
    """How the laser follows the ramp. Equal volts give equal detunings in every file."""

    detuning_hz: Callable[[Doubles], Doubles]  # of the volts; NaN where it is not known
    ramp_channel: str | None = None
    span_s: tuple[float | None, float | None] = (None, None)

    def read(self, path: Path) -> TraceFile:
        """The traces of a file on a detuning axis."""
        traces = read_against_ramp(path, self.ramp_channel, self.span_s)
        detuning_hz = self.detuning_hz(traces.axis)
        order = np.argsort(detuning_hz)[: np.isfinite(detuning_hz).sum()]
        notes = traces.warnings
        if len(order) < len(detuning_hz):
            beyond = (
                f"{path}: its ramp of {traces.axis[0]:.4g} to {traces.axis[-1]:.4g} V "
                "leaves the calibrated range"
            )
            if 2 * len(order) < len(detuning_hz):
                raise InputError(f"{beyond}; calibrate the axis on this range, or give --hz-per-v")
            notes += (f"{beyond}; only the part within it was used",)
        return replace(
            traces,
            axis_kind="detuning_hz",
            axis=detuning_hz[order],
            values=traces.values[..., order],
            warnings=notes,
        )


def read_against_ramp(
    path: Path, ramp_channel: str | None, span_s: tuple[float | None, float | None]
) -> TraceFile:
    """The traces of a file against its ramp voltage. `span_s` chooses a part of a record in time."""
    traces = read_traces(path)
    if span_s != (None, None):
        if traces.axis_kind != "time_s":
            raise InputError(f"{path} has no time axis, so --start-s and --stop-s do not apply")
        start_s, stop_s = (
            end if stated is None else stated
            for stated, end in zip(span_s, traces.axis[[0, -1]], strict=True)
        )
        inside = (traces.axis >= start_s) & (traces.axis <= stop_s)
        if inside.sum() < 2:
            raise InputError(f"{path} has no samples between {start_s:g} and {stop_s:g} s")
        traces = replace(traces, axis=traces.axis[inside], values=traces.values[..., inside])
    return against_ramp(traces, ramp_channel)


def check_tuning(hz_per_v: float) -> None:
    """A laser may tune either way, so the sign is free."""
    if not 0 < abs(hz_per_v) < _MOST_HZ_PER_V:
        raise InputError(
            f"--hz-per-v is {hz_per_v:g}; it must not be 0, and its size must be below {_MOST_HZ_PER_V:g}"
        )


def find_tuning(
    hz_per_v: float | None,
    calibration: Path | None,
    fit: FitSettings,
    ramp_channel: str | None,
    span_s: tuple[float | None, float | None] = (None, None),
) -> Tuning | None:
    """From a stated tuning, or from an axis calibration that was made against the ramp; else None."""
    if hz_per_v is not None:
        check_tuning(hz_per_v)
        return Tuning(lambda volts: hz_per_v * volts, ramp_channel, span_s)
    if calibration is None or not _is_ramp_calibration(calibration):
        if ramp_channel is not None:
            raise InputError(
                "--ramp-channel needs --hz-per-v, or an --axis that was measured against the ramp"
            )
        return None
    made = RampCalibration.load(calibration)
    refuse_mismatch(
        calibration, atom=(made.atom or fit.atom, fit.atom), scan=(made.scan or fit.scan, fit.scan)
    )
    return Tuning(made.detuning_hz, ramp_channel, span_s)


def _is_ramp_calibration(path: Path) -> bool:
    return RampCalibration.model_fields["format"].default in read_text(
        path, limit_bytes=MAX_CALIBRATION_BYTES
    )
