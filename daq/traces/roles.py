"""Decide which columns of a table are the axis, and in what unit; the rest are channels."""

from dataclasses import dataclass

import numpy as np

from daq.errors import InputError
from daq.traces import preamble as keys
from daq.traces.axis import Doubles, is_axis_like, sweep_length
from daq.traces.labels import parse_unit
from daq.traces.table import Column, Table
from daq.traces.text import Warn
from daq.traces.tracefile import AxisKind

# With no unit stated: no sweep lasts this long, and none spans so few hertz.
_MAX_UNSTATED_SPAN_S = 1e3
_MIN_UNSTATED_SPAN_HZ = 1e5


@dataclass(frozen=True)
class Roles:
    kind: AxisKind
    channels: list[tuple[Doubles, Column]]  # each with its axis, in SI units


def assign_roles(table: Table, warn: Warn) -> Roles:
    columns = [column for column in table.columns if not column.blank.all()]
    counter = next(filter(_counts_samples, columns), None) if len(columns) > 1 else None
    columns = [column for column in columns if column is not counter]
    axes = _named_axes(columns) or _unnamed_axes(table, columns, after_counter=counter is not None)
    if not axes:
        return _counted_axis(table, counter, columns, warn)
    kind, to_si = _axis_unit(table, axes[0], warn)
    channels = []
    axis = axes[0].values * to_si
    for column in columns:
        if any(column is other for other in axes):
            axis = column.values * (column.label.unit.to_si if column.label.unit else to_si)
        elif not _is_named_axis(column):
            channels.append((axis, column))
        elif column.label.dimension == "frequency":
            warn(f"{table.where(0)}: column {column.place} does not run like an axis, so the time was used")
    if not channels:
        raise InputError(f"{table.where(0)}: there is an axis but no column of readings")
    return Roles(kind, channels)


def _counts_samples(column: Column) -> bool:
    if not column.label.may_count_rows:
        return False
    first_sweep = column.values[: sweep_length(column.values)]
    return bool((np.abs(np.diff(first_sweep)) == 1).all() and first_sweep[0] % 1 == 0)


def _is_named_axis(column: Column) -> bool:
    """A lone letter is weak evidence: T may be a transmission."""
    label = column.label
    sure = label.unit or len(label.name) > 1 or is_axis_like(column.values)
    return label.dimension in ("time", "frequency") and bool(sure)


def _named_axes(columns: list[Column]) -> list[Column]:
    """Detuning is preferred to time, as it is what the fit needs, unless only the time runs like an axis."""
    named = sorted(filter(_is_named_axis, columns), key=lambda column: column.label.dimension != "frequency")
    best = next((column for column in named if is_axis_like(column.values)), named[0] if named else None)
    return [column for column in named if best and column.label.dimension == best.label.dimension]


def _unnamed_axes(table: Table, columns: list[Column], after_counter: bool) -> list[Column]:
    """The first column, if it looks like an axis, and its copies in further channel groups."""
    first = columns[0]
    if len(columns) < 2 or (first.label.unit and first.label.dimension != "other"):
        return []
    if after_counter and first.label.name:
        return []
    if not (_steps_by_stated_interval(table, first) or is_axis_like(first.values)):
        return []
    return [column for column in columns if np.array_equal(column.values, first.values, equal_nan=True)]


def _counted_axis(table: Table, counter: Column | None, columns: list[Column], warn: Warn) -> Roles:
    if table.first_break and counter is None:
        raise InputError(
            f"{table.path}, line {table.first_break}: text interrupts the numbers, and with no time column "
            "it is unclear what follows it; save each trace in a file of its own"
        )
    samples = counter.values if counter else np.arange(len(table.lines), dtype=np.float64)
    interval_s = table.preamble.interval_s()
    if interval_s is None:
        warn(f"{table.where(0)}: no time, detuning or sample interval is given; samples are only counted")
        return Roles("sample", [(samples, column) for column in columns])
    times_s = (table.preamble.number(keys.START) or 0.0) + samples * interval_s
    return Roles("time_s", [(times_s, column) for column in columns])


def _axis_unit(table: Table, axis: Column, warn: Warn) -> tuple[AxisKind, float]:
    label = axis.label
    where = f"{table.where(0)}, column {axis.place}"
    if label.unit and _is_named_axis(axis):
        return "time_s" if label.dimension == "time" else "detuning_hz", label.unit.to_si
    advice = "head it with a name and a unit, such as 'time (ms)' or 'detuning (MHz)'"
    if label.unknown_unit and not label.unknown_unit.lower().startswith("ch"):
        raise InputError(f"{where}: {label.unknown_unit!r} is not a unit of time or frequency; {advice}")
    stated = next(filter(None, map(parse_unit, table.preamble.texts(keys.X_UNIT))), None)
    # The interval comes first: Siglent states the unit of its screen, and writes seconds.
    if _steps_by_stated_interval(table, axis):
        return "time_s", 1.0
    if stated and stated.dimension in ("time", "frequency"):
        return "time_s" if stated.dimension == "time" else "detuning_hz", stated.to_si
    span = np.nanmax(axis.values) - np.nanmin(axis.values)
    if label.dimension == "time" or (label.dimension != "frequency" and span < _MAX_UNSTATED_SPAN_S):
        if not table.title.upper().lstrip('"').startswith("LECROY"):
            warn(f"{where}: the axis has no unit and was read as time in seconds; if it is not, {advice}")
        return "time_s", 1.0
    if span >= _MIN_UNSTATED_SPAN_HZ:
        warn(f"{where}: the axis has no unit and was read as detuning in Hz; if it is not, {advice}")
        return "detuning_hz", 1.0
    raise InputError(f"{where}: the axis has no unit; {advice}")


def _steps_by_stated_interval(table: Table, column: Column) -> bool:
    interval_s = table.preamble.interval_s()
    values = column.values[np.isfinite(column.values)]
    if not interval_s or len(values) < 2:
        return False
    return bool(abs(np.median(np.abs(np.diff(values))) - interval_s) < 0.1 * interval_s)
