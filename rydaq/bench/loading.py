"""Reads a bench file, and applies a command's changes to it."""

import json
import logging
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from daq.errors import InputError
from daq.limits import MAX_BENCH_FILE_BYTES
from daq.traces import read_text
from rydaq.bench import schema
from rydaq.bench.lengths import TomlTable, cells_to_stage, convert_mm, mm_twin
from rydaq.bench.model import Bench, map_paths
from rydaq.bench.problems import describe_problems, syntax_hint
from rydaq.terminal import warn

Changes = Mapping[str, object]  # like {"estimator.window": 512}; a value of None changes nothing

# Bytes of a file's name that are not UTF-8 pass pydantic's JSON parser as private-use characters.
_HIDDEN = {code: code + 0x102200 for code in range(0xDC80, 0xDD00)}
_RESTORED = {hidden: code for code, hidden in _HIDDEN.items()}
_MAX_DEPTH = 16  # the deepest real key is at 6
_MAX_INTEGER_BITS = 512  # far past any seed, and still a float


def load_bench(
    path: str | Path | None, overrides: Sequence[str] = (), changes: Changes | None = None
) -> Bench:
    """Read a bench file (None gives the defaults).

    Each override is text like `estimator.window=512`. `changes` does the same with Python values, and wins.
    """
    if path is None:
        return validate_bench({}, "the settings", Path.cwd(), overrides, changes)
    path = Path(path)
    text = read_text(path, warn, limit_bytes=MAX_BENCH_FILE_BYTES)
    try:
        data = _parse(text, str(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}{syntax_hint(text, str(error))}") from None
    if not text.strip():
        raise InputError(f"{path} is empty: `rydaq init` writes a bench file to start from")
    return validate_bench(data, str(path), path.absolute().parent, overrides, changes, fresh=True)


def with_overrides(bench: Bench, overrides: Sequence[str] = (), changes: Changes | None = None) -> Bench:
    """A checked copy of the bench, with overrides and changes as for `load_bench`."""
    if not overrides and all(value is None for value in (changes or {}).values()):
        return bench
    data = bench.model_dump(mode="json", exclude_unset=True)
    return validate_bench(data, "the settings", Path.cwd(), overrides, changes)


def validate_bench(
    data: TomlTable,
    origin: str,
    folder: Path,
    overrides: Sequence[str] = (),
    changes: Changes | None = None,
    fresh: bool = False,
) -> Bench:
    """Relative paths start from folder, except changed ones, which were typed in the current one.

    `fresh` data are as a user wrote them. Others were a bench before, whose defaults now look stated.
    """
    _check_size(data, origin)
    data = _fold_case(data, schema.root(), origin)
    given = [*map(_parse_override, overrides), *((k, v) for k, v in (changes or {}).items() if v is not None)]
    for key, value in given:
        _set(data, key.lower(), value)
    _check_size(data, origin)
    changed = tuple(f"{key.lower()}." for key, _ in given)
    data = _fold_case(json.loads(json.dumps(data, default=_plain)), schema.root(), origin)
    carrier_is_new = "array.carrier_hz." in changed or (fresh and _states_carrier(data))
    cells_to_stage(data)
    typed_in_mm = convert_mm(data)
    try:
        # Through JSON, so that strict mode takes lists for tuples and text for paths, but not "5" for 5.
        bench = Bench.model_validate_json(
            json.dumps(data, ensure_ascii=False).translate(_HIDDEN), strict=True
        )
    except ValidationError as error:
        problems = describe_problems(error.errors(), typed_in_mm)
        raise InputError("\n  ".join([f"{origin} cannot be used:", *problems])) from None
    return map_paths(
        _tuned_to_carrier(bench) if carrier_is_new else bench,
        lambda key, path: (Path.cwd() if f"{key}.".startswith(changed) else folder) / _expanded(key, path),
    )


def _states_carrier(data: TomlTable) -> bool:
    return isinstance(data.get("array"), dict) and "carrier_hz" in data["array"]


def _tuned_to_carrier(bench: Bench) -> Bench:
    fit = bench.fit.for_carrier(bench.array.carrier_hz)
    if fit is bench.fit:
        return bench
    # A carrier that only confirms the default changes no field, and needs no warning.
    changed = fit.find_transition() != bench.fit.find_transition()
    logging.getLogger(__name__).log(
        logging.WARNING if changed else logging.INFO,
        "fit.transition is not named, so fields are for %s, which array.carrier_hz matches",
        fit.describe_transition(),
    )
    return bench.model_copy(update={"fit": fit})


def _parse(text: str, origin: str) -> TomlTable:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{origin} cannot be used: its lists or tables are nested too deeply") from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:  # Python refuses to convert thousands of digits
        raise InputError(f"{origin} cannot be used: it holds a number with too many digits") from None


def _check_size(value: Any, origin: str, depth: int = 0) -> None:
    if depth > _MAX_DEPTH:
        raise InputError(f"{origin} cannot be used: its lists or tables are nested too deeply")
    if isinstance(value, int) and value.bit_length() > _MAX_INTEGER_BITS:
        raise InputError(f"{origin} cannot be used: it holds a number with too many digits")
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            _check_size(item, origin, depth + 1)


def _plain(value: object) -> object:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _expanded(key: str, path: Path) -> Path:
    if "\0" in str(path):
        raise InputError(f"{key} = {str(path)!r}: a path cannot hold the character NUL")
    try:
        return Path(str(path).translate(_RESTORED)).expanduser()
    except RuntimeError:
        raise InputError(f"{key} = {path}: there is no home folder for {path.parts[0]}") from None


def _parse_override(override: str) -> tuple[str, object]:
    key, equals, text = (part.strip() for part in override.partition("="))
    if not (key and equals):
        raise InputError(f"--set {override}: write it as section.key=VALUE, such as estimator.window=512")
    try:
        return key, _parse(f"value = {text}", f"--set {key}")["value"]
    except tomllib.TOMLDecodeError:
        return key, text  # shells eat the quotes around text


def _set(data: TomlTable, key: str, value: object) -> None:
    *parents, name = key.split(".")
    table: Any = data
    try:
        for step in parents:
            table = table[int(step)] if isinstance(table, list) else table.setdefault(step, {})
        if isinstance(table, list):
            table[int(name)] = value
            return
        for twin in [other for other in table if name == mm_twin(other) or other == mm_twin(name)]:
            del table[twin]
        table[name] = value
    except (AttributeError, IndexError, TypeError, ValueError):
        raise InputError(f"--set {key}: the bench file has no {'.'.join(parents)} to set a key in") from None


def _fold_case(value: Any, node: schema.Node | None, origin: str) -> Any:
    """Give keys and fixed choices their proper letter case; leave the user's own text alone."""
    if node is None:
        return value
    if isinstance(value, list):
        return [_fold_case(item, schema.child(node, index), origin) for index, item in enumerate(value)]
    if isinstance(value, dict):
        known, folded = schema.keys(node), {}
        for key, item in value.items():
            name = key.lower() if key.lower() in (*known, *map(mm_twin, known)) else key
            if name in folded:
                raise InputError(f"{origin} cannot be used: {name} is given twice, in different letter case")
            folded[name] = _fold_case(item, schema.child(node, name), origin)
        return folded
    if isinstance(value, str):
        return next((c for c in schema.choices(node) if str(c).lower() == value.strip().lower()), value)
    return value
