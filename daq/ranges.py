"""Lists of numbers as people type them: "-3,0,3", or "-15:15:1" for a range that holds both its ends."""

import math
import re

from daq.errors import InputError
from daq.limits import MAX_STEPS

OFF_DBM = -math.inf  # the power of a generator that is switched off
_DECIMALS = 9  # so that 0:1:0.1 holds 0.3, and not 0.30000000000000004


def parse_values(text: str, name: str, allow_off: bool = False) -> list[float]:
    """Numbers and FIRST:LAST:STEP ranges, with commas or spaces between them. Errors begin with `name`."""
    values: list[float] = []
    plain = re.sub(r"\s*:\s*", ":", text.replace("\N{MINUS SIGN}", "-"))
    for item in re.findall(r"[^\s,]+", plain):
        if allow_off and item.lower() in ("off", "-inf"):
            values.append(OFF_DBM)
        elif found := _expanded(item):
            values += found
        else:
            raise InputError(
                f"{name}: {item[:40]!r} is not a number{', off' if allow_off else ''} or FIRST:LAST:STEP "
                f"with a whole number of steps, at most {MAX_STEPS:,}"
            )
        if len(values) > MAX_STEPS:
            raise InputError(f"{name}: there are more than {MAX_STEPS:,} values")
    if not values:
        raise InputError(f"{name}: give numbers like -3,0,3 or a range like -15:15:1")
    return values


def _expanded(item: str) -> list[float] | None:
    try:
        numbers = [float(part) for part in item.split(":")]
    except ValueError:
        return None
    if not all(map(math.isfinite, numbers)):
        return None
    if len(numbers) == 1:
        return numbers
    if len(numbers) != 3 or not numbers[2]:
        return None
    first, last, step = numbers
    steps = (last - first) / step
    if not 0 <= steps < MAX_STEPS or abs(steps - round(steps)) > 1e-6:
        return None
    return [round(first + index * step, _DECIMALS) + 0.0 for index in range(round(steps))] + [last]
