"""Connects to everything, reads a few sweeps and then a full batch, and gathers what is wrong."""

import time
from contextlib import closing

from daq.acquisition import Fitting
from daq.drivers import Transcript
from daq.errors import InputError, InstrumentError
from daq.fit import CellFitter
from daq.readout import Readout, Sweeps
from rydaq.bench import Bench
from rydaq.doctor.cells import cell_notes, cell_problems, examine_cell, name_cells
from rydaq.doctor.findings import Findings, InstrumentFindings

_FIRST_SWEEPS = 8
_TRANSCRIPT_HINT = (
    "If the wiring and the bench file are right, the driver may be at fault. Run the doctor again with "
    "`--sweeps 4 --transcript report.jsonl`, and send that file with a bug report."
)


class Examination:
    """Making one refuses a bench that cannot work, before any file or connection is opened."""

    def __init__(self, bench: Bench) -> None:
        # A fault is to be reported, not ridden out.
        acquisition = bench.acquisition.model_copy(update={"reconnect_s": 0.0})
        self._bench = bench.model_copy(update={"acquisition": acquisition})
        self._fitter = CellFitter(bench.fit, bench.sweep, bench.array.cells)
        self._owners = {
            cell + offset: (instrument.name, channel)
            for offset in bench.cell_offsets
            for instrument in bench.instruments
            for channel, cell in instrument.channels.items()
        }
        self._period_s: float | None = None
        self._new_readout(None).close()

    def run(self, max_sweeps: int | None = None, transcript: Transcript | None = None) -> Findings:
        """Try the whole bench, with at most max_sweeps in a read-out."""
        bench, findings = self._bench, Findings()
        sweeps, read_s = None, 0.0
        with closing(self._new_readout(transcript)) as readout:
            unreachable = readout.connect()
            findings.problems += unreachable.values()
            tried = unreachable.keys() <= readout.identities.keys()  # the gate and the selector answer
            if tried:
                sweeps, read_s = self._read(readout, max_sweeps or bench.acquisition.batch_sweeps, findings)
            else:
                findings.notes.append("Triggers and cells cannot be checked without the gate or selector.")
            states = readout.states()
            findings.notes += readout.notes
            self._period_s = readout.period_s
        instruments_failed = bool(findings.problems) or any(state["error"] for state in states)
        if instruments_failed and transcript is None:
            findings.notes.append(_TRANSCRIPT_HINT)
        for state in states:
            name, error = state["name"], state["error"]
            delivers = None if name in unreachable or not (error or sweeps) else not error
            found = InstrumentFindings(
                name, state["driver"], state["identity"] or None, name not in unreachable, delivers, error
            )
            findings.instruments.append(found)
            findings.problems += [error] if error and name not in unreachable else []
        if sweeps is not None:
            self._examine_sweeps(sweeps, read_s, findings)
        if unmapped := set(range(bench.array.cells)) - set(self._owners):
            findings.notes.append(f"{name_cells(unmapped)}: mapped to no channel, so always missing.")
        return findings

    def _new_readout(self, transcript: Transcript | None) -> Readout:
        return Readout(self._bench, self._bench.array.cells, self._bench.sweep.duration_s, transcript)

    def _read(self, readout: Readout, max_sweeps: int, findings: Findings) -> tuple[Sweeps | None, float]:
        """The last batch and the time that it took. The small one comes first, so that faults show soon."""
        sweeps, read_s = None, 0.0
        for wanted in (min(_FIRST_SWEEPS, max_sweeps), max_sweeps):
            started = time.perf_counter()
            try:
                sweeps = readout.read(wanted)
            except InstrumentError as error:
                if not all(state["error"] for state in readout.states()):  # then the gate or selector failed
                    findings.problems.append(str(error).splitlines()[1].strip())
                break
            read_s = time.perf_counter() - started
            if len(sweeps) < wanted:
                break
        return sweeps, read_s

    def _examine_sweeps(self, sweeps: Sweeps, read_s: float, findings: Findings) -> None:
        refusals: dict[str, list[int]] = {}
        for cell, waveforms in enumerate(sweeps.waveforms):
            try:
                if waveforms is not None:
                    findings.cells.append(examine_cell(self._fitter, waveforms, cell, self._owners[cell]))
            except InputError as error:
                refusals.setdefault(str(error), []).append(cell)
        findings.problems += [f"{name_cells(cells)}: {reason}" for reason, cells in refusals.items()]
        findings.problems += cell_problems(findings.cells)
        findings.notes += cell_notes(findings.cells)
        findings.same_sweep = sweeps.same_sweep
        if not sweeps.same_sweep:
            findings.notes.append(
                "The cells of a snapshot are not known to come from one sweep, and captures will say so. "
                "That is harmless while the sources hold still for a window."
            )
        if not refusals:
            findings.snapshots_per_s = len(sweeps) / max(
                read_s, self._fit_s(sweeps), self._sweeping_s(sweeps)
            )
            findings.window_s = self._bench.estimator.window / findings.snapshots_per_s

    def _fit_s(self, sweeps: Sweeps) -> float:
        fitting, started = Fitting(self._fitter), time.perf_counter()
        fitting.record(0, sweeps.time_utc_ns, sweeps.waveforms, sweeps.same_sweep)
        return time.perf_counter() - started

    def _sweeping_s(self, sweeps: Sweeps) -> float:
        """Emulators do not wait for the laser, but no bench can be faster than it."""
        period_s = max(self._period_s or 0.0, self._bench.sweep.duration_s)
        return len(sweeps) * len(self._bench.cell_offsets) * period_s
