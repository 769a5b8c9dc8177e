"""Fits the raw traces of many captures again, each into a new capture."""

import hashlib
import json
import math
import tempfile
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from daq.acquisition import Fitting
from daq.capture import Capture, open_capture
from daq.capture.paths import files_in_the_way, first_part_path
from daq.errors import InputError, RydaqError
from daq.fit import CellFitter
from daq.safe_files import move_into_place
from daq.snapshot import Status
from daq.workers import Workers
from rydaq.bench import Bench, capture_bench, load_bench
from rydaq.recording import new_capture
from rydaq.studying import make_folder
from simulator.studies.setup import described

RefitOutcome = dict[str, Any]
_REFITTED_SECTIONS = ("fit", "sweep")


@dataclass(frozen=True)
class _NewSettings:
    """To each capture's own settings. Paths are absolute, as workers may start in other folders."""

    config: Bench | None = None  # gives [fit] and [sweep]
    calibration: Path | None = None

    @contextmanager
    def applied_to(self, capture: Capture) -> Iterator[Bench]:
        """The capture's bench with these settings, for as long as the block lasts."""
        with capture_bench(capture) as bench:
            if self.config is not None:
                bench = bench.model_copy(
                    update={name: getattr(self.config, name) for name in _REFITTED_SECTIONS}
                )
            if self.calibration is not None:
                bench = bench.model_copy(
                    update={"fit": bench.fit.model_copy(update={"calibration": self.calibration})}
                )
            yield bench


@dataclass(frozen=True, eq=False)  # a key by its identity, as a bench has no hash
class _Task:
    source: Path
    target: Path
    staging: Path
    changes: _NewSettings


def refit(
    captures: str | Path | Sequence[str | Path],
    out: str | Path,
    config: str | Path | Bench | None = None,
    calibration: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    each: Callable[[RefitOutcome, int], object] = lambda outcome, total: None,
) -> list[RefitOutcome]:
    """Fit the raw traces of captures again, into new captures of the same names in the folder `out`.

    `config` gives [fit] and [sweep], and `calibration` a lineshape. The same call resumes. Several captures
    share `workers` processes, by default one per core, for which a script needs `if __name__ == "__main__":`.
    Each outcome is a dict as in `rydaq refit --json`; `each` gets it at once, with the number of captures.
    """
    bench = config if config is None or isinstance(config, Bench) else load_bench(config)
    changes = _NewSettings(bench, Path(calibration).absolute() if calibration else None)
    sources = _first_parts(
        [Path(captures)] if isinstance(captures, str | Path) else list(map(Path, captures))
    )
    pool, outcomes = Workers(workers, scheduler), []
    for outcome in _refit_captures(sources, Path(out), changes, pool):
        outcomes.append(outcome)
        each(outcome, len(sources))
    return outcomes


def _first_parts(paths: Sequence[Path]) -> list[Path]:
    """Without repeats, and without the later parts of these captures, which a wildcard matches too."""
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path} is a folder: name its captures, as in {path / '*.h5'}")
    given = dict.fromkeys(paths)
    return [path for path in given if first_part_path(path) == path or first_part_path(path) not in given]


def _refit_captures(
    sources: Sequence[Path], folder: Path, changes: _NewSettings, workers: Workers
) -> Iterator[RefitOutcome]:
    """All are checked before any is begun. A capture appears in the folder only when it is whole."""
    targets = _targets(sources, folder)
    finished = [source for source in sources if _is_finished(source, targets[source], changes)]
    make_folder(folder)
    for source in finished:
        yield {"capture": str(source), "out": str(targets[source]), "outcome": "done before"}
    with (
        tempfile.TemporaryDirectory(prefix=".refit-", dir=folder, ignore_cleanup_errors=True) as staging,
        workers,
    ):
        tasks = {
            _Task(source.absolute(), targets[source], Path(staging).absolute(), changes): source
            for source in sources
            if source not in finished
        }
        for task, (parts, outcome) in workers.run(_refit, list(tasks)):
            _refuse_existing(task.target)
            for part in reversed(parts):  # the first part names the capture, so it comes last
                move_into_place(part, folder / part.name)
            yield {"capture": str(tasks[task]), "out": str(task.target) if parts else None, **outcome}


def _targets(sources: Sequence[Path], folder: Path) -> dict[Path, Path]:
    by_name: dict[str, Path] = {}
    for source in sources:
        name = source.name.casefold()
        if name in by_name:
            raise InputError(f"{by_name[name]} and {source} would both become {folder / source.name}")
        by_name[name] = source
    return {source: folder / source.name for source in sources}


def _provenance(capture: Capture, bench: Bench) -> str:
    """The new capture's first event, by which a second run knows that this one is done."""
    settings = [list(described(getattr(bench, name))) for name in _REFITTED_SECTIONS]
    digest = hashlib.sha256(json.dumps(settings).encode()).hexdigest()[:16]
    return f"refitted from run {capture.run.run_id} by rydaq {version('rydaq')} with settings {digest}"


def _is_finished(source: Path, target: Path, changes: _NewSettings) -> bool:
    """Raises InputError if it is not, and cannot be begun."""
    with open_capture(source) as capture, changes.applied_to(capture) as bench:
        if capture.ending is None:
            raise InputError(f"{source} is still being written")
        if not capture.has_traces:
            raise InputError(f"{source} holds no raw traces, so it cannot be refitted")
        try:
            CellFitter(bench.fit, bench.sweep, capture.run.cells)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        with suppress(InputError), open_capture(target) as earlier:
            if [event.message for event in earlier.events[:1]] == [_provenance(capture, bench)]:
                return True
    _refuse_existing(target)
    return False


def _refuse_existing(target: Path) -> None:
    if found := files_in_the_way(target):
        raise InputError(
            f"{found[0]} exists and is not this refit; captures are never overwritten: use another folder"
        )


def _refit(task: _Task) -> tuple[list[Path], RefitOutcome]:
    """The new capture's parts, in a folder of their own, since a cluster may run a task twice."""
    try:
        path = Path(tempfile.mkdtemp(dir=task.staging)) / task.target.name
        with (
            open_capture(task.source, allow_interrupted=True) as capture,
            task.changes.applied_to(capture) as bench,
        ):
            counts = _write_refitted(capture, bench, path)
        statuses = {status.word: int(counts[status]) for status in Status if counts[status]}
        return open_capture(path, allow_interrupted=True).parts, {
            "outcome": "refitted",
            "snapshots": capture.snapshots,
            "statuses": statuses,
        }
    except (RydaqError, OSError) as error:
        return [], {"outcome": "failed", "error": str(error)}


def _write_refitted(capture: Capture, bench: Bench, path: Path) -> np.ndarray:
    """Returns how many traces got each status."""
    fitting = Fitting(CellFitter(bench.fit, bench.sweep, capture.run.cells), threads=1)
    counts, events, steps = np.zeros(len(Status), np.int64), deque(capture.events), capture.steps
    with new_capture(path, bench, capture.run.instruments, capture.run.metadata) as writer:
        writer.log(_provenance(capture, bench))

        def copy_events(before_seq: float) -> None:
            while events and events[0].seq < before_seq:
                event = events.popleft()
                writer.log(f"at {event.time_utc}: {event.message}")

        labels: dict[int, Mapping[str, float]] = {step.next_seq: {} for step in steps}
        labels |= {step.first_seq: step.labels for step in steps}
        for start, stop in pairwise(sorted({0, *labels, capture.snapshots})):
            if start in labels:
                writer.begin_step(**labels[start])
            for record in map(fitting.refit, capture.records(start, stop)):
                copy_events(record.snapshots.next_seq)
                writer.append(record)
                counts += np.bincount(record.snapshots.status.ravel(), minlength=len(Status))
        copy_events(math.inf)
        for gap in capture.gaps:  # without its traces a snapshot has no new fit
            writer.note_gap(gap.model_copy(update={"traces_only": False}))
        writer.close(capture.ending)
    return counts
