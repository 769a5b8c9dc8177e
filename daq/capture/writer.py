"""Writes a capture so that whatever append() has accepted survives a crash."""

import logging
import math
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

from daq.capture import disk
from daq.capture.faults import InUse
from daq.capture.gaps import Gap
from daq.capture.hdf5_layout import HDF5_OVERHEAD
from daq.capture.journal_writer import record_entry
from daq.capture.open_part import OpenPart
from daq.capture.parts import FoundParts, find_parts
from daq.capture.paths import files_in_the_way, journal_path, part_path
from daq.capture.reader import Capture, open_capture, recovery_advice
from daq.capture.record import Event, Record
from daq.capture.recovery import recover_capture
from daq.capture.settings import CaptureSettings
from daq.capture.steps import StepMark
from daq.errors import InputError, RunError
from daq.locks import WriterLock
from daq.run import Ending, RunInfo
from daq.safe_files import cause_of, is_held, sync_folder

MAX_EVENTS_PER_PART = 5000
_log = logging.getLogger(__name__)


def refuse_existing(path: Path) -> None:
    """Raise InputError unless a new capture can take this name."""
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
    if found := files_in_the_way(path):
        crashed = journal_path(path) in found and not WriterLock(path).is_held()
        advice = f". {recovery_advice(path)}" if crashed else ""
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
        self._unfinished: dict[int, OpenPart] = {}  # by their place in self._parts
        self._background = ThreadPoolExecutor(1, "convert")
        self._copying: Future[None] | None = None
        self._step: StepMark | None = None
        self._closed = False
        if not _resuming:
            refuse_existing(self.path)
        self._check_room(0)
        self._lock = WriterLock(self.path)
        if not self._lock.acquire():
            raise InputError(f"{self.path} is being written by another process")
        try:
            found = self._reopen() if _resuming else self._begin()
            self._parts, self._number = found.parts, found.last_number
            self._unfinished[len(self._parts) - 1] = self._part
            self.capture = Capture(self.path, found, forgiving=True)
            self._warn_of_the_folder()
        except BaseException as error:
            self._lock.release()
            if isinstance(error, OSError):
                raise RunError(f"cannot write {self.path}: {error.strerror}") from error
            raise

    @classmethod
    def resume(cls, path: str | Path, settings: CaptureSettings | None = None) -> Self:
        """Go on with a capture, after recovering it if need be. It keeps its run, metadata and steps."""
        for message in recover_capture(path).warnings:
            _log.warning("%s: %s", path, message)
        capture = open_capture(path, allow_interrupted=True)
        return cls(path, capture.run, settings, capture.files, _resuming=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self.close(None if error is None else self.ending_for(error))

    @staticmethod
    def ending_for(error: BaseException) -> Ending:
        """How a run that this error ends is marked."""
        orderly = isinstance(error, KeyboardInterrupt | disk.DiskNearlyFull)
        reason = "; ".join([str(error), *getattr(error, "__notes__", ())])
        return Ending(outcome="stopped" if orderly else "interrupted", reason=reason)

    @property
    def free_bytes(self) -> int | None:
        """On the capture's disk; None if it does not tell."""
        return disk.free_bytes(self.path.parent)

    def append(self, record: Record) -> None:
        """Return once the record is synced to disk."""
        batch, journal = record.snapshots, self._part.journal
        if (batch.first_seq, batch.cells) != (journal.next_seq, self._run.cells):
            raise InputError(
                f"{self.path} takes snapshot {journal.next_seq} with {self._run.cells} cells next, "
                f"not snapshot {batch.first_seq} with {batch.cells}"
            )
        if not len(record):
            return
        if not self._settings.traces:
            record = replace(record, waveforms=())
        size_bytes = 5 * batch.rabi_rad_s.nbytes + sum(
            w.codes.nbytes for w in record.waveforms if w is not None
        )
        self._check_room(size_bytes)
        try:
            full = journal.size_bytes + size_bytes > 1e6 * self._settings.rotate_mb
            if full and journal.next_seq > journal.first_seq:
                self._rotate()
            self._part.writer.append(record_entry(record, self._step))
        except OSError as error:
            raise RunError(f"writing {self.path} failed: {cause_of(error)}") from error
        if self._copying is None or self._copying.done():
            self._copying = self._background.submit(self._part.advance)

    def begin_step(self, **labels: float | None) -> None:
        """Label the snapshots from now to the next call, as in `angle_deg=5`. None and NaN are left out."""
        try:
            known = {name: x for name, x in labels.items() if x is not None and not math.isnan(x)}
            step = StepMark(first_seq=self._part.journal.next_seq, labels=known)
        except (TypeError, ValueError):
            step = None
        if step is None or "first_seq" in labels:
            raise InputError(f"a step's labels must be numbers with names such as angle_deg, not {labels}")
        self._step = step

    def log(self, message: str) -> None:
        """Keep a warning with the data."""
        journal = self._part.journal
        if len(journal.events) < MAX_EVENTS_PER_PART:
            now = datetime.now(UTC).isoformat(timespec="milliseconds")
            event = Event(seq=journal.next_seq, time_utc=now, message=message[:500])
            with suppress(OSError):  # the next append meets the same fault and reports it
                self._part.writer.mark("event", event=event)

    def note_gap(self, gap: Gap) -> None:
        """For a copy of a capture: say which of its snapshots the original had lost."""
        self._part.writer.mark("gap", gap=gap)

    def close(self, ending: Ending | None = None) -> None:
        """Make the HDF5 files. If that fails, the error names the run's own trouble as well."""
        if self._closed:
            return
        self._closed, ending = True, ending or Ending(outcome="finished")
        try:
            with suppress(OSError):  # only recovery would miss the mark
                self._part.writer.mark("end", ending=ending)
            self._part.journal.ending = ending
            self._background.shutdown()
            failures = [self._finish(place, last_try=True) for place in list(self._unfinished)]
        finally:
            for part in self._unfinished.values():
                part.keep_journal()
            self._lock.release()
        if error := next(filter(None, failures), None):
            raise RunError(
                f"{f'{ending.reason}; ' if ending.reason else ''}{self.path} could not be closed: "
                f"{_cause(error)}. {recovery_advice(self.path)} once that is mended"
            ) from error

    def _begin(self) -> FoundParts:
        refuse_existing(self.path)
        self._part = OpenPart.begin(self.path, self._run, 0, self._files)
        return FoundParts([self._part.journal], [])

    def _reopen(self) -> FoundParts:
        found = find_parts(self.path)
        *earlier, last = found.parts
        if found.alone or last.continued:
            raise InputError(
                f"{self.path} is not all of its capture: give the first part, with the last beside it"
            )
        self._check_room(last.path.stat().st_size)
        self._part = OpenPart.reopen(last)
        if any(part.marks for part in found.parts):  # the bench may have been moved since
            self.begin_step()
        return replace(found, parts=[*earlier, self._part.journal])

    def _warn_of_the_folder(self) -> None:
        for works, message in (
            (sync_folder(self.path.parent), "cannot be synced, so a power cut may lose the newest file"),
            (
                self._lock.seen_by_other_hosts,
                "has no file locks, so run no `rydaq recover` on another computer",
            ),
        ):
            if not works:
                _log.warning("the folder of %s %s. A local disk is safer", self.path, message)
                self.log(f"the capture's folder {message}")

    def _rotate(self) -> None:
        full, path = self._part, part_path(self.path, self._number + 1)
        self._part = OpenPart.begin(path, self._run, full.journal.next_seq, self._files)
        self._number += 1
        self._parts.append(self._part.journal)
        self._unfinished[len(self._parts) - 1] = self._part
        full.writer.mark("continued")  # only now, so that no part points to a successor that does not exist
        self._background.submit(self._finish, len(self._parts) - 2, last_try=False)

    def _finish(self, place: int, last_try: bool) -> Exception | None:
        """Gives what went wrong. The part's snapshots are then still in its journal."""
        part = self._unfinished[place]
        try:
            self._parts[place] = part.finish()
            part.remove_journal()
        except Exception as error:
            _log.info("%s could not be made", part.journal.part_path, exc_info=True)
            held = isinstance(error, InUse) or (isinstance(error, OSError) and is_held(error))
            if last_try and not held:
                return error
            cure = (
                f"close that program and run `rydaq recover {self.path}`" if last_try else "the run goes on"
            )
            message = (
                "%s could not be finished: %s. Its snapshots stay in its journal, where rydaq reads them; %s"
            )
            _log.warning(message, part.journal.part_path, _cause(error), cure)
            if not last_try:
                return error
            part.keep_journal(in_good_order=True)
        del self._unfinished[place]
        return None

    def _check_room(self, coming_bytes: int) -> None:
        """Each journal is copied before it is removed, so room for the rest of that is kept free as well."""
        to_close_bytes = sum(part.bytes_to_close for part in list(self._unfinished.values()))
        disk.check_room(
            self.path, (1 + HDF5_OVERHEAD) * coming_bytes + to_close_bytes, self._settings.min_free_mb
        )


def _cause(error: Exception) -> str:
    return cause_of(error) if isinstance(error, OSError) else str(error)
