"""LabVIEW measurement files (.lvm): a header, then segments that may each have a header of their own."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from daq.errors import InputError
from daq.traces.delimited import traces_of_table
from daq.traces.labels import Label, parse_label, parse_unit
from daq.traces.numerals import parse_number
from daq.traces.table import Column, Table, table_of_lines
from daq.traces.text import Warn
from daq.traces.tracefile import TraceFile

SIGNATURE = "LabVIEW Measurement"
_SEGMENT_START = re.compile(rf"Channels\b|{SIGNATURE}")
_HEADING = "X_Value"
_HEADER_LINE = re.compile(r"[A-Za-z*]")
_HEADER_LINES = 20
_TIME = Label("time", parse_unit("s"))

Header = dict[str, list[str]]


def traces_of_lvm(path: Path, lines: list[str], notes: list[str]) -> TraceFile:
    """Segments that follow on in time are one trace. Those that start over are its sweeps."""
    delimiter = "\t" if any("\t" in line for line in lines[:_HEADER_LINES]) else ","
    lines = _without_special_blocks(lines)
    segments: list[TraceFile] = []
    header: Header = {}
    at = 0
    while at < len(lines):
        key, *values = (cell.strip() for cell in lines[at].split(delimiter))
        end = at + 1
        if key == _HEADING:
            # A loop that writes one reading at a time may repeat the header before each.
            if set(header.get("Samples", [])) - {"", "0"} == {"1"}:
                lines[end:] = ["" if _HEADER_LINE.match(line) else line for line in lines[end:]]
            end = next((k for k in range(end, len(lines)) if _SEGMENT_START.match(lines[k])), len(lines))
            table = _table(path, lines[at:end], at, delimiter, header, notes.append)
            segments.append(traces_of_table(_with_times(table, header, notes.append), notes))
        header[key], at = [value.replace(",", ".") for value in values], end
    if not segments:
        raise InputError(f"{path} is truncated: it ends before a line that begins with {_HEADING}")
    return replace(_joined(segments), format="LabVIEW", warnings=tuple(dict.fromkeys(notes)))


def _without_special_blocks(lines: list[str]) -> list[str]:
    kept, inside = [], False
    for line in lines:
        inside = inside or line.startswith("***Start_Special")
        kept.append("" if inside else line)
        inside = inside and not line.startswith("***End_Special")
    return kept


def _table(path: Path, lines: list[str], offset: int, delimiter: str, header: Header, warn: Warn) -> Table:
    """The header has settled the delimiter, the decimal mark and the headings, so none is guessed."""
    headings = [cell.strip() for cell in lines[0].split(delimiter)]
    width = len(headings) - (headings[-1] == "Comment")
    rows = ["\t".join(line.split(delimiter)[:width]).replace(",", ".") for line in lines[1:]]
    rows = [row + "\t" * (width - 1 - row.count("\t")) for row in rows]
    table = table_of_lines(path, rows, warn, offset + 1, "\t")
    columns = []
    for column in table.columns:
        heading, unit = headings[column.place - 1], _stated(header, "Y_Unit_Label", column)
        label = parse_label(heading, unit if parse_unit(unit) else "")
        columns.append(replace(column, label=_TIME if heading == _HEADING else label))
    return replace(table, columns=tuple(columns))


def _stated(header: Header, key: str, column: Column) -> str:
    """A header's values stand above the channels that they belong to."""
    values = header.get(key, [])
    return values[column.place - 2] if 0 <= column.place - 2 < len(values) else ""


def _with_times(table: Table, header: Header, warn: Warn) -> Table:
    """Without an X column the header gives the times."""
    first, *others = table.columns
    channels = [column for column in others if column.label is not _TIME and not column.blank.all()]

    def numbers(key: str) -> set[float]:
        return {parse_number(_stated(header, key, column), ".") or 0.0 for column in channels}

    if curves := {_stated(header, "X_Dimension", column) for column in channels} - {"Time", ""}:
        raise InputError(f"{table.path} holds a curve against {min(curves)}, not a trace in time")
    if len(intervals_s := numbers("Delta_X")) > 1 and not any(column.label is _TIME for column in others):
        raise InputError(
            f"{table.path}: its channels have different time axes; save each in a file of its own"
        )
    if len(table.lines) < (samples := min(numbers("Samples"), default=0)):
        warn(f"{table.where(-1)}: the segment ends after {len(table.lines):,} of its {samples:,.0f} samples")
    if first.blank.all() and intervals_s:
        times_s = min(numbers("X0")) + min(intervals_s) * np.arange(len(table.lines))
        first = replace(first, values=times_s, blank=~first.blank)
    if not np.ptp(first.values) > 0 and np.isfinite(first.values).all():
        return replace(table, columns=tuple(others))
    if (np.diff(first.values[:_HEADER_LINES]) == 1).all():
        warn(f"{table.path}: its sample interval of 1 s is what LabVIEW writes when it was given none")
    return replace(table, columns=(first, *others))


def _joined(segments: list[TraceFile]) -> TraceFile:
    first = segments[0]
    if any((one.channels, one.axis_kind) != (first.channels, first.axis_kind) for one in segments):
        raise InputError(
            f"{first.path}: its segments hold different channels; save each in a file of its own"
        )
    axis = np.concatenate([one.axis for one in segments])
    step = np.ptp(first.axis) / (len(first.axis) - 1)
    if len(segments) == 1 or (
        np.allclose(np.diff(axis), step, 0.5, 0) and all(one.values.shape[1] == 1 for one in segments)
    ):
        return replace(first, axis=axis, values=np.concatenate([one.values for one in segments], axis=2))
    if any(
        len(one.axis) != len(first.axis) or abs(np.ptp(one.axis) - np.ptp(first.axis)) > step
        for one in segments
    ):
        raise InputError(f"{first.path}: its segments differ in length; save each in a file of its own")
    return replace(first, values=np.concatenate([one.values for one in segments], axis=1))
