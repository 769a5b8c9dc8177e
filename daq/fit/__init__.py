"""The Autler-Townes fit: from traces to Rabi frequencies, each with an uncertainty and a status."""

import importlib
from typing import TYPE_CHECKING, Any

from daq.fit.results import FitResults, TraceFit
from daq.fit.settings import FitSettings, SweepSettings

if TYPE_CHECKING:
    from daq.fit.calibration.axis import AxisCalibration, Marker, SweepAxis, detuning_of
    from daq.fit.calibration.learning import LearnedLineshape, learn_lineshape, lineshape_calibration
    from daq.fit.calibration.lineshape import LineshapeCalibration
    from daq.fit.calibration.markers import calibrate_axis
    from daq.fit.calibration.power_sweep import PowerStep
    from daq.fit.fitter import CellFitter, TraceFitter, fit_traces

__all__ = [
    "AxisCalibration",
    "CellFitter",
    "FitResults",
    "FitSettings",
    "LearnedLineshape",
    "LineshapeCalibration",
    "Marker",
    "PowerStep",
    "SweepAxis",
    "SweepSettings",
    "TraceFit",
    "TraceFitter",
    "calibrate_axis",
    "detuning_of",
    "fit_traces",
    "learn_lineshape",
    "lineshape_calibration",
]

# Importing numba takes a while, and many processes need only the settings.
_LAZY_MODULES = ("fitter", *(f"calibration.{name}" for name in ("axis", "lineshape", "learning", "markers")))


def __getattr__(name: str) -> Any:
    if name in __all__:
        for module in _LAZY_MODULES:
            if found := getattr(importlib.import_module(f"{__name__}.{module}"), name, None):
                return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
