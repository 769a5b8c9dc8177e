"""`rydaq fit`: one result per saved trace."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from daq.errors import InputError
from daq.fit import FitResults, TraceFit, TraceFitter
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

    def explain(self, row: int) -> TraceFit:
        return self.fitter.explain(self.detuning_hz, self.recording.traces[row])

    def records(self, field_per_rabi: float) -> Iterator[dict[str, Any]]:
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
                    Fitted(recording, fitter, detuning_hz, fitter.fit(detuning_hz, recording.traces))
                )
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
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
    transition = setup.fit.find_transition()
    remark(f"{setup.fit.atom.title()} {transition.name}, {setup.fit.scan} scan. +- is one statistical sigma.")
    labels = [key for key in ("channel", "trace") if len({record[key] for record in records}) > 1]
    rows = ([Path(r["file"]).name, *(r[key] for key in labels), r["status"], *_numbers(r)] for r in records)
    print_table(["file", *labels, "status", "splitting MHz", "Rabi / 2 pi MHz", "field V/m"], rows)


def _numbers(record: dict[str, Any]) -> list[str]:
    splitting_mhz, field = record["splitting_hz"] / 1e6, record["field_v_per_m"]
    rabi_mhz, sigma_mhz = (record[key] / math.tau / 1e6 for key in ("rabi_rad_s", "sigma_rad_s"))
    if not math.isfinite(rabi_mhz):
        return ["", "", ""]
    if record["status"] == Status.UNRESOLVED.word:
        return ["", f"< {rabi_mhz + 2 * sigma_mhz:.3g}", ""]
    if record["status"] != Status.OK.word:
        return [f"({value:.3g})" for value in (splitting_mhz, rabi_mhz, field)]
    digits = min(max(1 - math.floor(math.log10(sigma_mhz + 1e-9)), 0), 4)
    return [f"{splitting_mhz:.{digits}f}", f"{rabi_mhz:.{digits}f} +- {sigma_mhz:.{digits}f}", f"{field:.4g}"]
