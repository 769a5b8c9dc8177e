"""LabVIEW measurement files (.lvm): a header, then segments that may each have a header of their own."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from daq.errors import InputError
from daq.traces.delimited import traces_of_table
from daq.traces.labels import Label, parse_unit
from daq.traces.table import Table, table_of_lines
from daq.traces.tracefile import TraceFile

SIGNATURE = "LabVIEW Measurement"
_SEGMENT_START = re.compile(rf"Channels\b|{SIGNATURE}")
_HEADING = "X_Value"


def traces_of_lvm(path: Path, lines: list[str], notes: list[str]) -> TraceFile:
    """Segments that follow on in time are one trace. Those that start over are its sweeps."""
    delimiter = lines[0].removeprefix(SIGNATURE)[:1] or (
        "\t" if any("\t" in line for line in lines[:20]) else ","
    )
    lines = _without_special_blocks(lines)
    segments: list[TraceFile] = []
    settings: dict[str, list[str]] = {}
    at = 0
    while at < len(lines):
        key, *values = (cell.strip() for cell in lines[at].split(delimiter))
        end = at + 1
        if key == _HEADING:
            end = next((k for k in range(end, len(lines)) if _SEGMENT_START.match(lines[k])), len(lines))
            segments.append(_segment(path, lines[at:end], at, delimiter, settings, notes))
        settings[key], at = values, end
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


def _segment(
    path: Path,
    lines: list[str],
    offset: int,
    delimiter: str,
    settings: dict[str, list[str]],
    notes: list[str],
) -> TraceFile:
    """The header's values stand above the channels that they belong to."""
    headings = [cell.strip() for cell in lines[0].split(delimiter)]
    width = len(headings) - (headings[-1] == "Comment")
    decimal_comma = settings.get("Decimal_Separator", [""])[0] == "," and delimiter != ","
    rows = ["\t".join((line.split(delimiter) + [""] * width)[:width]) for line in lines]
    rows[1:] = [row.replace(",", ".") if decimal_comma else row for row in rows[1:]]

    def stated(key: str) -> list[str]:
        return [value.replace(",", ".") for value in settings.get(key, []) if value]

    if any(dimension != "Time" for dimension in stated("X_Dimension")):
        raise InputError(f"{path} holds a curve against {stated('X_Dimension')[0]}, not a trace in time")
    if len(set(stated("Delta_X"))) > 1 and headings.count(_HEADING) == 1:
        raise InputError(f"{path}: its channels have different time axes; save each in a file of its own")
    timing = [
        f"# {name} = {stated(key)[0]}" for name, key in (("t0", "X0"), ("dt", "Delta_X")) if stated(key)
    ]
    table = table_of_lines(path, [*timing, *rows], notes.append, offset - len(timing), "\t")
    table = _labelled(table, headings, settings.get("Y_Unit_Label", []))
    stated_samples = min((int(count) for count in stated("Samples") if count.isdecimal()), default=0)
    if len(table.lines) < stated_samples:
        notes.append(
            f"{table.where(-1)}: the segment ends after {len(table.lines):,} of its {stated_samples:,} samples"
        )
    return traces_of_table(table, notes)


def _labelled(table: Table, headings: list[str], units: list[str]) -> Table:
    columns = []
    for column in table.columns:
        heading, unit = headings[column.place - 1], ["", *units, *[""] * len(headings)][column.place - 1]
        if heading == _HEADING:
            label = Label("time", parse_unit("s"))
        else:
            label = Label(column.label.name or heading, column.label.unit or parse_unit(unit))
        columns.append(replace(column, label=label))
    return replace(table, columns=tuple(columns))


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
