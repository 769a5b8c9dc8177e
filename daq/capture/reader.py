"""A capture as one sequence of snapshots, whether it is finished, rotated or still being written."""

import logging
import uuid
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Self

import numpy as np

from daq.capture.faults import Corrupt, InUse, Placeholder
from daq.capture.gaps import Gap, TimeStamp, lost_records, moment_of
from daq.capture.hdf5_layout import FORMAT_VERSION
from daq.capture.hdf5_reader import SIGNATURE, Hdf5Part
from daq.capture.journal import PartJournal
from daq.capture.parts import FoundParts, Part, find_parts
from daq.capture.paths import files_in_the_way, first_part_path, journal_path
from daq.capture.record import Event, Record
from daq.capture.steps import Step, steps_from
from daq.errors import InputError
from daq.locks import WriterLock
from daq.run import Ending, RunInfo
from daq.snapshot import SnapshotBatch

_log = logging.getLogger(__name__)


class Capture:
    """Reads take bounded memory and no lock. Snapshots count from 0, also in a part that is opened alone."""

    def __init__(self, path: Path, parts: list[Part] | FoundParts, forgiving: bool = False) -> None:
        found = parts if isinstance(parts, FoundParts) else FoundParts(parts, [])
        self.path = path
        self.first_seq = found.parts[0].first_seq if found.alone else 0  # of snapshot 0, in the whole run
        self._parts, self._gaps, self._forgiving = found.parts, list(found.gaps), forgiving

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Files are open only during a read, so there is nothing to close."""

    @property
    def run(self) -> RunInfo:
        """What was known at the start. A part alone has a run id of its own, as it counts from 0 again."""
        run = self._parts[0].run
        if not self.first_seq:
            return run
        return run.model_copy(update={"run_id": uuid.uuid5(uuid.UUID(run.run_id), str(self.first_seq)).hex})

    @property
    def snapshots(self) -> int:
        """How many there are to read, the empty ones of any gaps included."""
        return self._parts[-1].next_seq - self.first_seq

    @property
    def ending(self) -> Ending | None:
        """None while the run goes on, and after a crash until the capture is recovered."""
        last = self._parts[-1]
        if last.continued and (self.first_seq or any(gap.next_seq is None for gap in self._gaps)):
            return Ending(outcome="stopped", reason="the run went on in another part")
        return last.ending

    @property
    def complete(self) -> bool:
        """Whether the run ended in good order, and all of it is here."""
        whole = not (self.gaps or self.first_seq)
        return whole and self.ending is not None and self.ending.outcome != "interrupted"

    @property
    def needs_recovery(self) -> bool:
        """Whether a writer died and left a journal."""
        if lock_of(self.path, self.first_seq).is_held():
            return False
        journals = (part for part in self._parts if isinstance(part, PartJournal))
        return any(journal.path.exists() and (journal.damaged or not journal.closed) for journal in journals)

    @property
    def format_version(self) -> int:
        """Of the HDF5 layout."""
        first = self._parts[0]
        return first.format_version if isinstance(first, Hdf5Part) else FORMAT_VERSION

    @property
    def parts(self) -> list[Path]:
        """The HDF5 files that were found, in order."""
        return [part.part_path for part in self._parts]

    @property
    def has_traces(self) -> bool:
        """Whether raw traces were kept."""
        return any(part.has_traces for part in self._parts)

    @property
    def files(self) -> dict[str, bytes]:
        """The calibration files that the run used, by bench-file key and suffix."""
        return self._parts[-1].files

    @property
    def events(self) -> list[Event]:
        """The warnings of the acquisition, in order."""
        events = (event for part in self._parts for event in part.events)
        return [event.model_copy(update={"seq": event.seq - self.first_seq}) for event in events]

    @property
    def gaps(self) -> list[Gap]:
        """What was lost to damage or with a missing part. Such snapshots read as `missing`."""
        last = self._parts[-1]  # what an earlier part has lost at its end is counted by the one that follows
        within = (
            gap for part in self._parts for gap in part.gaps if gap.next_seq is not None or part is last
        )
        gaps = sorted([*self._gaps, *within], key=lambda gap: gap.first_seq)
        return [gap.counted_from(self.first_seq) for gap in gaps if (gap.next_seq or inf) > self.first_seq]

    @property
    def lost_snapshots(self) -> int:
        """How many of the snapshots lie in gaps."""
        return sum(gap.lost_snapshots for gap in self.gaps)

    @property
    def steps(self) -> list[Step]:
        """The labelled steps of a scan, in order. The last may have been cut short."""
        marks = (mark for part in self._parts for mark in part.marks)
        return steps_from(marks, self.first_seq, self._parts[-1].next_seq)

    def read(self, start: int = 0, stop: int | None = None) -> Record:
        """The snapshots from start up to stop as whole arrays, without their traces."""
        if records := list(self.records(start, stop, traces=False)):
            return Record.join(records)
        nothing = np.empty((0, self.run.cells), np.float32)
        return Record(SnapshotBatch.from_rabi(nothing, start), nothing)

    def batches(self, start: int = 0, stop: int | None = None) -> Iterator[SnapshotBatch]:
        """The snapshots from start up to stop, in pieces of bounded size."""
        return (record.snapshots for record in self.records(start, stop, traces=False))

    def records(self, start: int = 0, stop: int | None = None, traces: bool = True) -> Iterator[Record]:
        """The same with their splittings, truth and, if wanted and kept, raw traces."""
        start, stop = max(start, 0), self.snapshots if stop is None else min(stop, self.snapshots)
        for record in self._records(start + self.first_seq, stop + self.first_seq, traces):
            batch = record.snapshots
            if self.first_seq:
                record = replace(record, snapshots=replace(batch, first_seq=batch.first_seq - self.first_seq))
            yield record

    def _records(self, start: int, stop: int, traces: bool) -> Iterator[Record]:
        for index, part in enumerate(self._parts):
            if start < (gap_stop := min(stop, part.first_seq)):
                yield from self._lost(start, gap_stop, self._parts[:index], self._parts[index:])
                start = gap_stop
            part_stop = min(stop, part.next_seq)
            try:
                for record in _read(part, start, part_stop, traces):
                    start = record.snapshots.next_seq
                    yield record
            except (FileNotFoundError, Placeholder, Corrupt) as error:
                if isinstance(error, Corrupt) and not self._forgiving:
                    raise
                gone = f"{part.part_path.name} is no longer in the folder"
                self._note_gap(part, start, part_stop, gone if isinstance(error, OSError) else str(error))
                yield from self._lost(start, part_stop, self._parts[:index], self._parts[index + 1 :])
                start = part_stop

    def _note_gap(self, part: Part, start: int, stop: int, reason: str) -> None:
        """Once for each part that goes bad after the capture was opened."""
        if isinstance(part, Hdf5Part) and not part.path.exists():
            start, stop = part.first_seq, part.next_seq
        if not any(part.first_seq <= gap.first_seq < part.next_seq for gap in self._gaps):
            self._gaps.append(Gap(first_seq=start, next_seq=stop, reason=reason))
            _log.warning("%s: %s", self.path, self._gaps[-1])

    def _lost(self, start: int, stop: int, earlier: list[Part], later: list[Part]) -> Iterator[Record]:
        before = _first_moment((part, part.next_seq - 1) for part in reversed(earlier))
        after = _first_moment((part, part.first_seq) for part in later)
        return lost_records(self.run, start, stop, before, after)


def _read(part: Part, start: int, stop: int, traces: bool) -> Iterator[Record]:
    try:
        for record in part.read(start, stop, traces) if start < stop else ():
            start = record.snapshots.next_seq
            yield record
    except FileNotFoundError:  # a journal has become its HDF5 part meanwhile
        yield from Hdf5Part(part.part_path).read(start, stop, traces)
    except OSError as error:
        raise InUse.from_error(part.path, error) from error


def _first_moment(places: Iterable[tuple[Part, int]]) -> TimeStamp | None:
    for part, seq in places:
        with suppress(OSError, InputError):
            if part.first_seq < part.next_seq:
                return moment_of(next(_read(part, seq, seq + 1, traces=False)), 0)
    return None


def lock_of(path: Path, first_seq: int) -> WriterLock:
    """All parts share the lock of the first."""
    return WriterLock(first_part_path(path) if first_seq else path)


def open_capture(path: str | Path, allow_interrupted: bool = False) -> Capture:
    """Open a capture, or one later part alone. Of one that is being written, this gives what is on disk.

    Gaps are logged as warnings, unless allow_interrupted says that the caller looks for trouble itself.
    """
    path = Path(path)
    capture = Capture(path, find_parts(path))
    if not allow_interrupted:
        if capture.needs_recovery:
            raise InputError(f"{path} was interrupted before it was closed. {recovery_advice(path)}")
        for gap in capture.gaps:
            _log.warning("%s: %s", path, gap)
    return capture


def recovery_advice(path: Path) -> str:
    if not any(file.suffix == ".journal" for file in files_in_the_way(path)):
        return "Its journal is gone, and with it the snapshots of the last part"
    name = f'"{path}"' if " " in str(path) else str(path)
    return f"Its snapshots are in its journal: run `rydaq recover {name}`"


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
