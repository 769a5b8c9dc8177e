"""Trying again for a limited time."""

import time
from collections.abc import Callable, Iterator

_MAX_PAUSE_S = 0.05
_SLACK_S = 0.25


def patience(total_s: float, clock: Callable[[], float] = time.monotonic) -> Iterator[None]:
    """Yield at once, then after growing pauses.

    The pauses are counted, so that a transcript plays back alike. The clock ends tries that are slow.
    """
    deadline, pause_s = clock() + total_s + _SLACK_S, 0.001
    yield
    while total_s > 0 and clock() < deadline:
        time.sleep(pause_s)
        total_s -= pause_s
        pause_s = min(2 * pause_s, _MAX_PAUSE_S)
        yield
