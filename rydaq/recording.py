"""Starts captures for a bench."""

from collections.abc import Mapping
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any

from daq.capture import CaptureWriter, RunInfo
from daq.capture.paths import files_in_the_way
from daq.run import checked_metadata
from rydaq.bench import Bench
from rydaq.bench.stored import calibration_files


def new_capture(
    path: str | Path,
    bench: Bench,
    instruments: dict[str, str] | None = None,
    metadata: Mapping[str, Any] | None = None,
) -> CaptureWriter:
    run = RunInfo(
        cells=bench.array.cells,
        bench=bench.model_dump(mode="json"),
        instruments=instruments or {},
        simulated=bench.simulator is not None,
        metadata=checked_metadata(metadata),
    )
    return CaptureWriter(path, run, bench.capture, calibration_files(bench))


def unused_capture_path(bench: Bench) -> Path:
    folder, stem = bench.capture.directory or Path(), f"rydaq-{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
    paths = (folder / f"{stem}{f'-{attempt}' if attempt > 1 else ''}.h5" for attempt in count(1))
    return next(path for path in paths if not files_in_the_way(path))
