"""A capture as one sequence of snapshots, whether it is finished, rotated or still being written."""

from collections.abc import Iterator
from pathlib import Path
from typing import Self

import numpy as np

from daq.capture.hdf5_layout import FORMAT_VERSION
from daq.capture.hdf5_reader import SIGNATURE, Hdf5Part, Placeholder
from daq.capture.journal import Journal
from daq.capture.paths import WriterLock, journal_path, part_path
from daq.capture.record import Event, Record
from daq.capture.steps import Step, steps_from
from daq.errors import InputError
from daq.run import Ending, RunInfo
from daq.snapshot import SnapshotBatch

Part = Hdf5Part | Journal


class Capture:
    """Reads take bounded memory and no lock."""

    def __init__(self, path: Path, parts: list[Part]) -> None:
        self.path = path
        self._parts = parts

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Files are open only during a read, so there is nothing to close."""

    @property
    def run(self) -> RunInfo:
        return self._parts[0].run

    @property
    def snapshots(self) -> int:
        return self._parts[-1].next_seq

    @property
    def ending(self) -> Ending | None:
        """None while the run goes on, and after a crash until the capture is recovered."""
        return self._parts[-1].ending

    @property
    def complete(self) -> bool:
        return self.ending is not None and self.ending.outcome != "interrupted"

    @property
    def needs_recovery(self) -> bool:
        if WriterLock(self.path).is_held():
            return False
        return any(isinstance(part, Journal) and part.path.exists() for part in self._parts)

    @property
    def format_version(self) -> int:
        first = self._parts[0]
        return first.format_version if isinstance(first, Hdf5Part) else FORMAT_VERSION

    @property
    def parts(self) -> list[Path]:
        return [part_path(self.path, number + 1) for number in range(len(self._parts))]

    @property
    def has_traces(self) -> bool:
        return any(part.has_traces for part in self._parts)

    @property
    def files(self) -> dict[str, bytes]:
        """The calibration files that the run used, by bench-file key and suffix."""
        return self._parts[0].files

    @property
    def events(self) -> list[Event]:
        return [event for part in self._parts for event in part.events]

    @property
    def steps(self) -> list[Step]:
        """The labelled steps of a scan, in order. The last may have been cut short."""
        return steps_from((mark for part in self._parts for mark in part.marks), self.snapshots)

    def read(self, start: int = 0, stop: int | None = None) -> Record:
        """The snapshots from start up to stop as whole arrays, without their traces."""
        if records := list(self.records(start, stop, traces=False)):
            return Record.join(records)
        nothing = np.empty((0, self.run.cells), np.float32)
        return Record(SnapshotBatch.from_rabi(nothing, start), nothing)

    def batches(self, start: int = 0, stop: int | None = None) -> Iterator[SnapshotBatch]:
        return (record.snapshots for record in self.records(start, stop, traces=False))

    def records(self, start: int = 0, stop: int | None = None, traces: bool = True) -> Iterator[Record]:
        start, stop = max(start, 0), self.snapshots if stop is None else min(stop, self.snapshots)
        for index in range(len(self._parts)):
            part = self._parts[index]
            while start < (part_stop := min(stop, part.next_seq)):
                try:
                    for record in part.read(start, part_stop, traces):
                        start = record.snapshots.next_seq
                        yield record
                except FileNotFoundError:  # the journal has become its HDF5 part meanwhile
                    part = Hdf5Part(part_path(self.path, index + 1))


def open_capture(path: str | Path, allow_interrupted: bool = False) -> Capture:
    """Open a capture. Of one that is being written, this gives the snapshots on disk so far."""
    path = Path(path)
    capture = Capture(path, find_parts(path))
    if not allow_interrupted and capture.needs_recovery:
        raise InputError(f"{path} was interrupted before it was closed. {recovery_advice(path)}")
    return capture


def recovery_advice(path: Path) -> str:
    name = f'"{path}"' if " " in str(path) else str(path)
    return f"Its snapshots are safe: run `rydaq recover {name}`"


def is_capture(path: str | Path) -> bool:
    """Whether the file is meant as a capture; opening it tells whether it is a sound one."""
    path = Path(path)
    if path.suffix.lower() in (".h5", ".hdf5") or journal_path(path).exists():
        return True
    try:
        with path.open("rb") as file:
            return file.read(len(SIGNATURE)) == SIGNATURE
    except OSError:
        return False


def find_parts(path: Path) -> list[Part]:
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a capture")
    first = _find_part(path)
    if first is None:
        raise InputError(f"{path}: no such file")
    if first.first_seq != 0:
        raise InputError(
            f"{path} is a later part of a rotated capture: give the first, which has no .partNNNN"
        )
    parts = [first]
    while parts[-1].continued:
        following = part_path(path, len(parts) + 1)
        part = _find_part(following)
        if part is None and isinstance(parts[-1], Journal):
            break  # the writer had not begun it yet
        if part is None:
            raise InputError(f"{path} is truncated: it continues in {following}, which is missing")
        if (part.run.run_id, part.first_seq) != (first.run.run_id, parts[-1].next_seq):
            raise InputError(f"{following} does not continue {path}: it is of another run, or out of order")
        parts.append(part)
    return parts


def _find_part(path: Path) -> Part | None:
    # The journal is tried first: it is removed only after the HDF5 file is whole, so one of them always is.
    try:
        try:
            return Journal.scan(journal_path(path))
        except FileNotFoundError:
            return Hdf5Part(path)
    except Placeholder:
        if journal_path(path).exists():  # the writer began this part between the two looks
            return _find_part(path)
        raise
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from error
