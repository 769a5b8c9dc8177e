"""`import`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal

import typer

from rydaq.cli import options
from rydaq.cli.app import JsonFlag, app
from rydaq.spectra import options as spectra_options
from rydaq.terminal import print_json, print_table, progress_bar, remark, warn

_WARNINGS_SHOWN = 10


@app.command("import")
def import_traces(
    folder: Annotated[Path, typer.Argument(help="A folder of saved traces; its sub-folders count too.")],
    out: options.Out = None,
    config: options.Config = None,
    overrides: options.Overrides = None,
    pattern: Annotated[
        str | None, typer.Option("--files", metavar="PATTERN", help="Only files like 'run2*.csv'.")
    ] = None,
    channels: Annotated[
        list[str] | None,
        typer.Option(
            "--channel", metavar="NAME", help="A channel that holds a cell; repeat it in cell order."
        ),
    ] = None,
    order: Annotated[
        Literal["cells", "snapshots"] | None,
        typer.Option(help="What changes from one file to the next, where the names do not tell."),
    ] = None,
    hz_per_v: spectra_options.Tuning = None,
    ramp_channel: spectra_options.RampChannel = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show how files map to cells; write nothing.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Turn a folder of saved traces into a capture that replays."""
    from rydaq.importing import import_folder

    with progress_bar() as bar:
        task = bar.add_task("")
        done = import_folder(
            folder,
            out=out,
            config=config,
            overrides=overrides or (),
            pattern=pattern,
            channels=channels or (),
            order=order,
            hz_per_v=hz_per_v,
            ramp_channel=ramp_channel,
            dry_run=dry_run,
            progress=lambda stage, count, total: bar.update(
                task, description=stage, completed=count, total=total
            ),
        )
    for note in done.assumed:
        remark(f"assumed: {note}")
    for warning in done.warnings[:_WARNINGS_SHOWN]:
        warn(warning)
    if len(done.warnings) > _WARNINGS_SHOWN:
        warn(f"{len(done.warnings) - _WARNINGS_SHOWN} more; --json lists them all")
    if as_json:
        print_json(asdict(done) | {"capture": done.capture and str(done.capture)})
        return
    print_table(
        [key.replace("_", " ") for key in done.sources[0]], (list(row.values()) for row in done.sources)
    )
    if done.capture:
        counts = ", ".join(f"{count} {word}" for word, count in done.statuses.items())
        remark(f"Wrote {done.snapshots} snapshots of {done.cells} cells to {done.capture}: {counts}.")
