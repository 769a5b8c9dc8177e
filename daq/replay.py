"""A capture as a source for the stream."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from daq.acquisition import Fitting, delivery_of
from daq.capture import Capture
from daq.errors import InputError
from daq.run import Ending, RunInfo
from daq.stream.wire import Delivery
from daq.waveforms import Waveforms

MAX_REFIT_S = 0.3  # of one reply, so that the server stays responsive however slow the traces are to fit


class Replay:
    """Serves at `speed` times the recorded pace, or as fast as it is asked; with `fitting`, fits anew."""

    def __init__(self, capture: Capture, fitting: Fitting | None = None, speed: float | None = None) -> None:
        if fitting is not None and capture.snapshots and not capture.has_traces:
            raise InputError(
                f"{capture.path} cannot be refitted: it was recorded with capture.traces = false"
            )
        self._capture, self._fitting, self._speed = capture, fitting, speed
        self._times_ns = (batch.time_utc_ns for batch in capture.batches())
        self._not_due_ns = np.empty(0, np.int64)
        self._due = 0 if speed else capture.snapshots
        self._start: tuple[float, int] | None = None
        self._records = capture.records(traces=fitting is not None)
        self._unsent: Delivery | None = None
        self._position = 0

    @property
    def run(self) -> RunInfo:
        """The recorded run."""
        return self._capture.run

    @property
    def available(self) -> int:
        """How many snapshots are due by now."""
        while self._speed and self._due < self._capture.snapshots:
            if not len(self._not_due_ns):
                self._not_due_ns = np.maximum.accumulate(next(self._times_ns))
            self._start = self._start or (time.monotonic(), int(self._not_due_ns[0]))
            elapsed_ns = 1e9 * self._speed * (time.monotonic() - self._start[0])
            count = int(np.searchsorted(self._not_due_ns - self._start[1], elapsed_ns, side="right"))
            self._due, self._not_due_ns = self._due + count, self._not_due_ns[count:]
            if len(self._not_due_ns):
                break
        return self._due

    @property
    def ending(self) -> Ending | None:
        """None until all are due."""
        return Ending(outcome="finished") if self.available == self._capture.snapshots else None

    def read(self, start: int, stop: int) -> Iterator[Delivery]:
        """From start up to stop, or fewer if refitting them would take long."""
        if start != self._position:
            self._records = self._capture.records(start, traces=self._fitting is not None)
            self._unsent, self._position = None, start
        deadline_s = time.monotonic() + MAX_REFIT_S
        while self._position < stop and (self._position == start or time.monotonic() < deadline_s):
            if self._unsent is None or not len(self._unsent.snapshots):
                record = next(self._records)
                self._unsent = delivery_of(self._fitting.refit(record) if self._fitting else record)
            count = min(stop - self._position, len(self._unsent.snapshots))
            piece, self._unsent = (
                self._unsent.rows(0, count),
                self._unsent.rows(count, len(self._unsent.snapshots)),
            )
            self._position += count
            yield piece

    def latest_trace(self, cell: int) -> Waveforms | None:
        """Of the snapshot that was served last."""
        record = next(self._capture.records(self._position - 1, self._position), None)
        return record.waveforms[cell] if record is not None and record.waveforms else None

    def status(self) -> dict[str, Any]:
        """For display, with the warnings that the run had by this point."""
        states = [
            {
                "name": name,
                "driver": "",
                "identity": identity,
                "state": "replayed",
                "error": None,
                "reconnects": 0,
            }
            for name, identity in self.run.instruments.items()
        ]
        warnings = [event.message for event in self._capture.events if event.seq < self._position][-5:]
        return {
            "snapshots": self._position,
            "capture": self._capture.path.name,
            "instruments": states,
            "warnings": warnings,
        }
