"""`inspect` and `recover`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from daq.errors import RunError
from rydaq.cli import options
from rydaq.cli.app import JsonFlag, app
from rydaq.terminal import print_json, print_table, remark, warn


@app.command()
def inspect(
    file: Annotated[Path, typer.Argument(help="A capture or a trace file.")],
    verify: Annotated[bool, typer.Option("--verify", help="Also check a capture's raw traces.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Say what a capture or a trace file holds."""
    from rydaq.inspection import inspect_file

    facts = inspect_file(file, verify=verify)
    for message in facts["warnings"]:
        warn(message)
    if as_json:
        print_json(facts)
    else:
        shown = {
            name: value
            for name, value in facts.items()
            if name != "warnings" and value not in (None, "", [], {})
        }
        print_table(("", file.name), ((name, _text(value)) for name, value in shown.items()))


@app.command()
def recover(file: options.CaptureFile, as_json: JsonFlag = False) -> None:
    """Make a whole capture of one that a crash or a full disk interrupted."""
    from daq.capture import recover_capture

    recovery = recover_capture(file)
    for message in recovery.warnings:
        warn(message)
    if as_json:
        facts = {
            "recovered": recovery.changed,
            "snapshots": recovery.snapshots,
            "warnings": recovery.warnings,
        }
        print_json(facts | {"gaps": [gap.model_dump() for gap in recovery.gaps]})
    elif recovery.changed:
        remark(f"Recovered {recovery.snapshots} snapshots into {file}.")
    else:
        remark(f"{file} has {recovery.snapshots} snapshots and no journal; nothing was changed.")
    if recovery.lost:
        raise RunError(f"{file} lacks the data named above, which were damaged beyond repair")


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return "\n".join(f"{key}: {_text(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(_text, value))
    return f"{value:.6g}" if isinstance(value, float) else str(value)
