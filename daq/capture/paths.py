"""The files that make up one capture, and the file operations that must survive a crash."""

import contextlib
import os
import re
from pathlib import Path

from filelock import FileLock, Timeout

from daq.safe_files import SCRATCH_SUFFIX


def part_path(path: Path, number: int) -> Path:
    """Parts are found by name and never through a stored path, so a capture can be moved or renamed."""
    return path if number == 1 else path.with_name(f"{path.stem}.part{number:04d}{path.suffix}")


def journal_path(part: Path) -> Path:
    return Path(f"{part}.journal")


def scratch_path(target: Path) -> Path:
    return target.with_name(target.name + SCRATCH_SUFFIX)


def files_in_the_way(path: Path) -> list[Path]:
    later_part = re.compile(rf"{re.escape(path.stem)}\.part\d{{4,}}{re.escape(path.suffix)}(\.journal)?")
    later_parts = (file for file in path.parent.glob("*.part*") if later_part.fullmatch(file.name))
    return [file for file in (path, journal_path(path), *later_parts) if os.path.lexists(file)]


class WriterLock:
    """Held by whoever changes a capture. The system frees it when that process dies."""

    def __init__(self, path: Path) -> None:
        self._path = path.with_name(path.name + ".lock")
        self._lock = FileLock(self._path, thread_local=False)

    def acquire(self, wait_s: float = 0.0) -> bool:
        try:
            self._lock.acquire(timeout=wait_s)
        except Timeout:
            return False
        return True

    def release(self) -> None:
        self._lock.release()
        with contextlib.suppress(OSError):
            self._path.unlink()

    def is_held(self) -> bool:
        if not self._path.exists():
            return False
        try:
            free = self.acquire()
        except OSError:  # a read-only folder has no writer
            return False
        self._lock.release()
        return not free
