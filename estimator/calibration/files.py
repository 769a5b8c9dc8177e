"""The array calibration and the background, as versioned JSON files."""

import math
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from daq.calibration_file import CalibrationFile
from daq.errors import InputError
from estimator.beams import TERMS, Beams, Corrections, coupled
from estimator.compiled import Floats
from estimator.lens import propagator
from estimator.settings import ArraySettings, LensSettings, Propagation

Positive = Annotated[float, Field(ge=1e-100, le=1e100)]
Ratio = Annotated[float, Field(ge=1e-9, le=1e9)]
Error = Annotated[float, Field(ge=0, le=100)]
Angle = Annotated[float, Field(gt=-90, lt=90)]
Coefficient = Annotated[float, Field(ge=-1e4, le=1e4)]


class _PerCell(CalibrationFile):
    faulty_cells: tuple[Annotated[int, Field(ge=0)], ...]

    def _check_cells(self, cells: int, *per_cell: tuple[float, ...]) -> None:
        if {len(values) for values in per_cell} != {cells} or max(self.faulty_cells, default=0) >= cells:
            raise ValueError(f"its lists do not all describe {cells} cells")


class Background(_PerCell):
    """Each cell's mean power with the emitters off."""

    format: Literal["rydaq background"] = "rydaq background"
    version: Literal[1] = 1
    snapshots: int = Field(ge=1)
    power: tuple[Positive, ...]
    relative_error: tuple[Error, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_cells(len(self.power), self.relative_error)
        return self


class ArrayCalibration(_PerCell):
    """The cells and the lens as they were found to be, beside the settings that described them."""

    format: Literal["rydaq array calibration"] = "rydaq array calibration"
    version: Literal[1, 2] = 2
    array: ArraySettings
    lens: LensSettings
    propagation: Propagation
    distance_wavelengths: float = Field(gt=0, le=6000)
    screen: tuple[tuple[Coefficient, Coefficient], ...] = Field(min_length=len(TERMS), max_length=len(TERMS))
    gains: tuple[Ratio, ...]  # of power
    shifts_wavelengths: tuple[Annotated[float, Field(ge=-100, le=100)], ...]
    floor: tuple[Ratio, ...]
    known_angles_deg: tuple[Angle, Angle]
    model_error: Error  # of each cell's power, relative
    left_out_rms_deg: Error
    # Version 1 has none of the rest, and means these defaults. See `estimator.beams` for the knots.
    field_error: Error = 0.0  # added to each cell's field, over the brightest cell's
    nearness_per_wavelength: float = Field(0.0, ge=-1, le=1)  # one over the emitter's range
    nearness_error_per_wavelength: float = Field(0.0, ge=0, le=1)  # 0 if the range was given
    coupling: tuple[tuple[Coefficient, Coefficient], ...] = ()  # by steps between two cells
    field_corrections: tuple[tuple[Coefficient, ...], ...] = ()  # cells x knots, real and imaginary in turn
    power_corrections: tuple[tuple[Coefficient, ...], ...] = ()  # cells x knots

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_cells(self.array.cells, self.gains, self.shifts_wavelengths, self.floor)
        if self.known_angles_deg[0] > self.known_angles_deg[1]:
            raise ValueError("its known angles do not rise")
        corrections = self._corrections
        knots = (2 * corrections.field_knots().shape[1], corrections.power_knots(np.zeros(1)).shape[1])
        for table, count in zip((self.field_corrections, self.power_corrections), knots, strict=True):
            if table and [len(row) for row in table] != [count] * self.array.cells:
                raise ValueError(f"its corrections are not {count} for each of {self.array.cells} cells")
        return self

    @property
    def peak_error(self) -> float:
        """The relative error of the power at a spot's peak."""
        return math.hypot(self.model_error, math.sqrt(2) * self.field_error)

    @property
    def _corrections(self) -> Corrections:
        first, last = np.sin(np.radians(self.known_angles_deg)).tolist()
        return Corrections(self.lens, (first, last), self.nearness_per_wavelength)

    def beams(self) -> Beams:
        """The lens and cells as a model for any angle and range."""
        lens = self.lens.model_copy(update=self.model_dump(include={"propagation", "distance_wavelengths"}))
        corrections, gains = self._corrections, np.array(self.gains)
        to_cells = propagator(lens, self.array.x_wavelengths + self.shifts_wavelengths)
        if self.coupling:
            to_cells = to_cells @ coupled(self.array.x_wavelengths, np.array(self.coupling) @ [1, 1j])
        to_cells = to_cells * np.sqrt(gains)
        scattered = diffuse = None
        if self.field_corrections:
            weights = np.array(self.field_corrections).view(np.complex128)
            scattered = corrections.field_knots() @ weights.T * np.sqrt(gains)
        if self.power_corrections:
            diffuse = np.array(self.power_corrections).T * gains
        return Beams(lens, to_cells, corrections, np.array(self.screen) @ [1, 1j], scattered, diffuse)

    def spots(self, sines: Floats) -> Floats:
        """Angles x cells: the mean power from a source of unit power, at the calibration's range."""
        beams = self.beams()
        return np.abs(beams.fields(sines, np.array([self.nearness_per_wavelength]))[0]) ** 2 + beams.diffuse(
            sines
        )


def load_background(path: Path, array: ArraySettings) -> Background:
    background = Background.load(path)
    if len(background.power) != array.cells:
        raise InputError(f"{path} is of {len(background.power)} cells, but array.cells is {array.cells}")
    return background


def load_calibration(path: Path, array: ArraySettings, lens: LensSettings) -> ArrayCalibration:
    calibration = ArrayCalibration.load(path)
    for section, then, now in (("array", calibration.array, array), ("lens", calibration.lens, lens)):
        for key, value in now:
            if key not in ("masked_cells", "propagation", "dictionary") and getattr(then, key) != value:
                raise InputError(
                    f"{path} is of another bench: it was made with {section}.{key} = {getattr(then, key)}, "
                    f"not {value}"
                )
    return calibration
