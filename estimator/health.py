"""Finds the cells whose readings cannot be a measurement, before any model is fitted."""

from collections.abc import Iterable, Mapping

import numpy as np

from estimator.profile import LIMIT_POWER, OUT_OF_SWEEP, STAND_INS, Profile

_FEWEST_READINGS = 0.1  # of those of the best-served cell
_TELLING_COUNT = 16  # fewer readings than this can be nearly equal by chance
_NOTABLE_SHARE = 0.1


def find_faults(profile: Profile) -> dict[int, str]:
    """What is wrong with each such cell."""
    counts = profile.counts
    missing = (counts == 0) | (counts < _FEWEST_READINGS * counts.max())
    power = np.where(missing, 0.0, profile.power)
    dark = profile.sums[STAND_INS] > counts / 2  # the fit's stand-ins for faint fields hardly vary
    dead = (power == 0) & (profile.sums[LIMIT_POWER] == 0)
    faults = {"stuck": np.zeros_like(dead), "dead": dead, "no readings": missing}
    if not dead.all():
        relative = profile.relative_variance
        limit = np.where(counts >= _TELLING_COUNT, 1e-2, 1e-10)
        # A steady emitter also makes a cell's relative variance small, but never its variance over its mean.
        faults["stuck"] = (
            (relative < limit * median(relative[~dead]))
            & (relative * power < 5 * limit * median((relative * power)[~dead]))
            & (counts > 1)
            & ~dark
        )
    return {int(cell): fault for fault, found in faults.items() for cell in found.nonzero()[0]}


def describe_faults(faults: Mapping[int, str]) -> list[str]:
    by_fault: dict[str, list[int]] = {}
    for cell, fault in sorted(faults.items()):
        by_fault.setdefault(fault, []).append(cell)
    listed = "; ".join(f"{_cell_list(cells)} ({fault})" for fault, cells in by_fault.items())
    return [f"masked cells: {listed}"] if faults else []


def describe_flags(profile: Profile, masked: Iterable[int]) -> list[str]:
    """Flagged readings are seldom a fair sample, so many of them bias a cell's mean."""
    in_use = np.ones(len(profile.counts), bool)
    in_use[list(masked)] = False
    beyond = in_use & (profile.sums[OUT_OF_SWEEP] > max(_NOTABLE_SHARE * profile.snapshots, 3))
    if not beyond.any():
        return []
    return [
        f"out of sweep: over {_NOTABLE_SHARE:.0%} of the readings of cells {_cell_list(beyond.nonzero()[0])} "
        "left the sweep, which flattens the spots; widen the sweep or attenuate the field"
    ]


def median(values: np.ndarray) -> float:
    """The upper one; ten times quicker than numpy's on a few dozen values."""
    return float(np.sort(values)[len(values) // 2])


def _cell_list(cells: Iterable[int]) -> str:
    return ", ".join(map(str, cells))
