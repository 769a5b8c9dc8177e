"""Drivers by name. Ours and other packages' alike are found through entry points."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points

from daq.drivers.protocol import Driver
from daq.errors import InputError

GROUP = "rydaq.drivers"


@cache
def _installed() -> dict[str, list[EntryPoint]]:
    found: dict[str, dict[str, EntryPoint]] = {}
    for entry in entry_points(group=GROUP):
        found.setdefault(entry.name.lower(), {})[entry.value] = entry
    return {name: list(found[name].values()) for name in sorted(found)}


def load_driver(name: str) -> type[Driver]:
    """The class that a bench file's `driver` names."""
    entries = _installed().get(name.lower())
    if not entries:
        raise InputError(f"driver = {name!r} is not installed; allowed are {', '.join(_installed())}")
    if len(entries) > 1:
        claims = " and ".join(entry.value for entry in entries)
        raise InputError(f"driver = {name!r} is claimed by {claims}; uninstall one of them")
    try:
        return entries[0].load()
    except Exception as error:  # another package's code may raise anything
        raise InputError(f"driver = {name!r} ({entries[0].value}) cannot be loaded: {error!r}") from error


def describe_drivers() -> list[dict[str, str | None]]:
    """One that cannot be loaded is listed with its error, and does not hide the others."""
    rows = []
    for name, entries in _installed().items():
        row: dict[str, str | None] = {"name": name, "package": getattr(entries[0].dist, "name", None)}
        try:
            driver, error = load_driver(name), None
        except InputError as failure:
            driver, error = None, str(failure)
        texts = {key: getattr(driver, key, None) for key in ("description", "checked_against")}
        rows.append(row | texts | {"error": error})
    return rows
