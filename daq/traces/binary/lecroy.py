"""LeCroy .trc files: a WAVEDESC descriptor, then trigger times and samples.

The published readers lose the segments of a sequence or need write access to the file, hence this one.
"""

import struct
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np

from daq.errors import InputError
from daq.traces.text import read_bytes
from daq.traces.tracefile import TraceFile

SIGNATURE = b"WAVEDESC"
_RECORDS_IN_TIME = {0, 1, 6, 7, 8, 9}  # not histograms, graphs, filters or complex spectra
_EXTREMA = 6
_OLD_LABEL = 76


class _Template(NamedTuple):
    """Where the descriptor keeps each field, in bytes."""

    size: int
    blocks: tuple[str, ...]  # the blocks of the file in order; their lengths stand from byte 36 on
    points: int
    segments: int
    gain: int  # then the offset
    interval: int  # then the first time
    x_unit: int
    record_type: int
    source: int | None


_OLD_BLOCKS = ("descriptor", "text", "triggers", "samples", "second")
_BLOCKS = ("descriptor", "text", "reserved", "triggers", "interleaved", "spare", "samples", "second")
_TEMPLATES = {
    b"LECROY_1_": _Template(320, _OLD_BLOCKS, 92, 108, 120, 134, 202, 270, None),
    b"LECROY_2_": _Template(346, _BLOCKS, 116, 144, 156, 176, 244, 316, 344),
}


def read_lecroy(path: Path) -> TraceFile:
    data = read_bytes(path)
    data = data[data.index(SIGNATURE) :]
    template = _TEMPLATES.get(data[16:25])
    if len(data) < (template.size if template else 25):
        raise InputError(f"{path} is truncated: it ends inside its descriptor")
    if template is None:
        raise InputError(f"{path} has a WAVEDESC layout that rydaq does not know; save the trace as CSV")
    order = "<" if data[34] else ">"

    def fields(offset: int, code: str) -> tuple:
        return struct.unpack_from(order + code, data, offset)

    sizes = dict(zip(template.blocks, fields(36, f"{len(template.blocks)}I"), strict=True))
    starts = dict(zip(sizes, accumulate(sizes.values(), initial=0), strict=False))
    if len(data) < (end := sum(sizes.values())):
        raise InputError(f"{path} is truncated: it has {len(data):,} of the {end:,} bytes that it declares")
    width, count = fields(32, "H")[0] + 1, fields(template.points, "I")[0]
    segments, record_type = max(fields(template.segments, "I")[0], 1), fields(template.record_type, "H")[0]
    if width > 2 or not count or count * width != sizes["samples"] or count % segments:
        raise InputError(
            f"{path} is damaged: {count:,} samples in {segments:,} segments do not fill its data block"
        )
    if record_type not in _RECORDS_IN_TIME or fields(template.x_unit, "2s")[0].upper() == b"HZ":
        raise InputError(f"{path} holds a spectrum or a histogram, not a trace in time")
    (gain, offset), (dt_s, t0_s) = fields(template.gain, "2f"), fields(template.interval, "fd")
    if not np.isfinite([gain, offset, dt_s, t0_s]).all():
        raise InputError(f"{path} is damaged: its scale factors are not numbers")
    codes = np.frombuffer(data, f"{order}i{width}", count, starts["samples"]).reshape(1, segments, -1)
    triggers = None
    if sizes["triggers"] == 16 * segments:
        triggers = np.frombuffer(data, f"{order}f8", 2 * segments, starts["triggers"])[::2].astype(np.float64)
    if template.source is None:
        name = fields(_OLD_LABEL, "16s")[0].partition(b"\0")[0].decode("latin-1").strip()
    else:
        name = f"C{source + 1}" if (source := fields(template.source, "H")[0]) < 8 else ""
    return TraceFile(
        path,
        "LeCroy trc",
        "time_s",
        t0_s + dt_s * np.arange(codes.shape[2], dtype=np.float64),
        (name or "trace",),
        codes * gain - offset,
        sweep_times_s=triggers,
        warnings=(f"{path} is an extrema trace; only its roof was read",) if record_type == _EXTREMA else (),
    )
