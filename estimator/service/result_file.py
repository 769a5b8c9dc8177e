"""A JSON Lines or CSV file of estimates that a restarted estimator continues with no gap or repeat.

FILE.resume holds the estimator's checkpoint and how much of FILE it covers. It is replaced only after those
bytes are synced, so a restart cuts FILE back to that length and computes the rest again.
"""

import contextlib
import logging
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel

from daq.errors import InputError, RunError
from daq.locks import WriterLock
from daq.safe_files import SCRATCH_SUFFIX, cause_of, move_into_place, outwait_holders, sync_file, write_all
from estimator.service.result_rows import CSV_HEADER, csv_text, json_text

_log = logging.getLogger(__name__)


class _Bookmark(BaseModel):
    version: int = 1
    fingerprint: str
    size_bytes: int = 0
    crc32: int = 0
    closed: bool = False
    checkpoints: dict[str, dict[str, Any]] = {}  # by run id


class ResultFile:
    """`fingerprint` names all that shapes the estimates; a file begun with another one is refused."""

    def __init__(self, path: Path, fingerprint: str) -> None:
        self.path = path
        self._is_csv = path.suffix.lower() == ".csv"
        self._bookmark_path = path.with_name(path.name + ".resume")
        self._lock = WriterLock(path)
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
        if not self._lock.acquire(wait_s=2):
            raise InputError(f"{path} is being written by another estimator")
        with contextlib.ExitStack() as stack:
            stack.callback(self._lock.release)
            try:
                self._bookmark = self._load_bookmark(fingerprint)
                self._bookmark.closed = False
                self._save_bookmark()
                self._file = stack.enter_context(outwait_holders(lambda: path.open("ab", buffering=0)))
                self._file.truncate(self._bookmark.size_bytes)
                if self._is_csv and not self._bookmark.size_bytes:
                    self._append(CSV_HEADER)
            except OSError as error:
                raise RunError(f"cannot write {path}: {cause_of(error)}") from error
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        with contextlib.suppress(OSError), self._stack:
            if kind is None:  # an unclosed file resumes just as well
                self._bookmark.closed = True
                self._try_to_save_bookmark(patience_s=None)

    def checkpoint(self, run_id: str) -> dict[str, Any] | None:
        """The estimator's state after the last window of that run which the file has."""
        return self._bookmark.checkpoints.get(run_id)

    def write(self, run_id: str, records: Sequence[Mapping[str, Any]], checkpoint: dict[str, Any]) -> None:
        """Add the records, all or none."""
        try:
            outwait_holders(
                lambda: self._append("".join(map(csv_text if self._is_csv else json_text, records)))
            )
        except OSError as error:
            raise RunError(
                f"writing {self.path} failed: {cause_of(error)}. Start again to resume it"
            ) from error
        self._bookmark.checkpoints[run_id] = checkpoint
        self._try_to_save_bookmark(patience_s=0)

    def _append(self, text: str) -> None:
        data = text.encode(errors="backslashreplace")
        try:
            write_all(self._file, data)
            sync_file(self._file.fileno())
        except BaseException:
            with contextlib.suppress(OSError):
                self._file.truncate(self._bookmark.size_bytes)
            raise
        self._bookmark.size_bytes += len(data)
        self._bookmark.crc32 = zlib.crc32(data, self._bookmark.crc32)

    def _load_bookmark(self, fingerprint: str) -> _Bookmark:
        size_bytes = self.path.stat().st_size if self.path.exists() else 0
        if not size_bytes:
            return _Bookmark(fingerprint=fingerprint)
        try:
            bookmark = _Bookmark.model_validate_json(outwait_holders(self._bookmark_path.read_bytes))
        except (FileNotFoundError, ValueError):
            raise self._refusal(f"has no readable {self._bookmark_path.name} beside it") from None
        if bookmark.fingerprint != fingerprint:
            raise self._refusal("was written with other settings or calibrations")
        if self._crc32(bookmark.size_bytes) != bookmark.crc32 or (
            bookmark.closed and size_bytes != bookmark.size_bytes
        ):
            raise self._refusal("was changed by something else")
        return bookmark

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self.path} exists and {cause}, so it cannot be continued: choose another name")

    def _crc32(self, size_bytes: int) -> int:
        checksum = 0
        with outwait_holders(lambda: self.path.open("rb")) as file:
            while data := file.read(min(2**20, size_bytes - file.tell())):
                checksum = zlib.crc32(data, checksum)
        return checksum

    def _save_bookmark(self, patience_s: float | None = None) -> None:
        """Under a fixed scratch name, so that killed estimators leave no litter."""
        scratch = self._bookmark_path.with_name(self._bookmark_path.name + SCRATCH_SUFFIX)
        try:
            with outwait_holders(lambda: scratch.open("wb"), patience_s) as file:
                file.write(self._bookmark.model_dump_json().encode())
                file.flush()
                sync_file(file.fileno())
            move_into_place(scratch, self._bookmark_path, patience_s)
        finally:
            with contextlib.suppress(OSError):
                scratch.unlink(missing_ok=True)

    def _try_to_save_bookmark(self, patience_s: float | None) -> None:
        """An older bookmark is still a true one: a restart merely computes more again."""
        try:
            self._save_bookmark(patience_s)
        except OSError as error:
            _log.info("%s was not updated", self._bookmark_path, exc_info=True)
            if patience_s is None:
                _log.warning("%s could not be updated: %s", self._bookmark_path, cause_of(error))
