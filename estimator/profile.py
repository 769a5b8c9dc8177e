"""A window of snapshots, reduced to what the solvers need."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from daq.errors import InputError
from daq.snapshot import SnapshotBatch, Status, has_value
from estimator.compiled import Floats, kernel

Readings = NDArray[np.float32]  # Rabi frequencies, snapshots x cells; NaN where there is no usable value

# The rows of an array of sums. The last four are the power of the unresolved readings' stand-ins and of their
# upper limits, and the variance and the systematic error of the other readings' power.
SUMS = 9
(
    COUNT,
    POWER,
    POWER_SQUARED,
    STAND_INS,
    OUT_OF_SWEEP,
    STAND_IN_POWER,
    LIMIT_POWER,
    READ_VARIANCE,
    SYSTEMATIC,
) = range(SUMS)
SAMPLE_SNAPSHOTS = 1024  # enough to learn the covariance between cells

_ERROR_PER_CLIPPED_SHARE = 4
_LIMIT_SIGMAS = 1.645  # above an unresolved reading lies its 95% upper limit
_LIMIT_OVER_STAND_IN = 2.0  # where the reading has no error bar


@dataclass(frozen=True)
class Profile:
    sums: Floats  # SUMS x cells, over the whole window
    sample: Readings  # evenly spread snapshots of the window, often all, for the covariance between cells
    snapshots: int

    @classmethod
    def of(cls, snapshots: "Snapshots") -> "Profile":
        """From snapshots in any of their forms."""
        if isinstance(snapshots, Profile):
            return snapshots
        if isinstance(snapshots, Iterator):
            return cls._of_batches(snapshots)
        if isinstance(snapshots, SnapshotBatch):
            readings, errors = usable_readings(snapshots), errors_of(snapshots)
            return cls(sum_readings(readings, snapshots.status, errors), readings, len(readings))
        readings = as_readings(snapshots)
        return cls(_sum_powers(readings), readings, len(readings))

    @classmethod
    def _of_batches(cls, batches: Iterator[SnapshotBatch]) -> "Profile":
        """In bounded memory, so the sample is only the first snapshots."""
        whole = None
        for part in map(cls.of, batches):
            if whole is not None:
                sample = np.concatenate(
                    (whole.sample, part.sample[: max(SAMPLE_SNAPSHOTS - len(whole.sample), 0)])
                )
                part = cls(whole.sums + part.sums, sample, whole.snapshots + part.snapshots)
            whole = part
        if whole is None:
            raise InputError("there are no snapshots")
        return whole

    @property
    def counts(self) -> Floats:
        """How many readings each cell has."""
        return self.sums[COUNT]

    @cached_property
    def power(self) -> Floats:
        """The mean squared Rabi frequency of each cell; NaN for one without readings."""
        return self.sums[POWER] / np.where(self.counts > 0, self.counts, np.nan)

    @cached_property
    def relative_variance(self) -> Floats:
        """Of one snapshot's power: 1 for pure noise, 0 for a constant."""
        counts, total = self.counts, self.sums[POWER]
        moment = counts * self.sums[POWER_SQUARED] / np.where(total > 0, total, np.inf) ** 2
        return np.maximum(moment - 1, 0) * counts / np.maximum(counts - 1, 1)

    @property
    def clipping_error(self) -> Floats:
        """The relative error of a mean power whose brightest readings left the sweep."""
        return _ERROR_PER_CLIPPED_SHARE * self.sums[OUT_OF_SWEEP] / self.snapshots


# A table of Rabi frequencies in rad/s (snapshots x cells, NaN for no reading), a batch, or batches in turn.
Snapshots = ArrayLike | SnapshotBatch | Iterator[SnapshotBatch] | Profile


def mean_power(snapshots: Snapshots) -> Floats:
    """The mean squared Rabi frequency of each cell; NaN for one without readings."""
    return Profile.of(snapshots).power


def as_readings(rabi_rad_s: ArrayLike) -> Readings:
    try:
        values = np.ma.filled(rabi_rad_s * 1.0, np.nan) if np.ma.isMaskedArray(rabi_rad_s) else rabi_rad_s
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"snapshots must be a table of snapshots x cells: {error}") from error
    if array.ndim != 2 or array.dtype.kind not in "fiu" or not array.size:
        raise InputError(
            f"snapshots must be real numbers, as snapshots x cells, not {array.dtype} of shape {array.shape}"
        )
    with np.errstate(over="ignore"):
        return np.require(array, np.float32, ["C", "W"])


def usable_readings(batch: SnapshotBatch) -> Readings:
    usable = has_value(batch.rabi_rad_s, batch.status)
    return np.ascontiguousarray(np.where(usable, batch.rabi_rad_s, np.nan), np.float32)


def errors_of(batch: SnapshotBatch) -> Readings:
    """Snapshots x 2 x cells: each reading's statistical and systematic error; NaN where it is not known."""
    return np.stack((batch.sigma_rad_s, batch.systematic_rad_s), axis=1).astype(np.float32, copy=False)


def sum_readings(readings: Readings, status: NDArray[np.uint8], errors: Readings) -> Floats:
    sums = _sum_powers(readings)
    sums[OUT_OF_SWEEP] = np.count_nonzero(status == Status.OUT_OF_SWEEP.value, axis=0)
    _add_errors(readings, np.ascontiguousarray(status == Status.UNRESOLVED.value), errors, sums)
    return sums


def _sum_powers(readings: Readings) -> Floats:
    sums = np.zeros((SUMS, readings.shape[1]))
    _add_powers(readings, sums[COUNT], sums[POWER], sums[POWER_SQUARED])
    return sums


@kernel
def _add_errors(readings: Readings, unresolved: NDArray[np.bool_], errors: Readings, sums: Floats) -> None:
    for row in range(readings.shape[0]):
        for cell in range(readings.shape[1]):
            reading = abs(np.float64(readings[row, cell]))
            if not reading < np.inf:
                continue
            sigma, systematic = float(errors[row, 0, cell]), float(errors[row, 1, cell])
            sigma = sigma if 0 < sigma < np.inf else 0.0
            systematic = systematic if 0 < systematic < np.inf else 0.0
            if unresolved[row, cell]:
                margin = _LIMIT_SIGMAS * np.sqrt(sigma * sigma + systematic * systematic)
                limit = reading + margin if margin else _LIMIT_OVER_STAND_IN * reading
                sums[STAND_INS, cell] += 1
                sums[STAND_IN_POWER, cell] += reading * reading
                sums[LIMIT_POWER, cell] += limit * limit
            else:
                sums[READ_VARIANCE, cell] += (2 * reading * sigma) ** 2
                sums[SYSTEMATIC, cell] += 2 * reading * systematic


@kernel
def _add_powers(readings: Readings, counts: Floats, powers: Floats, squares: Floats) -> None:
    for row in range(readings.shape[0]):
        for cell in range(readings.shape[1]):
            reading = np.float64(readings[row, cell])
            usable = reading * reading < np.inf
            power = reading * reading if usable else 0.0
            counts[cell] += 1.0 if usable else 0.0
            powers[cell] += power
            squares[cell] += power * power
