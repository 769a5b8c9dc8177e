"""NumPy files, read without pickle and without trusting the sizes that they declare."""

import math
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from daq.errors import InputError
from daq.limits import MAX_ARRAY_BYTES
from daq.traces.axis import Doubles, rising
from daq.traces.labels import parse_label
from daq.traces.text import read_bytes
from daq.traces.tracefile import AxisKind, TraceFile

NPY_SIGNATURE = b"\x93NUMPY"
ZIP_SIGNATURE = b"PK"
_SIGNAL_KEYS = ("transmission", "signal", "volts")


def read_array(path: Path) -> np.ndarray:
    """The array of a .npy file."""
    with path.open("rb") as file:
        return _read_member(str(path), file, path.stat().st_size, MAX_ARRAY_BYTES)


def read_arrays(path: str | Path) -> dict[str, np.ndarray]:
    """The arrays of a .npz file, by name."""
    path = Path(path)
    if read_bytes(path, 2) != ZIP_SIGNATURE:
        raise InputError(f"{path} is not a .npz file")
    arrays: dict[str, np.ndarray] = {}
    allowance = MAX_ARRAY_BYTES
    try:
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
            if not members:
                raise InputError(f"{path} is an archive, not a .npz or .xlsx file; unpack it")
            for member in members:
                name = member.filename.removesuffix(".npy")
                with archive.open(member) as file:
                    arrays[name] = _read_member(f"{path}, array {name!r}", file, member.file_size, allowance)
                allowance -= arrays[name].nbytes
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError) as error:
        raise InputError(f"{path} is truncated or damaged: {error}") from error
    return arrays


def real_numbers(where: str, array: np.ndarray) -> Doubles:
    if array.dtype.kind not in "fiu":
        raise InputError(f"{where} must hold real numbers, not {array.dtype}")
    if 8 * array.size > MAX_ARRAY_BYTES:
        raise InputError(f"{where} has {array.size:,} values; the limit is {MAX_ARRAY_BYTES // 8:,}")
    with np.errstate(invalid="ignore"):  # signalling NaNs
        return array.astype(np.float64)


def read_npz_traces(path: Path) -> TraceFile:
    arrays = {name.lower(): array for name, array in read_arrays(path).items()}
    signal_key = next((key for key in _SIGNAL_KEYS if key in arrays), None)
    found_axis = _find_axis(path, arrays)
    if signal_key is None or found_axis is None:
        raise InputError(
            f"{path} needs the arrays detuning_hz (or time_s or ramp_v) and transmission; "
            f"it has {', '.join(arrays)}"
        )
    kind, axis = found_axis
    traces = np.atleast_2d(real_numbers(f"{path}: {signal_key}", arrays[signal_key]))
    if axis.ndim != 1 or traces.ndim != 2 or traces.shape[1] != len(axis):
        raise InputError(
            f"{path}: {signal_key} must hold one trace a row, each as long as the one-dimensional {kind}; "
            f"their shapes are {traces.shape} and {axis.shape}"
        )
    traces[np.isinf(traces)] = np.nan
    powers = None
    if "rf_power_dbm" in arrays:
        powers = np.atleast_1d(real_numbers(f"{path}: rf_power_dbm", arrays["rf_power_dbm"]))
        if powers.shape != traces.shape[:1]:
            raise InputError(
                f"{path}: rf_power_dbm has shape {powers.shape}, but there are {len(traces)} traces"
            )
    notes: list[str] = []
    axis, traces = rising(axis, traces, lambda at: f"{path}, {kind}[{at}]", notes.append)
    return TraceFile(path, "npz", kind, axis, (signal_key,), traces[None], powers, warnings=tuple(notes))


def _find_axis(path: Path, arrays: dict[str, np.ndarray]) -> tuple[AxisKind, Doubles] | None:
    labels = {key: label for key in arrays if (label := parse_label(key)).unit}
    wanted: dict[AxisKind, list[str]] = {
        "detuning_hz": [
            k for k, one in labels.items() if (one.name, one.dimension) == ("detuning", "frequency")
        ],
        "time_s": [k for k, one in labels.items() if (one.name, one.dimension) == ("time", "time")],
        "ramp_v": [k for k, one in labels.items() if one.is_ramp],
    }
    for kind, keys in wanted.items():
        if keys and (unit := labels[keys[0]].unit):
            return kind, np.squeeze(real_numbers(f"{path}: {keys[0]}", arrays[keys[0]])) * unit.to_si
    return None


def _read_member(where: str, file: IO[bytes], stored_bytes: int, allowance: int) -> np.ndarray:
    try:
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        )
        shape, _, dtype = read_header(file)
    except (ValueError, SyntaxError, TypeError, tokenize.TokenError) as error:
        raise InputError(f"{where} is truncated or damaged: {error}") from error
    if dtype.hasobject:
        raise InputError(f"{where} holds pickled Python objects, which rydaq never loads; save plain arrays")
    declared = math.prod(shape) * max(dtype.itemsize, 1)
    if declared > allowance or min(shape, default=0) < 0:
        raise InputError(f"{where} declares {declared:,} bytes; the limit for a file is {MAX_ARRAY_BYTES:,}")
    if dtype.itemsize and declared > (left := stored_bytes - file.tell()):
        raise InputError(f"{where} is truncated: it has {left:,} of the {declared:,} bytes that it declares")
    file.seek(0)
    try:
        return npy.read_array(file, allow_pickle=False)
    except (ValueError, OverflowError) as error:
        raise InputError(f"{where} is truncated or damaged: {error}") from error
