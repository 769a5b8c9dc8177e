"""The base of every calibration on disk: versioned JSON."""

import json
from pathlib import Path
from typing import Self

from pydantic import ValidationError

from daq.errors import InputError
from daq.limits import MAX_CALIBRATION_BYTES
from daq.safe_files import atomic_write
from daq.settings import Settings


class CalibrationFile(Settings):
    """Subclasses give `format` and `version` their defaults. Every version up to that default is read.

    A subclass whose fields change brings older content up to date in a model validator of mode "before".
    """

    format: str
    version: int

    def save(self, path: str | Path, overwrite: bool = False) -> None:
        """Write the file, whole or not at all. An existing one is replaced only with `overwrite`."""
        with atomic_write(Path(path), overwrite=overwrite) as file:
            file.write(self.model_dump_json().encode() + b"\n")

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read a file that `save` wrote. Any other raises an InputError that says what it is instead."""
        from daq.traces import read_text

        path, newest = Path(path), cls.model_fields["version"].default
        kind = cls.model_fields["format"].default
        name = kind if kind.endswith("calibration") else f"{kind} calibration"
        text = read_text(path, limit_bytes=MAX_CALIBRATION_BYTES)
        try:
            content = json.loads(text)
        except (ValueError, RecursionError):
            raise InputError(f"{path} is not a {name}, or it is cut short") from None
        found = content.get("format") if isinstance(content, dict) else None
        if found != kind:
            raise InputError(f"{path} is not a {name}" + (f" (its format is {found!r:.40})" if found else ""))
        if content.get("version") not in range(1, newest + 1):
            raise InputError(
                f"{path} has format version {content.get('version')!r:.20}, and this rydaq reads up to "
                f"version {newest}; upgrade rydaq, or calibrate again"
            )
        try:
            return cls.model_validate(content)
        except ValidationError as error:
            first = error.errors()[0]
            key = ".".join(map(str, first["loc"])) or "content"
            raise InputError(f"{path} is damaged: {key}: {first['msg']}") from None


def refuse_mismatch(path: Path, **pairs: tuple[object, object]) -> None:
    """Each keyword names a setting, with its value in the calibration and its value now."""
    reasons = [
        f"it was made with {key} = {made}, not {now}" for key, (made, now) in pairs.items() if made != now
    ]
    if reasons:
        raise InputError(f"the calibration {path} does not match: {'; '.join(reasons)}")
