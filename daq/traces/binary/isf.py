"""Tektronix .isf files: the reply to WFMPRE? and CURVE?, once for each channel.

The published readers drop the channel's name, or refuse min/max records, hence this one.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.traces.text import read_bytes
from daq.traces.tracefile import TraceFile

SIGNATURE = re.compile(rb"\s*:?(WFMP|WFMO|BYT_N|NR_P)", re.IGNORECASE)
_CURVE = re.compile(rb":?CURVE? +", re.IGNORECASE)
_FIELD = re.compile(r'(\w+) +("[^"]*"|[^;]*)')
_NUMBER_KINDS = {"RI": "i", "RP": "u", "FP": "f"}


def read_isf(path: Path) -> TraceFile:
    data = read_bytes(path)
    traces = []
    while SIGNATURE.match(data):
        try:
            trace, data = _read_channel(path, data)
        except (KeyError, ValueError, TypeError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"{path} is damaged: its preamble cannot be read ({error})") from error
        traces.append(trace)
    if any(not np.array_equal(trace.axis, traces[0].axis) for trace in traces):
        raise InputError(f"{path}: its channels have different time axes; save each in a file of its own")
    names = tuple(trace.channels[0] for trace in traces)
    return replace(traces[0], channels=names, values=np.concatenate([trace.values for trace in traces]))


def _read_channel(path: Path, data: bytes) -> tuple[TraceFile, bytes]:
    curve = _CURVE.search(data)
    if curve is None:
        raise InputError(f"{path} is truncated: it ends before its samples begin")
    fields = {
        key.upper(): value.strip('" ')
        for key, value in _FIELD.findall(data[: curve.start()].decode("latin-1"))
    }

    def field(short_key: str, default: str | None = None) -> str:
        """Keys are written in full or abbreviated."""
        found = next((value for key, value in fields.items() if key.startswith(short_key)), default)
        if found is None:
            raise InputError(f"{path} is damaged: its preamble lacks {short_key}")
        return found

    if field("XUN", "s").lower() == "hz":
        raise InputError(f"{path} holds a spectrum, not a trace in time")
    if field("ENC", "BIN").upper().startswith("ASC"):
        text, _, rest = data[curve.end() :].partition(b"\n")
        codes = np.array(text.strip(b",;\r ").split(b","), np.float64)
    else:
        order = "<" if field("BYT_O", "MSB").upper() == "LSB" else ">"
        dtype = np.dtype(f"{order}{_NUMBER_KINDS[field('BN_F').upper()]}{int(field('BYT_N'))}")
        codes, rest = _block(path, data[curve.end() :], dtype)
    if len(codes) < (declared := int(field("NR_P", "0"))):
        raise InputError(
            f"{path} is truncated: it has {len(codes):,} of the {declared:,} samples that it declares"
        )
    volts = (codes - float(field("YOF", "0"))) * float(field("YMU")) + float(field("YZE", "0"))
    times_s = float(field("XZE", "0")) + (np.arange(len(codes)) - float(field("PT_O", "0"))) * float(
        field("XIN")
    )
    name = field("WFI", "").partition(",")[0].strip() or "trace"
    pairs = field("PT_F", "Y").upper().startswith("ENV")
    trace = TraceFile(
        path, "Tektronix isf", "time_s", times_s, (name,), volts[None, None], min_max_pairs=pairs
    )
    return trace, rest.lstrip(b";")


def _block(path: Path, data: bytes, dtype: np.dtype) -> tuple[NDArray[np.float64], bytes]:
    """An IEEE 488.2 block of definite length, and what follows it."""
    start = 2 + int(data[1:2] or 0)
    end = start + int(data[2:start] or 0)
    if len(data) < end:
        raise InputError(f"{path} is truncated: its samples end {end - len(data):,} bytes early")
    return np.frombuffer(data[start:end], dtype).astype(np.float64), data[end:]
