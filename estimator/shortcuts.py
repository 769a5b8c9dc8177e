"""The estimator in one call."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from daq.errors import InputError
from daq.snapshot import SnapshotBatch
from estimator.estimate import Estimate
from estimator.profile import as_readings
from estimator.settings import ArraySettings, EstimatorSettings, LensSettings, Method
from estimator.solver import Solver
from estimator.streaming import Estimator


def estimate_angles(
    rabi_rad_s: ArrayLike,
    method: Method = "refined",
    sources: int | str = "auto",
    *,
    array: ArraySettings | None = None,
    lens: LensSettings | None = None,
    **settings: object,
) -> Estimate:
    """The sources in one window of snapshots x cells. Further keywords are keys of [estimator].

    The array and the lens default to the paper's.
    """
    readings = as_readings(rabi_rad_s)
    try:
        chosen = EstimatorSettings.model_validate({"methods": [method], "sources": sources, **settings})
        array = array or ArraySettings(cells=readings.shape[1])
    except ValidationError as error:
        problem = error.errors()[0]
        key = problem["loc"][0] if problem["loc"] else "settings"
        raise InputError(f"{key} = {problem['input']!r}: {problem['msg']}") from error
    solver = Solver(array, lens or LensSettings(), chosen)
    estimate = solver.solve(readings)[0]
    return replace(estimate, warnings=solver.warnings + estimate.warnings)


def warm_up(array: ArraySettings, lens: LensSettings, settings: EstimatorSettings) -> None:
    """Compile, load and tabulate now what the first window would otherwise wait for."""
    brief = settings.model_copy(update={"window": 32, "hop": None, "sources": 1})
    noise = np.random.default_rng(0).rayleigh(size=(2 * brief.window, array.cells))
    spot = 1 + 2.0 * (np.abs(np.arange(array.cells) - array.cells // 2) <= 1)
    fading_then_steady = np.concatenate((noise, 1 + noise[: brief.window] / 100)) * spot
    Estimator(array, lens, brief).push(SnapshotBatch.from_rabi(fading_then_steady))
