"""`rydaq fit` as a function."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from daq.errors import InputError
from rydaq.bench import Bench
from rydaq.spectra.fitting import Fitted, fit_files
from rydaq.spectra.setup import TraceSetup, open_setup


@dataclass(frozen=True)
class SavedFits:
    """The fits of some trace files, in the order of the files."""

    records: list[dict[str, Any]]  # one for each trace, with the fields of `rydaq fit --json`
    fitted: list[Fitted]  # one for each channel of each file, with its traces and arrays of results
    setup: TraceSetup


def fit_saved_traces(
    files: str | Path | Sequence[str | Path],
    *,
    atom: str | None = None,
    scan: str | None = None,
    reference: str | Path | None = None,
    calibration: str | Path | None = None,
    cell: int | None = None,
    transition: str | None = None,
    dipole_ea0: float | None = None,
    signal: str | None = None,
    line_centre_hz: float | None = None,
    channel: str | None = None,
    hz_per_s: float | None = None,
    hz_per_v: float | None = None,
    ramp_channel: str | None = None,
    axis: str | Path | None = None,
    shape: str | None = None,
    start_s: float | None = None,
    stop_s: float | None = None,
    config: str | Path | Bench | None = None,
) -> SavedFits:
    """Rabi frequencies and fields from saved traces. Each argument is the option of `rydaq fit` of that name.

    Give `atom` and `scan`, or a `config` that has them. A time axis needs `hz_per_s`, a ramp voltage needs
    `hz_per_v`, and either may have a measured `axis` instead. Warnings go to the `rydaq` logger.
    """
    paths = [Path(files)] if isinstance(files, str | Path) else list(map(Path, files))
    if not paths:
        raise InputError("there is no file to fit")
    keys = {"atom": atom, "scan": scan, "transition": transition, "dipole_ea0": dipole_ea0, "signal": signal}
    known = {"reference": reference, "calibration": calibration, "line_centre_hz": line_centre_hz}
    sweep = {"hz_per_s": hz_per_s, "calibration": axis, "shape": shape}
    with open_setup(
        config,
        paths[0],
        {**keys, **known},
        sweep,
        (start_s, stop_s),
        hz_per_v=hz_per_v,
        ramp_channel=ramp_channel,
    ) as setup:
        fitted = fit_files(paths, setup, channel, cell)
    field_per_rabi = setup.fit.find_transition().field_per_rabi
    return SavedFits([record for each in fitted for record in each.records(field_per_rabi)], fitted, setup)
