"""Tables with one row for each angle: a measured dictionary, or just a list of angles."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.traces.axis import Doubles
from daq.traces.cells import in_cell_order, without_margins, without_numeric_heading
from daq.traces.layout import is_comment
from daq.traces.sources import read_table
from daq.traces.table import Column, Table
from daq.traces.text import Warn

_ANGLE_NAME = re.compile(r"\b(angles?|theta|θ|azimuth|az|aoa|doa|bearing|winkel|ángulo|angulo|angolo)\b")
_SINE_NAME = re.compile(r"sin(e|us)?(\b|theta|θ)")
_RADIANS_IN_TITLE = re.compile(r"(?<![a-z])rad(ians?)?(?![a-z]|[/_](s|per))", re.IGNORECASE)
_ROW_OF_NUMBERS = re.compile(r"\s*[-+]?\d[^\s,;]*([\s,;]+[-+]?[\d.]+([eE][-+]?\d+)?)+[\s,;]*")
_WIDEST_RADIANS = np.pi / 2
_SAME_ANGLE_DEG = 0.05  # radians that are rounded to three places agree so well


@dataclass(frozen=True)
class AngleTable:
    """The rows of a table, in the order of the file. Every number is finite."""

    angles_deg: Doubles
    power: Doubles  # rows x cells, cell 0 first
    lines: NDArray[np.int64]  # the line of the file that each row stands on


def read_angle_table(path: str | Path, warn: Warn = warnings.warn) -> AngleTable:
    """A column of angles, and a column of linear power for each cell, from text or a workbook.

    Headings are optional. They give the angles' column and unit, and the order of the cells.
    """
    table = without_numeric_heading(read_table(Path(path), warn), warn)
    angles, others = _split_off_angles(table, warn)
    _refuse_a_mistyped_first_row(table)
    cells = in_cell_order(table, [column for column in others if not column.is_bookkeeping], warn)
    for column in cells:
        _check_power(table, column)
    if any(column.label.unit and column.label.dimension in ("frequency", "voltage") for column in cells):
        warn(f"{table.path}: by their units the readings may be amplitudes, but they were taken as powers")
    if len({column.label.unit for column in cells} - {None}) > 1:
        raise InputError(f"{table.path}, above line {table.lines[0]}: the cells are in different units")
    power = np.array([column.values for column in cells]).reshape(len(cells), len(table.lines)).T
    return AngleTable(_in_degrees(table, angles, warn), power, table.lines)


def read_angle_list(path: str | Path, warn: Warn = warnings.warn) -> Doubles:
    """Angles in degrees, from a single row or from a column. Columns of names or notes are passed over."""
    table = read_table(Path(path), warn)
    angles, others = _split_off_angles(table, warn)
    # With a single column, nothing tells a mistyped first angle from a title.
    above = table.title.rstrip().split("\n")
    is_heading = _heads_angles(angles) and angles.label.name in above[-1]
    if re.search(r"\d", above[-1]) and not (is_heading or is_comment(above[-1])):
        raise InputError(
            f"{path}, line {len(above)}: {above[-1][:40]!r} holds no angle; below a title, put the heading "
            "'angle_deg'"
        )
    if others and not (_heads_angles(angles) and all(column.label.name for column in others)):
        if len(table.lines) > 1:
            raise InputError(
                f"{table.where(0)}: it is unclear which numbers are the angles; write one angle a line with "
                "a decimal point, or head every column, one of them 'angle_deg'"
            )
        return np.concatenate([_in_degrees(table, column, lambda _: None) for column in (angles, *others)])
    return _in_degrees(table, angles, warn)


def _split_off_angles(table: Table, warn: Warn) -> tuple[Column, list[Column]]:
    columns = without_margins(table.columns)
    named = [column for column in columns if _heads_angles(column)]
    # An unnamed 0, 1, 2, ... is an index only where another column is headed as the angles.
    if len(columns) > 1 and columns[0].counts_rows and (named or columns[0].label.name):
        columns = columns[1:] if columns[0].label.may_count_rows else columns
    taken = named or columns[:1]
    # An angle that never changes, such as an elevation, is a setting.
    angles, *rivals = [column for column in taken if np.ptp(column.values) != 0] or taken[:1]
    if any(
        not np.allclose(_as_degrees(rival), _as_degrees(angles), atol=_SAME_ANGLE_DEG) for rival in rivals
    ):
        warn(
            f"{table.path}: several columns hold different angles, and column {angles.place} "
            f"({angles.label.name!r}) was taken; put the source's angle first"
        )
    return angles, [column for column in columns if not any(column is one for one in taken)]


def _refuse_a_mistyped_first_row(table: Table) -> None:
    """With a slip in its angle, such as the letter O for a zero, that row looks like headings."""
    above = table.title.rstrip().split("\n")
    if _ROW_OF_NUMBERS.fullmatch(above[-1]) and len(re.findall(r"[\d.]+", above[-1])) >= len(table.columns):
        raise InputError(f"{table.path}, line {len(above)}: {above[-1][:40]!r} does not begin with an angle")


def _as_degrees(column: Column) -> Doubles:
    unit = column.label.unit
    return column.values * (unit.to_si / np.radians(1) if unit else 1)


def _heads_angles(column: Column) -> bool:
    label = column.label
    return label.dimension == "angle" or bool(
        _ANGLE_NAME.search(label.words) and not re.search(r"\d", label.name)
    )


def _in_degrees(table: Table, column: Column, warn: Warn) -> Doubles:
    label = column.label
    _check_filled(table, column, "the angle")
    if label.unit and label.dimension == "angle":
        return _as_degrees(column)
    if label.unit or label.unknown_unit or _SINE_NAME.match(label.words):
        raise InputError(
            f"{table.path}, above line {table.lines[0]}: column {column.place} must hold angles in degrees "
            "or radians; head it 'angle (deg)' or 'angle (rad)'"
        )
    if _RADIANS_IN_TITLE.search(table.title) and np.abs(column.values).max() <= _WIDEST_RADIANS:
        warn(f"{table.where(0)}: the angles were read as radians, which the text above them mentions")
        return np.degrees(column.values)
    if 0 < np.abs(column.values).max() <= _WIDEST_RADIANS:
        warn(
            f"{table.where(0)}: the angles have no unit and were read as degrees, though they are small; "
            "if they are radians, head them 'angle (rad)'"
        )
    return column.values


def _check_power(table: Table, column: Column) -> None:
    _check_filled(table, column, "the power")
    if column.label.dimension == "logarithmic":
        raise InputError(f"{table.path}, column {column.place}: the powers must be linear, not in dB")


def _check_filled(table: Table, column: Column, what: str) -> None:
    if (holes := ~np.isfinite(column.values)).any():
        raise InputError(f"{table.where(int(holes.argmax()))}, column {column.place}: {what} is missing")
