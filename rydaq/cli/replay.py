"""`replay` and `estimate`."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from daq.errors import InputError
from rydaq.cli import options
from rydaq.cli.app import JsonFlag, app
from rydaq.terminal import remark, warn

TABLE_ROWS_PER_BATCH = 4096


@app.command()
def replay(
    file: options.CaptureFile,
    refit: Annotated[bool, typer.Option("--refit", help="Fit the raw traces again.")] = False,
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", help="Times the recorded pace; as fast as possible if 0 or not given."),
    ] = None,
    config: options.Config = None,
    methods: options.Methods = None,
    sources: options.Sources = None,
    window: options.Window = None,
    hop: options.Hop = None,
    results: options.Results = None,
    overrides: options.Overrides = None,
    web: options.Web = False,
    web_port: options.WebPort = 0,
    as_json: JsonFlag = False,
) -> None:
    """Send a capture through the stream and the estimator."""
    from daq.capture import open_capture
    from rydaq.bench import find_bench
    from rydaq.live.estimating import Outputs
    from rydaq.live.running import replay_capture

    if speed is not None and not 0 <= speed < math.inf:
        raise InputError(f"--speed {speed}: must be a positive number, or 0 for as fast as possible")
    changes = options.estimator_changes(methods, sources, window=window, hop=hop)
    if not refit and any(setting.lower().startswith(("fit.", "sweep.")) for setting in overrides or ()):
        raise InputError("settings of [fit] and [sweep] take effect only with --refit")
    with open_capture(file) as capture, find_bench(config, capture, overrides or (), changes) as bench:
        replay_capture(
            capture, bench, refit, speed, Outputs(as_json, results, options.web_port(web, web_port))
        )


@app.command()
def estimate(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="A capture, or a .npy or .csv of snapshots x cells in rad/s.")],
    config: options.Config = None,
    methods: options.Methods = None,
    sources: options.Sources = None,
    window: options.Window = None,
    hop: options.Hop = None,
    calibration: Annotated[
        Path | None, typer.Option(metavar="F", help="From `rydaq calibrate array`.")
    ] = None,
    background: Annotated[
        Path | None, typer.Option(metavar="F", help="A recording with the emitters off, or its calibration.")
    ] = None,
    results: options.Results = None,
    overrides: options.Overrides = None,
    as_json: JsonFlag = False,
) -> None:
    """Find angles in a capture or a table of Rabi frequencies."""
    from daq.acquisition import delivery_of
    from daq.capture import is_capture, open_capture
    from daq.snapshot import SnapshotBatch
    from daq.stream import Delivery
    from daq.traces import read_snapshot_table
    from rydaq.bench import find_bench
    from rydaq.bench.loading import with_overrides
    from rydaq.live.estimating import Estimating, Outputs
    from rydaq.live.running import check_estimable, warn_if_partial
    from rydaq.surveys import background_file

    if background is not None:
        background = context.with_resource(background_file(background))
    flags = {"window": window, "hop": hop, "calibration": calibration, "background": background}
    changes = options.estimator_changes(methods, sources, **flags)
    capture = open_capture(file) if is_capture(file) else None
    if capture is not None:
        warn_if_partial(capture)
        run_id, count, cells = capture.run.run_id, capture.snapshots, capture.run.cells
        deliveries: Iterator[Delivery] = map(delivery_of, capture.records(traces=False))
    else:
        if results is not None and results.exists():  # with no run id, nothing shows that it is of this table
            raise InputError(f"{results} exists, and is not overwritten: choose another name")
        table = read_snapshot_table(file, warn=warn)
        run_id, (count, cells) = None, table.shape
        starts = range(0, count, TABLE_ROWS_PER_BATCH)
        deliveries = (
            Delivery(SnapshotBatch.from_rabi(table[i : i + TABLE_ROWS_PER_BATCH], i)) for i in starts
        )
    with find_bench(config, capture, overrides or (), changes) as bench:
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
        with Estimating(bench, Outputs(as_json, results), count) as estimating:
            estimating.estimate(run_id, deliveries)
