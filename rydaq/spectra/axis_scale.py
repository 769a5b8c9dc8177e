"""`rydaq calibrate axis` as a function."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from daq.errors import InputError
from daq.fit import AxisCalibration, Marker, calibrate_axis
from daq.traces import read_traces
from rydaq.bench import Bench
from rydaq.spectra.recordings import holds_capture, read_recording
from rydaq.spectra.setup import check_new, open_setup
from rydaq.spectra.tuning import RampCalibration, check_tuning, read_against_ramp
from rydaq.terminal import warn

_EXPECTED_WITHIN = 0.1  # a data sheet's tuning is no better; beyond it the markers may have been mistaken


@dataclass(frozen=True)
class AxisScale:
    """The measured scale of a sweep."""

    calibration: AxisCalibration | RampCalibration
    records: list[dict[str, Any]]  # one for each ramp, with the fields of `rydaq calibrate axis --json`
    assumed: list[str]


def measure_axis(
    file: str | Path,
    *,
    out: str | Path | None = None,
    sideband_hz: float | None = None,
    etalon_fsr_hz: float | None = None,
    fine_structure_hz: float | None = None,
    atom: str | None = None,
    scan: str | None = None,
    transition: str | None = None,
    signal: str | None = None,
    channel: str | None = None,
    hz_per_v: float | None = None,
    ramp_channel: str | None = None,
    shape: str | None = None,
    start_s: float | None = None,
    stop_s: float | None = None,
    config: str | Path | Bench | None = None,
) -> AxisScale:
    """Measure how time, or the ramp voltage, maps to frequency, and save that if `out` is given.

    The markers are sidebands or etalon fringes if their interval is given, and otherwise the fine structure
    of an RF-off trace. The scale is measured against the ramp if that is the file's axis, or if
    `ramp_channel` or `hz_per_v` is given; the latter is the tuning that you expect.
    """
    file = Path(file)
    if out is not None:
        check_new(Path(out))
    marker, interval_hz = _marker(
        {"sidebands": sideband_hz, "etalon": etalon_fsr_hz, "fine-structure": fine_structure_hz}
    )
    if hz_per_v is not None:
        check_tuning(hz_per_v)
    wants_ramp = hz_per_v is not None or ramp_channel is not None
    if wants_ramp and holds_capture(file):
        raise InputError(f"{file} is a capture, which holds no ramp voltage")
    span_s = (start_s, stop_s)
    read = partial(read_against_ramp, ramp_channel=ramp_channel, span_s=span_s) if wants_ramp else read_traces
    recording = read_recording(file, channel, warn, read)
    in_volts = recording.axis_kind == "ramp_v"
    if not in_volts and recording.axis_kind != "time_s":
        raise InputError(f"{file} has no time axis or ramp voltage to calibrate")
    if in_volts and not wants_ramp and span_s != (None, None):
        raise InputError(f"{file} has no time axis, so --start-s and --stop-s do not apply")
    keys = {"atom": atom, "scan": scan, "transition": transition, "signal": signal}
    with open_setup(config, file, keys, {"shape": shape}, span_s, marker == "fine-structure") as setup:
        measured = calibrate_axis(
            recording.axis,
            recording.traces,
            marker,
            setup.fit,
            interval_hz=interval_hz,
            shape="ramp" if in_volts else setup.sweep.shape,
            span_s=(None, None) if in_volts else setup.span_s,
        )
    calibration = _against_ramp(measured) if in_volts else measured
    records = _records(measured, "v" if in_volts else "s")
    if hz_per_v is not None and abs(records[0]["hz_per_v"] / abs(hz_per_v) - 1) > _EXPECTED_WITHIN:
        warn(f"the markers give {records[0]['hz_per_v']:.4g} Hz per volt, but --hz-per-v is {hz_per_v:.4g}")
    assumed = []
    if interval_hz is None:
        used = setup.fit.find_transition()
        assumed.append(f"The interval of {used.n}D was taken as {used.fine_structure_hz / 1e6:.4g} MHz.")
    if out is not None:
        calibration.save(Path(out))
    return AxisScale(calibration, records, assumed)


def _marker(intervals_hz: dict[Marker, float | None]) -> tuple[Marker, float | None]:
    marker, *others = [name for name, hz in intervals_hz.items() if hz is not None] or ["fine-structure"]
    if others:
        raise InputError("give only one of --sideband-hz, --etalon-fsr-hz and --fine-structure-hz")
    return marker, intervals_hz[marker]


def _against_ramp(measured: AxisCalibration) -> RampCalibration:
    """The markers were found with volts in the place of seconds."""
    (ramp,) = measured.ramps
    return RampCalibration(
        **measured.model_dump(include={"marker", "atom", "scan"}),
        start_v=ramp.start_s,
        stop_v=ramp.stop_s,
        coefficients_hz=ramp.coefficients_hz,
    )


def _records(calibration: AxisCalibration, unit: str) -> list[dict[str, Any]]:
    return [
        {
            "marker": calibration.marker,
            f"start_{unit}": ramp.start_s,
            f"stop_{unit}": ramp.stop_s,
            f"hz_per_{unit}": abs(ramp.hz_per_s),
            "falling": ramp.hz_per_s < 0,
            "nonlinearity": ramp.nonlinearity,
        }
        for ramp in calibration.ramps
    ]
