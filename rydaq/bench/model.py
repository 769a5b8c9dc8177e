"""The sections of the bench file, gathered from the packages that own them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, model_validator

from daq.capture import CaptureSettings
from daq.errors import InputError
from daq.fit import FitSettings, SweepSettings
from daq.readout import ReadoutSettings
from daq.readout.settings import SelectorSettings
from daq.stimulus import GeneratorSettings, TurntableSettings
from daq.stream import StreamSettings
from estimator import ArraySettings, EstimatorSettings, LensSettings
from simulator import SimulatorSettings

Model = TypeVar("Model", bound=BaseModel)
FEWEST_CELLS_FOR_ANGLES = 3


class PlacedSelectorSettings(SelectorSettings):
    """A selector, and what its positions say about where the cells are."""

    model_config = ConfigDict(from_attributes=True)  # so that a plain SelectorSettings is taken too

    unit: Literal["mm", "steps", "switch"] | None = Field(
        None,
        description="What the positions are: a stage's mm, its own steps, or a multiplexer's channels. "
        "The doctor compares a stage's with [array]. Default: it guesses.",
    )
    axis_mm: float = Field(
        0.0, ge=-1e5, le=1e5, description="With positions_mm: the stage's reading on the lens's axis."
    )


class Bench(ReadoutSettings):
    """Every default is that of the paper's bench."""

    selector: PlacedSelectorSettings | None = Field(None, description="A multiplexer or translation stage.")
    array: ArraySettings = Field(ArraySettings(), description="The line of cells.")
    lens: LensSettings = Field(LensSettings(), description="The RF lens.")
    sweep: SweepSettings = Field(SweepSettings(), description="How scope time maps to laser frequency.")
    fit: FitSettings = Field(FitSettings(), description="From a trace to a Rabi frequency.")
    estimator: EstimatorSettings = Field(EstimatorSettings(), description="From snapshots to angles.")
    capture: CaptureSettings = Field(CaptureSettings(), description="What is recorded, and where.")
    stream: StreamSettings = Field(StreamSettings(), description="How snapshots reach the estimator.")
    generator: GeneratorSettings | None = Field(None, description="The RF source that `rydaq scan` steps.")
    turntable: TurntableSettings | None = Field(None, description="The positioner that `rydaq scan` steps.")
    simulator: SimulatorSettings | None = Field(
        None, description="With this section, even empty, the bench is simulated. Leave it out on a real one."
    )

    @model_validator(mode="after")
    def _check_mapped_cells(self) -> Self:
        self.check_cells(self.array.cells)
        return self

    @property
    def is_field_probe(self) -> bool:
        """Whether the bench gives fields only, as it has too few cells for an angle, or no lens."""
        return self.array.cells < FEWEST_CELLS_FOR_ANGLES or not self.lens.present

    def for_angles(self) -> tuple[ArraySettings, LensSettings, EstimatorSettings]:
        """The arguments of an `Estimator` or a `Solver`. Raises InputError for a field probe."""
        if self.is_field_probe:
            raise InputError(
                f"this bench is a field probe: angles need a lens and {FEWEST_CELLS_FOR_ANGLES} cells or more"
            )
        return self.array, self.lens, self.estimator

    def scene(self) -> SimulatorSettings:
        """[simulator] or its defaults. Sources with no range of their own are at estimator.range_m."""
        settings, range_m = _suited_scene(self), self.estimator.range_m
        if settings.ranges_m is None and isinstance(range_m, float):
            return settings.model_copy(update={"ranges_m": (range_m,) * len(settings.angles_deg)})
        return settings

    def snapshots_for(self, windows: int) -> int:
        """How many snapshots it takes to complete this many windows."""
        return self.estimator.window + (windows - 1) * (self.estimator.hop or self.estimator.window)


def with_simulator(bench: Bench) -> Bench:
    """A bench that describes no sources gets some that it can count. A simulated one keeps its own."""
    return bench.model_copy(update={"simulator": _suited_scene(bench)})


def _suited_scene(bench: Bench) -> SimulatorSettings:
    return (bench.simulator or SimulatorSettings()).suited_to(bench.array, bench.lens)


def map_paths(model: Model, change: Callable[[str, Path], Path], prefix: str = "") -> Model:
    """A copy with every file path passed through change(dotted key, path)."""

    def mapped(key: str, value: Any) -> Any:
        if isinstance(value, Path):
            return change(key, value)
        if isinstance(value, BaseModel):
            return map_paths(value, change, f"{key}.")
        if isinstance(value, tuple | list):
            return type(value)(mapped(f"{key}.{index}", item) for index, item in enumerate(value))
        return value

    changed = {name: new for name, value in model if (new := mapped(prefix + name, value)) != value}
    return model.model_copy(update=changed) if changed else model
