"""Turn the axis column of a table into one rising axis and the sweeps that share it."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.traces.text import Warn

Doubles = NDArray[np.float64]
Where = Callable[[int], str]  # names the place of a row, for messages


def is_axis_like(column: Doubles) -> bool:
    """Runs one way, or does so again and again over the same values."""
    column = column[np.isfinite(column)]
    sweep = column[: sweep_length(column)]
    steps = np.diff(sweep)
    one_way = bool((steps >= 0).all() or (steps <= 0).all())
    # A slow signal can also run one way for a while, but not in even steps.
    return one_way and len(sweep) > 1 and _unevenness(sweep) < 0.25 * float(np.ptp(sweep))


def sweep_length(column: Doubles) -> int:
    """The rows before the axis starts over; all rows if it never does."""
    if len(column) < 4:
        return len(column)
    steps = np.diff(column)
    steps = steps if (steps > 0).sum() >= (steps < 0).sum() else -steps
    restarts = np.flatnonzero(steps < 0) + 1
    if not len(restarts) or restarts[0] < 2:
        return len(column)
    points = int(restarts[0])
    regular = np.array_equal(restarts, np.arange(points, len(column), points))
    far_back = (-steps[restarts - 1] > 0.5 * np.ptp(column[:points])).all()
    return points if regular and far_back else len(column)


def rising(axis: Doubles, values: Doubles, where: Where, warn: Warn) -> tuple[Doubles, Doubles]:
    """Reverse a falling axis and undo coarse rounding. The last dimension of `values` follows the axis."""
    if not np.isfinite(axis).all():
        raise InputError(f"{where(int(np.isfinite(axis).argmin()))}: the axis has no value here")
    steps = np.diff(axis)
    falling = (steps < 0).sum() > (steps > 0).sum()
    steps = -steps if falling else steps
    if (steps < 0).any():
        raise InputError(
            f"{where(int((steps < 0).argmax()) + 1)}: the axis turns back; "
            "it must rise or fall throughout, or start over at each sweep"
        )
    if (steps == 0).any():
        first_repeat = where(int((steps == 0).argmax()) + 1)
        if not steps.any() or _unevenness(axis) > 1.01 * steps.max():
            raise InputError(f"{first_repeat}: the axis repeats a value")
        warn(f"{first_repeat}: the axis repeats values, as if rounded; even steps were assumed")
        axis = np.linspace(axis[0], axis[-1], len(axis))
    return (axis[::-1].copy(), values[..., ::-1].copy()) if falling else (axis, values)


def evened(times_s: Doubles) -> Doubles:
    """A scope samples evenly, so a time column that is off by less than a sample was only rounded."""
    even = np.linspace(times_s[0], times_s[-1], len(times_s))
    step = np.ptp(times_s) / max(1, len(times_s) - 1)
    has_gap = np.diff(times_s).max(initial=0) > 1.9 * step
    return even if _unevenness(times_s) < 0.75 * step and not has_gap else times_s


def _unevenness(axis: Doubles) -> float:
    return float(np.abs(axis - np.linspace(axis[0], axis[-1], len(axis))).max())
