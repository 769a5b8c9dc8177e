"""The names of the files that make up one capture."""

import os
import re
from pathlib import Path

from daq.safe_files import SCRATCH_SUFFIX


def part_path(path: Path, number: int) -> Path:
    """Parts are found by name and never through a stored path, so a capture can be moved or renamed."""
    return path if number == 1 else path.with_name(f"{path.stem}.part{number:04d}{path.suffix}")


def first_part_path(part: Path) -> Path:
    """The name of the capture that a later part belongs to. Any other name is given back."""
    return part.with_name(re.sub(r"(?<=.)\.part\d{4,}(?=(\.[^.]*)?$)", "", part.name))


def journal_path(part: Path) -> Path:
    return Path(f"{part}.journal")


def scratch_path(target: Path) -> Path:
    return target.with_name(target.name + SCRATCH_SUFFIX)


def later_part_numbers(path: Path) -> list[int]:
    """Of the parts after the first that are in the folder, as a file or as a journal."""
    name = re.compile(rf"{re.escape(path.stem)}\.part(\d{{4,}}){re.escape(path.suffix)}(\.journal)?")
    matches = (name.fullmatch(file.name) for file in path.parent.glob("*.part*"))
    return sorted({int(match[1]) for match in matches if match} - {0, 1})


def files_in_the_way(path: Path) -> list[Path]:
    parts = (part_path(path, number) for number in (1, *later_part_numbers(path)))
    return [file for part in parts for file in (part, journal_path(part)) if os.path.lexists(file)]
