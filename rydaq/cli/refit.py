"""`refit`."""

from pathlib import Path
from typing import Annotated

import typer

from daq.errors import RunError
from rydaq.cli.app import JsonFlag, app
from rydaq.cli.study import Scheduler, WorkerCount
from rydaq.terminal import print_json, print_table, progress_bar, warn


@app.command()
def refit(
    captures: Annotated[list[Path], typer.Argument(metavar="CAPTURE...", help="Captures with raw traces.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the new captures, which keep their names.")],
    config: Annotated[
        Path | None, typer.Option(metavar="BENCH.toml", help="Take [fit] and [sweep] from this bench file.")
    ] = None,
    calibration: Annotated[
        Path | None, typer.Option(metavar="F", help="From `rydaq calibrate lineshape`.")
    ] = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit the raw traces of many captures again, into new captures. The same command resumes."""
    import rydaq

    with progress_bar() as bar:
        task = bar.add_task("refit", total=None)

        def show(outcome: dict, total: int) -> None:
            bar.update(task, total=total, advance=1)
            if "error" in outcome:
                warn(f"{outcome['capture']}: {outcome['error']}")
            if as_json:
                print_json(outcome)

        outcomes = rydaq.refit(captures, out, config, calibration, workers, scheduler, show)
    if not as_json:
        print_table(["capture", "outcome", "new capture", "traces"], map(_row, outcomes))
    if failed := sum("error" in outcome for outcome in outcomes):
        raise RunError(f"{failed} of {len(outcomes)} captures could not be refitted")


def _row(outcome: dict) -> list[str]:
    traces = ", ".join(f"{count:,} {word}" for word, count in outcome.get("statuses", {}).items())
    return [outcome["capture"], outcome["outcome"], outcome["out"] or "-", traces]
