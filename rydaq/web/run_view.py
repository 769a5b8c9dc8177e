"""The recent past of a run. The estimator's thread only stores; the server's threads do the work."""

import threading
import time
from collections import deque
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

from daq.fit import FitSettings
from daq.run import RunInfo
from daq.snapshot import SnapshotBatch, has_value
from estimator import Estimate, Estimator
from estimator.service.fields import WindowFields
from rydaq.bench import Bench
from rydaq.field_tracks import field_tracks
from rydaq.overview import STATUS_LOOKS, Moment, Timeline, count_statuses, describe_profile

HEALTH_SNAPSHOTS = 512
HISTORY_WINDOWS = 300
STALE_AFTER_S = 5.0

_STATUSES = [
    {"word": code.word, "colour": colour, "meaning": text} for code, (colour, text) in STATUS_LOOKS.items()
]


@dataclass
class _Run:
    bench: Bench
    info: RunInfo
    fit: FitSettings
    estimator: Estimator | None = None  # only to draw the fitted spots
    timeline: Timeline | None = None
    batches: deque[SnapshotBatch] = field(default_factory=deque)
    arrivals_s: deque[float] = field(default_factory=lambda: deque(maxlen=16))
    latest: dict[str, Estimate] = field(default_factory=dict)
    history: dict[str, deque[Moment]] = field(default_factory=dict)
    fields: deque[WindowFields] = field(default_factory=lambda: deque(maxlen=HISTORY_WINDOWS))


class RunView:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._run: _Run | None = None
        self._status: dict[str, Any] = {}
        # From the clock, so that a browser tells this server's revisions from those of one before it.
        self._revisions = count(time.time_ns() // 1000)
        self._revision = next(self._revisions)
        self._described: dict[str, Any] = {}

    @property
    def bench(self) -> Bench | None:
        """That of the present run."""
        return self._run.bench if self._run else None

    def on_run(self, bench: Bench, run: RunInfo, fit: FitSettings | None = None) -> None:
        """Forget the last run. `fit` names the atoms, if not as in this bench."""
        with self._lock:
            self._run, self._status, self._revision = (
                _Run(bench, run, fit or bench.fit),
                {},
                next(self._revisions),
            )

    def on_batch(self, batch: SnapshotBatch) -> None:
        """Keep the latest snapshots, for the cells' health."""
        with self._lock:
            if (run := self._run) is None or not len(batch):
                return
            run.timeline = run.timeline or Timeline(int(batch.time_utc_ns[0]))
            run.arrivals_s.append(time.monotonic())
            run.batches.append(batch)
            while run.batches[0].next_seq <= batch.next_seq - HEALTH_SNAPSHOTS:
                run.batches.popleft()

    def on_estimate(
        self, estimate: Estimate, true_angles_deg: list[float] | None, fields: WindowFields | None = None
    ) -> None:
        """Keep one method's window."""
        moment = Moment.of(estimate, true_angles_deg)
        with self._lock:
            if (run := self._run) is not None:
                run.latest[estimate.method] = estimate
                run.history.setdefault(estimate.method, deque(maxlen=HISTORY_WINDOWS)).append(moment)
                if fields and not (run.fields and run.fields[-1] is fields):
                    run.fields.append(fields)
                self._revision = next(self._revisions)

    def on_status(self, status: dict[str, Any]) -> None:
        """Keep the acquisition's latest status."""
        self._status = status

    def describe_state(self) -> dict[str, Any]:
        """What changes from one poll to the next."""
        with self._lock:
            run, revision = self._run, self._revision
            batches, arrivals_s = (list(run.batches), list(run.arrivals_s)) if run else ([], [])
        state = {
            "revision": revision,
            "status": self._status,
            "statuses": _STATUSES,
            "run": run and _facts(run),
        }
        if not batches:
            return state | {"snapshots": 0, "health": [], "brightest_cell": None, "data_age_s": None}
        recent = SnapshotBatch.join(batches).rows(-HEALTH_SNAPSHOTS, batches[-1].next_seq)
        readings = np.where(has_value(recent.rabi_rad_s, recent.status), recent.rabi_rad_s, 0)
        age_s = time.monotonic() - arrivals_s[-1]
        # A stage that visits every position may take minutes over one batch.
        usual_wait_s = np.median(np.diff(arrivals_s)) if len(arrivals_s) > 1 else 0.0
        return state | {
            "snapshots": batches[-1].next_seq,
            "health": count_statuses(recent.status),
            "brightest_cell": readings.sum(axis=0).argmax(),
            "data_age_s": age_s,
            "stale": age_s > max(STALE_AFTER_S, 3 * usual_wait_s),
        }

    def describe_estimates(self) -> dict[str, Any]:
        """What changes with each window. It is worked out once, however many browsers ask."""
        with self._lock:
            run, revision = self._run, self._revision
            if self._described.get("revision") == revision:
                return self._described
            windows = [(last, list(run.history[name])) for name, last in run.latest.items()] if run else []
            fields = list(run.fields) if run else []
        described: dict[str, Any] = {"revision": revision, "methods": [], "warnings": []}
        if run is not None:
            timeline = run.timeline or Timeline(0)
            described |= {"x_title": timeline.title, "fields": _fields(fields, timeline) if fields else None}
        if run is not None and run.bench.is_field_probe:
            described["warnings"] = [warning for last, _ in windows for warning in last.warnings]
        elif run is not None:
            run.estimator = run.estimator or Estimator(*run.bench.for_angles())
            windows.sort(key=lambda window: window[0].method != "refined")  # the page opens on the first
            described |= {
                "methods": [_method(run.estimator, timeline, *window) for window in windows],
                "warnings": list(run.estimator.warnings),
            }
        self._described = described
        return described


def _facts(run: _Run) -> dict[str, Any]:
    return run.info.model_dump(include={"run_id", "cells", "simulated"}) | {
        "window": run.bench.estimator.window,
        "probe": run.bench.is_field_probe,
        "transition": run.fit.describe_transition(),
    }


def _fields(windows: list[WindowFields], timeline: Timeline) -> dict[str, Any]:
    last = windows[-1]
    return {
        "window": last.window,
        "snapshots": last.snapshots,
        "field": last.field_v_per_m,
        "error": last.error_v_per_m,
        "limit": last.field_upper_limit_v_per_m,
        "status": [status.word for status in last.status],
        "tracks": field_tracks(windows, timeline),
    }


def _method(
    estimator: Estimator, timeline: Timeline, last: Estimate, history: list[Moment]
) -> dict[str, Any]:
    return {
        "name": last.method,
        "window": last.window,
        "snapshots": last.snapshots,
        "warnings": last.warnings,
        "sources": history[-1].sources,
        "missed_deg": history[-1].missed_deg,
        "profile": describe_profile(estimator, last),
        "tracks": timeline.tracks(history),
        "truth": timeline.truth(history),
    }
