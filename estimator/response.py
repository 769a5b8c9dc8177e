"""What a source of any angle and range puts on each cell, as splines that are quick to evaluate."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from daq.errors import InputError
from estimator.beams import Beams
from estimator.compiled import Floats
from estimator.dictionary import Dictionary

BEAM = 16  # table rows per beamwidth, which is the distance from a spot's peak to its first null
PLANE_RAD = 0.75  # of phase at the lens's edge from one plane to the next; a spline then errs by 2e-4
FIRST_PLANE = 1.0  # a spline needs one value before the first that it serves, and two after the last

_SPARE = 2  # samples at each end that turning values into spline coefficients uses up
_SPARE_ROWS = 4
_ROWS_PER_CANDIDATE = 4
_MAX_TABLE_VALUES = 2**26
_SINC_CELLS = 1.5  # the effective number of cells in an ideal spot, per cell in a beamwidth
_MOST_OVERSAMPLING = 4.0
_BEND_STEPS, _BEND_WEIGHTS = np.array([-0.5, 0.0, 0.5]), np.array([4.0, -8.0, 4.0])  # a second difference

Singles = NDArray[np.float32]


@dataclass(frozen=True)
class Rows:
    """Angles are handled as fractional rows of a table, which are evenly spaced in sin(angle)."""

    beamwidth_sine: float
    sine_range: tuple[float, float]

    @property
    def step(self) -> float:
        """Of sin(angle), from row to row."""
        return self.beamwidth_sine / BEAM

    def sines(self, cells: int) -> Floats:
        """Where the table needs values."""
        rows = math.ceil((self.sine_range[1] - self.sine_range[0]) / self.step) + 1
        if rows * cells > _MAX_TABLE_VALUES:
            raise InputError(
                f"{cells} cells and a field of view of {rows // BEAM} beamwidths are too large a table; "
                "reduce estimator.field_of_view_deg"
            )
        return self.sine_range[0] + np.arange(-_SPARE_ROWS, rows + _SPARE_ROWS) * self.step


@dataclass(frozen=True)
class Planes:
    """Ranges are handled as fractional planes of a table, which are evenly spaced in one over the range."""

    first_nearness: float = 0.0
    step: float = 1.0
    count: int = 0  # of those that sources may lie between

    def nearnesses(self) -> Floats:
        """Where the table needs values."""
        return self.nearness(np.arange(-_SPARE, self.count + 3 + _SPARE) if self.count else np.empty(0))

    def nearness(self, planes: ArrayLike) -> Floats:
        """One over the range in wavelengths."""
        return self.first_nearness + np.subtract(planes, FIRST_PLANE) * self.step

    def plane(self, nearness: float) -> float:
        """The inverse of `nearness`."""
        return FIRST_PLANE + (nearness - self.first_nearness) / self.step


class Response:
    """Sources are expected at one range, the home plane. Complex tables hold real parts, then imaginary."""

    def __init__(self, grid: Rows, power: Floats) -> None:
        """From the power at the home plane, at `grid.sines`. Without fields, nothing is near or coherent."""
        self._step, self.sine_range = grid.step, grid.sine_range
        self._first_sine = grid.sine_range[0] - (_SPARE_ROWS - _SPARE) * grid.step
        self.beamwidth_deg = math.degrees(grid.beamwidth_sine)
        self.table = _spline_coefficients(power)
        self.candidate_rows = np.arange(2.0, len(self.table) - 2, _ROWS_PER_CANDIDATE)
        self.diffuse = self.table
        self.home_fields: Singles = np.empty((1, 0, 0), np.float32)  # 1 x rows x 2 cells
        self.fields: Singles = np.empty((0, 0, 0), np.float32)  # planes x rows x 2 cells
        self.planes, self.home_plane = Planes(), FIRST_PLANE

    @classmethod
    def of_beams(cls, beams: Beams, grid: Rows, nearness: float, planes: Planes) -> "Response":
        """With the home plane at this nearness."""
        sines = grid.sines(beams.to_cells.shape[1])
        with np.errstate(over="ignore", invalid="ignore"):
            home = beams.fields(sines, np.array([nearness]))[0]
            power, diffuse = np.abs(home) ** 2, beams.diffuse(sines)
        if not 1e-12 < power.max() < 1e12:
            raise InputError("the array calibration is damaged: its lens passes no plausible power")
        response = cls(grid, power + diffuse)
        response.diffuse = _spline_coefficients(diffuse)
        response.home_fields = _split(_spline_coefficients(home))[None]
        response.planes, response.home_plane = planes, planes.plane(nearness)
        if planes.count:
            by_plane = _spline_coefficients(beams.fields(sines, planes.nearnesses(), np.complex64))
            response.fields = np.array([_split(_spline_coefficients(plane)) for plane in by_plane])
        return response

    @property
    def has_phases(self) -> bool:
        """Whether interference can be modelled."""
        return bool(self.home_fields.size)

    @cached_property
    def oversampling(self) -> float:
        """How many cells lie in a beamwidth. A wave that the model lacks is much alike in all of them."""
        spots = np.maximum(self.candidates[0], 0)
        bright = spots[spots.max(axis=1) > spots.max() / 2]
        cells = np.median(bright.sum(axis=1) ** 2 / (bright**2).sum(axis=1)) / _SINC_CELLS
        return float(np.clip(cells, 1, _MOST_OVERSAMPLING))

    @cached_property
    def candidates(self) -> tuple[Floats, Floats]:
        """The spots that a search for a new source tries, and their squares."""
        spots = self.spots(self.candidate_rows)
        return spots, spots**2

    @cached_property
    def ranged_candidates(self) -> tuple[Singles, Singles]:
        """The same at every whole plane from the first, as (planes x candidate rows) x cells."""
        planes = FIRST_PLANE + np.arange(self.planes.count)
        spots = np.concatenate([self.spots(self.candidate_rows, plane) for plane in planes]).astype(
            np.float32
        )
        return spots, spots**2

    def rows(self, angles_deg: ArrayLike) -> Floats:
        """The fractional row of each angle."""
        return (np.sin(np.radians(angles_deg)) - self._first_sine) / self._step

    def angles_deg(self, rows: ArrayLike) -> Floats:
        """The angle of each fractional row."""
        return np.degrees(np.arcsin(np.clip(self._first_sine + np.multiply(rows, self._step), -1, 1)))

    def degrees_per_row(self, rows: ArrayLike) -> Floats:
        """The slope of `angles_deg`."""
        return math.degrees(self._step) / np.cos(np.radians(self.angles_deg(rows)))

    def spots(self, rows: Floats, plane: float = math.nan) -> Floats:
        """Angles x cells: the power, at this plane or else the home plane."""
        if math.isnan(plane):
            return _interpolated(self.table, rows)
        return np.abs(self.waves(rows, plane)) ** 2 + _interpolated(self.diffuse, rows)

    def waves(self, rows: Floats, plane: float = math.nan) -> NDArray[np.complex128]:
        """Angles x cells: the complex field, at this plane or else the home plane."""
        table = self.home_fields[0] if math.isnan(plane) else _interpolated(self.fields, np.array([plane]))[0]
        real, imaginary = np.split(_interpolated(table, rows), 2, axis=1)
        return real + 1j * imaginary

    def curvatures(self, rows: Floats, planes: Floats) -> Floats:
        """The second derivative of the spots by row, each at its own plane."""
        if np.isnan(planes).all():
            around = self.spots((rows[:, None] + _BEND_STEPS).ravel()).reshape(len(rows), 3, -1)
        else:
            places = zip(rows.tolist(), planes.tolist(), strict=True)
            around = np.array([self.spots(row + _BEND_STEPS, plane) for row, plane in places])
        return _BEND_WEIGHTS @ around

    def dictionary(
        self, field_of_view_deg: float, step_deg: float, floor: Floats, plane: float = math.nan
    ) -> Dictionary:
        """The spots on a grid of angles, for the paper's solvers."""
        steps = math.floor(field_of_view_deg / step_deg + 1e-9)
        angles_deg = np.round(np.arange(-steps, steps + 1) * step_deg, 9)
        sines = np.sin(np.radians(angles_deg))
        angles_deg = angles_deg[(sines >= self.sine_range[0] - 1e-9) & (sines <= self.sine_range[1] + 1e-9)]
        if not 0 < len(angles_deg) * len(floor) <= _MAX_TABLE_VALUES // 4:
            raise InputError(
                f"estimator.grid_step_deg = {step_deg:g} gives a grid of {len(angles_deg)} angles; "
                f"allowed: 1 to {_MAX_TABLE_VALUES // 4 // len(floor)}"
            )
        return Dictionary(angles_deg, self.spots(self.rows(angles_deg), plane), floor)


def _interpolated(coefficients: NDArray, places: Floats) -> Floats:
    """A cubic B-spline along the first axis."""
    below = np.clip(places.astype(np.int64), 1, len(coefficients) - 3)
    t = places - below
    basis = np.array([(1 - t) ** 3, 4 - 6 * t**2 + 3 * t**3, 1 + 3 * (t + t**2 - t**3), t**3]) / 6
    neighbours = coefficients[below + np.arange(-1, 3)[:, None]]
    return np.einsum("na,na...->a...", basis.astype(neighbours.dtype), neighbours)


def _spline_coefficients(samples: NDArray) -> NDArray:
    """Of the cubic B-spline through well oversampled values along the first axis, less two at each end."""
    second = np.diff(samples, 2, axis=0)
    return np.ascontiguousarray(samples[2:-2] - second[1:-1] / 6 + np.diff(second, 2, axis=0) / 36)


def _split(fields: NDArray) -> Singles:
    return np.concatenate((fields.real, fields.imag), axis=1).astype(np.float32)
