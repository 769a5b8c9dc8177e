"""An Excel workbook as lines of text, one for each row, so that the one table reader reads it."""

import io
import re
import zipfile
from pathlib import Path

from daq.errors import InputError
from daq.limits import MAX_ARRAY_BYTES
from daq.traces.binary.failures import failures_worded
from daq.traces.text import Warn, read_bytes

_NUMBER = re.compile(r"(^|\t)[-+]?[\d.,]+([eE][-+]?\d+)?(\t|$)")
_LEAST_ROWS = 2  # of numbers, for a sheet to count as a table


def is_workbook(path: Path) -> bool:
    """Whether this is an .xlsx file, which is a ZIP archive as a .npz file is."""
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False


def workbook_lines(path: Path, warn: Warn) -> list[str]:
    """The sheet with the most rows of numbers. A formula gives the value that was saved with it."""
    from openpyxl import load_workbook

    stream = io.BytesIO(read_bytes(path))
    sheets: dict[str, list[str]] = {}
    with failures_worded(path):
        with zipfile.ZipFile(stream) as archive:
            if (size := sum(member.file_size for member in archive.infolist())) > MAX_ARRAY_BYTES:
                raise InputError(f"{path} unpacks to {size:,} bytes; the limit is {MAX_ARRAY_BYTES:,}")
        for sheet in load_workbook(stream, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some programs state a wrong size, which would cut the table short
            sheets[sheet.title] = ["\t".join(map(_text, row)) for row in sheet.iter_rows(values_only=True)]
    rows = {title: sum(bool(_NUMBER.search(line)) for line in lines) for title, lines in sheets.items()}
    if not any(rows.values()):
        # A text file that was opened without being split leaves each whole line in the first cell.
        return max(sheets.values(), key=len, default=[]) or [""]
    chosen = max(rows, key=rows.__getitem__)
    if others := [repr(title) for title, count in rows.items() if count >= _LEAST_ROWS and title != chosen]:
        warn(f"{path}: only its longest sheet, {chosen!r}, was read, and not {', '.join(others)}")
    return [line if "\t" in line else f"{line}\t" for line in sheets[chosen]]


def _text(cell: object) -> str:
    if isinstance(cell, str):
        return " ".join(cell.replace('"', "").split())
    return "" if cell is None else str(cell)
