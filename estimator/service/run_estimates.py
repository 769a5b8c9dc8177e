"""Turns the deliveries of one run into the records that are shown and stored."""

from collections import deque
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from daq.snapshot import SnapshotBatch
from daq.stream import Delivery
from estimator import Estimate, Estimator
from estimator.service.fields import FieldWindows, WindowFields
from estimator.service.result_file import ResultFile

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Result:
    estimate: Estimate
    record: dict[str, Any]  # the JSON line
    fields: WindowFields | None = None


class RunEstimates:
    """One per run, so that no window spans two. The truth is set beside the estimates and goes no further.

    A field probe has `fields` and no estimator.
    """

    def __init__(
        self,
        estimator: Estimator | None,
        window: int,
        run_id: str | None,
        file: ResultFile | None,
        fields: FieldWindows | None = None,
    ) -> None:
        self._estimator, self._fields = estimator, fields
        self._window, self._run_id, self._file = window, run_id, file
        self._stages = [stage for stage in (estimator, fields) if stage is not None]
        self._truth: deque[tuple[int, np.ndarray]] = deque()
        checkpoint = file and file.checkpoint(run_id or "")
        if checkpoint:
            for stage in self._stages:
                stage.restore(checkpoint)
        # A window early, for the truth of the window that was unfinished.
        self.next_seq = max(0, self._stages[0].next_seq - window)

    def push(self, delivery: Delivery) -> list[Result]:
        """The results of the windows that this delivery completes. They are in the file on return."""
        batch = delivery.snapshots
        while self._truth and self._truth[0][0] + len(self._truth[0][1]) < batch.first_seq - self._window:
            self._truth.popleft()
        if delivery.true_angles_deg is not None:
            self._truth.append((batch.first_seq, delivery.true_angles_deg))
        self.next_seq = batch.next_seq
        unseen = batch.rows(min(max(0, self._stages[0].next_seq - batch.first_seq), len(batch)), len(batch))
        results = self._results(unseen) if len(unseen) else []
        if results and self._file is not None:
            self._file.write(
                self._run_id or "", [result.record for result in results], self._stages[0].checkpoint()
            )
        return results

    def _results(self, batch: SnapshotBatch) -> list[Result]:
        fields = {each.window: each for each in self._fields.push(batch)} if self._fields else {}
        lists = {window: each.to_json() for window, each in fields.items()}
        estimates = (
            self._estimator.push(batch) if self._estimator else map(WindowFields.as_estimate, fields.values())
        )
        return [
            Result(each, self._record(each) | lists.get(each.window, {}), fields.get(each.window))
            for each in estimates
        ]

    def _record(self, estimate: Estimate) -> dict[str, Any]:
        record = estimate.to_json()
        time_utc_ns = record.pop("time_utc_ns", None)
        moment = EPOCH + timedelta(microseconds=time_utc_ns // 1000) if time_utc_ns else None
        record |= {"time_utc": moment and moment.isoformat(timespec="microseconds"), "run_id": self._run_id}
        middle_seq = estimate.first_seq + estimate.snapshots // 2
        for first_seq, angles_deg in self._truth:
            if first_seq <= middle_seq < first_seq + len(angles_deg):
                row = angles_deg[middle_seq - first_seq]
                record["true_angles_deg"] = sorted(row[np.isfinite(row)].tolist())
                break
        return record
