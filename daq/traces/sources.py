"""The lines of a table, from a text file or a workbook."""

import re
from pathlib import Path

from daq.errors import InputError
from daq.limits import MAX_ARRAY_BYTES
from daq.traces import preamble as keys
from daq.traces.axis import sweep_length
from daq.traces.size import check_table_size, count_lines
from daq.traces.table import Table, table_of_lines
from daq.traces.text import Warn, is_text, read_bytes, read_first_lines, read_text
from daq.traces.workbook import is_workbook, workbook_lines

_SAMPLE_BYTES = 2**21
_OLD_WORKBOOK_SIGNATURE = b"\xd0\xcf\x11\xe0"


def holds_table(path: Path, head: bytes) -> bool:
    """Whether a file that begins like this is text or a workbook."""
    return is_text(head) or head.startswith(_OLD_WORKBOOK_SIGNATURE) or is_workbook(path)


def read_table(path: Path, warn: Warn) -> Table:
    """The table of a text file or a workbook."""
    return table_of_lines(path, read_lines(path, warn), warn)


def read_lines(path: Path, warn: Warn, one_trace: bool = False) -> list[str]:
    """The lines of a text file, or the rows of a workbook. A table past the limits is refused unread."""
    if is_workbook(path):
        return workbook_lines(path, warn)
    if read_bytes(path, 4) == _OLD_WORKBOOK_SIGNATURE:
        raise InputError(f"{path} is an old or encrypted Excel workbook; save the sheet as .xlsx or CSV")
    if 8 * _SAMPLE_BYTES < path.stat().st_size <= MAX_ARRAY_BYTES:
        _check_by_sample(path, count_lines(path), one_trace)
    return read_text(path, warn).split("\n")


def _check_by_sample(path: Path, lines: int, one_trace: bool) -> None:
    """The beginning of a file tells how wide it is, and whether it holds one sweep or many."""
    try:
        sample = table_of_lines(path, read_first_lines(path, _SAMPLE_BYTES), lambda _: None)
    except InputError:
        return  # reading the whole file will name the fault, if it is one
    above = sum(bool(re.search(r"\d", line)) for line in sample.title.split("\n"))
    first = sample.columns[0].values
    restarts = sweep_length(first) < len(first) or (sample.preamble.count(keys.SWEEPS) or 1) > 1
    check_table_size(path, lines - above, len(sample.columns), one_trace and not restarts)
