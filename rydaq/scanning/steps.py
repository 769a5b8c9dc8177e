"""Takes the snapshots of one step. Only those with a trace from every wired cell count."""

import time
from collections.abc import Iterable

from daq.acquisition import Acquisition
from daq.errors import RunError
from daq.readout import Readout
from daq.snapshot import SnapshotBatch, Status
from rydaq.bench import Bench
from rydaq.live.stopping import TICK_S


def count_whole(batches: Iterable[SnapshotBatch], bench: Bench) -> int:
    """How many of these snapshots lack no cell that the bench reads."""
    channels = [cell for instrument in bench.instruments for cell in instrument.channels.values()]
    wired = [cell + offset for cell in channels for offset in bench.cell_offsets]
    return sum(int((batch.status[:, wired] != Status.MISSING).all(axis=1).sum()) for batch in batches)


def take_whole(acquisition: Acquisition, readout: Readout, bench: Bench, snapshots: int) -> None:
    """Wait for an instrument that drops out, since a calibration needs every cell at every step."""
    deadline_s, counts = None, list[int]()
    while True:
        acquisition.take(
            snapshots - sum(counts), lambda new: counts.append(count_whole([new.snapshots], bench))
        )
        if sum(counts) == snapshots:
            return
        deadline_s = deadline_s or time.monotonic() + bench.acquisition.reconnect_s
        while (errors := _errors(readout)) and time.monotonic() < deadline_s:
            time.sleep(TICK_S)
        if time.monotonic() >= deadline_s:
            heading = "some cells stayed missing for acquisition.reconnect_s; the same scan resumes from here"
            raise RunError("\n  ".join([heading, *errors]))


def _errors(readout: Readout) -> list[str]:
    return [str(state["error"]) for state in readout.states() if state["state"] != "connected"]
