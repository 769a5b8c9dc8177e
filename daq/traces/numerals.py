"""Numbers as instruments, spreadsheets and locales spell them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal

DecimalMark = Literal[".", ","]

OVERLOAD = 9e37  # SCPI instruments write 9.9e37 for out of range and 9.91e37 for no reading

_NO_VALUE = frozenset(
    {"nan", "-nan", "+nan", "na", "n/a", "n.a.", "null", "none", "-", "--", "---", "?", "<na>", "\\n"}
    | {"#n/a", "#nv", "#num!", "#div/0!", "#value!", "#ref!", "-nan(ind)", "1.#qnan", "-1.#ind"}
)
_INFINITE = re.compile(r"[+-]?(∞|inf|infinity|1\.#inf)", re.IGNORECASE)
_SPELLING = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_EXPONENT = r"(?:[eEdD][+-]?\d+)?"
_PLAIN = {mark: re.compile(rf"[+-]?(?:\d+[{mark}]?\d*|[{mark}]\d+){_EXPONENT}") for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([ '{other}])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_CLOCK = re.compile(r"(?<![\d:+-])(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)")
_DAY_S = 86400


def clock_seconds(cells: Iterable[str]) -> list[float] | None:
    """Seconds from the first of some times of day like 10:32:07.25, which may follow a date.

    None unless each is later than the one before, by less than an hour.
    """
    seconds: list[float] = []
    for cell in cells:
        if not (parts := _CLOCK.search(cell)):
            return None
        now = 3600 * int(parts[1]) + 60 * int(parts[2]) + float(parts[3].replace(",", "."))
        step = (now - seconds[-1]) % _DAY_S if seconds else now
        if seconds and not 0 < step < 3600:
            return None
        seconds.append(seconds[-1] + step if seconds else now)
    return [value - seconds[0] for value in seconds]


def parse_number(cell: str, mark: DecimalMark) -> float | None:
    """The number in a cell, NaN for a word that means no value, None for anything else."""
    cell = unicodedata.normalize("NFKC", cell).translate(_SPELLING).strip()
    cell = cell.removeprefix("'").removeprefix("=").strip('"')
    if _PLAIN[mark].fullmatch(cell):
        return float(cell.replace(",", ".").lower().replace("d", "e"))
    if grouped := _GROUPED[mark].fullmatch(cell):
        return float(cell.replace(grouped[1], "").replace(",", "."))
    if _INFINITE.fullmatch(cell):
        return math.inf
    return math.nan if cell.lower() in _NO_VALUE else None


@lru_cache(maxsize=4096)  # finding a layout asks about the same cells many times
def is_number(cell: str) -> bool:
    """Under either decimal mark. Words for no value count."""
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def decimal_mark(cells: Iterable[str]) -> DecimalMark | None:
    """The mark that most cells call for; None if none tells, as 12 and 1,234 do not."""
    votes = sum((parse_number(cell, ".") is None) - (parse_number(cell, ",") is None) for cell in cells)
    return None if votes == 0 else "," if votes > 0 else "."
