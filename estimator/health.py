"""Finds the cells whose readings cannot be a measurement, before any model is fitted."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from estimator.compiled import Floats
from estimator.profile import LIMIT_POWER, OUT_OF_SWEEP, STAND_INS, Profile

_FEWEST_READINGS = 0.1  # of those of the best-served cell
_TELLING_COUNT = 16  # fewer readings than this can be nearly equal by chance
_QUIET_SHARE, _CONSTANT_SHARE = 1e-2, 1e-10  # of the usual variance
_LEAST_FADING = 0.8  # relative variance; a beat of a few emitters gives less, and Rayleigh fading 1 or more
_BEAT_RATIO = 10  # read-out noise alone is about the same in all cells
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
        faults["stuck"] = _stuck(power, profile.relative_variance, counts, ~dead) & (counts > 1) & ~dark
    return {int(cell): fault for fault, found in faults.items() for cell in found.nonzero()[0]}


def _stuck(power: Floats, relative: Floats, counts: Floats, alive: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """A steady emitter also makes a cell's relative variance small, but never its variance over its mean."""
    noise = relative * power

    def quieter_by(share: Floats | float) -> NDArray[np.bool_]:
        return (relative < share * median(relative[alive])) & (noise < 5 * share * median(noise[alive]))

    quiet = quieter_by(np.where(counts >= _TELLING_COUNT, _QUIET_SHARE, _CONSTANT_SHARE))
    others = alive & ~quiet
    if quiet.any() and others.any():
        bright = others & (power >= power[others].max() / 4)
        # Two steady emitters beat in most cells, and a cell in the null of one is then quiet by right.
        if (
            median(relative[bright]) < _LEAST_FADING
            and noise[others].max() > _BEAT_RATIO * noise[others].min()
        ):
            return quieter_by(_CONSTANT_SHARE)
    return quiet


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
