"""What Windows and network shares do to files, by injection."""

import errno
import io
import os
import time
from pathlib import Path


def hold(monkeypatch, name, for_s=float("inf"), writable=False):
    """Another program has the file open, as Windows shows it: no renaming, no deleting, maybe no writing."""
    first_refusal = []

    def guard(owner, function, refuses):
        original = getattr(owner, function)

        def guarded(*arguments, **options):
            paths = [each for each in arguments[:2] if isinstance(each, Path)]
            if any(path.name == name and path.exists() for path in paths) and refuses(arguments):
                first_refusal.append(time.monotonic())
                if time.monotonic() < first_refusal[0] + for_s:
                    raise PermissionError(errno.EACCES, "The process cannot access the file")
            return original(*arguments, **options)

        monkeypatch.setattr(owner, function, guarded)

    guard(os, "replace", lambda _: True)
    guard(os, "unlink", lambda _: True)
    guard(io, "open", lambda arguments: not writable and arguments[1] not in ("r", "rb"))
    return first_refusal


def failing(code):
    def fail(*_, **__):
        raise OSError(code, os.strerror(code))

    return fail
