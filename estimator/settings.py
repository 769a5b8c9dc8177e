"""The [array], [lens] and [estimator] sections of the bench file."""

from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from daq.limits import MAX_CELLS
from daq.settings import Settings

Method = Literal["refined", "sic", "nnlasso"]
Propagation = Literal["paraxial", "exact"]
RangeSetting = Annotated[float, Field(gt=0, le=1e9)] | Literal["auto"] | None

SPEED_OF_LIGHT_M_S = 299_792_458.0
MAX_SOURCES = 32


class ArraySettings(Settings):
    """The line of cells. Cell 0 is at the most negative x, and x = 0 is the lens's axis."""

    cells: int = Field(64, ge=1, le=MAX_CELLS, description="How many cells there are.")
    carrier_hz: float = Field(
        5e9, ge=1e6, le=1e13, description="The RF frequency, whose wavelength is the unit of all lengths."
    )
    spacing_wavelengths: float = Field(
        0.5, ge=1e-3, le=100, description="The distance between cells, which are centred on the axis."
    )
    positions_wavelengths: tuple[Annotated[float, Field(ge=-5000, le=5000)], ...] | None = Field(
        None, description="The x of every cell, for an array that is uneven or off centre."
    )
    masked_cells: tuple[Annotated[int, Field(ge=0)], ...] = Field(
        (), description="Cells that the estimator ignores."
    )

    @model_validator(mode="after")
    def _check_cells(self) -> Self:
        positions = self.positions_wavelengths
        if positions is not None and len(positions) != self.cells:
            raise ValueError(
                f"array.positions_wavelengths has {len(positions)} values; allowed: one for each of "
                f"the {self.cells} cells"
            )
        if positions is not None and np.any(np.diff(positions) <= 0):
            cell = int(np.argmax(np.diff(positions) <= 0)) + 1
            raise ValueError(
                f"array.positions_wavelengths has {positions[cell]:g} after {positions[cell - 1]:g}; "
                "allowed: rising values, as cell 0 is at the most negative x"
            )
        if self.masked_cells and max(self.masked_cells) >= self.cells:
            raise ValueError(
                f"array.masked_cells holds {max(self.masked_cells)}; allowed: 0 to {self.cells - 1}"
            )
        return self

    @property
    def wavelength_m(self) -> float:
        """Of the carrier."""
        return SPEED_OF_LIGHT_M_S / self.carrier_hz

    @property
    def x_wavelengths(self) -> NDArray[np.float64]:
        """Where every cell is."""
        if self.positions_wavelengths is not None:
            return np.array(self.positions_wavelengths, np.float64)
        return (np.arange(self.cells) - (self.cells - 1) / 2) * self.spacing_wavelengths


class LensSettings(Settings):
    """A thin cylindrical lens. A source at angle theta focuses near x = -f sin(theta)."""

    present: bool = Field(
        True, description="False if there is no lens, so that the bench measures only fields."
    )
    aperture_wavelengths: float = Field(40.0, ge=1, le=1000, description="The width of the lens.")
    focal_length_wavelengths: float = Field(52.0, ge=1, le=2000, description="Its focal length f.")
    distance_wavelengths: float | None = Field(
        None, ge=1, le=2000, description="From the lens to the cells. Default: the focal length."
    )
    propagation: Propagation = Field(
        "paraxial", description="Fresnel propagation as in the paper, or the exact angular spectrum."
    )
    dictionary: Path | None = Field(
        None, description="Measured or full-wave power per angle and cell (.npz or .csv), used instead."
    )

    @property
    def array_plane_wavelengths(self) -> float:
        """How far the cells are behind the lens."""
        return self.distance_wavelengths or self.focal_length_wavelengths


class EstimatorSettings(Settings):
    """How snapshots become angles."""

    methods: tuple[Method, ...] = Field(
        ("refined",), min_length=1, description="The solvers; each gives one estimate per window."
    )
    sources: Annotated[int, Field(ge=1, le=MAX_SOURCES)] | Literal["auto"] = Field(
        "auto", description="How many sources there are, or auto to count them in every window."
    )
    max_sources: int = Field(10, ge=1, le=MAX_SOURCES, description="The most that auto looks for.")
    window: int = Field(1024, ge=1, le=2**24, description="Snapshots per estimate.")
    hop: int | None = Field(
        None, ge=1, le=2**31, description="Snapshots from one window's start to the next. Default: window."
    )
    field_of_view_deg: float = Field(
        16.0, ge=0.1, le=80, description="Sources are reported up to this far to either side of the axis."
    )
    range_m: RangeSetting = Field(
        None,
        description="How far the sources are from the middle of the lens, or auto to measure each one's "
        "range. Default: as far as in the array calibration, or else far away.",
    )
    calibration: Path | None = Field(None, description="The result of rydaq calibrate array.")
    background: Path | None = Field(None, description="The result of rydaq calibrate background.")
    grid_step_deg: float = Field(0.1, ge=0.005, le=5, description="The angle grid of sic and nnlasso.")
    penalty: float = Field(
        0.02, gt=0, lt=1, description="NN-LASSO's penalty, as a share of the largest correlation."
    )
    threshold: float = Field(
        0.01, ge=0, lt=1, description="The share of NN-LASSO's largest weight below which weights are noise."
    )
    nnlasso_solver: Literal["active-set", "fista"] = Field(
        "active-set", description="A quick method that reaches the exact minimum, or the paper's iteration."
    )
    cluster_gap_deg: float = Field(
        0.25,
        ge=0,
        le=90,
        description="NN-LASSO's weights this near form one cluster, as neighbours always do.",
    )
    fista_steps: int = Field(200, ge=1, le=10**6, description="The most steps that FISTA takes.")
    track_memory: int = Field(
        3, ge=0, le=10**4, description="For how many window lengths an unseen source keeps its id."
    )

    @model_validator(mode="after")
    def _check_choices(self) -> Self:
        if len(set(self.methods)) < len(self.methods):
            raise ValueError(f"estimator.methods = {list(self.methods)} repeats one; allowed: each once")
        if self.grid_step_deg > self.field_of_view_deg:
            raise ValueError(
                f"estimator.grid_step_deg = {self.grid_step_deg:g} is too coarse; allowed: at most "
                f"estimator.field_of_view_deg = {self.field_of_view_deg:g}"
            )
        return self
