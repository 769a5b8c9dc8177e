"""The append-only, checksummed file that holds a part until it becomes HDF5.

HDF5 cannot be trusted after a crash in mid-write, so recovery starts from here. A record is an optional
`traces` frame and then a `fits` frame, so that a consumer is served without reading traces.
"""

from array import array
from bisect import bisect_right
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import numpy as np

from daq.capture.faults import Corrupt
from daq.capture.frames import FIRST_LINES, JOURNAL_VERSION, Frame, FrameReader, PlacedFrame
from daq.capture.gaps import Gap, lost_records, moment_of
from daq.capture.record import Event, Record, record_from
from daq.capture.steps import StepMark
from daq.raw_arrays import ArrayLayout, Arrays, waveforms_from
from daq.run import Ending
from daq.safe_files import outwait_holders

_NOWHERE = -1  # the offset of a frame that is lost, or was never written


class PartJournal:
    """An index of a journal's whole records. The file is open only during a read, so it can be removed."""

    def __init__(self, path: Path, start: Frame, files: dict[str, bytes]) -> None:
        assert start.run is not None
        self.path, self.part_path, self.files = path, path.with_suffix(""), files
        self.run, self.version = start.run, start.version or 1
        self.first_seq = self.next_seq = start.first_seq
        self.size_bytes = 0  # up to the end of the last whole record
        self.events: list[Event] = []
        self.marks: list[StepMark] = []
        self.gaps: list[Gap] = []
        self.ending: Ending | None = None
        self.continued = False
        self.closed = False  # in good order: only another program's hold on a file kept it from going
        self.damaged = False  # it has bytes that a crash in mid-write does not explain
        self.torn_bytes = 0  # after the last whole record, if they are the beginning of another
        self.layouts: dict[str, ArrayLayout] = {}  # of each array at its widest
        self.open_file: Callable[[], BinaryIO] = partial(open_journal, path)
        self._is_known_whole = False  # its last frame says that no snapshot follows
        self._first_seqs, self._fits_at, self._traces_at = array("q"), array("q"), array("q")

    @classmethod
    def scan(cls, path: Path, verify: bool = False) -> "PartJournal":
        """Index a journal that may be growing, torn or damaged. With verify, the arrays are checked too."""
        with open_journal(path) as file:
            journal, reader = cls._from_start(path, file)
            position, traces, lost_track = journal.size_bytes, None, False
            for found in reader.walk(position, verify):
                if found.offset != position:
                    traces, lost_track = None, True
                position = found.end
                journal.damaged |= lost_track or found.mended or found.arrays is None
                if found.frame.kind == "traces":
                    traces = found
                    continue
                if found.frame.kind != "fits":
                    lost_track |= found.frame.first_seq > journal.next_seq
                    journal.note(found)
                elif found.arrays is not None and found.frame.first_seq >= journal.next_seq:
                    journal._note_after_damage(found, traces, lost_track)
                    lost_track = False
                else:
                    journal.damaged = lost_track = True
                traces = None
            lost_track |= position < reader.size_bytes and not reader.is_torn_at(position)
        if lost_track:
            journal.damaged = True
            if not journal._is_known_whole:
                journal.gaps.append(Gap(first_seq=journal.next_seq, reason=f"{path.name} was damaged"))
        else:
            journal.torn_bytes = reader.size_bytes - journal.size_bytes
        return journal

    @property
    def has_traces(self) -> bool:
        """Whether any record has raw traces."""
        return "scaling" in self.layouts

    def note(self, found: PlacedFrame, traces: PlacedFrame | None = None) -> None:
        """Add a frame that is on the disk to the index."""
        frame = found.frame
        if frame.kind == "fits":
            self._widen(frame.arrays + (traces.frame.arrays if traces else []))
            if frame.step is not None and self.marks[-1:] != [frame.step]:
                self.marks.append(frame.step)
            self._index(frame.arrays[0].shape[0], found.offset, traces.offset if traces else _NOWHERE)
        self.events += [frame.event] if frame.event else []
        self.gaps += [frame.gap] if frame.gap else []
        self.continued |= frame.kind == "continued"
        self.closed |= frame.kind == "closed"
        self.ending = frame.ending or self.ending
        self._is_known_whole = (
            frame.kind in ("continued", "end", "closed") and frame.first_seq == self.next_seq
        )
        self.size_bytes = found.end

    def read(self, start: int, stop: int, traces: bool) -> Iterator[Record]:
        """The records of these snapshots. FileNotFoundError once the journal has been removed."""
        while start < stop:
            index = bisect_right(self._first_seqs, start) - 1
            if self._fits_at[index] == _NOWHERE:  # always followed by a whole record
                before = moment_of(self._record(index - 1, False), -1) if index else None
                after = moment_of(self._record(index + 1, False), 0)
                yield from lost_records(self.run, start, min(stop, after[0]), before, after)
                start = after[0]
            else:
                record = self._record(index, traces)
                first_seq = record.snapshots.first_seq
                yield record.rows(start - first_seq, stop - first_seq)
                start = record.snapshots.next_seq

    @classmethod
    def _from_start(cls, path: Path, file: BinaryIO) -> tuple["PartJournal", FrameReader]:
        """Version 2 has its start frame twice, since nothing else can be used without it."""
        first_line = file.read(len(FIRST_LINES[1]))
        for version in sorted(FIRST_LINES, key=lambda version: FIRST_LINES[version] != first_line):
            reader = FrameReader(file, version)
            starts = [each for each in islice(reader.walk(len(first_line), True), version) if each.frame.run]
            if not starts:
                continue
            start = next((each for each in starts if each.arrays is not None), starts[0])
            if (start.frame.version or 1) > JOURNAL_VERSION:
                break
            if (start.frame.version or 1) == version:
                journal = cls(
                    path, start.frame, {n: data.tobytes() for n, data in (start.arrays or {}).items()}
                )
                journal.note(start)
                in_place = first_line == FIRST_LINES[version] and start.offset == len(first_line)
                journal.damaged = not in_place or start.mended or start.arrays is None
                return journal, reader
        raise Corrupt(f"{path} is corrupt at its start, or is the journal of a newer rydaq")

    def _note_after_damage(self, fits: PlacedFrame, traces: PlacedFrame | None, lost_track: bool) -> None:
        first_seq, reason = fits.frame.first_seq, f"{self.path.name} was damaged"
        if first_seq > self.next_seq:
            self.damaged = True
            self.gaps.append(Gap(first_seq=self.next_seq, next_seq=first_seq, reason=reason))
            self._index(first_seq - self.next_seq, _NOWHERE, _NOWHERE)
        # Whole frames may have been cut out, and one batch's traces must not meet another's fits.
        usable = traces and traces.arrays is not None and traces.frame.first_seq in (0, first_seq)
        self.note(fits, traces if usable else None)
        if not usable and (traces or (lost_track and self.run.bench.get("capture", {}).get("traces", True))):
            self.gaps.append(
                Gap(first_seq=first_seq, next_seq=self.next_seq, reason=reason, traces_only=True)
            )

    def _index(self, count: int, fits_at: int, traces_at: int) -> None:
        self._fits_at.append(fits_at)
        self._traces_at.append(traces_at)
        self._first_seqs.append(self.next_seq)
        self.next_seq += count  # last, since readers in other threads go by it

    def _record(self, index: int, traces: bool) -> Record:
        with self.open_file() as file:
            reader = FrameReader(file, self.version)

            def arrays_at(offset: int) -> Arrays:
                found = reader.frame_at(offset, with_arrays=True)
                if found is None or found.arrays is None:
                    raise Corrupt(f"{self.path} is corrupt at snapshot {self._first_seqs[index]}")
                return found.arrays

            raw = arrays_at(self._traces_at[index]) if traces and self._traces_at[index] != _NOWHERE else {}
            fits = arrays_at(self._fits_at[index])
        waveforms = tuple(
            waveforms_from(raw[str(cell)], scaling) if str(cell) in raw else None
            for cell, scaling in enumerate(raw.get("scaling", ()))
        )
        return record_from(self._first_seqs[index], fits, waveforms)

    def _widen(self, layouts: list[ArrayLayout]) -> None:
        for layout in layouts:
            known = self.layouts.setdefault(layout.name, layout)
            if (known.dtype, known.shape[1:]) != (layout.dtype, layout.shape[1:]):
                wider = {"dtype": np.result_type(known.dtype, layout.dtype).str}
                shape = (0, *max(known.shape[1:], layout.shape[1:]))
                self.layouts[layout.name] = layout.model_copy(update=wider | {"shape": shape})


def open_journal(path: Path) -> BinaryIO:
    return outwait_holders(lambda: path.open("rb"))
