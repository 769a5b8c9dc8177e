"""Keeps two processes from writing one file."""

import hashlib
import logging
import os
import tempfile
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

_log = logging.getLogger(__name__)


class WriterLock:
    """Held by whoever changes a file. The system frees it when that process dies.

    It is two locks. FILE.lock is seen by every host. Its twin in this host's temporary folder still holds
    when somebody deletes FILE.lock, and when the file is on a network share that has no locks.
    """

    def __init__(self, path: Path) -> None:
        self.seen_by_other_hosts = True
        digest = hashlib.sha256(os.fsencode(os.path.normcase(os.path.realpath(path)))).hexdigest()[:32]
        self._paths = [path.with_name(path.name + ".lock")]
        with suppress(OSError):  # there may be no temporary folder
            self._paths.append(Path(tempfile.gettempdir(), f"rydaq-{digest}.lock"))
        self._held: list[FileLock] = []

    def acquire(self, wait_s: float = 0.0) -> bool:
        """False if another writer has it for longer than wait_s. A lock that cannot be made is left out."""
        for path in self._paths:
            lock = _file_lock(path)
            try:
                lock.acquire(timeout=wait_s)
                self._held.append(lock)
            except Timeout:
                self.release()
                return False
            except (OSError, NotImplementedError):
                _log.info("%s cannot be locked", path, exc_info=True)
                if path == self._paths[0]:
                    self.seen_by_other_hosts = False
                    with suppress(OSError):
                        path.unlink()
        return True

    def release(self) -> None:
        """Let go, and leave no lock file behind."""
        while self._held:
            lock = self._held.pop()
            with suppress(OSError):
                lock.release()
                Path(lock.lock_file).unlink()

    def is_held(self) -> bool:
        """Whether a writer is at work."""
        for path in self._paths:
            try:
                if path.exists():
                    with _file_lock(path).acquire(timeout=0):
                        pass
            except Timeout:
                return True
            except (OSError, NotImplementedError):  # a read-only folder, or a share without locks
                continue
        return False


def _file_lock(path: Path) -> FileLock:
    # A soft lock is a file's mere presence, which a killed writer would leave behind.
    return FileLock(path, thread_local=False, fallback_to_soft=False)
