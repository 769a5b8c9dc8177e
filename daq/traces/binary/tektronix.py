"""Tektronix .wfm files, through RigolWFM's bare parser.

Its front end parses the whole file again for each FastFrame frame, and misplaces frames whose own
offsets are blank, as real scopes leave them.
"""

import importlib
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from daq.errors import InputError
from daq.traces.binary.channels import traces_in_time
from daq.traces.tracefile import TraceFile

_SIGNATURE = re.compile(rb"(\x0f\x0f|\xf0\xf0):WFM#00([123])")
_CODE_TYPES = ("i2", "i4", "u4", "u8", "f4", "f8", "u1", "i1")  # by the header's format number
_VECTOR = 2  # the data type of an analog trace
_SAMPLES, _MIN_MAX = 0, 1  # storage types
_TRAILER_BYTES = 2**16


def read_wfm(path: Path, data: bytes) -> TraceFile | None:
    """None for another format, and for I/Q records, which the library's front end knows."""
    signature = _SIGNATURE.match(data)
    if not signature or b"IQ_" in data[-_TRAILER_BYTES:].partition(b"tekmeta!")[2]:
        return None
    order, ending = ("<", "le") if data[0] == 0x0F else (">", "be")
    version = "001" if signature[2] == b"1" else "002"
    module = importlib.import_module(f"RigolWFM.tektronix_wfm_{version}_{ending}_wfm")
    parsed = getattr(module, f"TektronixWfm{version}{ending.title()}Wfm").from_bytes(data)
    info, header = parsed.static_file_info, parsed.wfm_header
    curve, vertical, horizontal = header.curve, header.exp_dim1, header.imp_dim1
    if header.data_type != _VECTOR or vertical.storage_type not in (_SAMPLES, _MIN_MAX):
        raise InputError(f"{path} holds logic levels, a histogram or a pixel map, not an analog trace")
    if horizontal.units.lower().startswith(b"hz"):
        raise InputError(f"{path} holds a spectrum, not a trace in time")
    frames, stride = info.n_fast_frames_minus_1 + 1, curve.end_of_curve_buffer_offset
    start = info.byte_offset_to_curve_buffer
    if len(data) < (end := start + frames * stride):
        raise InputError(f"{path} is truncated: it has {len(data):,} of the {end:,} bytes that it declares")
    if not 0 <= curve.data_start_offset < curve.postcharge_start_offset <= stride or vertical.format < 0:
        raise InputError(f"{path} is damaged: its samples do not lie in its data block")
    # Each frame has a few samples before and after the record, for the scope's own interpolation.
    buffer = np.frombuffer(data, np.uint8, frames * stride, start).reshape(frames, stride)
    record = buffer[:, curve.data_start_offset : curve.postcharge_start_offset]
    codes = np.ascontiguousarray(record).view(order + _CODE_TYPES[vertical.format])
    notes = []
    if frames > 1 and getattr(header, "summary_frame_type", 0):
        codes = codes[:-1]
        notes.append(f"{path}: its last frame sums up the others, and was left out")
    times_s = horizontal.dim_offset + horizontal.dim_scale * np.arange(codes.shape[1])
    volts = vertical.dim_scale * codes.astype(np.float64) + vertical.dim_offset
    traces = traces_in_time(path, "Tektronix binary", [times_s], {"CH1": volts}, notes)
    return replace(traces, min_max_pairs=vertical.storage_type == _MIN_MAX)
