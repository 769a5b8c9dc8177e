"""A dictionary that was measured, or computed by a full-wave solver."""

import math
import re
import tokenize
import zipfile
import zlib
from itertools import dropwhile
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from daq.errors import InputError
from estimator.calibration.files import MAX_FILE_BYTES, check_size, decoded
from estimator.compiled import Floats
from estimator.response import Response

_HALF_POWER_WIDTH = 0.886  # of a uniformly lit aperture's spot, in beamwidths
_WIDEST_STEP = 0.4  # in beamwidths; a spline through sparser angles misses the spots' shape


def load_dictionary(path: Path, cells: int) -> Response:
    from scipy.interpolate import CubicSpline

    angles_deg, power = _checked(path, cells, *_read(path))
    sines = np.sin(np.radians(angles_deg))
    spline = CubicSpline(sines, power / np.median(power.max(axis=1)))
    beamwidth = _beamwidth(spline(np.linspace(sines[0], sines[-1], 4 * len(sines))), sines[-1] - sines[0])
    if np.diff(sines).max() > _WIDEST_STEP * beamwidth:
        raise InputError(
            f"{path} has steps of up to {np.diff(angles_deg).max():.3g} degrees, too coarse for its spots; "
            f"allowed: {math.degrees(_WIDEST_STEP * beamwidth):.2g}. rydaq calibrate array takes fewer angles"
        )
    return Response(lambda at: np.maximum(spline(at), 0), cells, beamwidth, (sines[0], sines[-1]))


def _beamwidth(power: Floats, span: float) -> float:
    """From the range of angles over which a well-lit cell gets more than half of its highest power."""
    peaks = power.max(axis=0)
    widths = (power > peaks / 2).mean(axis=0)[peaks >= peaks.max() / 2]
    return float(np.median(widths) * span / _HALF_POWER_WIDTH)


def _checked(path: Path, cells: int, angles_deg: np.ndarray, power: np.ndarray) -> tuple[Floats, Floats]:
    if angles_deg.dtype.kind not in "fiu" or power.dtype.kind not in "fiu":
        raise InputError(f"{path} must hold real numbers; give the power, not the complex field")
    if angles_deg.ndim != 1 or len(angles_deg) < 4 or power.shape != (len(angles_deg), cells):
        raise InputError(
            f"{path} holds {angles_deg.size} angles and powers of shape {power.shape}; allowed: at least 4 "
            f"angles, each with the power of {cells} cells"
        )
    order = np.argsort(angles_deg)
    angles_deg, power = angles_deg[order].astype(np.float64), power[order].astype(np.float64)
    if not (np.all(np.abs(angles_deg) < 90) and np.all(np.diff(angles_deg) > 1e-6)):
        raise InputError(f"{path}: the angles must be finite, all differ, and lie between -90 and 90 degrees")
    if not (
        np.isfinite(power).all() and np.median(power.max(axis=1)) > 0 and power.min() > -power.max() / 10
    ):
        raise InputError(f"{path}: the powers must be finite, positive and linear, not in dB")
    return angles_deg, power


def read_arrays(path: Path, *names: str) -> list[np.ndarray]:
    """These arrays of numbers from an .npz file."""
    try:
        check_size(path)
        with zipfile.ZipFile(path) as archive:
            return [_member(archive, name) for name in names]
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    except (ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, tokenize.TokenError) as error:
        raise InputError(f"{path} is not a dictionary of {' and '.join(names)}: {error}") from error


def _read(path: Path) -> list[np.ndarray]:
    if path.suffix.lower() == ".npz":
        return read_arrays(path, "angles_deg", "power")
    try:
        table = _table(decoded(path))
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is not a dictionary of angles and powers: {error}") from error
    return [table[:, 0], table[:, 1:]]


def _member(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    if f"{name}.npy" not in archive.namelist():
        raise ValueError(f"it has no array {name!r}")
    with archive.open(f"{name}.npy") as file:
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        )
        shape, _, dtype = read_header(file)
        if math.prod(shape) * max(dtype.itemsize, 8) > 4 * MAX_FILE_BYTES:
            raise ValueError(f"its array {name!r} of shape {shape} is too large")
        if dtype.kind not in "fiuc":
            raise ValueError(f"its array {name!r} does not hold numbers")
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)


def _table(text: str) -> Floats:
    """Skips all that stands above the first row of numbers. Beside semicolons or tabs a comma is a point."""
    lines = text.replace('"', "").replace("\N{MINUS SIGN}", "-").splitlines()
    lines = [line.rstrip(",; \t") for line in lines if line.strip(",; \t")]
    lines = list(
        dropwhile(lambda line: not re.match(r"\s*[-+]?[\d.]+([eE][-+]?\d+)?[,;\s]+[-+.\d]", line), lines)
    )
    if not lines:
        raise ValueError("it has no rows of numbers")
    delimiter = next((mark for mark in ";\t," if mark in lines[0]), None)
    if delimiter != ",":
        lines = [line.replace(",", ".") for line in lines]
    return np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
