"""Traces from a file of named arrays, as HDF5, MATLAB and TDMS files are.

Every maker names things differently, so a file is read by its structure: an array that is named as a time,
a detuning or a ramp is the axis, or else the settings near an array give its sample interval.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from daq.errors import InputError
from daq.traces import preamble as keys
from daq.traces.axis import Doubles, evened, is_axis_like, rising
from daq.traces.binary.channels import with_holes
from daq.traces.entries import Entries, Name, NamedArray, arrays_of
from daq.traces.labels import parse_unit
from daq.traces.roles import axis_unit, best_axis
from daq.traces.text import Warn
from daq.traces.tracefile import AxisKind, TraceFile

_SEGMENT = re.compile(r"\s*Seg(\d+)\s*Data$")  # Keysight: "Channel 1 Seg12Data"


@dataclass(frozen=True)
class _Axis:
    kind: AxisKind
    values: Doubles
    guess: str = ""

    def matches(self, other: "_Axis") -> bool:
        """Each trigger falls anywhere between two samples."""
        if (self.kind, len(self.values)) != (other.kind, len(other.values)):
            return False
        slack = np.ptp(self.values) / (len(self.values) - 1)
        return other is self or bool(np.abs(self.values - other.values).max() <= slack)


@np.errstate(invalid="ignore", over="ignore")  # readings may be infinite
def traces_of_entries(path: Path, format: str, entries: Entries, notes: list[str]) -> TraceFile:
    """The channels that share the axis with the most samples. `notes` holds the warnings so far."""
    arrays = arrays_of(entries)
    powers = next((one.values for one in arrays if one.name[-1].lower() == "rf_power_dbm"), None)
    arrays = [one for one in arrays if one.values is not powers]
    if not arrays:
        raise InputError(
            f"{path} holds no array of real numbers that could be a trace; save plain arrays or CSV"
        )
    axis, members = _largest_family(path, arrays, notes.append)
    channels = _channels(members, len(axis.values), lambda note: notes.append(f"{path}: {note}"))
    if len({len(sweeps) for sweeps in channels.values()}) > 1:
        raise InputError(
            f"{path}: its channels have unequal numbers of sweeps; save each in a file of its own"
        )
    places, volts = rising(
        axis.values, with_holes(list(channels.values())), lambda at: f"{path}, sample {at}", notes.append
    )
    if powers is not None and powers.shape != volts.shape[1:2]:
        raise InputError(
            f"{path}: rf_power_dbm has shape {powers.shape}, but there are {volts.shape[1]} traces"
        )
    return TraceFile(
        path,
        format,
        axis.kind,
        evened(places) if axis.kind == "time_s" else places,
        tuple(channels),
        volts,
        None if powers is None else powers.astype(np.float64),
        warnings=tuple(dict.fromkeys([*notes, axis.guess] if axis.guess else notes)),
        axis_guess=axis.guess,
    )


def _largest_family(path: Path, arrays: list[NamedArray], warn: Warn) -> tuple[_Axis, list[NamedArray]]:
    """Of the sets of arrays that share an axis, the one with the most samples; any with a true axis first."""
    named = [one for one in arrays if _may_be_axis(one)]
    by_place: dict[tuple[Name, int], list[NamedArray]] = {}
    for one in named:
        by_place.setdefault((one.name[:-1], len(one.values)), []).append(one)
    families: list[tuple[_Axis, list[NamedArray]]] = []
    for array in arrays:
        if _may_be_axis(array) and not array.label.is_ramp:
            continue
        if (axis := _axis_of(path, array, by_place)) is not None:
            family = next((family for family in families if family[0].matches(axis)), None)
            if family is None:
                families.append(family := (axis, []))
            family[1].append(array)
    if not families:
        raise InputError(f"{path} holds an axis but no readings of the same length")
    families.sort(
        key=lambda family: (family[0].kind != "sample", sum(one.values.size for one in family[1])),
        reverse=True,
    )
    if others := ["/".join(one.name) for _, members in families[1:] for one in members]:
        listed = ", ".join(others[:4]) + (f" and {len(others) - 4} more" if len(others) > 4 else "")
        warn(f"{path}: arrays that are not on the same axis as the others were left out: {listed}")
    return families[0]


def _may_be_axis(array: NamedArray) -> bool:
    label = array.label
    if array.values.ndim > 1:
        return False
    if label.dimension in ("time", "frequency") and (label.unit or len(label.name) > 1):
        return True
    weakly = (
        label.dimension in ("time", "frequency") or label.is_ramp or label.words in ("x", "x axis", "xdata")
    )
    return weakly and is_axis_like(array.values.astype(np.float64))


def _axis_of(
    path: Path, array: NamedArray, by_place: dict[tuple[Name, int], list[NamedArray]]
) -> _Axis | None:
    """None for a ramp that is itself the axis of the arrays beside it."""
    settings = array.settings
    nearest = (
        by_place.get((array.name[:depth], length), [])
        for depth in range(len(array.name) - 1, -1, -1)
        for length in array.values.shape[::-1]
    )
    candidates = next(filter(None, nearest), [])
    interval = settings.interval_s()
    chosen = best_axis([(one.label, one.values.astype(np.float64)) for one in candidates], bool(interval))
    if chosen is not None:
        axis = candidates[chosen]
        if axis is array:
            return None
        values = axis.values.astype(np.float64)
        unit = axis_unit(axis.label, values, settings, f"{path}, {'/'.join(axis.name)}")
        return _Axis(unit.kind, values * unit.to_si, unit.guess)
    stated = settings.count(keys.LENGTH)
    samples = np.arange(
        stated if stated and stated in array.values.shape else max(array.values.shape), dtype=np.float64
    )
    if not interval:
        return _Axis(
            "sample",
            samples,
            f"{path}: no time, detuning or sample interval is given; samples are only counted",
        )
    start = settings.number(keys.START) or -(settings.number(keys.ZERO_INDEX) or 0.0) * interval
    x_unit = next(filter(None, map(parse_unit, settings.texts(keys.X_UNIT))), None)
    if x_unit and x_unit.dimension != "time":
        return _Axis(
            "sample", samples, f"{path}: {'/'.join(array.name)} is a spectrum or a curve, not a trace in time"
        )
    return _Axis("time_s", (start + interval * samples) * (x_unit.to_si if x_unit else 1.0))


def _channels(members: list[NamedArray], points: int, warn: Warn) -> dict[str, list[np.ndarray]]:
    """Segments, and arrays of one name in several groups, are the successive sweeps of a channel."""
    channels: dict[str, list[np.ndarray]] = {}
    for array in sorted(
        members, key=lambda one: int(found[1]) if (found := _SEGMENT.search(one.name[-1])) else 0
    ):
        name = _channel_name(array, alone=len(members) == 1)
        if name in channels and not _SEGMENT.search(array.name[-1]):
            warn(f"several groups hold a channel {name!r}; they were taken as its successive sweeps")
        rows = np.atleast_2d(array.values)
        if rows.shape == (points, points):
            warn(f"{'/'.join(array.name)} is square; each of its rows was taken as a sweep")
        channels.setdefault(name, []).extend(
            _in_volts(array, rows if rows.shape[1] == points else rows.T, warn)
        )
    return channels


def _channel_name(array: NamedArray, alone: bool) -> str:
    *groups, own = array.name
    if groups and re.fullmatch(
        rf"({re.escape(groups[-1])})?\s*(Seg\d+)?\s*(data|y|values?)", own, re.IGNORECASE
    ):
        return groups[-1]
    return (array.settings.texts(keys.SOURCE) or [""])[0] * alone or array.label.name or own


def _in_volts(array: NamedArray, rows: np.ndarray, warn: Warn) -> np.ndarray:
    """Keysight states the scale of its codes even beside samples that are volts already."""
    gain, where = array.settings.number(keys.Y_GAIN), "/".join(array.name)
    if rows.dtype.kind in "iu" or ((rows % 1 == 0).all() and np.abs(rows).max() > keys.MOST_WHOLE_VOLTS):
        if gain:
            rows = rows * gain + (array.settings.number(keys.Y_OFFSET) or 0.0)
        else:
            warn(f"{where}: these whole numbers may be ADC codes, not volts; they were left unscaled")
    unit = array.label.unit or next(filter(None, map(parse_unit, array.settings.texts(keys.Y_UNIT))), None)
    if unit and unit.dimension == "logarithmic":
        warn(f"{where}: the readings are in decibels and were left so; a fit needs a linear signal")
    return rows * unit.to_si if unit and unit.dimension == "voltage" else rows
