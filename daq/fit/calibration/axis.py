"""From scope time to the detuning of the scanned laser."""

from pathlib import Path
from typing import Literal, Self

import numpy as np
from numpy.polynomial import Polynomial
from pydantic import Field, model_validator

from daq.atoms import Atom, Scan
from daq.calibration_file import CalibrationFile, refuse_mismatch
from daq.errors import InputError
from daq.fit.engine.workspace import Doubles
from daq.fit.settings import FitSettings, SweepSettings, SweepShape
from daq.settings import Settings

Marker = Literal["fine-structure", "sidebands", "etalon"]


class RampScale(Settings):
    """Detuning as a polynomial in a time that runs from -1 at start_s to 1 at stop_s."""

    start_s: float
    stop_s: float
    coefficients_hz: tuple[float, ...] = Field(min_length=2, max_length=8)

    @model_validator(mode="after")
    def _check_monotonic(self) -> Self:
        steps = np.diff(Polynomial(self.coefficients_hz)(np.linspace(-1, 1, 200)))
        if self.stop_s <= self.start_s or not (np.all(steps > 0) or np.all(steps < 0)):
            raise ValueError("the frequency must rise or fall steadily from start_s to stop_s")
        return self

    def detuning_hz(self, times_s: Doubles | float) -> Doubles:
        """The detuning at these times."""
        return np.asarray(Polynomial(self.coefficients_hz, domain=(self.start_s, self.stop_s))(times_s))

    @property
    def hz_per_s(self) -> float:
        """The mean rate; negative for a falling ramp."""
        return float(
            (self.detuning_hz(self.stop_s) - self.detuning_hz(self.start_s)) / (self.stop_s - self.start_s)
        )

    @property
    def nonlinearity(self) -> float:
        """The largest relative departure of the rate from its mean."""
        steps = np.diff(self.detuning_hz(np.linspace(self.start_s, self.stop_s, 200)))
        return float(np.abs(steps / steps.mean() - 1).max())


class AxisCalibration(CalibrationFile):
    """The measured scale of one ramp, or of the two of a triangle."""

    format: Literal["rydaq-axis"] = "rydaq-axis"
    version: Literal[1] = 1
    marker: Marker
    atom: Atom | None = None  # these two only where the marker depends on them
    scan: Scan | None = None
    ramps: tuple[RampScale, ...] = Field(min_length=1, max_length=2)

    @property
    def shape(self) -> SweepShape:
        """The kind of sweep that was measured."""
        return "ramp" if len(self.ramps) == 1 else "triangle"


class SweepAxis:
    """The detuning at each time of a record: 0 in the middle of the first ramp, and NaN outside the sweep.

    `span_s` is the start and the stop of the sweep. None for either stands for that end of the record.
    """

    def __init__(
        self, sweep: SweepSettings, fit: FitSettings, span_s: tuple[float | None, float | None] = (None, None)
    ) -> None:
        self._sweep, self._span_s = sweep, span_s
        self._calibration = None
        if sweep.calibration is not None:
            self._calibration = made = AxisCalibration.load(sweep.calibration)
            atom, scan = (made.atom or fit.atom, fit.atom), (made.scan or fit.scan, fit.scan)
            refuse_mismatch(sweep.calibration, shape=(made.shape, sweep.shape), atom=atom, scan=scan)
            if span_s[0] is not None and span_s[1] is not None:
                self._check_span(made, span_s[0], span_s[1])

    @classmethod
    def of_bench(cls, sweep: SweepSettings, fit: FitSettings) -> "SweepAxis":
        """The axis of a bench's records, whose sweep starts at the trigger."""
        return cls(sweep, fit, (0.0, sweep.duration_s))

    def detuning_hz(self, times_s: Doubles) -> Doubles:
        """The detuning at each of a record's times."""
        start_s, stop_s = sweep_span(times_s, self._span_s)
        if self._calibration is None:
            nominal = self._sweep.model_copy(update={"duration_s": stop_s - start_s})
            detuning_hz = nominal.detuning_hz(times_s - start_s)
        else:
            self._check_span(self._calibration, start_s, stop_s)
            detuning_hz = _measured_detuning_hz(self._calibration, times_s, start_s, stop_s)
        slack_s = 1e-9 * (stop_s - start_s)
        return np.where((times_s >= start_s - slack_s) & (times_s <= stop_s + slack_s), detuning_hz, np.nan)

    def _check_span(self, made: AxisCalibration, start_s: float, stop_s: float) -> None:
        made_start_s, made_stop_s = made.ramps[0].start_s, made.ramps[-1].stop_s
        length_s = made_stop_s - made_start_s
        if len(made.ramps) == 1 and len(made.ramps[0].coefficients_hz) == 2:
            matches = 0.6 < (stop_s - start_s) / length_s < 1.7  # one rate holds at any time of a like record
        else:
            matches = max(abs(start_s - made_start_s), abs(stop_s - made_stop_s)) < 0.05 * length_s
        if not matches:
            spans = (f"{made_start_s:.4g} to {made_stop_s:.4g} s", f"{start_s:.4g} to {stop_s:.4g} s")
            raise InputError(
                f"the calibration {self._sweep.calibration} does not match: it was made for a sweep from "
                f"{spans[0]}, not from {spans[1]}"
            )


def detuning_of(path: Path, axis: Doubles, axis_kind: str, sweep: SweepAxis | None) -> Doubles:
    """The detuning axis of a trace file."""
    if axis_kind == "detuning_hz":
        return axis
    if axis_kind != "time_s":
        raise InputError(f"{path} has neither a time nor a detuning axis")
    if sweep is None:
        raise InputError(
            f"{path} has a time axis; give the sweep's scale with --hz-per-s, --axis (a file from "
            "`rydaq calibrate axis`) or --config"
        )
    return sweep.detuning_hz(axis)


def sweep_span(times_s: Doubles, span_s: tuple[float | None, float | None]) -> tuple[float, float]:
    start_s = float(times_s[0]) if span_s[0] is None else span_s[0]
    stop_s = float(times_s[-1]) if span_s[1] is None else span_s[1]
    if not start_s < stop_s:
        raise InputError(f"the sweep must start before it stops, but runs from {start_s:g} to {stop_s:g} s")
    return start_s, stop_s


def _measured_detuning_hz(made: AxisCalibration, times_s: Doubles, start_s: float, stop_s: float) -> Doubles:
    first, last = made.ramps[0], made.ramps[-1]
    detuning_hz = first.detuning_hz(times_s)
    if last is not first:
        turn_s = first.stop_s
        back_hz = last.detuning_hz(times_s) + first.detuning_hz(turn_s) - last.detuning_hz(turn_s)
        detuning_hz = np.where(times_s > turn_s, back_hz, detuning_hz)
    return detuning_hz - first.detuning_hz(start_s + (stop_s - start_s) / (2 * len(made.ramps)))
