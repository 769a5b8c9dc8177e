"""RF fields and angles of arrival from Rydberg vapor cells.

    with rydaq.connect("lab.toml", simulate=True) as bench:
        print(bench.measure(10).field_v_per_m)

docs/python.md is the guide. Each name is imported when it is first used, so `import rydaq` is quick.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from daq.capture import recover_capture
    from daq.errors import InputError, InstrumentError, RunError, RydaqError
    from daq.snapshot import Status
    from rydaq.bench import Bench, load_bench
    from rydaq.connected import ConnectedBench, connect
    from rydaq.doctor.checkup import check_bench
    from rydaq.exporting import export_fields
    from rydaq.importing import import_folder
    from rydaq.inspection import inspect_file
    from rydaq.measurement import Measurement, load
    from rydaq.refitting import refit
    from rydaq.report.page import write_report
    from rydaq.scanning.check import ScanCheck, check_scan
    from rydaq.scanning.source import RfStillOn
    from rydaq.spectra.axis_scale import measure_axis
    from rydaq.spectra.power_sweeps import calibrate_lineshape
    from rydaq.spectra.saved_fits import fit_saved_traces
    from rydaq.surveys import calibrate_array, calibrate_background

    __version__: str

_HOMES = {
    "daq.capture": ("recover_capture",),
    "daq.errors": ("InputError", "InstrumentError", "RunError", "RydaqError"),
    "daq.snapshot": ("Status",),
    "rydaq.bench": ("Bench", "load_bench"),
    "rydaq.connected": ("ConnectedBench", "connect"),
    "rydaq.doctor.checkup": ("check_bench",),
    "rydaq.exporting": ("export_fields",),
    "rydaq.importing": ("import_folder",),
    "rydaq.inspection": ("inspect_file",),
    "rydaq.measurement": ("Measurement", "load"),
    "rydaq.refitting": ("refit",),
    "rydaq.report.page": ("write_report",),
    "rydaq.scanning.check": ("ScanCheck", "check_scan"),
    "rydaq.scanning.source": ("RfStillOn",),
    "rydaq.spectra.axis_scale": ("measure_axis",),
    "rydaq.spectra.power_sweeps": ("calibrate_lineshape",),
    "rydaq.spectra.saved_fits": ("fit_saved_traces",),
    "rydaq.surveys": ("calibrate_array", "calibrate_background"),
}

__all__ = [
    "Bench",
    "ConnectedBench",
    "InputError",
    "InstrumentError",
    "Measurement",
    "RfStillOn",
    "RunError",
    "RydaqError",
    "ScanCheck",
    "Status",
    "calibrate_array",
    "calibrate_background",
    "calibrate_lineshape",
    "check_bench",
    "check_scan",
    "connect",
    "export_fields",
    "fit_saved_traces",
    "import_folder",
    "inspect_file",
    "load",
    "load_bench",
    "measure_axis",
    "recover_capture",
    "refit",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("rydaq")
    for module, names in _HOMES.items():
        if name in names:
            _refuse_shadows()
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'rydaq' has no attribute {name!r}")


def _refuse_shadows() -> None:
    for package in ("daq", "estimator", "simulator"):
        if (found := find_spec(package)) and found.submodule_search_locations is None:
            raise ImportError(f"{found.origin} hides rydaq's package {package!r}: rename that file")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
