"""The append-only, checksummed file that holds a part until it becomes HDF5.

HDF5 cannot be trusted after a crash in mid-write, so recovery starts from here. A journal is MAGIC, then
frames: a prefix, a JSON header, and the raw arrays that the header lists. A record is an optional `traces`
frame and then a `fits` frame, so that a consumer is served without reading traces.
"""

import io
import os
import struct
import zlib
from array import array
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np
from pydantic import BaseModel

from daq.capture.paths import scratch_path
from daq.capture.record import Event, Record, fit_arrays, record_from
from daq.capture.steps import StepMark
from daq.errors import InputError
from daq.limits import MAX_ARRAY_BYTES, MAX_MESSAGE_BYTES
from daq.raw_arrays import ArrayLayout, Arrays, pack, scaling_of, unpack, waveforms_from
from daq.run import Ending, RunInfo
from daq.safe_files import move_into_place, sync_file

MAGIC = b"rydaq journal 1\n"
PREFIX = struct.Struct("<IIQI")  # header size, header CRC-32, arrays' size, arrays' CRC-32


class Frame(BaseModel):
    kind: Literal["start", "traces", "fits", "event", "step", "continued", "end"]
    arrays: list[ArrayLayout] = []
    first_seq: int = 0
    run: RunInfo | None = None
    event: Event | None = None
    step: StepMark | None = None
    ending: Ending | None = None


class Damaged(ValueError):
    """A frame is all there, but is not what was written."""


@dataclass
class Journal:
    """An index of a journal's whole records. The file is open only during a read, so it can be removed."""

    path: Path
    run: RunInfo
    first_seq: int
    files: dict[str, bytes]
    next_seq: int
    size_bytes: int  # up to the end of the last whole record
    events: list[Event] = field(default_factory=list)
    marks: list[StepMark] = field(default_factory=list)
    continued: bool = False
    ending: Ending | None = None
    damaged: bool = False  # unreadable bytes follow that a crash in mid-write does not explain
    layouts: dict[str, ArrayLayout] = field(default_factory=dict)  # of each array at its widest
    _first_seqs: array = field(default_factory=lambda: array("q"))
    _offsets: array = field(default_factory=lambda: array("q"))

    @classmethod
    def scan(cls, path: Path, verify: bool = False) -> "Journal":
        """Index a journal that may be growing or torn. With verify, every checksum is checked as well."""
        with path.open("rb") as file:
            try:
                if file.read(len(MAGIC)) != MAGIC:
                    raise Damaged
                start, files = _read_frame(file, with_arrays=True)
                if start.run is None:
                    raise Damaged
            except (Damaged, EOFError):
                raise InputError(f"{path} is corrupt, or is the journal of a newer rydaq") from None
            contents = {name: data.tobytes() for name, data in files.items()}
            journal = cls(path, start.run, start.first_seq, contents, start.first_seq, file.tell())
            try:
                while True:
                    frames = [_read_frame(file, verify)[0]]
                    if frames[0].kind == "traces":
                        frames.append(_read_frame(file, verify)[0])
                    journal.note(frames, file.tell())
            except EOFError:
                pass
            except Damaged:
                journal.damaged = True
        return journal

    @property
    def has_traces(self) -> bool:
        return "scaling" in self.layouts

    def note(self, frames: list[Frame], end_offset: int) -> None:
        last = frames[-1]
        if last.kind == "fits":
            if last.first_seq != self.next_seq:
                raise Damaged
            for frame in frames:
                self._widen(frame.arrays)
            self._offsets.append(self.size_bytes)
            self._first_seqs.append(last.first_seq)
            self.next_seq += last.arrays[0].shape[0]  # last, since readers in other threads go by it
        elif last.event is not None:
            self.events.append(last.event)
        elif last.step is not None:
            self.marks.append(last.step)
        self.continued = last.kind == "continued"
        self.ending = last.ending
        self.size_bytes = end_offset

    def read(self, start: int, stop: int, traces: bool) -> Iterator[Record]:
        while start < stop:
            record = self._read_record(bisect_right(self._first_seqs, start) - 1, traces)
            first_seq = record.snapshots.first_seq
            yield record.rows(start - first_seq, stop - first_seq)
            start = record.snapshots.next_seq

    def _read_record(self, index: int, traces: bool) -> Record:
        raw: Arrays = {}
        try:
            with self.path.open("rb") as file:
                file.seek(self._offsets[index])
                frame, arrays = _read_frame(file, with_arrays=traces)
                if frame.kind == "traces":
                    raw = arrays
                else:
                    file.seek(self._offsets[index])
                frame, arrays = _read_frame(file, with_arrays=True)
        except (Damaged, EOFError):
            raise InputError(f"{self.path} is corrupt at snapshot {self._first_seqs[index]}") from None
        waveforms = tuple(
            waveforms_from(raw[str(cell)], scaling) if str(cell) in raw else None
            for cell, scaling in enumerate(raw.get("scaling", ()))
        )
        return record_from(frame.first_seq, arrays, waveforms)

    def _widen(self, layouts: list[ArrayLayout]) -> None:
        for layout in layouts:
            known = self.layouts.setdefault(layout.name, layout)
            if (known.dtype, known.shape[1:]) != (layout.dtype, layout.shape[1:]):
                wider = {"dtype": np.result_type(known.dtype, layout.dtype).str}
                shape = (0, *max(known.shape[1:], layout.shape[1:]))
                self.layouts[layout.name] = layout.model_copy(update=wider | {"shape": shape})


class JournalWriter:
    """Every method returns only when its bytes are on the disk."""

    def __init__(
        self,
        path: Path,
        run: RunInfo,
        first_seq: int,
        files: dict[str, bytes],
        earlier: Iterable[Record | Frame] = (),
    ) -> None:
        contents = {name: np.frombuffer(data, np.uint8) for name, data in files.items()}
        scratch = scratch_path(path)  # so that a journal always has its start frame
        try:
            with scratch.open("wb", buffering=0) as file:
                write_all(file, MAGIC)
                _write_frame(file, Frame(kind="start", run=run, first_seq=first_seq), contents)
                self._file = file
                self.journal = Journal(path, run, first_seq, files, first_seq, file.tell())
                for entry in earlier:
                    self.mark(entry) if isinstance(entry, Frame) else self.append(entry)
                sync_file(file.fileno())
            move_into_place(scratch, path)
        finally:
            scratch.unlink(missing_ok=True)
        self._file = path.open("ab", buffering=0)

    def append(self, record: Record) -> None:
        frames = [(Frame(kind="fits", first_seq=record.snapshots.first_seq), fit_arrays(record))]
        if record.waveforms:
            present = {str(cell): w.codes for cell, w in enumerate(record.waveforms) if w is not None}
            scaling = np.array([[np.nan] * 7 if w is None else scaling_of(w) for w in record.waveforms])
            frames.insert(0, (Frame(kind="traces"), present | {"scaling": scaling}))
        self._commit(frames)

    def mark(self, frame: Frame) -> None:
        self._commit([(frame, {})])

    def close(self) -> None:
        self._file.close()

    def _commit(self, frames: list[tuple[Frame, Arrays]]) -> None:
        try:
            written = [_write_frame(self._file, frame, arrays) for frame, arrays in frames]
            sync_file(self._file.fileno())
        except BaseException:
            self._file.truncate(self.journal.size_bytes)  # later frames must not follow a torn one
            raise
        self.journal.note(written, self._file.tell())


def write_all(file: io.RawIOBase, data: bytes | memoryview) -> None:
    remaining = memoryview(data).cast("B")
    while remaining:
        remaining = remaining[file.write(remaining) :]


def _write_frame(file: io.RawIOBase, frame: Frame, arrays: Arrays) -> Frame:
    frame.arrays, buffers = pack(arrays)
    header = frame.model_dump_json(exclude_none=True).encode()
    size_bytes, checksum = sum(map(len, buffers)), 0
    if size_bytes > MAX_ARRAY_BYTES:
        raise InputError(
            f"a batch of {size_bytes:,} bytes is past the limit of {MAX_ARRAY_BYTES:,}: take fewer sweeps"
        )
    for buffer in buffers:
        checksum = zlib.crc32(buffer, checksum)
    write_all(file, PREFIX.pack(len(header), zlib.crc32(header), size_bytes, checksum) + header)
    for buffer in buffers:
        write_all(file, buffer)
    return frame


def _read_frame(file: BinaryIO, with_arrays: bool) -> tuple[Frame, Arrays]:
    """EOFError if the file ends within the frame."""
    header_bytes, header_checksum, size_bytes, checksum = PREFIX.unpack(_read_exactly(file, PREFIX.size))
    if header_bytes > MAX_MESSAGE_BYTES or size_bytes > MAX_ARRAY_BYTES:
        raise Damaged
    header = _read_exactly(file, header_bytes)
    try:
        frame = Frame.model_validate_json(header)
    except ValueError:
        raise Damaged from None
    if zlib.crc32(header) != header_checksum or size_bytes != sum(a.size_bytes for a in frame.arrays):
        raise Damaged
    if file.tell() + size_bytes > os.fstat(file.fileno()).st_size:
        raise EOFError
    if not with_arrays:
        file.seek(size_bytes, os.SEEK_CUR)
        return frame, {}
    buffers = [_read_exactly(file, layout.size_bytes) for layout in frame.arrays]
    found = 0
    for buffer in buffers:
        found = zlib.crc32(buffer, found)
    if found != checksum:
        raise Damaged
    return frame, unpack(frame.arrays, buffers)


def _read_exactly(file: BinaryIO, size_bytes: int) -> bytearray:
    data = bytearray(size_bytes)  # writable, as compiled code would compile again for read-only arrays
    if file.readinto(data) != size_bytes:  # type: ignore[attr-defined]
        raise EOFError
    return data
