"""Open a trace file of any kind. Its content decides the kind, never its name."""

import contextlib
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from daq.errors import InputError, RunError
from daq.traces import arrays, labview
from daq.traces.binary import hdf5, isf, lecroy, matlab, tdms
from daq.traces.binary.vendor import read_vendor_binary
from daq.traces.companions import file_to_read, timing_of
from daq.traces.delimited import traces_of_table
from daq.traces.labels import parse_label
from daq.traces.layout import turned_upright
from daq.traces.preamble import Preamble
from daq.traces.ramp import against_ramp
from daq.traces.sources import holds_table, read_lines
from daq.traces.table import table_of_lines
from daq.traces.text import read_bytes
from daq.traces.tracefile import TraceFile

_HEAD_BYTES = 4096
_PICTURE = "a picture; on the scope, save the waveform instead of the screen"
_NOT_TRACES = {
    arrays.NPY_SIGNATURE: "a single array with no axis; save detuning_hz and transmission in a .npz file",
    tdms.INDEX_SIGNATURE: "only the index of a TDMS file; give the .tdms file beside it",
    b"\x89PNG": _PICTURE,
    b"\xff\xd8\xff": _PICTURE,
}
_TEXT_HEADED_BINARIES = (b'SaveItemType="Data"', b"$PublicInfo")  # Rohde & Schwarz, Yokogawa
_EXTREME = re.compile(r"[\s_.(\[-]*(?<![a-z])(min|max)(imum)?[)\]]?$", re.IGNORECASE)


def read_traces(path: str | Path) -> TraceFile:
    """Read an oscilloscope export, a table of text, or an HDF5, MATLAB, TDMS, LabVIEW, .xlsx or .npz file.

    Min/max records come back as the line midway between the extremes.
    """
    traces = _read_as_stored(Path(path))
    return _midline_of_pairs(traces) if traces.min_max_pairs else _midline_of_columns(traces)


def describe_traces(path: str | Path) -> dict[str, Any]:
    """What the file holds, as it is stored. Samples are counted per channel and sweep."""
    traces = _read_as_stored(Path(path))
    return {
        "format": traces.format,
        "samples": len(traces.axis),
        "sweeps": traces.values.shape[1],
        "channels": list(traces.channels),
        "axis": traces.axis_kind,
        "axis_range": [float(traces.axis[0]), float(traces.axis[-1])],
        "dt_s": traces.dt_s,
        "first_volts": traces.values[:, 0, 0].tolist(),
        "last_volts": traces.values[:, -1, -1].tolist(),
        "min_max_pairs": traces.min_max_pairs,
        "warnings": list(traces.warnings),
    }


def _read_as_stored(path: Path) -> TraceFile:
    try:
        traces = _read_by_content(file_to_read(path, read_bytes(path, _HEAD_BYTES)))
    except MemoryError as error:
        raise RunError(f"there is not enough memory to read {path}; save a shorter record") from error
    if traces.axis_kind == "sample" and any(parse_label(name).is_ramp for name in traces.channels):
        with contextlib.suppress(InputError):  # a ramp that was measured, with noise or with several turns
            traces = against_ramp(traces)
    return replace(traces, path=path)


def _read_by_content(path: Path) -> TraceFile:
    head = read_bytes(path, _HEAD_BYTES)
    if not head:
        raise InputError(f"{path} is empty")
    for signature, what in _NOT_TRACES.items():
        if head.startswith(signature):
            raise InputError(f"{path} is {what}")
    if head.startswith(hdf5.SIGNATURE):
        return hdf5.read_hdf5(path)
    if head.startswith(tdms.SIGNATURE):
        return tdms.read_tdms(path)
    if matlab.is_matlab(head):
        return matlab.read_matlab(path)
    if lecroy.SIGNATURE in head[:64]:
        return lecroy.read_lecroy(path)
    if isf.SIGNATURE.match(head):
        return isf.read_isf(path)
    if holds_table(path, head) and not any(mark in head for mark in _TEXT_HEADED_BINARIES):
        return _read_table(path, "workbook" if head.startswith(arrays.ZIP_SIGNATURE + b"\3") else "text")
    return arrays.read_npz_traces(path) if head.startswith(arrays.ZIP_SIGNATURE) else read_vendor_binary(path)


def _read_table(path: Path, format: str) -> TraceFile:
    notes: list[str] = []
    lines = read_lines(path, notes.append, one_trace=True)
    if lines[0].startswith(labview.SIGNATURE):
        return labview.traces_of_lvm(path, lines, notes)
    table = table_of_lines(path, turned_upright(path, lines, notes.append), notes.append)
    del lines  # they take several times the memory of their numbers
    settings = Preamble.merged([table.preamble, Preamble.of_pairs(timing_of(path))])
    return replace(traces_of_table(replace(table, preamble=settings), notes), format=format)


def _midline_of_pairs(traces: TraceFile) -> TraceFile:
    def midline(array: np.ndarray) -> np.ndarray:
        return (array[..., :-1:2] + array[..., 1::2]) / 2

    note = f"{traces.path} holds min/max pairs; the middle of each pair was taken"
    axis, values = midline(traces.axis), midline(traces.values)
    return replace(traces, axis=axis, values=values, min_max_pairs=False, warnings=(*traces.warnings, note))


def _midline_of_columns(traces: TraceFile) -> TraceFile:
    stems = [_EXTREME.sub("", name) or "signal" for name in traces.channels]
    paired = len(stems) % 2 == 0 and stems[::2] == stems[1::2] and all(map(_EXTREME.search, traces.channels))
    if not paired:
        return traces
    note = f"{traces.path} holds a min and a max column for each channel; the middle of the two was taken"
    values = (traces.values[::2] + traces.values[1::2]) / 2
    return replace(traces, channels=tuple(stems[::2]), values=values, warnings=(*traces.warnings, note))
