"""Arguments and options of the commands that run or replay a bench."""

import re
from pathlib import Path
from typing import Annotated

import typer

from daq.errors import InputError

BenchFile = Annotated[Path, typer.Argument(metavar="BENCH.toml", help="The bench file.")]
CaptureFile = Annotated[Path, typer.Argument(metavar="FILE.h5", help="A capture.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a bench-file key; may be repeated."),
]
Simulate = Annotated[
    bool, typer.Option("--simulate", help="Use emulators in place of the bench file's instruments.")
]
ArrayFile = Annotated[Path | None, typer.Option(metavar="F", help="From `rydaq calibrate array`.")]
WindowCount = Annotated[int | None, typer.Option(min=1, help="Stop after this many windows.")]
Out = Annotated[
    Path | None,
    typer.Option(metavar="FILE.h5", help="The capture to write; by default one named after the time."),
]
Results = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Also write estimates to this .csv or JSON Lines file, or resume it."),
]
Web = Annotated[bool, typer.Option("--web", help="Serve the live page on loopback.")]
WebPort = Annotated[int, typer.Option(min=0, max=65535, help="The page's port; 0 picks a free one.")]
Config = Annotated[
    Path | None, typer.Option(metavar="BENCH.toml", help="Take the settings from this bench file.")
]
Methods = Annotated[
    list[str] | None,
    typer.Option("--method", metavar="sic|nnlasso|refined", help="A solver; may be repeated."),
]
Sources = Annotated[str | None, typer.Option(metavar="K|auto", help="How many sources there are.")]
WindowLength = Annotated[int | None, typer.Option(min=1, help="Snapshots per window.")]
Hop = Annotated[int | None, typer.Option(min=1, help="Snapshots between windows; less than --window slides.")]


def web_port(web: bool, port: int) -> int | None:
    if port and not web:
        raise InputError("--web-port needs --web")
    return port if web else None


def estimator_changes(methods: list[str] | None, sources: str | None, **others: object) -> dict[str, object]:
    """The keys of [estimator] that a command's own flags stand for."""
    is_count = sources is not None and re.fullmatch(r"\d{1,9}", sources)
    values = others | {
        "methods": [name.strip() for method in methods or () for name in method.split(",")] or None,
        "sources": int(sources) if sources and is_count else sources,
    }
    return {f"estimator.{key}": value for key, value in values.items()}
