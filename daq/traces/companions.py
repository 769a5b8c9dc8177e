"""Rohde & Schwarz saves a trace as two files: name.bin or name.csv describes it, and name.Wfm.* holds it."""

import re
from pathlib import Path

from daq.errors import InputError
from daq.traces.text import read_bytes

_HEAD_BYTES = 2**20
_XML_MARK = b'SaveItemType="Data"'
_TIMING = re.compile(rb'(?:Name="|^)(Resolution|XStart)(?::|"[^>]*? Value=")([-+.\deE]+)', re.MULTILINE)


def file_to_read(path: Path, head: bytes) -> Path:
    """Either half may be named. A binary pair is read from its description, a text pair from its data."""
    if path.name.lower().endswith(".wfm.bin"):
        if description := _description_of(path, ".bin"):
            return description
        raise InputError(
            f"{path} is the data half of a Rohde & Schwarz export; put {path.name[:-8]}.bin, which "
            "describes it, in the same folder"
        )
    data = path.with_name(f"{path.stem}.Wfm{path.suffix}")
    if _XML_MARK in head and not data.is_file():
        raise InputError(
            f"{path} only describes a trace; put {data.name}, which holds it, in the same folder"
        )
    return data if _XML_MARK not in head and data.is_file() and _describes(path) else path


def is_data_half(path: Path) -> bool:
    """Whether a folder's listing would name this trace a second time, through its description."""
    return bool(re.search(r"\.wfm\.\w+$", path.name, re.IGNORECASE) and _description_of(path, path.suffix))


def timing_of(path: Path) -> list[list[str]]:
    """The sample interval and the start of name.Wfm.csv, as rows of settings."""
    if not path.name.lower().endswith(".wfm.csv"):
        return []
    description = _description_of(path, ".csv") or _description_of(path, ".bin")
    found = _TIMING.findall(read_bytes(description, _HEAD_BYTES)) if description else []
    return [["dt" if key == b"Resolution" else "t0", value.decode()] for key, value in found]


def _description_of(data: Path, suffix: str) -> Path | None:
    stem = data.name.rsplit(".", 2)[0]
    candidates = (data.with_name(stem + ending) for ending in (suffix.lower(), suffix.upper()))
    return next((path for path in candidates if path.is_file() and _describes(path)), None)


def _describes(path: Path) -> bool:
    return bool(_TIMING.search(read_bytes(path, _HEAD_BYTES)))
