"""Follows a stream: asks for the next snapshots, estimates, and tells an observer."""

import time
from collections.abc import Callable
from typing import Any, Protocol

from daq.snapshot import SnapshotBatch
from daq.stream import Answer, Ending, RunInfo, StreamClient
from estimator.service.run_estimates import Result, RunEstimates

STATUS_INTERVAL_S = 0.25
STEP_S = 0.3  # waits and backlogs are cut into pieces of about this length, so that Ctrl-C acts soon
MIN_FETCH = 32


class Observer(Protocol):
    def on_run(self, run: RunInfo) -> None:
        """The server presents a run, the first or a new one."""

    def on_batch(self, batch: SnapshotBatch) -> None:
        """Snapshots have arrived, and are about to be estimated from."""

    def on_result(self, result: Result) -> None:
        """A window has its estimate by one method."""

    def on_status(self, status: dict[str, Any]) -> None:
        """A few times a second: the server's status, and the state of the connection."""


class Follower:
    """`begin_run` gives fresh estimates for each run that the server presents."""

    def __init__(
        self,
        client: StreamClient,
        begin_run: Callable[[RunInfo], RunEstimates],
        observer: Observer,
        stop_seq: int | None = None,
    ) -> None:
        self.ending: Ending | None = None
        self.connected = False
        self._client, self._begin_run, self._observer = client, begin_run, observer
        self._stop_seq = stop_seq or 2**62
        self._run: RunInfo | None = None
        self._estimates: RunEstimates | None = None
        self._last_answer = Answer(0, {})
        self._reported_at_s = 0.0
        self._wanted = MIN_FETCH

    @property
    def next_seq(self) -> int:
        """The snapshot that is asked for next."""
        return self._estimates.next_seq if self._estimates else 0

    @property
    def done(self) -> bool:
        """Whether the run has ended, or all that was wanted has come."""
        return self.ending is not None or self.next_seq >= self._stop_seq

    def step(self) -> None:
        """At most one exchange with the server, which takes about STEP_S or one window's solvers."""
        if not self._client.waiting:
            self._client.ask(self._run, self.next_seq, min(self._stop_seq - self.next_seq, self._wanted))
        answer = self._client.answer(STEP_S)
        if self._client.waiting:
            return
        was_connected, self.connected = self.connected, answer is not None
        if answer is not None:
            began_s = time.monotonic()
            self._take(answer)
            if answer.delivery is not None:
                per_s = len(answer.delivery.snapshots) / max(time.monotonic() - began_s, 1e-3)
                self._wanted = max(MIN_FETCH, min(2 * self._wanted, int(STEP_S * per_s)))
        now_s = time.monotonic()
        if self.done or self.connected != was_connected or now_s - self._reported_at_s >= STATUS_INTERVAL_S:
            self._reported_at_s = now_s
            self._observer.on_status(self._status())

    def _take(self, answer: Answer) -> None:
        self._last_answer, self.ending = answer, answer.ending
        if answer.new_run is not None:
            self._run, self._estimates = answer.new_run, self._begin_run(answer.new_run)
            self._observer.on_run(answer.new_run)
        elif answer.delivery is not None and self._estimates is not None:
            self._observer.on_batch(answer.delivery.snapshots)
            for result in self._estimates.push(answer.delivery):
                self._observer.on_result(result)

    def _status(self) -> dict[str, Any]:
        return self._last_answer.status | {
            "connected": self.connected,
            "finished": self.done,
            "next_seq": self.next_seq,
            "lag_snapshots": max(0, self._last_answer.available - self.next_seq),
            "dropped_messages": self._client.dropped_messages,
            "last_drop": self._client.last_drop,
        }
