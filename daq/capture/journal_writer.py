"""Appends to a journal."""

import errno
import io
import logging
import os
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from daq.capture.frames import FIRST_LINES, JOURNAL_VERSION, Frame, write_frame
from daq.capture.journal import PartJournal, open_journal
from daq.capture.paths import scratch_path
from daq.capture.record import Record, fit_arrays
from daq.capture.steps import StepMark
from daq.raw_arrays import Arrays, scaling_of
from daq.run import RunInfo
from daq.safe_files import move_into_place, outwait_holders, sync_file, write_all

Entry = list[tuple[Frame, Arrays]]  # frames that count only together
_COPY_BYTES = 2**22
_log = logging.getLogger(__name__)


def record_entry(record: Record, step: StepMark | None) -> Entry:
    first_seq = record.snapshots.first_seq
    entry = [(Frame(kind="fits", first_seq=first_seq, step=step), fit_arrays(record))]
    if record.waveforms:
        present = {str(cell): w.codes for cell, w in enumerate(record.waveforms) if w is not None}
        scaling = np.array([[np.nan] * 7 if w is None else scaling_of(w) for w in record.waveforms])
        entry.insert(0, (Frame(kind="traces", first_seq=first_seq), present | {"scaling": scaling}))
    return entry


class JournalWriter:
    """Every method returns only when its bytes are on the disk. A journal that is deleted is put back."""

    def __init__(
        self, path: Path, run: RunInfo, first_seq: int, files: dict[str, bytes], earlier: Iterable[Entry] = ()
    ) -> None:
        start = Frame(kind="start", version=JOURNAL_VERSION, run=run, first_seq=first_seq)
        contents = {name: np.frombuffer(data, np.uint8) for name, data in files.items()}
        self.journal = PartJournal(path, start, files)
        self.journal.open_file = self._open_for_reading
        self._lock = threading.Lock()

        def begin(file: io.FileIO) -> None:
            write_all(file, FIRST_LINES[JOURNAL_VERSION])
            for _ in range(2):
                self.journal.note(write_frame(file, start, contents))
            for entry in earlier:
                *traces, last = (write_frame(file, *frame) for frame in entry)
                self.journal.note(last, *traces)

        self._file = self._create(begin)

    def append(self, entry: Entry) -> None:
        """Add frames, all or none."""
        with self._lock:
            self._put_back_if_gone()
            try:
                *traces, last = (write_frame(self._file, *frame) for frame in entry)
                sync_file(self._file.fileno())
            except BaseException:
                with suppress(OSError):  # readers step over the torn frame if it stays
                    self._file.truncate(self.journal.size_bytes)
                raise
            self.journal.note(last, *traces)

    def mark(self, kind: Any, **fields: Any) -> None:
        """Add a frame that has no arrays."""
        self.append([(Frame(kind=kind, first_seq=self.journal.next_seq, **fields), {})])

    def close(self) -> None:
        """Close the file, and leave it under its name."""
        with self._lock, suppress(OSError), self._file:
            self._put_back_if_gone()

    def abandon(self) -> None:
        """Close the file, which is no longer needed."""
        with self._lock, suppress(OSError):
            self._file.close()

    def _create(self, fill: Callable[[io.FileIO], None]) -> io.FileIO:
        """Under another name until it is filled, so that no reader meets half of a beginning."""
        path, scratch = self.journal.path, scratch_path(self.journal.path)
        try:
            with io.FileIO(scratch, "w") as file:
                fill(file)
                sync_file(file.fileno())
            move_into_place(scratch, path)
        finally:
            with suppress(OSError):
                scratch.unlink()
        return outwait_holders(lambda: io.FileIO(path, "r+"))

    def _open_for_reading(self) -> BinaryIO:
        try:
            return open_journal(self.journal.path)
        except FileNotFoundError:
            with self._lock:
                self._put_back_if_gone()
            return open_journal(self.journal.path)

    def _put_back_if_gone(self) -> None:
        """Linux and macOS let anyone delete an open file, whose bytes then last until the close."""
        if self._file.closed:
            return
        if os.fstat(self._file.fileno()).st_size < self.journal.size_bytes:
            raise OSError(errno.EIO, f"another program has cut {self.journal.path.name} short")
        with suppress(FileNotFoundError):
            if self.journal.path.stat().st_size >= self.journal.size_bytes:
                return

        def copy(file: io.FileIO) -> None:
            self._file.seek(0)
            while data := self._file.read(_COPY_BYTES):
                write_all(file, data)

        restored = self._create(copy)
        self._file.close()
        self._file = restored
        _log.warning("%s was deleted or moved while it was being written, and is put back", self.journal.path)
