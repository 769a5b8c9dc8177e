"""How well each cell's mean power is known, and what weight it therefore has in a fit.

Fading and gain errors make a variance that grows with the square of the power. Read-out noise and a wave that
the model lacks add to the field, so theirs grows with the power itself. One loss serves every mixture: the
gamma deviance, with a pedestal under data and model that gives the variance the right slope.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimator.compiled import Floats, kernel
from estimator.health import median
from estimator.profile import LIMIT_POWER, READ_VARIANCE, STAND_IN_POWER, STAND_INS, SYSTEMATIC, Profile

SQUARE, LINEAR, CONSTANT = range(3)  # the rows of a variance: its factors of power^2, of power, and of 1

_BRIGHT = 0.25  # of the highest power
_FADING_SHARE = 0.9  # where the bright cells vary this much of what the dim ones do, relatively, sources fade
_LEAST_FADING = 0.25  # Rayleigh fading gives a relative variance of 1 or more, and a drifting gain far less
_ERRATIC = 3  # a cell whose variance is this many times off the trend is weighed by its own
_TELLING_SNAPSHOTS = 16  # with fewer, a cell can seem that quiet by chance
_UNSHARED_SYSTEMATIC = 0.5  # the rest of a lineshape's error scales all cells alike, which moves no angle
_UNSHARED_IF_RANGING = 0.15
_WIDE_RANGING = 0.6  # relative variance; a steady field that flickers across the limit stays below it
_LEAST_PEDESTAL = 1e-7  # of the highest power, so that no null carries boundless weight
_LEARNING_STEPS = 25


class Flaws(NamedTuple):
    """The rms errors of a model, which no averaging reduces."""

    gain: float  # of each cell's power, relative
    field: float  # added to each cell's field, over the brightest cell's


@dataclass(frozen=True)
class MeanPowers:
    """Per cell, in units of the highest. An unresolved reading leaves a mean anywhere between two limits."""

    unit: float
    values: Floats
    lows: Floats
    highs: Floats
    sampling: Floats  # 3 x cells: the variance that comes of averaging few sweeps
    systematic: Floats  # the relative variance that the readings' lineshape leaves open
    clipping: Floats  # the same for readings that left the sweep
    fades: bool  # the sources fade from sweep to sweep, as in the paper

    @classmethod
    def of(cls, profile: Profile, used: NDArray[np.bool_]) -> "MeanPowers":
        """Cells that are not used read zero."""
        power = np.where(used, profile.power, 0.0)
        unit, counts = float(power.max()) or 1.0, np.maximum(profile.counts, 1)
        values, means = power / unit, used * profile.sums / (counts * unit)
        safe = np.maximum(values, _LEAST_PEDESTAL)
        resolved = used & (profile.sums[STAND_INS] <= counts / 2)
        relative, linear_share, fades = _scatter(profile, safe, resolved if resolved.any() else used)
        read_out = means[READ_VARIANCE] / unit / safe**2
        linear_share = np.where(read_out > relative, 1.0, linear_share)
        relative = np.maximum(relative, read_out) / counts
        sampling = np.array([relative * (1 - linear_share), relative * linear_share * safe, 0 * safe])
        # A field that ranges widely meets every kind of reading, as in any other cell, so errors average out.
        ranging = resolved & (fades | (profile.relative_variance > _WIDE_RANGING))
        unshared = np.where(ranging, _UNSHARED_IF_RANGING, _UNSHARED_SYSTEMATIC)
        systematic = (unshared * means[SYSTEMATIC] / safe) ** 2
        lows = np.where(ranging, values, np.maximum(values - means[STAND_IN_POWER], 0))
        highs = lows + means[LIMIT_POWER] * ~ranging
        return cls(unit, values, lows, highs, sampling, systematic, profile.clipping_error**2, fades)

    @property
    def leeway(self) -> Floats:
        """The variance of a value that may lie anywhere between the limits."""
        return (self.highs - self.lows) ** 2 / 12


def _scatter(profile: Profile, power: Floats, telling: NDArray[np.bool_]) -> tuple[Floats, Floats, bool]:
    """One sweep's relative variance per cell, the share of it that is additive noise, and whether it fades.

    A few sweeps say little of one cell, so a trend with the power is drawn through all of them.
    """
    sweeps = median(profile.counts[telling])
    if sweeps < 2:
        return 0 * power, 0 * power, False
    own = profile.relative_variance
    typical = own[telling] / (1 - 2 / (9 * (sweeps - 1))) ** 3  # so that its median is the true variance
    levels = power[telling]
    bright = levels >= min(_BRIGHT * levels.max(), np.sort(levels)[-min(3, len(levels))])
    usual, few = median(typical), 1 + 2 / sweeps  # the mean of few sweeps follows their noise, and hides some
    if median(typical[bright]) >= _FADING_SHARE * usual:
        trend, share, fades = (
            np.full(len(power), usual * (1 + (sweeps > 2) / max(sweeps, 4))),
            0 * power,
            usual > _LEAST_FADING,
        )
    else:
        # At the floor, the power is that of the noise itself, and varies half as much as this slope says.
        upper = levels >= median(levels)
        slope = median((typical * levels * (1 + np.minimum(typical, 1) * few))[upper])
        additive = slope / (power + slope / 4)
        trend = np.maximum(additive, median((typical - additive[telling])[bright]))
        share, fades = (additive >= trend) * power / (power + slope / 4), False
    if sweeps >= _TELLING_SNAPSHOTS:
        trend = np.where(telling, np.minimum(trend, own * _ERRATIC), trend)
    return np.maximum(trend, own / (_ERRATIC * few)), share, fades


@kernel
def weigh(power: float, square: float, linear: float, constant: float) -> tuple[float, float]:
    """The weight and the pedestal of a reading whose variance has these factors."""
    variance = (square * power + linear) * power + constant + 1e-300
    raised = 2 * variance / (2 * square * power + linear + 1e-150)
    raised = min(max(raised, power + _LEAST_PEDESTAL), power + 1e3)
    return raised * raised / variance, raised - power


@kernel
def weigh_all(powers: Floats, variances: Floats, gain: float, field: float) -> Floats:
    """Weights and pedestals as 2 x readings, given 3 x readings of variance and the model's flaws."""
    both = np.empty((2, len(powers)))
    for index in range(len(powers)):
        both[0, index], both[1, index] = weigh(
            powers[index],
            variances[SQUARE, index] + gain**2,
            variances[LINEAR, index] + 2 * field**2,
            variances[CONSTANT, index] + field**4,
        )
    return both


def variance_at(powers: Floats, variances: Floats) -> Floats:
    """From its three factors."""
    return (variances[SQUARE] * powers + variances[LINEAR]) * powers + variances[CONSTANT]


@kernel
def learn_flaws(powers: Floats, variances: Floats, squares: Floats, most_gain: float) -> tuple[float, float]:
    """The gain and field errors that best explain these squared misses, beyond the known variances."""
    field = math.sqrt(squares.sum() / (powers.sum() + 1e-300))
    gain = min(field, most_gain)
    for _ in range(_LEARNING_STEPS):
        gain_seen = gain_due = field_seen = field_due = 1e-300
        for index in range(len(powers)):
            power = powers[index]
            by_gain, by_field = (gain * power) ** 2, field**2 * (2 * power + field**2)
            known = (variances[SQUARE, index] * power + variances[LINEAR, index]) * power
            total = known + variances[CONSTANT, index] + by_gain + by_field + 1e-150
            miss = squares[index] / total
            gain_seen, gain_due = gain_seen + by_gain / total * miss, gain_due + by_gain / total
            field_seen, field_due = field_seen + by_field / total * miss, field_due + by_field / total
        gain, field = (
            min(gain * math.sqrt(gain_seen / gain_due), most_gain),
            field * math.sqrt(field_seen / field_due),
        )
    return gain, field
