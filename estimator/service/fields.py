"""Each cell's field in V/m over a window, with its error bars."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.snapshot import SnapshotBatch, Status, has_value
from estimator.estimate import Estimate

METHOD = "field"  # of a field probe's results, where an array's name their solver
_ONE_SIDED_95 = 1.645
_TROUBLED_SHARE = 0.1  # a stray bad sweep does not make a window's field doubtful
QUANTITIES = ("field_v_per_m", "field_sigma_v_per_m", "field_systematic_v_per_m", "field_upper_limit_v_per_m")


@dataclass(frozen=True)
class WindowFields:
    """Arrays are by cell, with NaN for no value. The field is the rms over the window of the amplitude."""

    window: int
    first_seq: int
    snapshots: int
    time_utc_ns: int  # of the last snapshot; 0 if there was no clock
    field_v_per_m: NDArray[np.float64]
    field_sigma_v_per_m: NDArray[np.float64]  # random; it shrinks with a longer window
    field_systematic_v_per_m: NDArray[np.float64]  # from the model of the line; it does not
    field_upper_limit_v_per_m: NDArray[np.float64]  # 95%, where most readings are unresolved
    status: tuple[Status, ...]

    @classmethod
    def of(cls, batch: SnapshotBatch, field_per_rabi: float, window: int = 0) -> "WindowFields":
        """`field_per_rabi` is in V/m per rad/s."""
        valued = has_value(batch.rabi_rad_s, batch.status)
        counts = np.count_nonzero(valued, axis=0)
        per_reading = 1 / np.where(counts, counts, np.nan)
        rabi, sigma, bias = (
            np.where(valued, values, 0).astype(np.float64)
            for values in (batch.rabi_rad_s, batch.sigma_rad_s, batch.systematic_rad_s)
        )

        def mean_product(first: np.ndarray, second: np.ndarray) -> NDArray[np.float64]:
            return np.einsum("sc,sc->c", first, second) * per_reading

        power, powers = mean_product(rabi, rabi), rabi * rabi
        variance = np.maximum(mean_product(powers, powers) - power**2, 0)
        rms = np.sqrt(power) * field_per_rabi
        per_rms = field_per_rabi / np.sqrt(np.where(power > 0, power, np.inf))
        scatter = np.sqrt(variance / np.where(counts > 1, counts - 1, np.nan)) * per_rms / 2
        fit_sigma = np.sqrt(mean_product(sigma, sigma)) * field_per_rabi
        systematic = mean_product(rabi, bias) * per_rms
        # One sweep's limit, since stand-ins for what was not resolved do not average to the truth.
        limit = rms + _ONE_SIDED_95 * np.hypot(np.nan_to_num(fit_sigma), np.nan_to_num(systematic))
        status = _usual_status(batch.status)
        return cls(
            window,
            batch.first_seq,
            len(batch),
            int(batch.time_utc_ns[-1]),
            rms,
            np.fmax(scatter, fit_sigma * np.sqrt(per_reading)),
            systematic,
            np.where(status == Status.UNRESOLVED, limit, np.nan),
            tuple(map(Status, status.tolist())),
        )

    @property
    def error_v_per_m(self) -> NDArray[np.float64]:
        """The error bar: the random and the systematic error together."""
        return np.hypot(self.field_sigma_v_per_m, np.nan_to_num(self.field_systematic_v_per_m))

    def strongest(self, count: int) -> list[int]:
        """That many cells with the strongest fields, by rising number."""
        return sorted(np.argsort(-np.nan_to_num(self.field_v_per_m), kind="stable")[:count].tolist())

    def to_json(self) -> dict[str, Any]:
        """Lists by cell, with None for no value."""
        lists = {
            name: [
                float(f"{value:.6g}") if math.isfinite(value) else None
                for value in getattr(self, name).tolist()
            ]
            for name in QUANTITIES
        }
        return lists | {"field_status": [status.word for status in self.status]}

    def as_estimate(self) -> Estimate:
        """With no sources, so that a field probe's windows travel as an array's do."""
        troubles = sorted({status for status in self.status if status > Status.UNRESOLVED})
        warnings = tuple(
            f"{trouble.word.replace('_', ' ')}: many sweeps of cell "
            + ", ".join(str(cell) for cell, status in enumerate(self.status) if status == trouble)
            for trouble in troubles
        )
        nothing = np.full(len(self.status), np.nan)
        estimate = Estimate(METHOD, (), warnings, (), self.snapshots, nothing, nothing)
        return replace(estimate, window=self.window, first_seq=self.first_seq, time_utc_ns=self.time_utc_ns)


class FieldWindows:
    """Cuts a run into the same windows as the estimator. Each one depends on its own snapshots alone."""

    def __init__(self, field_per_rabi: float, window: int, hop: int | None = None) -> None:
        self._field_per_rabi, self._length, self._hop = field_per_rabi, window, hop or window
        self.restore({"next_window": 0})

    def checkpoint(self) -> dict[str, Any]:
        """Ready for JSON. The snapshots of the unfinished window must be pushed again."""
        return {"next_window": self._next_window}

    def restore(self, checkpoint: dict[str, Any]) -> None:
        """From its own checkpoint, or from that of an estimator with the same windows."""
        self._next_window = int(checkpoint["next_window"])
        self.next_seq = self._next_window * self._hop
        self._pending: list[SnapshotBatch] = []

    def push(self, batch: SnapshotBatch) -> list[WindowFields]:
        """The windows that this batch completes. It must start at `next_seq`."""
        self._pending.append(batch)
        self.next_seq, found = batch.next_seq, []
        while (start := self._next_window * self._hop) + self._length <= self.next_seq:
            held = self._pending[0] if len(self._pending) == 1 else SnapshotBatch.join(self._pending)
            self._pending, row = [held], start - held.first_seq
            found.append(
                WindowFields.of(held.rows(row, row + self._length), self._field_per_rabi, self._next_window)
            )
            self._next_window += 1
        if self._pending[0].first_seq < start:
            kept = (each for each in self._pending if each.next_seq > start)
            self._pending = [each.rows(max(start - each.first_seq, 0), len(each)) for each in kept]
        return found


def _usual_status(status: NDArray[np.uint8]) -> NDArray[np.int64]:
    shares = np.zeros((len(Status), status.shape[1]))
    for code in range(Status.UNRESOLVED, int(status.max()) + 1):
        shares[code] = np.count_nonzero(status == code, axis=0) / len(status)
    troubles = shares[Status.UNRESOLVED + 1 :]
    normal = np.where(shares[Status.UNRESOLVED] > 0.5, Status.UNRESOLVED, Status.OK)
    return np.where(
        troubles.sum(axis=0) > _TROUBLED_SHARE, troubles.argmax(axis=0) + Status.UNRESOLVED + 1, normal
    )
