"""`rydaq fit`: one result per saved trace."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from daq.errors import InputError
from daq.fit import FitResults, FitSettings, TraceFit, TraceFitter
from daq.snapshot import Status
from rydaq.spectra.recordings import Recording, holds_capture, read_recordings
from rydaq.spectra.setup import TraceSetup
from rydaq.terminal import print_table, remark, warn


@dataclass(frozen=True)
class Fitted:
    """The results of one recording."""

    recording: Recording
    fitter: TraceFitter
    detuning_hz: np.ndarray
    results: FitResults
    settings: FitSettings

    def explain(self, row: int) -> TraceFit:
        """One trace with its fitted curve."""
        return self.fitter.explain(self.detuning_hz, self.recording.traces[row])

    def records(self, field_per_rabi: float) -> Iterator[dict[str, Any]]:
        """One for each trace, with the fields of `rydaq fit --json`."""
        results = self.results
        for row in range(len(results)):
            yield {
                "file": str(self.recording.path),
                "channel": self.recording.channel,
                "trace": row,
                "status": Status(results.status[row]).word,
                "splitting_hz": results.splitting_hz[row],
                "rabi_rad_s": results.rabi_rad_s[row],
                "sigma_rad_s": results.sigma_rad_s[row],
                "systematic_rad_s": results.systematic_rad_s[row],
                "upper_limit_rad_s": results.upper_limit_rad_s[row],
                "field_v_per_m": field_per_rabi * float(results.rabi_rad_s[row]),
                "linewidth_hz": results.linewidth_hz[row],
                "centre_hz": results.centre_hz[row],
                "calibrated": results.calibrated[row],
            }


def fit_files(
    paths: Sequence[Path], setup: TraceSetup, channel: str | None, cell: int | None
) -> list[Fitted]:
    """Every channel of every file, unless one is named."""
    axis, fitters, fitted = setup.axis(), {}, []
    for path in paths:
        if holds_capture(path):
            raise InputError(
                f"{path} is a capture; fit its traces again with `rydaq refit` or `rydaq replay --refit`"
            )
        for recording in read_recordings(path, channel, warn, setup.read):
            if recording.channel not in fitters:
                fitters[recording.channel] = TraceFitter(setup.fit, axis, recording.channel, cell, setup.read)
            fitter, detuning_hz = fitters[recording.channel], recording.detuning_hz(axis)
            try:
                fitted.append(
                    Fitted(
                        recording, fitter, detuning_hz, fitter.fit(detuning_hz, recording.traces), setup.fit
                    )
                )
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
    if setup.fit.field_is_guess:
        warn(
            f"the field is a guess: it assumes {setup.fit.find_transition().name}, and goes as 1 / n^2 for "
            "another line. Name yours with --transition; Rabi frequencies do not depend on it"
        )
    if setup.fit.calibration is not None:
        results = [each.results for each in fitted]
        described = np.concatenate(
            [r.calibrated[np.isin(r.status, (Status.OK, Status.POOR_FIT))] for r in results]
        )
        if not described.all():
            warn(
                f"{np.sum(~described)} of the traces do not match the calibration, and were fitted without it"
            )
    return fitted


def print_fits(records: list[dict[str, Any]], setup: TraceSetup) -> None:
    """A table with one row per trace."""
    remark(
        f"{setup.fit.describe_transition()}, {setup.fit.scan} scan. +- is one sigma, of noise and lineshape "
        "together, and < is a 95% limit."
    )
    labels = [key for key in ("channel", "trace") if len({record[key] for record in records}) > 1]
    rows = ([Path(r["file"]).name, *(r[key] for key in labels), r["status"], *_numbers(r)] for r in records)
    print_table(["file", *labels, "status", "splitting MHz", "Rabi / 2 pi MHz", "field V/m"], rows)


def _numbers(record: dict[str, Any]) -> list[str]:
    rabi, field, splitting_mhz = record["rabi_rad_s"], record["field_v_per_m"], record["splitting_hz"] / 1e6
    if not math.isfinite(rabi):
        return ["", "", ""]
    if record["status"] == Status.UNRESOLVED.word:
        return ["", f"< {record['upper_limit_rad_s'] / math.tau / 1e6:.3g}", ""]
    if record["status"] != Status.OK.word:
        return [f"({value:.3g})" for value in (splitting_mhz, rabi / math.tau / 1e6, field)]
    share = math.hypot(record["sigma_rad_s"], record["systematic_rad_s"]) / rabi
    return [f"{splitting_mhz:.4g}", with_error(rabi / math.tau / 1e6, share), with_error(field, share)]


def with_error(value: float, share: float) -> str:
    """Like "42.5 +- 3.8", for an error that is this share of the value."""
    digits = min(max(1 - math.floor(math.log10(value * share + 1e-9)), 0), 6)
    return f"{value:.{digits}f} +- {value * share:.{digits}f}"
