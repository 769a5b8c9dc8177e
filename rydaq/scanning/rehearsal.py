"""The scene of a simulated scan, which is what a laboratory would set up for it."""

from simulator import SimulatorSettings

_PER_SOURCE = ("angles_deg", "powers_db", "ranges_m", "phases_deg")


def scene_for_scan(scene: SimulatorSettings, turns: bool) -> SimulatorSettings:
    """An angle scan has one source that holds still. A power scan needs a field that does not fade."""
    if not turns:
        is_steady = scene.test_field_dbm is not None or scene.coherent or not scene.fading
        return scene if is_steady else scene.model_copy(update={"test_field_dbm": 0.0})
    changes = {key: values[:1] for key in _PER_SOURCE if (values := getattr(scene, key))}
    for key in ("echoes", "stray_waves"):
        changes[key] = tuple(echo for echo in getattr(scene, key) if echo.source == 0)
    return scene.model_copy(update=changes | {"rates_deg_per_sweep": None, "active_sweeps": None})
