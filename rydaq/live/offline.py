"""Estimates from a capture or a table, without a stream."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from daq.acquisition import delivery_of
from daq.capture import is_capture, open_capture
from daq.errors import InputError
from daq.snapshot import SnapshotBatch
from daq.stream import Delivery
from daq.traces import read_snapshot_table
from rydaq.bench import find_bench
from rydaq.bench.loading import Changes, with_overrides
from rydaq.live.estimating import Estimating, Outputs, fit_of
from rydaq.live.running import check_estimable, warn_if_partial
from rydaq.terminal import remark, warn

_TABLE_ROWS_PER_BATCH = 4096


def estimate_file(
    file: Path, config: Path | None, overrides: Sequence[str], changes: Changes, outputs: Outputs
) -> None:
    """A file that is shorter than the bench's window makes one window, unless `changes` sets its length."""
    capture = open_capture(file) if is_capture(file) else None
    if capture is not None:
        warn_if_partial(capture)
        run_id, count, cells = capture.run.run_id, capture.snapshots, capture.run.cells
        deliveries: Iterator[Delivery] = map(delivery_of, capture.records(traces=False))
    else:
        if outputs.results and outputs.results.exists():  # with no run id, nothing shows whose it is
            raise InputError(f"{outputs.results} exists, and is not overwritten: choose another name")
        table = read_snapshot_table(file, warn=warn)
        run_id, (count, cells) = None, table.shape
        deliveries = (
            Delivery(SnapshotBatch.from_rabi(table[start : start + _TABLE_ROWS_PER_BATCH], start))
            for start in range(0, count, _TABLE_ROWS_PER_BATCH)
        )
    with find_bench(config, capture, overrides, changes) as bench:
        window = changes.get("estimator.window")
        if count < bench.estimator.window and window is None and cells == bench.array.cells:
            remark(
                f"{file} has fewer than {bench.estimator.window} snapshots, so its {count} make one window."
            )
            bench = with_overrides(bench, changes={"estimator.window": count, "estimator.hop": count})
        check_estimable(file, count, cells, bench)
        if count < bench.estimator.window:
            raise InputError(f"--window {window} is more than the {count} snapshots in {file}")
        if left_over := (count - bench.estimator.window) % (bench.estimator.hop or bench.estimator.window):
            remark(f"The last {left_over} snapshots do not fill a window and are not used.")
        # A table does not say which atoms it is of, so it gives V/m only if the settings do.
        stated = bench.fit if "atom" in bench.fit.model_fields_set or bench.is_field_probe else None
        with Estimating(bench, outputs, count) as estimating:
            estimating.estimate(run_id, deliveries, fit_of(capture.run, bench) if capture else stated)
