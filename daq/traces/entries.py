"""The content of an HDF5, MATLAB or TDMS file in one form: arrays, each with the settings near it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from daq.errors import InputError
from daq.limits import MAX_ARRAY_BYTES
from daq.traces import preamble as keys
from daq.traces.axis import is_axis_like
from daq.traces.labels import Label, parse_label
from daq.traces.preamble import Preamble

Name = tuple[str, ...]  # the groups above an entry, then its own name
Entries = dict[Name, np.ndarray | str]  # attributes too, below the name of what they belong to

_LEGENDS = ("legend", "columns", "labels", "names", "header")


@dataclass(frozen=True)
class NamedArray:
    name: Name
    label: Label
    values: np.ndarray  # one or two dimensions
    settings: Preamble  # its own, then those of its groups


def check_size(path: Path, values: int) -> None:
    """Call this with the number of values that a file declares, before any is read."""
    if 8 * values > MAX_ARRAY_BYTES:
        raise InputError(f"{path} declares {values:,} values; the limit is {MAX_ARRAY_BYTES // 8:,}")


def arrays_of(entries: Entries) -> list[NamedArray]:
    """Text and single numbers are settings. They hold for the arrays beside them and below them."""
    pairs: dict[Name, list[tuple[str, str]]] = {}
    numeric: dict[Name, np.ndarray] = {}
    for name, value in entries.items():
        if isinstance(value, str) or value.size == 1:
            text = value if isinstance(value, str) else repr(float(value.item()))
            pairs.setdefault(name[:-1], []).append((name[-1], text))
        elif value.size and np.squeeze(value).ndim <= 2:
            numeric[name] = np.squeeze(value)
    settings = {owner: Preamble.of_pairs(stated) for owner, stated in pairs.items()}
    arrays = []
    for name, values in numeric.items():
        nearby = [settings[name[:depth]] for depth in range(len(name), -1, -1) if name[:depth] in settings]
        own_unit = settings[name].texts(keys.Y_UNIT) if name in settings else []
        array = NamedArray(name, parse_label(name[-1], *own_unit[:1]), values, Preamble.merged(nearby))
        arrays += _columns_of(array, _legend(entries, name), alone=len(numeric) == 1)
    return arrays


def _legend(entries: Entries, name: Name) -> list[str]:
    found = (entries.get((*owner, word)) for word in _LEGENDS for owner in (name, name[:-1]))
    return next((text.split("\n") for text in found if isinstance(text, str)), [])


def _columns_of(array: NamedArray, legend: Sequence[str], alone: bool) -> list[NamedArray]:
    """A matrix with a legend, or alone in its file with an axis down its first column, is a table."""
    if array.values.ndim == 1:
        return [array]
    ways = sorted((array.values, array.values.T), key=len)
    if array.label.dimension in ("time", "frequency"):  # each sweep may have its own copy of the axis
        for rows in ways:
            first = rows[0].astype(np.float64)
            if is_axis_like(first) and np.allclose(
                rows - rows[:, :1], first - first[0], 0, np.ptp(first) / len(first)
            ):
                return [replace(array, values=first)]
    columns = ways[0]
    if len(legend) != len(columns):
        if not alone or array.settings.interval_s() or not is_axis_like(columns[0].astype(np.float64)):
            return [array]
        legend = ["x", *(f"column {place}" for place in range(2, len(columns) + 1))]
    return [
        replace(array, name=(*array.name, heading), label=parse_label(heading), values=column)
        for heading, column in zip(legend, columns, strict=True)
    ]
