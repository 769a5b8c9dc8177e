"""Traces from CSV and other delimited text."""

import re

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.traces import preamble as keys
from daq.traces.axis import Doubles, Where, evened, rising, sweep_length
from daq.traces.labels import parse_unit
from daq.traces.roles import Roles, assign_roles
from daq.traces.table import Column, Table
from daq.traces.text import Warn
from daq.traces.tracefile import TraceFile


def traces_of_table(table: Table, notes: list[str]) -> TraceFile:
    """`notes` holds the warnings so far, and gains those about this table."""
    roles = assign_roles(table, notes.append)
    kind, guess = roles.unit.kind, roles.unit.guess
    notes += [guess] if guess else []
    columns = [column for _, column in roles.channels]
    names = _channel_names(table, columns)
    rows = _filled_rows(columns)
    _check_length(table, len(rows), notes.append)
    volts = np.array([column.values[rows] for column in columns]) * _to_volts(table, columns, notes.append)
    for name, channel in zip(names, volts, strict=True):
        if (holes := np.isnan(channel)).any():
            where = table.where(rows[holes.argmax()])
            notes.append(
                f"{where}: {name} has no value, or is out of range, in {holes.sum()} samples from here"
            )
    axis, volts, rows = _on_one_axis(table, roles, volts, rows, notes.append)
    axis, volts = _as_sweeps(table, axis, volts, rows, notes.append)
    axis, volts = rising(axis, volts, _where(table, rows), notes.append)
    if kind == "time_s":
        axis = evened(axis)
    pairs = any(text.upper().startswith("ENV") for text in table.preamble.texts(keys.POINT_FORMAT))
    return TraceFile(
        table.path,
        "text",
        kind,
        axis,
        names,
        volts,
        min_max_pairs=pairs,
        warnings=tuple(notes),
        axis_guess=guess,
    )


def _where(table: Table, rows: NDArray[np.intp]) -> Where:
    return lambda row: table.where(rows[row])


def _filled_rows(columns: list[Column]) -> NDArray[np.intp]:
    """Some scopes write the times of the whole screen, with nothing beside those outside the record."""
    filled = np.flatnonzero(~np.all([column.blank for column in columns], axis=0))
    return np.arange(filled[0], filled[-1] + 1)


def _check_length(table: Table, rows: int, warn: Warn) -> None:
    declared = table.preamble.count(keys.SWEEP_LENGTH) or table.preamble.count(keys.LENGTH)
    if declared and rows < (total := declared * (table.preamble.count(keys.SWEEPS) or 1)):
        warn(
            f"{table.where(-1)}: the file ends after {rows:,} of the {total:,} samples that its header states"
        )


def _channel_names(table: Table, columns: list[Column]) -> tuple[str, ...]:
    names = [column.label.name for column in columns]
    sources = table.preamble.texts(keys.SOURCE)
    # With no heading that names an axis or a unit, the row above the data may be just the last setting.
    if len(sources) == len(names) and not any(
        column.label.name and column.label.dimension for column in table.columns
    ):
        names = sources
    short = [re.sub(r"\s*\(.*\)$", "", name) for name in names]
    for candidates in (short, names):
        if all(candidates) and len(set(candidates)) == len(candidates):
            return tuple(candidates)
    return tuple(f"{name} column {column.place}".strip() for name, column in zip(names, columns, strict=True))


def _to_volts(table: Table, columns: list[Column], warn: Warn) -> Doubles:
    stated = [parse_unit(text.rpartition(":")[2]) for text in table.preamble.texts(keys.Y_UNIT)]
    if len(stated) != len(columns):
        stated = [stated[0] if len(set(stated)) == 1 else None] * len(columns)
    factors = []
    for column, fallback in zip(columns, stated, strict=True):
        unit = column.label.unit or fallback
        where = f"{table.where(0)}, column {column.place}"
        whole = (np.nan_to_num(column.values) % 1 == 0).all() and (
            np.abs(column.values) > keys.MOST_WHOLE_VOLTS
        ).any()
        if unit and unit.dimension == "logarithmic":
            warn(f"{where}: the readings are in decibels and were left so; a fit needs a linear signal")
        elif whole and not column.label.unit and unit and unit.to_si == 1:
            warn(f"{where}: these whole numbers may be ADC codes, not volts; they were left unscaled")
        factors.append(unit.to_si if unit and unit.dimension == "voltage" else 1.0)
    return np.array(factors)[:, None]


def _on_one_axis(
    table: Table, roles: Roles, volts: Doubles, rows: NDArray[np.intp], warn: Warn
) -> tuple[Doubles, Doubles, NDArray[np.intp]]:
    """Channel groups side by side each bring an axis. Where those differ, the first one serves all."""
    axes = [axis[rows] for axis, _ in roles.channels]
    first = axes[0]
    slack = 1e-6 * np.abs(np.nan_to_num(np.diff(first))).max(initial=0) + 1e-7 * np.abs(np.nan_to_num(first))
    differing = [at for at, axis in enumerate(axes) if not np.allclose(axis, first, 0, slack, equal_nan=True)]
    if not differing:
        return first, volts, rows
    shared = np.isfinite(first)
    for at in differing:
        kept = np.flatnonzero(np.isfinite(axes[at]))
        own, values = rising(axes[at][kept], volts[at, kept], _where(table, rows[kept]), warn)
        volts[at] = np.interp(first, own, values)
        shared &= (first >= own[0]) & (first <= own[-1])
    if shared.sum() < 2:
        raise InputError(
            f"{table.where(0)}: the channels' axes do not overlap; save each in a file of its own"
        )
    warn(f"{table.where(0)}: the channels' axes differ; where they overlap, all were put on the first")
    return first[shared], volts[:, shared], rows[shared]


def _as_sweeps(
    table: Table, axis: Doubles, volts: Doubles, rows: NDArray[np.intp], warn: Warn
) -> tuple[Doubles, Doubles]:
    """Segments lie one after another; the header gives their length, or the axis starts over."""
    declared = table.preamble.count(keys.SWEEP_LENGTH)
    if not declared and (table.preamble.count(keys.SWEEPS) or 1) > 1:
        declared = table.preamble.count(keys.LENGTH)
    points = min(declared or len(axis), sweep_length(axis))
    sweeps, extra = divmod(len(axis), points)
    if extra:
        warn(f"{table.where(rows[-extra])}: the last sweep has {extra} of {points} samples and was left out")
    axes = axis[: sweeps * points].reshape(sweeps, points)
    unlike = np.abs(np.ptp(axes, axis=1) - np.ptp(axes[0])) > 0.01 * np.ptp(axes[0])
    if unlike.any():
        raise InputError(
            f"{table.where(rows[unlike.argmax() * points])}: this sweep spans more or less than the first"
        )
    return axes[0], volts[:, : sweeps * points].reshape(len(volts), sweeps, points)
