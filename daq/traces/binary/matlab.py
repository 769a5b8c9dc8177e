"""MATLAB files, as scopes, PicoScope and MATLAB itself save them."""

import io
import re
import struct
from pathlib import Path

import numpy as np

from daq.traces.binary.failures import failures_worded
from daq.traces.binary.hdf5 import read_hdf5
from daq.traces.binary.matlab_elements import check_elements
from daq.traces.entries import Entries, Name
from daq.traces.named import traces_of_entries
from daq.traces.text import read_bytes
from daq.traces.tracefile import TraceFile

_LEVEL_4_HEADER = struct.Struct("<5i")
_LEVEL_4_TYPES = {10 * precision + is_text for precision in range(6) for is_text in (0, 1)}
_LONGEST_NAME = 64


def is_matlab(head: bytes) -> bool:
    """Level 4, which PicoScope writes, has no signature: it begins with the shape and name of a matrix."""
    if head.startswith(b"MATLAB ") and head[126:128] in (b"IM", b"MI"):
        return True
    if len(head) <= _LEVEL_4_HEADER.size:
        return False
    kind, rows, columns, imaginary, name_bytes = _LEVEL_4_HEADER.unpack_from(head)
    name = head[_LEVEL_4_HEADER.size :][: max(0, min(name_bytes, _LONGEST_NAME))]
    shaped = kind in _LEVEL_4_TYPES and min(rows, columns) > 0 and imaginary in (0, 1)
    return shaped and bool(re.fullmatch(rb"[A-Za-z]\w*\0+", name))


def read_matlab(path: Path) -> TraceFile:
    from scipy.io import loadmat

    if read_bytes(path, 10) == b"MATLAB 7.3":
        return read_hdf5(path, "MATLAB")
    data = read_bytes(path)
    entries: Entries = {}
    with failures_worded(path):
        if data.startswith(b"MATLAB "):
            check_elements(path, data)
        for name, value in loadmat(io.BytesIO(data)).items():
            if not name.startswith("__"):
                _add(entries, (name,), value)
    return traces_of_entries(path, "MATLAB", entries, [])


def _add(entries: Entries, name: Name, array: object) -> None:
    """The elements of an array of structures, or of cells, are numbered from 1 as in MATLAB."""
    if type(array) is not np.ndarray:  # sparse matrices, and objects such as tables, which only MATLAB reads
        return
    items = array.ravel(order="F")
    if array.dtype.kind in "fiu":
        entries[name] = array
    elif array.dtype.kind == "U":
        entries[name] = "\n".join(item.strip() for item in items)
    elif array.dtype.kind == "O" and all(np.asarray(item).dtype.kind == "U" for item in items):
        entries[name] = "\n".join("".join(np.ravel(item)) for item in items)
    elif array.dtype.names or array.dtype.kind == "O":
        for place, item in enumerate(items, 1):
            own = name if len(items) == 1 else (*name[:-1], f"{name[-1]} {place}")
            for field in array.dtype.names or ():
                _add(entries, (*own, field), item[field])
            if not array.dtype.names:
                _add(entries, own, item)
