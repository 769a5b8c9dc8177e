"""The facts of a capture that `rydaq inspect` prints."""

from typing import Any

import numpy as np

from daq.capture.reader import Capture, recovery_advice
from daq.snapshot import Status

EVENTS_SHOWN = 5


def describe_capture(capture: Capture, verify_traces: bool = False) -> dict[str, Any]:
    """Reads every fit, and with verify_traces every trace, so that damage to them is found."""
    counts, same_sweep = np.zeros(len(Status), np.int64), True
    times_ns: list[int] = []
    for record in capture.records(traces=verify_traces):
        batch = record.snapshots
        counts += np.bincount(batch.status.ravel(), minlength=len(Status))
        same_sweep &= bool(batch.same_sweep.all())
        times_ns = [times_ns[0] if times_ns else int(batch.time_utc_ns[0]), int(batch.time_utc_ns[-1])]
    run, ending, needs_recovery = capture.run, capture.ending, capture.needs_recovery
    warnings = [f"at snapshot {event.seq}: {event.message}" for event in capture.events[-EVENTS_SHOWN:]]
    warnings += map(str, capture.gaps)
    if needs_recovery:
        warnings.append(
            f"{capture.path} was interrupted before it was closed. {recovery_advice(capture.path)}"
        )
    return {
        "snapshots": capture.snapshots - capture.lost_snapshots,
        "cells": run.cells,
        "complete": capture.complete and not needs_recovery,
        "format_version": capture.format_version,
        "outcome": "interrupted" if needs_recovery else ending.outcome if ending else "recording",
        "reason": ending.reason if ending else "",
        "needs_recovery": needs_recovery,
        "run_id": run.run_id,
        "started_utc": run.started_utc,
        "duration_s": (times_ns[1] - times_ns[0]) / 1e9 if times_ns else 0.0,
        "software_version": run.software_version,
        "simulated": run.simulated,
        "has_traces": capture.has_traces,
        "same_sweep": same_sweep,
        "parts": len(capture.parts),
        "first_seq": capture.first_seq,
        "lost_snapshots": capture.lost_snapshots,
        "statuses": {status.word: int(counts[status]) for status in Status if counts[status]},
        "calibrations": sorted(capture.files),
        "instruments": run.instruments,
        "metadata": run.metadata,
        "steps": len(capture.steps),
        "warnings": warnings,
    }
