"""Choose the settings of an imported capture, and fit the saved traces into it."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from daq.acquisition import Fitting
from daq.capture import Record
from daq.errors import InputError
from daq.fit import CellFitter, SweepSettings
from daq.snapshot import Status
from daq.traces import TraceFile
from daq.waveforms import Waveforms
from rydaq.bench import Bench
from rydaq.bench.loading import with_overrides
from rydaq.importing.arrangement import Arrangement, FileSeries, Order, by_names, by_wiring
from rydaq.importing.folder import SavedFile
from rydaq.recording import new_capture

Note = Callable[[str], None]
_BLOCK_SAMPLES = 250_000  # per cell and record


def arrange(
    files: Sequence[SavedFile], bench: Bench, channels: Sequence[str], order: Order | None
) -> Arrangement:
    wiring_applies = bench.instruments and bench.selector is None and not channels and order is None
    if wiring_applies and (wired := by_wiring(files, bench.instruments, bench.array.cells)):
        return wired
    if bench.array.model_fields_set or bench.instruments or order:
        return by_names(files, channels, bench.array.cells, order)
    # Nobody has said how many cells there are: as many as the files tell apart, unless they fill the default.
    own = by_names(files, channels, None, None)
    if len(own.series) == 1:
        with contextlib.suppress(InputError):
            return by_names(files, channels, bench.array.cells, None)
    return own


def adapt_bench(bench: Bench, arrangement: Arrangement, note: Note) -> Bench:
    """Fill in what the files settle and the user has left open."""
    changes: dict[str, object] = {}
    if arrangement.cells != bench.array.cells:
        changes["array.cells"] = arrangement.cells
    if not (bench.array.model_fields_set | bench.lens.model_fields_set) - {"cells"}:
        note(f"The array has the default spacing and lens (--config), and array.cells = {arrangement.cells}.")
    if not {"atom", "scan"} <= bench.fit.model_fields_set:
        note(f"The atom is {bench.fit.atom} and the {bench.fit.scan} laser is swept (fit.atom, fit.scan).")
    changes["sweep.duration_s"] = _sweep_duration_s(bench.sweep, arrangement.files, note)
    snapshots = arrangement.snapshots
    if snapshots < bench.estimator.window and "window" not in bench.estimator.model_fields_set:
        changes["estimator.window"] = snapshots
        note(f"One window holds all {snapshots} snapshots (estimator.window).")
    return with_overrides(bench.model_copy(update={"simulator": None}), changes=changes)


def _sweep_duration_s(sweep: SweepSettings, files: Sequence[SavedFile], note: Note) -> float | None:
    """None where the bench file's own holds."""
    if files[0].axis_kind == "detuning_hz":
        if sweep.calibration or sweep.shape != "ramp":
            raise InputError(
                "the files have a detuning axis already: remove sweep.calibration and sweep.shape"
            )
        reach_hz = max(abs(end) for file in files for end in file.axis_range)
        return 2 * reach_hz / sweep.hz_per_s
    if not {"hz_per_s", "calibration"} & sweep.model_fields_set:
        note(f"The laser sweeps {sweep.hz_per_s:g} Hz/s (sweep.hz_per_s), which scales all Rabi frequencies.")
    if not _records_are_sweeps(sweep, files):
        note(f"Only the {sweep.duration_s:g} s after the trigger are fitted (sweep.duration_s).")
        return None
    note("Each record is one whole sweep, wherever its trigger lies.")
    return None if "duration_s" in sweep.model_fields_set else _longest_s(files)


def _records_are_sweeps(sweep: SweepSettings, files: Sequence[SavedFile]) -> bool:
    """Scopes save with the trigger in mid-screen, where a bench's own sweeps begin at it."""
    return "duration_s" not in sweep.model_fields_set or abs(_longest_s(files) / sweep.duration_s - 1) < 0.02


def _longest_s(files: Sequence[SavedFile]) -> float:
    return max(file.axis_range[1] - file.axis_range[0] for file in files)


def write_capture(
    path: Path,
    arrangement: Arrangement,
    bench: Bench,
    notes: Sequence[str],
    advance: Callable[[int], None],
) -> Counter[str]:
    """Returns how many traces got each status."""
    records = _fitted_records(arrangement, bench)
    first = next(records)  # settings that the fit refuses must leave no file behind
    statuses: Counter[str] = Counter()
    with new_capture(path, bench) as writer:
        for source in arrangement.sources():
            writer.log("import: cell {cell} is {channel} of {files} files from {first_file}".format(**source))
        for note in notes:  # last, as `inspect` shows only the latest
            writer.log(f"import: {note}")
        for record in chain([first], records):
            writer.append(record)
            codes, counts = np.unique(record.snapshots.status, return_counts=True)
            statuses.update(
                {Status(code).word: int(count) for code, count in zip(codes, counts, strict=True)}
            )
            advance(len(record))
    return statuses


def _fitted_records(arrangement: Arrangement, bench: Bench) -> Iterator[Record]:
    """A series that runs out before the others leaves its cells missing from there on."""
    fitting = Fitting(CellFitter(bench.fit, bench.sweep, arrangement.cells))
    from_record_start = _records_are_sweeps(bench.sweep, arrangement.files)
    sources = [_blocks(series, bench.sweep, from_record_start) for series in arrangement.series]
    pending: list[dict[int, Waveforms]] = [{} for _ in sources]
    first_seq = 0
    while any(pending := [block or next(source, {}) for block, source in zip(pending, sources, strict=True)]):
        by_cell = {cell: traces for block in pending for cell, traces in block.items()}
        count = min(map(len, by_cell.values()))
        waveforms = [
            by_cell[cell].rows(0, count) if cell in by_cell else None for cell in range(arrangement.cells)
        ]
        # Saved files carry no clock that can be trusted, and only one file's channels share a trigger.
        yield fitting.record(first_seq, np.zeros(count, np.int64), waveforms, len(sources) == 1)
        first_seq += count
        pending = [
            {cell: w.rows(count, len(w)) for cell, w in block.items() if len(w) > count} for block in pending
        ]


def _blocks(
    series: FileSeries, sweep: SweepSettings, from_record_start: bool
) -> Iterator[dict[int, Waveforms]]:
    """The traces of each cell, joined over successive files that are sampled alike."""
    alike: list[TraceFile] = []
    for file in series.files:
        traces = _in_sweep_time(file.read(), sweep, from_record_start)
        full = sum(one.values[0].size for one in alike) >= _BLOCK_SAMPLES
        if alike and (full or not np.array_equal(traces.axis, alike[0].axis)):
            yield _joined(alike, series)
            alike = []
        alike.append(traces)
    yield _joined(alike, series)


def _joined(files: Sequence[TraceFile], series: FileSeries) -> dict[int, Waveforms]:
    joined = replace(files[0], values=np.concatenate([file.values for file in files], axis=1))
    return {cell: joined.waveforms(place) for place, cell in series.cells.items()}


def _in_sweep_time(traces: TraceFile, sweep: SweepSettings, from_record_start: bool) -> TraceFile:
    if traces.axis_kind == "detuning_hz":
        return replace(traces, axis_kind="time_s", axis=traces.axis / sweep.hz_per_s + sweep.duration_s / 2)
    return replace(traces, axis=traces.axis - traces.axis[0]) if from_record_start else traces
