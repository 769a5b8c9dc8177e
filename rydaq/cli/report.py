"""`report` and `export`."""

from pathlib import Path
from typing import Annotated

import typer

from rydaq.cli import options
from rydaq.cli.app import JsonFlag, app
from rydaq.terminal import print_json, progress_bar, remark, warn

Force = Annotated[bool, typer.Option("--force", help="Replace an existing file.")]


@app.command()
def report(
    file: options.CaptureFile,
    out: Annotated[
        Path | None, typer.Option(metavar="R.html", help="By default, named after the capture.")
    ] = None,
    force: Force = False,
    overrides: options.Overrides = None,
    as_json: JsonFlag = False,
) -> None:
    """Write one self-contained page about a capture."""
    from daq.capture import open_capture
    from rydaq import write_report

    capture = open_capture(file)
    with progress_bar() as bar:
        task = bar.add_task("snapshots", total=capture.snapshots)
        out = write_report(capture, out, force, overrides or (), lambda count: bar.advance(task, count))
    if as_json:
        print_json({"report": str(out), "snapshots": capture.snapshots})
    remark(f"Wrote {out}.")


@app.command()
def export(
    file: options.CaptureFile,
    out: Annotated[
        Path | None, typer.Option(metavar="F.csv", help="By default, named after the capture.")
    ] = None,
    force: Force = False,
    overrides: options.Overrides = None,
    as_json: JsonFlag = False,
) -> None:
    """Write each cell's field in V/m over time, as CSV."""
    from rydaq import export_fields, load
    from rydaq.bench.loading import with_overrides

    data, out = load(file), out or file.with_suffix(".csv")
    data.settings = with_overrides(data.settings, overrides or ())
    with progress_bar() as bar:
        task = bar.add_task("snapshots", total=len(data))
        export_fields(data, out, force, lambda count: bar.advance(task, count))
    if not data.complete:
        warn(f"the run in {file} is still going on, or was interrupted")
    transition = data.settings.fit.describe_transition()
    if as_json:
        print_json(
            {"export": str(out), "snapshots": len(data), "cells": data.cells, "transition": transition}
        )
    remark(f"Wrote {out}: {len(data)} snapshots of {data.cells} cells, in V/m for {transition}.")
