"""Results that appear whole or not at all: calibrations, reports, tables and plots."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from daq.errors import InputError, RunError


def check_new(path: Path, overwrite: bool = False) -> None:
    """Refuse a name that cannot be written, before the work is done and not after."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file")
    if os.path.lexists(path) and not overwrite:
        raise InputError(
            f"{path} exists already, and is not overwritten; choose another name, or remove it first"
        )
    if not path.absolute().parent.is_dir():
        raise InputError(f"{path} cannot be written: its folder does not exist")


@contextmanager
def whole_file(path: Path, overwrite: bool = False) -> Iterator[Path]:
    """Gives a scratch path with the same suffix, which takes the name `path` once the block has ended well."""
    check_new(path, overwrite)
    scratch = path.with_name(f".rydaq-{secrets.token_hex(4)}{path.suffix}")
    try:
        scratch.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from error
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        check_new(path, overwrite)
        scratch.replace(path)
    except OSError as error:
        raise RunError(f"writing {path} failed: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            scratch.unlink(missing_ok=True)


def write_whole(path: Path, content: str | bytes, overwrite: bool = False) -> None:
    """Write text as UTF-8, or bytes."""
    with whole_file(path, overwrite) as scratch:
        scratch.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
