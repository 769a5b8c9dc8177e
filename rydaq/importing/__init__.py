"""`rydaq import`: a folder of saved traces becomes a capture."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from daq.capture.writer import refuse_existing
from daq.traces import read_traces
from rydaq.bench import Bench, find_bench
from rydaq.importing import conversion
from rydaq.importing.arrangement import Order
from rydaq.importing.folder import list_folder, survey
from rydaq.recording import unused_capture_path
from rydaq.spectra.tuning import find_tuning

Progress = Callable[[str, int, int], None]  # the stage, how much of it is done, and its total


@dataclass(frozen=True)
class Imported:
    """What an import did, or would do."""

    capture: Path | None  # None after a dry run
    cells: int
    snapshots: int
    statuses: dict[str, int]  # how many traces got each status, the commonest first
    sources: list[dict[str, Any]]  # for each cell, its channel and its files
    assumed: list[str]
    warnings: list[str]


def import_folder(
    folder: str | Path,
    *,
    out: str | Path | None = None,
    config: str | Path | Bench | None = None,
    overrides: Sequence[str] = (),
    pattern: str | None = None,
    channels: Sequence[str] = (),
    order: Order | None = None,
    hz_per_v: float | None = None,
    ramp_channel: str | None = None,
    dry_run: bool = False,
    progress: Progress | None = None,
) -> Imported:
    """Fit every trace file in a folder and below it, and write them all as one capture.

    `pattern` chooses files, as 'run2*.csv' does. `channels` names those that hold cells, in cell order.
    `order` says what changes from one file to the next, where the names do not. With `hz_per_v` the ramp
    voltage is the axis. Nothing is printed: read `assumed` and `warnings` in the result.
    """
    folder, assumed = Path(folder), list[str]()
    with find_bench(config, overrides=overrides) as given:
        out = Path(out) if out else unused_capture_path(given)
        refuse_existing(out)
        if tuning := find_tuning(hz_per_v, given.sweep.calibration, given.fit, ramp_channel):
            ramp = given.sweep.model_copy(update={"calibration": None, "shape": "ramp"})
            given = given.model_copy(update={"sweep": ramp})
        paths = list_folder(folder, pattern, assumed.append)
        read = tuning.read if tuning else read_traces
        files = survey(folder, paths, read, _counter(progress, "Reading", len(paths)))
        arrangement = conversion.arrange(files, given, channels, order)
        assumed.append(arrangement.reason)
        if unused := len(files) - len(arrangement.files):
            assumed.append(f"{unused} files hold none of the cells' channels and were left out.")
        bench = conversion.adapt_bench(given, arrangement, assumed.append)
        warnings, statuses = arrangement.warnings(), {}
        if not dry_run:
            advance = _counter(progress, "Fitting", arrangement.snapshots)
            counts = conversion.write_capture(out, arrangement, bench, [*assumed, *warnings], advance)
            statuses = dict(counts.most_common())
    sizes = arrangement.cells, arrangement.snapshots
    return Imported(None if dry_run else out, *sizes, statuses, arrangement.sources(), assumed, warnings)


def _counter(progress: Progress | None, stage: str, total: int) -> Callable[[int], None]:
    done = 0

    def advance(count: int) -> None:
        nonlocal done
        done += count
        if progress:
            progress(stage, done, total)

    return advance
