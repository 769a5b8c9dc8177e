"""Decide which columns of a table are the axis, and in what unit; the rest are channels."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from daq.errors import InputError
from daq.traces import preamble as keys
from daq.traces.axis import Doubles, is_axis_like, sweep_length
from daq.traces.labels import ARBITRARY, Label, parse_unit
from daq.traces.preamble import Preamble
from daq.traces.table import Column, Table
from daq.traces.text import Warn
from daq.traces.tracefile import AxisKind

# No sweep lasts this long, and none spans so few hertz.
_MAX_UNSTATED_SPAN_S = 1e3
_MIN_SPAN_HZ = 1e5
_KINDS: dict[str | None, AxisKind] = {"time": "time_s", "frequency": "detuning_hz", "voltage": "ramp_v"}


@dataclass(frozen=True)
class AxisUnit:
    kind: AxisKind
    to_si: float = 1.0
    guess: str = ""  # the warning, where the file does not say


@dataclass(frozen=True)
class Roles:
    unit: AxisUnit
    channels: list[tuple[Doubles, Column]]  # each with its axis, in SI units


def assign_roles(table: Table, warn: Warn) -> Roles:
    """The axis of each channel of a table."""
    columns = [column for column in table.columns if not column.blank.all()]
    if not columns:
        raise InputError(f"{table.where(0)}: there is no column of readings")
    counter = next(filter(_counts_samples, columns), None) if len(columns) > 1 else None
    columns = [column for column in columns if column is not counter]
    axes = _named_axes(table, columns) or _unnamed_axes(table, columns, after_counter=counter is not None)
    readings = [column for column in columns if not _is_named_axis(column) or len(columns) == 1]
    for column in columns:
        if column.label.dimension == "frequency" and not _among(column, [*axes, *readings]):
            warn(f"{table.where(0)}: column {column.place} is no sweep of a laser, and was left out")
    if not axes:
        return _counted_axis(table, counter, readings)
    unit = axis_unit(
        axes[0].label, axes[0].values, table.preamble, f"{table.where(0)}, column {axes[0].place}"
    )
    if unit.kind == "time_s" and table.title.upper().lstrip('"').startswith("LECROY"):
        unit = AxisUnit("time_s", unit.to_si)
    sign = -1 if unit.kind == "time_s" and _counts_down(axes[0], counter) else 1
    if sign < 0:
        warn(
            f"{table.where(0)}: the times fall while the samples' numbers rise; "
            "the rows were kept in their order, and the times negated"
        )
    channels = []
    axis = sign * axes[0].values * unit.to_si
    for column in columns:
        if _among(column, axes):
            axis = sign * column.values * (column.label.unit.to_si if column.label.unit else unit.to_si)
        elif _among(column, readings):
            channels.append((axis, column))
    if not channels:
        raise InputError(f"{table.where(0)}: there is an axis but no column of readings")
    return Roles(unit, channels)


def best_axis(candidates: Sequence[tuple[Label, Doubles]], has_interval: bool) -> int | None:
    """Which of these is the axis: a swept detuning, which a fit needs; else a time; else a ramp voltage.

    None if the stated sample interval serves better than any of them.
    """
    has_time = has_interval or any(label.dimension == "time" for label, _ in candidates)

    def rank(label: Label, values: Doubles) -> int:
        runs = is_axis_like(values)
        if label.dimension == "frequency":
            # A lock-in logs its reference frequency, which may drift one way for a whole record.
            span_hz = (
                np.ptp(values[np.isfinite(values)]) * (label.unit.to_si if label.unit else 1) if runs else 0
            )
            return 6 if runs and (label.is_detuning or span_hz >= _MIN_SPAN_HZ) else 0 if has_time else 2
        if label.dimension == "time":
            return 5 if runs else 4
        if label.is_ramp:  # one that was recorded in steps stays a channel, to be smoothed later
            return 3 if runs and np.diff(values).all() and not has_interval else 0
        return int(runs)

    ranks = [rank(*candidate) for candidate in candidates]
    return ranks.index(max(ranks)) if any(ranks) else None


def axis_unit(label: Label, values: Doubles, settings: Preamble, where: str) -> AxisUnit:
    """By the heading, or else by the settings, or else by the span."""
    if label.unit and label.dimension in _KINDS:
        span = (np.nanmax(values) - np.nanmin(values)) * label.unit.to_si
        if label.dimension == "frequency" and not label.is_detuning and span < _MIN_SPAN_HZ:
            doubt = f"{where}: this frequency was read as the laser's, though it moves by only {span:.3g} Hz"
            return AxisUnit("detuning_hz", label.unit.to_si, doubt)
        return AxisUnit(_KINDS[label.dimension], label.unit.to_si)
    advice = "head it with a name and a unit, such as 'time (ms)', 'detuning (MHz)' or 'piezo (V)'"
    if label.unknown_unit and not label.unknown_unit.lower().startswith("ch"):
        raise InputError(
            f"{where}: {label.unknown_unit!r} is not a unit of time, frequency or voltage; {advice}"
        )
    stated = next(filter(None, map(parse_unit, settings.texts(keys.X_UNIT))), None)
    # The interval comes first: Siglent states the unit of its screen, and writes seconds.
    if _steps_by_stated_interval(settings, values):
        return AxisUnit("time_s")
    if stated and stated.dimension in _KINDS:
        return AxisUnit(_KINDS[stated.dimension], stated.to_si)
    span = np.nanmax(values) - np.nanmin(values)

    def guessed(kind: AxisKind, words: str) -> AxisUnit:
        return AxisUnit(
            kind, guess=f"{where}: the axis has no unit and was read as {words}; if it is not, {advice}"
        )

    if label.is_ramp:
        return guessed("ramp_v", "the ramp in volts")
    if label.dimension == "time" or (label.dimension != "frequency" and span < _MAX_UNSTATED_SPAN_S):
        return guessed("time_s", "time in seconds")
    if span >= _MIN_SPAN_HZ:
        return guessed("detuning_hz", "detuning in Hz")
    raise InputError(f"{where}: the axis has no unit; {advice}")


def _among(column: Column, columns: Sequence[Column]) -> bool:
    return any(column is other for other in columns)


def _counts_samples(column: Column) -> bool:
    if not column.label.may_count_rows:
        return False
    first_sweep = column.values[: sweep_length(column.values)]
    return bool((np.abs(np.diff(first_sweep)) == 1).all() and first_sweep[0] % 1 == 0)


def _counts_down(times: Column, counter: Column | None) -> bool:
    """Owon's programs write the time that is left until the trigger."""
    if counter is None or len(counter.values) < 2:
        return False
    steps = np.diff(times.values)
    return bool(counter.values[1] > counter.values[0] and (steps < 0).sum() > (steps > 0).sum())


def _is_named_axis(column: Column) -> bool:
    """A lone letter is weak evidence: T may be a transmission."""
    label = column.label
    sure = label.unit or len(label.name) > 1 or is_axis_like(column.values)
    return label.dimension in ("time", "frequency") and bool(sure)


def _named_axes(table: Table, columns: list[Column]) -> list[Column]:
    """The best one, and the like columns of further channel groups."""
    named = list(filter(_is_named_axis, columns))
    # Beside an unheaded time column, a ramp is one more channel.
    if len(columns) > 1 and (named or not _unnamed_axes(table, columns, after_counter=False)):
        named += [column for column in columns if column.label.is_ramp][:1]
    best = best_axis([(column.label, column.values) for column in named], bool(table.preamble.interval_s()))
    if best is None:
        return []
    axes = [named[best]]
    for before, column in pairwise(columns):
        heads_a_group = not _is_named_axis(before) and column.label.dimension == axes[0].label.dimension
        if (
            heads_a_group
            and column.place > axes[0].place
            and _among(column, named)
            and is_axis_like(column.values)
        ):
            axes.append(column)
    return axes


def _unnamed_axes(table: Table, columns: list[Column], after_counter: bool) -> list[Column]:
    """The first column, if it looks like an axis, and its copies in further channel groups."""
    first = columns[0]
    if len(columns) < 2 or (first.label.unit and first.label.unit is not ARBITRARY) or _is_named_axis(first):
        return []
    if (after_counter and first.label.name) or first.label.is_ramp:
        return []
    # Where the interval is stated, a named column that steps otherwise is a channel that carries a ramp.
    is_channel = table.preamble.interval_s() and not first.label.may_count_rows
    if not (
        _steps_by_stated_interval(table.preamble, first.values)
        or (is_axis_like(first.values) and not is_channel)
    ):
        return []
    return [column for column in columns if np.array_equal(column.values, first.values, equal_nan=True)]


def _counted_axis(table: Table, counter: Column | None, columns: list[Column]) -> Roles:
    if table.first_break and counter is None:
        raise InputError(
            f"{table.path}, line {table.first_break}: text interrupts the numbers, and with no time column "
            "it is unclear what follows it; save each trace in a file of its own"
        )
    if not columns:
        raise InputError(f"{table.where(0)}: there is no column of readings")
    samples = counter.values if counter else np.arange(len(table.lines), dtype=np.float64)
    interval_s = table.preamble.interval_s()
    if interval_s is None and table.clock_s is not None:
        return Roles(AxisUnit("time_s"), [(table.clock_s, column) for column in columns])
    if interval_s is None:
        guess = f"{table.where(0)}: no time, detuning or sample interval is given; samples are only counted"
        return Roles(AxisUnit("sample", guess=guess), [(samples, column) for column in columns])
    times_s = (table.preamble.number(keys.START) or 0.0) + samples * interval_s
    return Roles(AxisUnit("time_s"), [(times_s, column) for column in columns])


def _steps_by_stated_interval(settings: Preamble, values: Doubles) -> bool:
    interval_s = settings.interval_s()
    values = values[np.isfinite(values)]
    if not interval_s or len(values) < 2:
        return False
    return bool(abs(np.median(np.abs(np.diff(values))) - interval_s) < 0.1 * interval_s)
