"""Snapshots that a capture has lost. They keep their numbers, and read as `missing`."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from daq.capture.hdf5_layout import block_rows
from daq.capture.record import Record
from daq.run import RunInfo, Text
from daq.snapshot import SnapshotBatch

TimeStamp = tuple[int, int]  # a sequence number and its time_utc_ns


class Gap(BaseModel):
    """The snapshots from first_seq up to next_seq are lost; next_seq is None if nobody knows how many."""

    model_config = ConfigDict(frozen=True)

    first_seq: int = Field(ge=0)
    next_seq: int | None = Field(None, ge=0)
    reason: Text
    traces_only: bool = False  # their fits are whole

    @property
    def lost_snapshots(self) -> int:
        """How many of the capture's rows are empty because of it."""
        return 0 if self.traces_only or self.next_seq is None else self.next_seq - self.first_seq

    def counted_from(self, seq: int) -> "Gap":
        """The same gap where that snapshot is number 0."""
        ends = {"first_seq": max(self.first_seq - seq, 0), "next_seq": self.next_seq and self.next_seq - seq}
        return self.model_copy(update=ends)

    def __str__(self) -> str:
        if self.next_seq is None:
            return f"any snapshots from {self.first_seq} on are missing: {self.reason}"
        what = "the raw traces of snapshots" if self.traces_only else "snapshots"
        return f"{what} {self.first_seq} to {self.next_seq - 1} are missing: {self.reason}"


def lost_records(
    run: RunInfo, start: int, stop: int, before: TimeStamp | None, after: TimeStamp | None
) -> Iterator[Record]:
    """Rows without readings. Their times lie evenly between the neighbours', so that time keeps rising."""
    if before is None:
        began_ns = int(1e9 * datetime.fromisoformat(run.started_utc).timestamp())
        before = -1, began_ns if after is None else min(began_ns, after[1] - after[0] - 1)
    step_ns = 1 if after is None else (after[1] - before[1]) // (after[0] - before[0])
    rows = block_rows(16 * run.cells)
    for first_seq in range(start, stop, rows):
        seq = np.arange(first_seq, min(first_seq + rows, stop), dtype=np.int64)
        nothing = np.full((len(seq), run.cells), np.nan, np.float32)
        batch = SnapshotBatch.from_rabi(nothing, first_seq)
        yield Record(replace(batch, time_utc_ns=before[1] + step_ns * (seq - before[0])), nothing.copy())


def moment_of(record: Record, row: int) -> TimeStamp:
    batch = record.snapshots
    return range(batch.first_seq, batch.next_seq)[row], int(batch.time_utc_ns[row])
