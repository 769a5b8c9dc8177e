"""`report`."""

from pathlib import Path
from typing import Annotated

import typer

from daq.errors import InputError
from daq.safe_files import atomic_write
from rydaq.cli import options
from rydaq.cli.app import JsonFlag, app
from rydaq.terminal import print_json, progress_bar, remark


@app.command()
def report(
    file: options.CaptureFile,
    out: Annotated[
        Path | None, typer.Option(metavar="R.html", help="By default, named after the capture.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing page.")] = False,
    overrides: options.Overrides = None,
    as_json: JsonFlag = False,
) -> None:
    """Write one self-contained page about a capture."""
    from daq.capture import is_capture, open_capture
    from rydaq.bench import capture_bench
    from rydaq.bench.loading import with_overrides
    from rydaq.report.page import render_report

    capture = open_capture(file)
    out = out or file.with_suffix(".html")
    if out.is_dir() or is_capture(out) or not out.parent.is_dir():
        raise InputError(f"--out {out} must name an .html file in a folder that exists")
    if out.exists() and not force:
        raise InputError(f"{out} exists: choose another name with --out, or give --force")
    with capture_bench(capture) as stored, progress_bar() as progress:
        task = progress.add_task("snapshots", total=capture.snapshots)
        bench = with_overrides(stored, overrides or [])
        page = render_report(capture, bench, overrides or [], lambda count: progress.advance(task, count))
    with atomic_write(out, overwrite=force) as target:
        target.write(page.encode(errors="replace"))
    if as_json:
        print_json({"report": str(out), "snapshots": capture.snapshots})
    remark(f"Wrote {out}.")
