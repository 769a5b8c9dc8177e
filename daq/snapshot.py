"""Snapshots: one Rabi frequency and one status per cell and sweep."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError


class Status(IntEnum):
    """What became of one trace. Captures and the stream store the numbers, so they never change."""

    OK = 0
    UNRESOLVED = 1  # too small to measure; the value is a stand-in that keeps mean power unbiased
    OUT_OF_SWEEP = 2  # a peak left the sweep; the value, where there is one, is rough or a lower limit
    OFF_RESONANCE = 3  # unequal peaks and no RF-off position to correct with; the value is too high
    CLIPPED = 4
    FLAT = 5  # no line at all: laser unlocked or beam blocked
    INVALID = 6  # the trace holds NaN or samples that were never acquired
    POOR_FIT = 7
    MISSING = 8  # the instrument gave no trace

    @property
    def word(self) -> str:
        """The status as it is printed, such as `poor_fit`."""
        return self.name.lower()


def has_value(rabi_rad_s: NDArray[np.floating], status: NDArray[np.uint8]) -> NDArray[np.bool_]:
    """Which readings belong in a mean power: leaving out the faintest or the brightest would bias it."""
    return (status <= Status.OFF_RESONANCE) & np.isfinite(rabi_rad_s)


@dataclass(frozen=True)
class SnapshotBatch:
    """Consecutive snapshots of one run. Two-dimensional arrays are snapshots x cells; NaN is no value."""

    first_seq: int
    time_utc_ns: NDArray[np.int64]
    rabi_rad_s: NDArray[np.float32]
    sigma_rad_s: NDArray[np.float32]
    status: NDArray[np.uint8]
    same_sweep: NDArray[np.bool_]  # per snapshot: all of its cells are known to come from one sweep
    # One sigma of what the lineshape leaves open, which averaging does not reduce. NaN if it is left out.
    systematic_rad_s: NDArray[np.float32] = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        shape = self.rabi_rad_s.shape
        if self.systematic_rad_s is None:
            object.__setattr__(self, "systematic_rad_s", np.full(shape, np.nan, np.float32))
        per_cell = {self.sigma_rad_s.shape, self.status.shape, self.systematic_rad_s.shape}
        per_snapshot = {self.time_utc_ns.shape, self.same_sweep.shape}
        if len(shape) != 2 or per_cell != {shape} or per_snapshot != {shape[:1]}:
            raise InputError(f"the arrays of a snapshot batch do not all match snapshots x cells = {shape}")

    def __len__(self) -> int:
        return len(self.rabi_rad_s)

    @property
    def cells(self) -> int:
        """How many cells each snapshot has."""
        return int(self.rabi_rad_s.shape[1])

    @property
    def next_seq(self) -> int:
        """The sequence number of the snapshot that follows this batch."""
        return self.first_seq + len(self)

    def rows(self, start: int, stop: int) -> "SnapshotBatch":
        """The snapshots at positions start to stop of this batch, without copying."""
        return SnapshotBatch(self.first_seq + start, *(array[start:stop] for array in self._arrays()))

    @classmethod
    def join(cls, batches: Sequence["SnapshotBatch"]) -> "SnapshotBatch":
        """One batch from consecutive ones."""
        columns = zip(*(batch._arrays() for batch in batches), strict=True)
        return cls(batches[0].first_seq, *(np.concatenate(column) for column in columns))

    @classmethod
    def from_rabi(cls, rabi_rad_s: NDArray[np.floating], first_seq: int = 0) -> "SnapshotBatch":
        """Wrap a plain snapshots x cells array, in which NaN marks a missing reading."""
        rabi = np.asarray(rabi_rad_s, np.float32)
        status = np.where(np.isfinite(rabi), Status.OK, Status.MISSING).astype(np.uint8)
        no_times = np.zeros(rabi.shape[:1], np.int64)
        return cls(first_seq, no_times, rabi, np.full_like(rabi, np.nan), status, no_times.astype(bool))

    def _arrays(self) -> tuple[np.ndarray, ...]:
        return tuple(getattr(self, field.name) for field in fields(self)[1:])


@dataclass(frozen=True)
class Truth:
    """What the simulator knows of a batch. It travels beside the snapshots and reaches no fit or solver."""

    angles_deg: NDArray[np.float64]  # snapshots x sources; NaN while a source is off
    rabi_rad_s: NDArray[np.float32]  # snapshots x cells
