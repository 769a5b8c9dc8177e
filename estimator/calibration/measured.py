"""A dictionary that was measured, or computed by a full-wave solver."""

import logging
import math
from pathlib import Path

import numpy as np

from daq.errors import InputError
from estimator.compiled import Floats
from estimator.response import Response, Rows

_log = logging.getLogger(__name__)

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
    grid = Rows(beamwidth, (sines[0], sines[-1]))
    return Response(grid, np.maximum(spline(grid.sines(cells)), 0))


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


def named_arrays(path: Path, *names: str) -> list[np.ndarray]:
    """These arrays of numbers from an .npz file."""
    from daq.traces import read_arrays

    arrays = read_arrays(path)
    for name in names:
        if name not in arrays or arrays[name].dtype.kind not in "fiuc":
            raise InputError(f"{path} has no array of numbers named {name!r}; it needs {', '.join(names)}")
    return [arrays[name] for name in names]


def _read(path: Path) -> list[np.ndarray]:
    from daq.traces import read_angle_table

    if path.suffix.lower() == ".npz":
        return named_arrays(path, "angles_deg", "power")
    table = read_angle_table(path, _log.warning)
    return [table.angles_deg, table.power]
