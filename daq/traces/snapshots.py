"""Tables of Rabi frequencies, one snapshot a row and one cell a column."""

import math
import re
import warnings
from pathlib import Path

import numpy as np

from daq.errors import InputError
from daq.limits import MAX_CELLS
from daq.traces import arrays
from daq.traces.axis import Doubles
from daq.traces.cells import in_cell_order, without_margins, without_numeric_heading
from daq.traces.labels import Unit, parse_unit
from daq.traces.sources import holds_table, read_table
from daq.traces.table import Column, Table
from daq.traces.text import Warn, read_bytes

_MIN_ROWS_TO_TELL_A_CLOCK = 12  # so many readings do not rise one after another by chance


def read_snapshot_table(path: str | Path, warn: Warn = warnings.warn) -> Doubles:
    """Snapshots x cells in rad/s, from .npy, text or a workbook. NaN is a missing reading."""
    path = Path(path)
    head = read_bytes(path, 4096)
    if head.startswith(arrays.NPY_SIGNATURE):
        rabi = arrays.real_numbers(str(path), arrays.read_array(path))
        if rabi.ndim != 2 or not rabi.size:
            raise InputError(f"{path} must hold snapshots x cells, but its shape is {rabi.shape}")
        table = None
    elif holds_table(path, head):
        table = without_numeric_heading(read_table(path, warn), warn)
        rabi = _from_text(table, warn)
    else:
        raise InputError(f"{path} is not a table of snapshots; save it as .csv, .xlsx or .npy")
    if rabi.shape[1] > MAX_CELLS:
        raise InputError(
            f"{path} has {rabi.shape[1]:,} cells; the limit is {MAX_CELLS:,} (rows are snapshots)"
        )
    rabi[np.isinf(rabi)] = np.nan
    if (rabi < 0).any():
        row, cell = np.argwhere(rabi < 0)[0]
        where = table.where(row) if table else f"{path}, row {row}"
        raise InputError(
            f"{where}: cell {cell} is negative, which a Rabi frequency cannot be; NaN marks no reading"
        )
    return rabi


def _from_text(table: Table, warn: Warn) -> Doubles:
    columns = [column for column in without_margins(table.columns) if not column.is_bookkeeping]
    while len(columns) > 1 and _is_unnamed_bookkeeping(columns[0], columns[1]):
        warn(f"{table.where(0)}: column {columns.pop(0).place} only rises; it was taken for an index or time")
    columns = in_cell_order(table, columns, warn)
    if not columns:
        raise InputError(f"{table.where(0)}: there is no column of Rabi frequencies")
    return np.column_stack([column.values for column in columns]) * _to_rad_s(table, columns)


def _is_unnamed_bookkeeping(column: Column, neighbour: Column) -> bool:
    if column.label.name and not (column.counts_rows and len(column.values) > 2):
        return False
    if neighbour.label.name and not column.label.name:
        return True
    rows = len(column.values)
    rises = bool((np.diff(column.values) > 0).all())
    return (column.counts_rows and rows > 2) or (rises and rows >= _MIN_ROWS_TO_TELL_A_CLOCK)


def _to_rad_s(table: Table, columns: list[Column]) -> Doubles:
    units = [column.label.unit for column in columns]
    where = f"{table.path}, above line {table.lines[0]}"
    for column in columns:
        unit = column.label.unit
        if (unit and unit.dimension != "frequency") or (not unit and column.label.unknown_unit):
            raise InputError(f"{where}: column {column.place} is not in rad/s, Hz, kHz or MHz")
    if not any(units):
        units = [_unit_in_title(table.title)] * len(columns)
    elif not all(units):
        raise InputError(f"{where}: column {columns[units.index(None)].place} states no unit, but others do")
    return np.array([unit.to_si * math.tau if unit else 1.0 for unit in units])


def _unit_in_title(title: str) -> Unit | None:
    """As in "Rabi frequency (MHz)"; not as in "source at 5 GHz"."""
    for text in re.findall(r"(?:[(\[]|\bin |units?\W+)([\w/]+)", title, re.IGNORECASE):
        if (unit := parse_unit(text)) and unit.dimension == "frequency":
            return unit
    return None
