"""HDF5 files that oscilloscopes and laboratory programs save, among them those of MATLAB 7.3."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from daq.errors import InputError
from daq.traces.binary.failures import failures_worded
from daq.traces.entries import Entries, Name, check_size
from daq.traces.named import traces_of_entries
from daq.traces.tracefile import TraceFile

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MATLAB_INTERNALS = ("#refs#", "#subsystem#")


def is_foreign_hdf5(path: str | Path) -> bool:
    """Whether this is a sound HDF5 file that another program wrote, and so no capture."""
    try:
        with _opened(Path(path)) as file:
            return not _is_capture(file)
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError):
        return False


def read_hdf5(path: Path, format: str = "HDF5") -> TraceFile:
    import h5py

    with failures_worded(path), _opened(path) as file:
        if _is_capture(file):
            raise InputError(
                f"{path} is a capture, not a saved trace; `rydaq replay` and `rydaq estimate` read it"
            )
        nodes: list[tuple[Name, Any]] = [((), file)]
        file.visititems(
            lambda name, node: nodes.append((tuple(_text(name).split("/")), node))
        )  # follows no links
        nodes = [(name, node) for name, node in nodes if not set(name) & set(_MATLAB_INTERNALS)]
        datasets = [node for _, node in nodes if isinstance(node, h5py.Dataset)]
        check_size(path, sum((one.size or 0) * max(1, one.dtype.itemsize // 8) for one in datasets))
        if any(one.is_virtual or one.external for one in datasets):
            raise InputError(f"{path} keeps its data in other files, which rydaq does not open")
        entries: Entries = {}
        for name, node in nodes:
            if isinstance(node, h5py.Dataset) and node.size and "MATLAB_object_decode" not in node.attrs:
                is_matlab_text = _text(node.attrs.get("MATLAB_class")) == "char"
                _add(entries, name, "".join(map(chr, node[()].ravel())) if is_matlab_text else node[()])
            for key in node.attrs:
                if np.size(value := node.attrs[key]) == 1 or np.asarray(value).dtype.kind in "SOU":
                    _add(entries, (*name, _text(key)), value)
    return traces_of_entries(path, format, entries, [])


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """As a plain stream, which takes no lock and so works while another program has the file open."""
    import h5py

    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        yield file


def _is_capture(file: Any) -> bool:
    return "rydaq" in _text(file.attrs.get("format")) or "snapshots/rabi_rad_s" in file


def _add(entries: Entries, name: Name, value: Any) -> None:
    array = np.asarray(value)
    if array.dtype.names and array.dtype.names != ("real", "imag"):
        for field in array.dtype.names:
            _add(entries, (*name, field), array[field])
    elif array.dtype.kind in "fiu":
        entries[name] = array
    elif text := _text(array):
        entries[name] = text


def _text(value: Any) -> str:
    """One line for each string; nothing for what is not text."""
    items = [item for item in np.ravel(value).tolist() if isinstance(item, str | bytes)]
    return "\n".join(item if isinstance(item, str) else item.decode("utf-8", "replace") for item in items)
