"""Recognising a sweep that has come before."""

from collections import Counter
from collections.abc import Set
from functools import lru_cache

import numpy as np

_NOISY_TURNS = 32  # changes of direction; a clean spectrum has far fewer


def fingerprints(codes: np.ndarray) -> list[int]:
    """One number for each sweep: a weighted sum of its bytes, four at a time, that wraps at 64 bits."""
    octets = np.ascontiguousarray(codes).view(np.uint8)
    whole = octets.shape[1] // 4 * 4
    words, rest = octets[:, :whole].view(np.uint32), octets[:, whole:]
    weights = _odd_weights(words.shape[1] + rest.shape[1])
    return (words @ weights[: words.shape[1]] + rest @ weights[words.shape[1] :]).tolist()


@lru_cache(maxsize=8)
def _odd_weights(count: int) -> np.ndarray:
    """Odd, so that no change of one sample can wrap to nothing."""
    return np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64) | np.uint64(1)


def is_noisy(row: np.ndarray) -> bool:
    """Whether a sweep has the noise that makes two real ones differ."""
    rising = (row[1:] > row[:-1])[row[1:] != row[:-1]]
    return int(np.count_nonzero(rising[1:] != rising[:-1])) >= _NOISY_TURNS


def repeated_rows(codes: np.ndarray, marks: list[int], earlier: Set[int] = frozenset()) -> list[int]:
    """The noisy sweeps that equal another one here, or an earlier one. `marks` are their fingerprints."""
    if len(set(marks)) == len(marks) and earlier.isdisjoint(marks):
        return []
    uses = Counter(marks)
    suspects = {mark: row for row, mark in enumerate(marks) if uses[mark] > 1 or mark in earlier}
    repeated = {mark for mark, row in suspects.items() if is_noisy(codes[row])}
    return [row for row, mark in enumerate(marks) if mark in repeated]
