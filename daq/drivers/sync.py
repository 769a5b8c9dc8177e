"""Finds sweeps in a continuous stream by its sync input, and sees from that input when bytes were lost."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_LEVEL_TOLERANCE = 0.05  # of the swing
_SAMPLES_PER_TRANSITION = 3


@dataclass(frozen=True)
class Sync:
    """A periodic square wave, turned so that a sweep starts where it rises through zero."""

    signal: NDArray[np.float32]

    @property
    def starts(self) -> NDArray[np.intp]:
        """The first sample of each sweep."""
        return self._crossings(self.signal > 0)

    @property
    def period(self) -> float | None:
        """In samples."""
        starts = self.starts
        return float(np.diff(starts).mean()) if len(starts) > 1 else None

    def flaw(self) -> str | None:
        """Lost bytes scramble or swap the inputs; whole lost scans shorten a pulse or a period."""
        starts, ends = self.starts, self._crossings(self.signal <= 0)
        high, low = self.signal[self.signal > 0], self.signal[self.signal <= 0]
        if not (len(high) and len(low)):
            return None
        levels = [np.median(high), np.median(low)]
        tolerance = _LEVEL_TOLERANCE * (levels[0] - levels[1])
        strays = sum(
            np.sum(abs(side - level) > tolerance) for side, level in zip((high, low), levels, strict=True)
        )
        if strays > _SAMPLES_PER_TRANSITION * (len(starts) + len(ends)):
            return "the sync input is not a square wave"
        ends = ends[ends > starts[0]] if len(starts) else ends[:0]
        if not (_even(np.diff(starts)) and _even(ends - starts[: len(ends)])):
            return "the sync pulses are uneven"
        return None

    @staticmethod
    def _crossings(state: NDArray[np.bool_]) -> NDArray[np.intp]:
        return np.flatnonzero(state[1:] & ~state[:-1]) + 1


def _even(lengths: NDArray[np.intp]) -> bool:
    return not len(lengths) or bool(np.ptp(lengths) <= 2 + 0.002 * lengths.max())
