"""Recognising a sweep that has come before."""

from collections import Counter
from collections.abc import Container

import numpy as np

_NOISY_TURNS = 32  # changes of direction; a clean spectrum has far fewer


def fingerprints(codes: np.ndarray) -> list[int]:
    """One number for each sweep. They are comparable only within one process."""
    return [hash(row.tobytes()) for row in codes]


def is_noisy(row: np.ndarray) -> bool:
    """Whether a sweep has the noise that makes two real ones differ."""
    rising = (row[1:] > row[:-1])[row[1:] != row[:-1]]
    return int(np.count_nonzero(rising[1:] != rising[:-1])) >= _NOISY_TURNS


def repeated_rows(codes: np.ndarray, marks: list[int], earlier: Container[int] = ()) -> list[int]:
    """The noisy sweeps that equal another one here, or an earlier one. `marks` are their fingerprints."""
    uses = Counter(marks)
    suspects = {mark: row for row, mark in enumerate(marks) if uses[mark] > 1 or mark in earlier}
    repeated = {mark for mark, row in suspects.items() if is_noisy(codes[row])}
    return [row for row, mark in enumerate(marks) if mark in repeated]
