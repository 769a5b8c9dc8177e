"""Cuts the stream into tumbling or sliding windows, at a cost that does not depend on their length.

Snapshots are summed in blocks of one hop. Adding new blocks to a running sum and subtracting old ones would
make a window depend on its past by rounding, and a restart would change the estimates. So the blocks are
dealt into rounds of one window's worth: a window is a tail of one round plus a head of the next.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from daq.errors import InputError
from daq.snapshot import SnapshotBatch
from estimator.compiled import Floats
from estimator.profile import SAMPLE_SNAPSHOTS, SUMS, Profile, errors_of, sum_readings, usable_readings

_MAX_READINGS = 2**28


@dataclass(frozen=True)
class Window:
    index: int
    first_seq: int
    profile: Profile
    time_utc_ns: int  # of the last snapshot
    snapshots_per_s: float | None


class Windows:
    def __init__(self, cells: int, length: int, hop: int, first_window: int = 0) -> None:
        if length * cells > _MAX_READINGS:
            raise InputError(
                f"estimator.window = {length} is too long for {cells} cells; allowed: at most "
                f"{_MAX_READINGS // cells}"
            )
        self.next_window = first_window
        self.next_seq = first_window * hop
        self._length, self._hop = length, hop
        self._blocks_per_window, self._remainder = divmod(length, hop)
        self._readings = np.empty((length, cells), np.float32)
        self._status = np.empty((length, cells), np.uint8)
        self._errors = np.empty((length, 2, cells), np.float32)
        self._times_ns = np.empty(length, np.int64)
        self._next_block = first_window
        self._tails: list[Floats] = []  # of the last round; the longest is last
        self._round: list[Floats] = []
        self._head = np.zeros((SUMS, cells))
        sampled = min(length, max(hop, SAMPLE_SNAPSHOTS))
        self._sample_rows = np.arange(sampled) * length // sampled

    def push(self, batch: SnapshotBatch) -> Iterator[Window]:
        """The windows that this batch completes."""
        while len(batch):
            start = self.next_window * self._hop
            wanted = start + self._length - batch.first_seq
            taken, batch = batch.rows(0, wanted), batch.rows(min(wanted, len(batch)), len(batch))
            self._store(taken.rows(min(max(start - taken.first_seq, 0), len(taken)), len(taken)))
            self.next_seq = taken.next_seq
            if self.next_seq == start + self._length:
                yield self._finish(start)

    def _store(self, batch: SnapshotBatch) -> None:
        rows = np.arange(batch.first_seq, batch.next_seq) % self._length
        self._readings[rows] = usable_readings(batch)
        self._status[rows] = batch.status
        self._errors[rows] = errors_of(batch)
        self._times_ns[rows] = batch.time_utc_ns

    def _finish(self, start: int) -> Window:
        index, stop = self.next_window, start + self._length
        self.next_window += 1
        sums = self._whole_blocks(index) + self._sums(stop - self._remainder, stop)
        sample = self._readings[(start + self._sample_rows) % self._length]
        first_ns, last_ns = (int(self._times_ns[seq % self._length]) for seq in (start, stop - 1))
        rate = (self._length - 1) * 1e9 / (last_ns - first_ns) if last_ns > first_ns > 0 else None
        return Window(index, start, Profile(sums, sample, self._length), last_ns, rate)

    def _whole_blocks(self, first: int) -> Floats:
        if not self._blocks_per_window:
            return self._head
        for block in range(self._next_block, first + self._blocks_per_window):
            self._round.append(self._sums(block * self._hop, (block + 1) * self._hop))
            self._head = self._head + self._round[-1]
            if (block + 1) % self._blocks_per_window == 0:
                self._tails = list(np.cumsum(self._round[::-1], axis=0))
                self._round, self._head = [], np.zeros_like(self._head)
        self._next_block = first + self._blocks_per_window
        return self._tails.pop() + self._head

    def _sums(self, start: int, stop: int) -> Floats:
        rows = np.arange(start, stop) % self._length
        return sum_readings(self._readings[rows], self._status[rows], self._errors[rows])
