"""A true lens that is given as a table of complex fields, such as a full-wave solver computes."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from daq.errors import InputError
from estimator import ArraySettings
from estimator.calibration.measured import named_arrays

_ROUNDING = 1e-3  # a range typed in metres may miss the table's last one by this share


class FieldTable:
    """The field at each cell, interpolated between the table's angles and ranges."""

    def __init__(self, path: Path, array: ArraySettings) -> None:
        from scipy.interpolate import CubicSpline

        field, ranges, angles_deg = named_arrays(path, "field", "ranges_wavelengths", "angles_deg")
        if field.shape != (ranges.size, angles_deg.size, array.cells) or ranges.ndim + angles_deg.ndim != 2:
            raise InputError(
                f"{path} has a field of shape {field.shape}; allowed: its {ranges.size} ranges x "
                f"{angles_deg.size} angles x the {array.cells} cells of [array]"
            )
        if field.dtype.kind != "c" or not np.isfinite(field).all():
            raise InputError(f"{path}: the field must be complex and finite")
        if np.iscomplexobj(ranges) or not np.all(ranges > 0) or len(np.unique(ranges)) < len(ranges):
            raise InputError(f"{path}: the ranges must be positive and all differ; inf is a far source")
        rising = np.isrealobj(angles_deg) and np.all(np.diff(angles_deg) > 0)
        if len(angles_deg) < 2 or not (rising and np.all(np.abs(angles_deg) < 90)):
            raise InputError(f"{path}: the angles must rise, between -90 and 90 degrees")
        order = np.argsort(ranges)[::-1]
        self._path, self._wavelength_m = path, array.wavelength_m
        self._nearnesses, self._span_deg = 1 / ranges[order], (angles_deg[0], angles_deg[-1])
        self._by_angle = CubicSpline(angles_deg, field[order], axis=1)

    def field(self, angles_deg: ArrayLike, range_m: float | None) -> NDArray[np.complex128]:
        """Angles x cells; a range of None is far away."""
        from scipy.interpolate import make_interp_spline

        angles, (first_deg, last_deg) = np.ravel(angles_deg), self._span_deg
        beyond = angles[(angles < first_deg - 1e-6) | (angles > last_deg + 1e-6)]
        if len(beyond):
            raise InputError(
                f"a simulated wave comes from {beyond[0]:g} degrees, but {self._path} holds {first_deg:g} to "
                f"{last_deg:g}"
            )
        nearness, known = self._wavelength_m / (range_m or np.inf), self._nearnesses
        if not known[0] * (1 - _ROUNDING) <= nearness <= known[-1] * (1 + _ROUNDING):
            listed = ", ".join(f"{self._wavelength_m / one:.4g}" if one else "inf" for one in known[::-1])
            raise InputError(
                f"a simulated wave comes from {range_m or np.inf:g} m, but the ranges in {self._path} are, "
                f"in metres: {listed}; set simulator.ranges_m among them"
            )
        fields = self._by_angle(angles)
        # The phase of the whole path turns many times from one range to the next, so it is taken out.
        nearest = fields[np.abs(known - nearness).argmin()]
        fields = fields * np.exp(1j * np.angle(np.vecdot(fields, nearest)))[..., None]
        return (
            make_interp_spline(known, fields, k=min(len(known) - 1, 3))(nearness)
            if len(known) > 1
            else nearest
        )
