"""A study's finished trials, one JSON line each, from which an interrupted study resumes."""

import json
import zlib
from collections.abc import Iterable
from contextlib import AbstractContextManager
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

from filelock import FileLock, Timeout

from daq.errors import InputError
from simulator.studies.setup import Setup, described
from simulator.studies.study import Trial

FORMAT = "rydaq-trials"
FORMAT_VERSION = 1


def _text(record: dict[str, Any]) -> str:
    return json.dumps(record, separators=(",", ":"))


def _checksum(record: dict[str, Any]) -> int:
    return zlib.crc32(_text(record).encode())


def _verified(line: bytes) -> dict[str, Any]:
    record = json.loads(line)
    if record.pop("crc32") != _checksum(record):
        raise ValueError("the line has changed")
    return record


class TrialLog(AbstractContextManager["TrialLog"]):
    """`trials` holds what is done, by swept value and trial number. Trials of another set-up are refused."""

    def __init__(self, path: Path, study: str, setup: Setup) -> None:
        self.trials: dict[tuple[float, int], Trial] = {}
        self._path = path
        self._settings = {"study": study, "rydaq version": version("rydaq"), **dict(described(setup))}
        self._lock = FileLock(path.with_suffix(".lock"))

    def __enter__(self) -> Self:
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            raise InputError(f"another process is running the study in {self._path}") from None
        try:
            self._load()
        except BaseException:
            self._lock.release()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def add(self, trials: Iterable[Trial]) -> None:
        """Append finished trials to the file."""
        added = {(trial["value"], trial["trial"]): trial for trial in trials}
        header = {"format": FORMAT, "format_version": FORMAT_VERSION, "settings": self._settings}
        with self._path.open("ab") as file:
            lines = [*([] if file.tell() else [header]), *added.values()]
            file.write("".join(_text(line | {"crc32": _checksum(line)}) + "\n" for line in lines).encode())
        self.trials |= added

    def _load(self) -> None:
        text = self._path.read_bytes() if self._path.exists() else b""
        if not text:
            return
        *lines, torn = text.split(b"\n")
        try:
            header, *trials = map(_verified, lines)
            self._check(header)
            self.trials = {(trial["value"], trial["trial"]): trial for trial in trials}
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise InputError(f"{self._path} is damaged, or holds no trials: use another folder") from None
        if torn:  # the line that was being written when the study was killed
            with self._path.open("r+b") as file:
                file.truncate(len(text) - len(torn))

    def _check(self, header: dict[str, Any]) -> None:
        if (header["format"], header["format_version"]) != (FORMAT, FORMAT_VERSION):
            raise InputError(f"{self._path} is in a format that this rydaq cannot resume: use another folder")
        for key, value in self._settings.items():
            if (theirs := header["settings"].get(key)) != value:
                raise InputError(
                    f"{self._path} holds trials with {key} = {json.dumps(theirs)}, not {json.dumps(value)}: "
                    "use another folder"
                )
