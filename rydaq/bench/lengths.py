"""Lengths in mm. Each becomes its twin in wavelengths or metres before the settings are checked."""

from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from daq.errors import InputError
from estimator.settings import SPEED_OF_LIGHT_M_S, ArraySettings
from rydaq.bench import schema
from rydaq.bench.model import Bench

TomlTable = dict[str, Any]
_UNITS = ("_wavelengths", "_m")
_SAME_FREQUENCY = 0.01  # the paper's 5 GHz is 0.9% from its transition


def mm_twin(key: str) -> str | None:
    """The key that gives the same length in mm, if this one is a length."""
    for unit in _UNITS:
        if key.endswith(unit) and not key.endswith(f"_per{unit}"):
            return key.removesuffix(unit) + "_mm"
    return "positions_mm" if key == "positions" else None


def convert_mm(data: TomlTable) -> dict[str, str]:
    """Change `data` in place. Gives, for each key that was written, the key in mm that it came from."""
    origins = _stage_to_cells(data)
    found = list(_lengths_in_mm(data, schema.root(), ""))
    in_wavelengths = any(key.endswith("_wavelengths") for _, _, key, _ in found)
    wavelength_mm = 1e3 * SPEED_OF_LIGHT_M_S / _carrier_hz(data) if in_wavelengths else 1.0
    for table, prefix, key, typed in found:
        if key in table:
            raise InputError(f"{prefix}{key} and {prefix}{typed} give the same length; keep one of them")
        value = table.pop(typed)
        table[key] = _divided(value, wavelength_mm if key.endswith("_wavelengths") else 1e3)
        origins[prefix + key] = origins.pop(prefix + typed, prefix + typed)
    return origins


def cells_to_stage(data: TomlTable) -> None:
    """A stage that lists no positions visits those of the cells, if these are in mm."""
    stage, array = data.get("selector"), data.get("array")
    if not (isinstance(stage, dict) and isinstance(array, dict) and _reads_one_cell(data)):
        return
    if stage.keys().isdisjoint(("positions", "positions_mm")):
        with suppress(KeyError, TypeError, ValidationError):  # validation says what is wrong
            x_mm = array.get("positions_mm")
            if x_mm is None:
                cells = ArraySettings(cells=array["cells"]).cells
                x_mm = [(cell - (cells - 1) / 2) * array["spacing_mm"] for cell in range(cells)]
            stage["positions_mm"] = [round(x + stage.get("axis_mm", 0), 6) for x in x_mm]


def _stage_to_cells(data: TomlTable) -> dict[str, str]:
    """One cell on a stage is where the stage is, unless [array] says where the cells are."""
    stage = data.get("selector")
    if not isinstance(stage, dict) or "positions_mm" not in stage:
        return {}
    if "positions" in stage:
        raise InputError("selector.positions and selector.positions_mm give the same list; keep one of them")
    positions = stage["positions"] = stage.pop("positions_mm")
    stage.setdefault("unit", "mm")
    origins = {"selector.positions": "selector.positions_mm"}
    array = data.setdefault("array", {})
    if isinstance(array, dict) and isinstance(positions, list) and _reads_one_cell(data):
        array.setdefault("cells", len(positions))
        if not any(key.startswith(("positions_", "spacing_")) for key in array):
            with suppress(TypeError):
                array["positions_mm"] = [x - stage.get("axis_mm", 0) for x in positions]
                origins["array.positions_mm"] = "selector.positions_mm"
    return origins


def _reads_one_cell(data: TomlTable) -> bool:
    with suppress(KeyError, TypeError):
        return sum(len(instrument["channels"]) for instrument in data.get("instruments", ())) <= 1
    return False


def _lengths_in_mm(value: Any, node: schema.Node | None, prefix: str) -> Any:
    """Each as (its table, the table's dotted name, the key that it becomes, the key as typed)."""
    if node is not None and isinstance(value, dict):
        known = schema.keys(node)
        yield from ((value, prefix, key, twin) for key in known if (twin := mm_twin(key)) in value)
        for key, item in value.items():
            yield from _lengths_in_mm(item, known.get(key), f"{prefix}{key}.")
    elif node is not None and isinstance(value, list):
        for index, item in enumerate(value):
            yield from _lengths_in_mm(item, schema.child(node, index), f"{prefix[:-1]}[{index}].")


def _carrier_hz(data: TomlTable) -> float:
    """With none stated it is the transition's, as the default's wavelength would suit caesium alone."""
    default_hz, array = ArraySettings().carrier_hz, data.setdefault("array", {})
    with suppress(TypeError, ValidationError):  # validation says what is wrong
        if "carrier_hz" not in array:
            fit = Bench.model_validate({"fit": data.get("fit", {})}).fit
            line_hz = fit.find_transition().rf_frequency_hz
            if abs(line_hz / default_hz - 1) < _SAME_FREQUENCY:
                return default_hz
            array["carrier_hz"] = line_hz
        return ArraySettings(carrier_hz=array["carrier_hz"]).carrier_hz
    return default_hz


def _divided(value: Any, divisor: float) -> Any:
    if isinstance(value, list):
        return [_divided(item, divisor) for item in value]
    return value / divisor if type(value) in (int, float) else value
