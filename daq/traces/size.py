"""Refuse a text file that is past the limits, without parsing it or holding it in memory."""

import re
from pathlib import Path

import numpy as np

from daq.errors import InputError
from daq.limits import MAX_ARRAY_BYTES, MAX_POINTS

_BLOCK_BYTES = 2**22
_TAIL_BYTES = 4096
_NUMBERS_FIRST = re.compile(rb'[\s",;]*[-+.]?\d')


def count_lines(path: Path) -> int:
    """The lines that hold a digit, less any lines of words at the end of the file."""
    count, digit_pending = 0, False
    with path.open("rb") as file:
        while block := file.read(_BLOCK_BYTES):
            data = np.frombuffer(block, np.uint8)
            is_end = (data == ord("\n")) | (data == ord("\r"))
            ends = is_end[is_end | (data - np.uint8(ord("0")) < 10)]  # with all else but the digits taken out
            if len(ends):
                count += int((ends[1:] & ~ends[:-1]).sum()) + (digit_pending and bool(ends[0]))
                digit_pending = not ends[-1]
        file.seek(max(0, file.tell() - _TAIL_BYTES))
        tail = file.read().replace(b"\0", b"").splitlines()[1:]
    footer = sum(bool(re.search(rb"\d", line)) and not _NUMBERS_FIRST.match(line) for line in tail)
    return count + digit_pending - footer


def check_table_size(path: Path, rows: int, columns: int, one_trace: bool) -> None:
    """A table of many sweeps or snapshots may have more rows than one trace may."""
    if one_trace and rows > MAX_POINTS:
        raise InputError(f"{path} has {rows:,} rows; the limit for a trace is {MAX_POINTS:,} samples")
    if 8 * rows * columns > MAX_ARRAY_BYTES:
        raise InputError(f"{path}: {rows:,} lines of {columns:,} columns are more than rydaq reads")
