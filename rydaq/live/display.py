"""Shows a run in the terminal, and passes it on to the live page."""

import time
from typing import TYPE_CHECKING, Any, Self

from daq.fit import FitSettings
from daq.snapshot import SnapshotBatch
from daq.stream import RunInfo
from estimator.service.run_estimates import Result
from rydaq import terminal
from rydaq.bench import Bench
from rydaq.live.result_table import ResultTable

if TYPE_CHECKING:
    from rydaq.web import LivePage

LAG_NOTICE_INTERVAL_S = 10.0


class Display:
    """The follower's observer. A table is printed row by row, since a run may go on for hours."""

    def __init__(
        self, bench: Bench, as_json: bool, snapshots: int | None, page: "LivePage | None" = None
    ) -> None:
        self.results = 0
        self.fit: FitSettings | None = None  # of the present run, for the heading
        self._bench, self._as_json, self._page = bench, as_json, page
        self._progress = terminal.progress_bar()
        self._task = self._progress.add_task("starting", total=snapshots)
        self._status: dict[str, Any] = {}
        self._table = ResultTable(bench.estimator.methods[0])
        self._runs = 0
        self._lag_noticed_at_s = time.monotonic()

    def __enter__(self) -> Self:
        self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._progress.stop()

    def on_run(self, run: RunInfo) -> None:
        """A run begins, or begins anew."""
        self._runs += 1
        if self._runs > 1:
            terminal.remark(f"The acquisition was restarted: run {run.run_id} begins at window 0.")
        if self._page:
            self._page.on_run(self._bench, run, self.fit)

    def on_batch(self, batch: SnapshotBatch) -> None:
        """More snapshots have come."""
        self._progress.update(self._task, completed=batch.next_seq, description=self._description())
        if self._page:
            self._page.on_batch(batch)

    def on_result(self, result: Result) -> None:
        """A window is done."""
        if self._as_json:
            terminal.print_json(result.record)
        else:
            self._table.print(result, self.fit)
        self.results += 1
        if self._page:
            self._page.on_estimate(result.estimate, result.record.get("true_angles_deg"), result.fields)

    def on_status(self, status: dict[str, Any]) -> None:
        """Tell what has changed since the last status."""
        before, self._status = self._status, status
        for message in status.get("warnings", ()):
            if message not in before.get("warnings", ()):
                terminal.warn(str(message))
        if status["connected"] != before.get("connected", True):
            silent = (
                "No answer from the acquisition (not started, dead, cut off, or the keys differ); trying on."
            )
            terminal.remark("The acquisition answers." if status["connected"] else silent)
        if status["last_drop"] != before.get("last_drop", ""):
            terminal.warn(f"dropped a message ({status['dropped_messages']} so far): {status['last_drop']}")
        behind = "snapshots_per_s" in status and status["lag_snapshots"] > 2 * self._bench.estimator.window
        if (
            behind
            and self._progress.disable
            and time.monotonic() - self._lag_noticed_at_s > LAG_NOTICE_INTERVAL_S
        ):
            self._lag_noticed_at_s = time.monotonic()
            terminal.remark(f"lag: {status['lag_snapshots']} snapshots behind the acquisition")
        self._progress.update(self._task, description=self._description())
        if self._page:
            self._page.on_status(status)

    def _description(self) -> str:
        status = self._status
        if "snapshots_per_s" not in status:
            return "snapshots"
        return f"{status['snapshots_per_s']:.0f} snapshots/s, lag {status['lag_snapshots']}"
