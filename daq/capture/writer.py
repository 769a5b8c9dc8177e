"""Writes a capture so that whatever append() has accepted survives a crash."""

import contextlib
import math
import shutil
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path
from typing import Self

from daq.capture.hdf5_layout import HDF5_OVERHEAD
from daq.capture.hdf5_writer import Converter, write_placeholder
from daq.capture.journal import Frame, JournalWriter
from daq.capture.paths import WriterLock, files_in_the_way, journal_path, part_path
from daq.capture.reader import Capture, Part, find_parts, open_capture, recovery_advice
from daq.capture.record import Event, Record
from daq.capture.recovery import recover_capture
from daq.capture.settings import CaptureSettings
from daq.capture.steps import StepMark
from daq.errors import InputError, RunError
from daq.run import Ending, RunInfo

MAX_EVENTS_PER_PART = 5000


class DiskNearlyFull(RunError):
    """Nothing more is taken, and there is still room to close the capture."""


def refuse_existing(path: Path) -> None:
    """Raise InputError unless a new capture can take this name."""
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
    if found := files_in_the_way(path):
        advice = (
            f". {recovery_advice(path)}"
            if journal_path(path) in found and not WriterLock(path).is_held()
            else ""
        )
        raise InputError(
            f"{found[0]} exists, and captures are never overwritten: choose another name{advice}"
        )


class CaptureWriter:
    """Use from one thread. `capture` shows what is on disk so far, and may be read from any."""

    def __init__(
        self,
        path: str | Path,
        run: RunInfo,
        settings: CaptureSettings | None = None,
        files: dict[str, bytes] | None = None,
        *,
        _resuming: bool = False,
    ) -> None:
        self.path = Path(path)
        self._run, self._settings, self._files = run, settings or CaptureSettings(), files or {}
        self._parts: list[Part] = []
        self._converters: dict[int, Converter] = {}  # of the parts that are not finished, by number
        self._background = ThreadPoolExecutor(1, "convert")
        self._converting: list[Future[None]] = []
        self._closed = False
        if not _resuming:
            refuse_existing(self.path)
        self._check_space(0)
        self._lock = WriterLock(self.path)
        try:
            if not self._lock.acquire():
                raise InputError(f"{self.path} is being written by another process")
            try:
                if _resuming:
                    self._writer = self._reopen_last_part()
                else:
                    refuse_existing(self.path)
                    self._writer = self._begin_part(first_seq=0)
            except BaseException:
                self._lock.release()
                raise
        except OSError as error:
            raise RunError(f"cannot write {self.path}: {error.strerror}") from error
        self.capture = Capture(self.path, self._parts)

    @classmethod
    def resume(cls, path: str | Path, settings: CaptureSettings | None = None) -> Self:
        """Go on with a capture, after recovering it if need be. It keeps its run, metadata and steps."""
        recover_capture(path)
        capture = open_capture(path)
        return cls(path, capture.run, settings, capture.files, _resuming=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self.close(None if error is None else self.ending_for(error))

    @staticmethod
    def ending_for(error: BaseException) -> Ending:
        orderly = isinstance(error, KeyboardInterrupt | DiskNearlyFull)
        return Ending(outcome="stopped" if orderly else "interrupted", reason=str(error))

    @property
    def free_bytes(self) -> int:
        return shutil.disk_usage(self.path.parent).free

    def append(self, record: Record) -> None:
        """Return once the record is synced to disk."""
        batch, journal = record.snapshots, self._writer.journal
        if (batch.first_seq, batch.cells) != (journal.next_seq, self._run.cells):
            raise InputError(
                f"{self.path} takes snapshot {journal.next_seq} with {self._run.cells} cells next, "
                f"not snapshot {batch.first_seq} with {batch.cells}"
            )
        if not len(record):
            return
        if not self._settings.traces:
            record = replace(record, waveforms=())
        size_bytes = 4 * batch.rabi_rad_s.nbytes + sum(
            w.codes.nbytes for w in record.waveforms if w is not None
        )
        try:
            self._raise_background_error()
            self._check_space(size_bytes)
            if (
                journal.next_seq > journal.first_seq
                and journal.size_bytes + size_bytes > 1e6 * self._settings.rotate_mb
            ):
                self._rotate()
            self._writer.append(record)
            if not self._converting:
                self._converting.append(self._background.submit(self._converters[len(self._parts)].advance))
        except OSError as error:
            raise RunError(f"writing {self.path} failed: {error.strerror}") from error

    def begin_step(self, **labels: float | None) -> None:
        """Label the snapshots from now to the next call, as in `angle_deg=5`. None and NaN are left out."""
        try:
            known = {name: x for name, x in labels.items() if x is not None and not math.isnan(x)}
            step = StepMark(first_seq=self._writer.journal.next_seq, labels=known)
        except (TypeError, ValueError):
            step = None
        if step is None or "first_seq" in labels:
            raise InputError(f"a step's labels must be numbers with names such as angle_deg, not {labels}")
        try:
            self._writer.mark(Frame(kind="step", step=step))
        except OSError as error:
            raise RunError(f"writing {self.path} failed: {error.strerror}") from error

    def log(self, message: str) -> None:
        """Keep a warning with the data."""
        journal = self._writer.journal
        if len(journal.events) < MAX_EVENTS_PER_PART:
            now = datetime.now(UTC).isoformat(timespec="milliseconds")
            event = Event(seq=journal.next_seq, time_utc=now, message=message[:500])
            with contextlib.suppress(OSError):  # the next append meets the same fault and reports it
                self._writer.mark(Frame(kind="event", event=event))

    def close(self, ending: Ending | None = None) -> None:
        if self._closed:
            return
        self._closed, ending = True, ending or Ending(outcome="finished")
        journal = self._writer.journal
        try:
            with contextlib.suppress(OSError):  # only recovery would miss the mark
                self._writer.mark(Frame(kind="end", ending=ending))
            self._writer.close()
            journal.ending = ending
            self._background.shutdown()
            for number in list(self._converters):  # what failed in the background gets a second try
                self._finish(number)
        except OSError as error:
            cause = f"{ending.reason}; " if ending.reason else ""
            raise RunError(
                f"{cause}{self.path} could not be closed: {error.strerror}. "
                f"{recovery_advice(self.path)} once that is mended"
            ) from error
        finally:
            for converter in self._converters.values():
                converter.discard()
            self._lock.release()

    def _reopen_last_part(self) -> JournalWriter:
        """Copy it back into a journal. Its HDF5 file stays until the longer one replaces it."""
        *earlier, last = find_parts(self.path)
        part = part_path(self.path, len(earlier) + 1)
        self._check_space(part.stat().st_size)
        entries = chain(
            (Frame(kind="event", event=event) for event in last.events),
            (Frame(kind="step", step=mark) for mark in last.marks),
            last.read(last.first_seq, last.next_seq, traces=True),
        )
        writer = JournalWriter(journal_path(part), self._run, last.first_seq, self._files, entries)
        self._parts += [*earlier, writer.journal]
        self._converters[len(self._parts)] = Converter(writer.journal, part)
        if last.marks:  # the bench may have been moved since
            writer.mark(Frame(kind="step", step=StepMark(first_seq=last.next_seq, labels={})))
        return writer

    def _begin_part(self, first_seq: int, earlier: Iterable[Frame] = ()) -> JournalWriter:
        part = part_path(self.path, len(self._parts) + 1)
        writer = JournalWriter(journal_path(part), self._run, first_seq, self._files, earlier)
        try:
            write_placeholder(part, self._run)
        except OSError as error:
            writer.close()
            if not isinstance(error, FileExistsError):
                part.unlink(missing_ok=True)
            writer.journal.path.unlink()
            raise
        self._parts.append(writer.journal)
        self._converters[len(self._parts)] = Converter(writer.journal, part)
        return writer

    def _rotate(self) -> None:
        full, number = self._writer, len(self._parts)
        full.mark(Frame(kind="continued"))
        open_step = [Frame(kind="step", step=mark) for mark in full.journal.marks[-1:]]
        self._writer = self._begin_part(full.journal.next_seq, open_step)
        full.close()
        # Only now, so that a finished part never points to a successor that does not exist.
        self._converting.append(self._background.submit(self._finish, number))

    def _finish(self, number: int) -> None:
        converter = self._converters[number]
        self._parts[number - 1] = converter.finish(converter.journal.ending)
        del self._converters[number]

    def _raise_background_error(self) -> None:
        while self._converting and self._converting[0].done():
            self._converting.pop(0).result()

    def _check_space(self, coming_bytes: int) -> None:
        """Each journal is copied before it is removed, so room for the rest of that is kept free as well."""
        converters = list(self._converters.values())
        to_close_bytes = HDF5_OVERHEAD * (coming_bytes + sum(c.journal.size_bytes for c in converters))
        to_close_bytes -= sum(converter.size_bytes for converter in converters)
        needed_mb = (coming_bytes + to_close_bytes) / 1e6 + self._settings.min_free_mb
        if (free_mb := self.free_bytes / 1e6) < needed_mb:
            raise DiskNearlyFull(
                f"the disk of {self.path} is nearly full: {free_mb:,.0f} MB are free, and "
                f"{needed_mb:,.0f} MB are needed to go on "
                f"(capture.min_free_mb = {self._settings.min_free_mb:g})"
            )
