"""Words what is wrong with a bench file."""

import difflib
import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic_core import ErrorDetails

from rydaq.bench import schema
from rydaq.bench.lengths import mm_twin

SYNTAX_HINTS = {
    r"[\u201c\u201d\u2018\u2019]": "use straight quotes",
    r"[\u00a0\u202f\u3000]": "it holds a no-break space: use a plain one",
    r'"[^"]*\\': "write a Windows path in single quotes, or with forward slashes",
    r"=\s*[-+]?\d+,\d": "write decimals with a point",
    r"=\s*[-+]?[\d.]+(e[-+]?\d+)?\s*[^\d\s#e.]": "give the bare number, in the key's own unit",
    r"=\s*[A-Za-z]": "put text in quotes, and write true and false in lower case",
}


def describe_problems(errors: list[ErrorDetails], typed_in_mm: Mapping[str, str]) -> list[str]:
    """One line each. `typed_in_mm` names the keys whose values were converted, and from which."""
    lines = dict.fromkeys(map(_problem, _causes(errors)))
    return [
        line + "".join(f" (it comes from {typed})" for key, typed in typed_in_mm.items() if key in line)
        for line in lines
    ]


def _causes(errors: list[ErrorDetails]) -> list[ErrorDetails]:
    """Leave out a list's complaint of being too short, where that is only because its items failed."""
    inner = {error["loc"][:depth] for error in errors for depth in range(len(error["loc"]))}
    return [error for error in errors if error["type"] != "too_short" or error["loc"] not in inner]


def _problem(error: ErrorDetails) -> str:
    path, node = schema.follow(error["loc"])
    key, value = _dotted(path), _shown(error["input"])
    if error["type"] == "extra_forbidden":
        name, known = str(error["loc"][-1]), list(schema.keys(node))
        known += [twin for key in known if (twin := mm_twin(key))]
        close = difflib.get_close_matches(name.lower(), known, n=1)
        guess = f" Did you mean {close[0]}?" if close else ""
        return f"{_dotted([*path, name])} = {value}: unknown key.{guess} Allowed here: {', '.join(known)}"
    if error["type"] == "missing":
        return f"{key} is missing: give {schema.allowed(node)}"
    if error["type"] in ("value_error", "string_pattern_mismatch") or error["loc"][-1:] == ("[key]",):
        message = error["msg"].removeprefix("Value error, ")
        subject = key if isinstance(error["input"], dict) else f"{key} = {value}"
        return f"{subject}: {message}" if key else message
    meaning = f" ({node['description'].rstrip('.')})" if "description" in node else ""
    return f"{key} = {value}: must be {schema.allowed(node)}{meaning}"


def _dotted(path: Sequence[str | int]) -> str:
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path).lstrip(".")


def _shown(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 80 else text[:77] + "..."


def syntax_hint(text: str, message: str) -> str:
    """The line that the TOML parser stopped at, and the usual cause."""
    found = re.search(r"at line (\d+)", message)
    line = text.rstrip("\n").split("\n")[-1] if found is None else text.split("\n")[int(found[1]) - 1]
    hint = next((hint for pattern, hint in SYNTAX_HINTS.items() if re.search(pattern, line)), "")
    return f"\n  {line.strip()[:200]}" + (f"\n  Hint: {hint}" if hint else "")
