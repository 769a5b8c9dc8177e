"""File operations that leave a whole file or none, on Linux, macOS, Windows and network shares."""

import errno
import io
import logging
import os
import secrets
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

from daq.errors import InputError, RunError

if sys.platform == "win32":
    fcntl = None
else:
    import fcntl

SCRATCH_SUFFIX = ".rydaq-partial"
HELD_PATIENCE_S = 3.0  # virus scanners and indexers hold a new file for a fraction of this
_UNSUPPORTED = {errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOTTY}
_BAD_PLACE = {errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.EACCES, errno.EROFS, errno.ENAMETOOLONG}
_Result = TypeVar("_Result")
_log = logging.getLogger(__name__)


@contextmanager
def atomic_write(path: Path, overwrite: bool = True) -> Iterator[BinaryIO]:
    """A binary file that takes this name only once it is whole and on the disk.

    After any failure the old file, if there was one, is unchanged. Raises InputError if nothing can be
    written at that place, and RunError if the writing fails.
    """

    def refuse_existing() -> None:
        if not overwrite and os.path.lexists(path):
            raise InputError(f"{path} exists, and is not overwritten: choose another name")

    refuse_existing()
    if not os.path.isdir(path.parent):  # noqa: PTH112 (Path.is_dir raises for a name that is too long)
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
    target, opened = Path(os.path.realpath(path)), False  # a link keeps pointing at the file
    scratch = target.with_name(f"{target.name[:48]}.{secrets.token_hex(4)}{SCRATCH_SUFFIX}")
    try:
        if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
            with path.open("wb") as device:
                yield device
            return
        with scratch.open("x+b") as file:
            opened = True
            yield file
        with outwait_holders(lambda: scratch.open("r+b")) as file:  # anew, as a library may have closed it
            sync_file(file.fileno())
        with suppress(OSError):
            shutil.copymode(target, scratch)
        refuse_existing()
        move_into_place(scratch, target)
    except OSError as error:
        kind = InputError if error.errno in _BAD_PLACE and not opened else RunError
        raise kind(f"cannot write {path}: {cause_of(error)}") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def is_held(error: OSError) -> bool:
    """Whether this is how Windows, or a share that it serves, says that another program has a file open."""
    return isinstance(error, PermissionError) or error.errno in (errno.EBUSY, errno.ETXTBSY)


def cause_of(error: OSError) -> str:
    """The system's words for an error, with the likely reason where they hide it."""
    return f"{error.strerror or error}{' (another program may have it open)' if is_held(error) else ''}"


def outwait_holders(operation: Callable[[], _Result], patience_s: float | None = None) -> _Result:
    """Repeat a file operation while another program holds the file, for HELD_PATIENCE_S unless told."""
    deadline_s = time.monotonic() + (HELD_PATIENCE_S if patience_s is None else patience_s)
    while True:
        try:
            return operation()
        except OSError as error:
            if not is_held(error) or time.monotonic() >= deadline_s:
                raise
        time.sleep(0.05)


def move_into_place(source: Path, target: Path, patience_s: float | None = None) -> None:
    """Rename a synced file, replacing the target, so that the new name survives a power loss."""
    outwait_holders(lambda: source.replace(target), patience_s)
    sync_folder(target.parent)


def remove(path: Path, patience_s: float | None = None) -> None:
    """Delete a file, if it is there."""
    outwait_holders(lambda: path.unlink(missing_ok=True), patience_s)


def write_all(file: io.RawIOBase, data: bytes | memoryview) -> None:
    """An unbuffered file may take less than it is given."""
    remaining = memoryview(data).cast("B")
    while remaining:
        remaining = remaining[file.write(remaining) :]


def sync_file(descriptor: int) -> None:
    """Return once the file's bytes are on the disk. On macOS, fsync alone leaves them in its cache."""
    if (full_sync := getattr(fcntl, "F_FULLFSYNC", None)) is not None:
        try:
            fcntl.fcntl(descriptor, full_sync)
            return
        except OSError as error:
            if error.errno not in _UNSUPPORTED:  # a network share has only the plain one
                raise
    os.fsync(descriptor)


def sync_folder(folder: Path) -> bool:
    """Put the folder's names on the disk. False where the file system cannot, as on some network shares."""
    if sys.platform == "win32":  # it cannot open a folder, and journals its names itself
        return True
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync_file(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _UNSUPPORTED | {errno.EACCES, errno.EPERM, errno.EBADF}:
            raise
        _log.debug("%s cannot be synced", folder, exc_info=True)
        return False
    return True
