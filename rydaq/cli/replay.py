"""`replay` and `estimate`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from daq.errors import InputError
from rydaq.cli import options
from rydaq.cli.app import JsonFlag, app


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
    window: options.WindowLength = None,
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
    window: options.WindowLength = None,
    hop: options.Hop = None,
    calibration: options.ArrayFile = None,
    background: Annotated[
        Path | None, typer.Option(metavar="F", help="A recording with the emitters off, or its calibration.")
    ] = None,
    results: options.Results = None,
    overrides: options.Overrides = None,
    as_json: JsonFlag = False,
) -> None:
    """Find angles and fields in a capture or a table of Rabi frequencies."""
    from rydaq.live.estimating import Outputs
    from rydaq.live.offline import estimate_file
    from rydaq.surveys import background_file

    if background is not None:
        background = context.with_resource(background_file(background))
    flags = {"window": window, "hop": hop, "calibration": calibration, "background": background}
    changes = options.estimator_changes(methods, sources, **flags)
    estimate_file(file, config, overrides or (), changes, Outputs(as_json, results))
