"""Columns that stand for the cells of the array, and the order that their headings give them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from daq.errors import InputError
from daq.traces.table import Column, Table
from daq.traces.text import Warn

_NUMBERED = re.compile(r"(\D*?)([-+\u2212\u2013]?)(\d+(?:[.,]\d+)?)(\D*)")
_NUMBER = re.compile(r"(\d+(?:[.,]\d+)?)")
_EVEN_STEPS = 0.01  # readings do not step so evenly by chance; rounded positions do


def without_margins(columns: Sequence[Column]) -> list[Column]:
    """Blank and unnamed at either edge: a margin or a trailing delimiter. Anywhere else: a dead cell."""
    columns = list(columns)
    for edge in (0, -1):
        while len(columns) > 1 and columns[edge].blank.all() and not columns[edge].label.name:
            columns.pop(edge)
    return columns


def without_numeric_heading(table: Table, warn: Warn) -> Table:
    """Cells headed 0, 1, 2, ... or with their positions look like a first row of readings."""
    first = np.array([column.values[0] for column in table.columns if not column.blank[0]])
    if any(column.label.name for column in table.columns) or len(first) < 3 or len(table.lines) < 2:
        return table
    steps = np.diff(first)
    if not (first.min() in (0, 1) and set(steps) in ({1}, {-1})):
        even = np.isfinite(steps).all() and np.ptp(steps) < _EVEN_STEPS * abs(steps.mean())
        if len(first) < 4 or not even:
            return table
        warn(f"{table.where(0)}: these numbers run in even steps, so they were taken for headings")
    columns = []
    for column in table.columns:
        name = "" if column.blank[0] else np.format_float_positional(column.values[0], trim="-")
        columns.append(
            Column(column.place, replace(column.label, name=name), column.values[1:], column.blank[1:])
        )
    return replace(table, columns=tuple(columns), lines=table.lines[1:])


def in_cell_order(table: Table, columns: list[Column], warn: Warn) -> list[Column]:
    """Where headings number or place the cells, they decide: other columns go, and cell_10 follows cell_9."""
    names = [column.label.name.casefold() for column in columns]
    parts = [_NUMBERED.fullmatch(name) for name in _without_shared_numbers(names)]
    patterns = Counter((part[1], part[4]) for part in parts if part)
    pattern, count = patterns.most_common(1)[0] if patterns else (("", ""), 0)
    if 2 * count <= len(columns):
        padded = [_NUMBER.sub(lambda number: number[0].zfill(12), name) for name in names]
        if len(names) > 2 and all(left > right for left, right in pairwise(padded)):
            warn(
                f"{table.path}: the headings run backwards, but the first column was taken as cell 0; "
                "head them cell_0, cell_1, ... to set the order"
            )
        return columns
    parts = [part if part and (part[1], part[4]) == pattern else None for part in parts]
    # The dash of cell-1, cell-2 is no minus sign.
    hyphenated = pattern[0][-1:].isalpha() and all(part[2] for part in parts if part)
    cells: dict[float, Column] = {}
    for column, part in zip(columns, parts, strict=True):
        if not part:
            warn(f"{table.path}: column {column.place} ({column.label.name!r}) is no cell; left out")
            continue
        sign = 1 if hyphenated or part[2] in ("", "+") else -1
        if cells.setdefault(sign * float(part[3].replace(",", ".")), column) is not column:
            raise InputError(f"{table.path}, above line {table.lines[0]}: two columns are headed {part[0]!r}")
    numbers = sorted(cells)
    if list(cells) != numbers:
        warn(f"{table.path}: the columns were put in the order of the numbers in their headings")
    steps = np.diff(numbers)
    if len(steps) and steps.max() > 1.5 * steps.min():
        warn(
            f"{table.path}: the cell numbers in the headings have gaps; the columns were taken as neighbours"
        )
    return [cells[number] for number in numbers]


def _without_shared_numbers(names: list[str]) -> list[str]:
    """The 5 of `cell 0 at 5 GHz`, `cell 1 at 5 GHz`, ... numbers no cell, so a letter takes its place."""
    split = [_NUMBER.split(name) for name in names]  # text, number, text, ...
    several = [pieces for pieces in split if len(pieces) > 3]
    for at in range(1, min(map(len, several), default=0), 2):
        if len({pieces[at] for pieces in several}) == 1:
            for pieces in several:
                pieces[at] = "n"
    return ["".join(pieces) for pieces in split]
