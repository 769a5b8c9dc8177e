"""What a study simulates: a bench, a scene and the methods to compare."""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, Self, get_args

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from daq.errors import InputError
from daq.fit import FitSettings, SweepSettings
from daq.limits import MAX_CELLS
from daq.settings import Settings
from estimator import ArraySettings, EstimatorSettings, LensSettings
from simulator.settings import SimulatorSettings

StudyMethod = Literal["sic", "nnlasso", "refined", "rf-probe", "quantum-music"]
METHODS: tuple[StudyMethod, ...] = get_args(StudyMethod)

_LEAST_CELLS = 4
_SOURCES_SHARE_OF_VIEW = 15 / 16  # the paper's sources lie within 15 degrees, and the default view is 16


class Setup(Settings):
    """The defaults are the paper's. Each study changes one thing, and keeps the rest as it is here."""

    array: ArraySettings = ArraySettings()
    lens: LensSettings = LensSettings()
    estimator: EstimatorSettings = EstimatorSettings()
    fit: FitSettings = FitSettings()
    sweep: SweepSettings = SweepSettings()
    simulator: SimulatorSettings = SimulatorSettings()
    methods: tuple[StudyMethod, ...] = METHODS
    through_spectra: bool = False

    def check(self) -> None:
        """Refuse a scene that has no fixed true angles."""
        scene = self.simulator
        if scene.rf != "on" or scene.test_field_dbm is not None or not scene.angles_deg:
            raise InputError(
                'a study needs sources: simulator.rf = "on", some simulator.angles_deg, and no test_field_dbm'
            )
        if any(scene.rates_deg_per_sweep or ()) or scene.active_sweeps:
            raise InputError(
                "a study's sources hold still: remove simulator.rates_deg_per_sweep and active_sweeps"
            )
        if self.array.cells < _LEAST_CELLS:
            raise InputError(f"array.cells = {self.array.cells}; allowed in a study: {_LEAST_CELLS} or more")

    @property
    def sources(self) -> int:
        """How many the scene has."""
        return len(self.simulator.angles_deg)

    @property
    def widest_deg(self) -> float:
        """Random sources lie within this angle of the axis."""
        return _SOURCES_SHARE_OF_VIEW * self.estimator.field_of_view_deg

    @property
    def source_powers(self) -> NDArray[np.float64]:
        """Each source's mean power in a cell, over the shot noise's."""
        powers = 10 ** (np.array(self.simulator.powers_db or [0.0] * self.sources) / 10)
        return 10 ** (self.simulator.snr_db / 10) * powers / powers.sum()

    def uniform_angles_deg(self, trial: int) -> NDArray[np.float64]:
        """This trial's random angles."""
        return self.random(trial, "angles").uniform(-self.widest_deg, self.widest_deg, self.sources)

    def scaled_cells(self, *factors: float) -> list[int]:
        """These multiples of the number of cells, as far as the estimator takes them."""
        counts = {round(factor * self.array.cells) for factor in factors}
        return sorted(count for count in counts if _LEAST_CELLS <= count <= MAX_CELLS)

    def random(self, trial: int, purpose: str) -> np.random.Generator:
        """Seeds belong to trials: the same at every point of every study, on any worker."""
        return np.random.default_rng([self.simulator.seed, trial, *purpose.encode()])

    def changed(self, **sections: dict[str, Any]) -> Self:
        """A copy with these keys of these sections replaced."""
        return self.model_copy(
            update={name: getattr(self, name).model_copy(update=keys) for name, keys in sections.items()}
        )

    def with_sources(self, count: int) -> Self:
        """That many sources of equal power, at the first one's range. Their angles are left to each trial."""
        unset = dict.fromkeys(["powers_db", "phases_deg", "rates_deg_per_sweep"])
        scene = self.simulator
        first = {"ranges_m": scene.ranges_m and scene.ranges_m[:1] * count}
        for key in ("echoes", "stray_waves"):
            first[key] = tuple(echo for echo in getattr(scene, key) if echo.source < count)
        return self.changed(simulator={"angles_deg": (0.0,) * count, **unset, **first})

    def with_cells(self, cells: int) -> Self:
        """An even array of the same pitch, behind a lens scaled with it so that the field of view stays.

        What is given cell by cell, such as faults and calibrations, cannot carry over.
        """
        if cells == self.array.cells:
            return self
        scale, lens = cells / self.array.cells, self.lens
        return self.changed(
            array={
                "cells": cells,
                "spacing_wavelengths": float(np.diff(self.array.x_wavelengths).mean()),
                "positions_wavelengths": None,
                "masked_cells": (),
            },
            lens={
                "aperture_wavelengths": scale * lens.aperture_wavelengths,
                "focal_length_wavelengths": scale * lens.focal_length_wavelengths,
                "distance_wavelengths": scale * lens.array_plane_wavelengths,
            },
            simulator={"dead_cells": (), "stuck_cells": (), "deaf_cells": (), "lens_table": None},
        ).uncalibrated()

    def uncalibrated(self) -> Self:
        """Without any file that describes one particular bench."""
        return self.changed(
            lens={"dictionary": None},
            estimator={"calibration": None, "background": None},
            fit={"calibration": None, "reference": None},
            sweep={"calibration": None},
        )


def described(settings: BaseModel, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every setting by its dotted key, with a digest in place of each file."""
    plain = settings.model_dump(mode="json")
    for name, value in settings:
        if isinstance(value, BaseModel):
            yield from described(value, f"{prefix}{name}.")
        elif isinstance(value, Path):
            try:
                with value.open("rb") as file:
                    yield prefix + name, "sha256:" + hashlib.file_digest(file, "sha256").hexdigest()
            except OSError as error:
                raise InputError(f"{prefix}{name} = {value}: {error.strerror}") from error
        else:
            yield prefix + name, plain[name]
