"""`rydaq doctor`."""

from pathlib import Path
from typing import Annotated

import typer

from rydaq.cli.app import JsonFlag, app
from rydaq.cli.options import BenchFile, Overrides, Simulate
from rydaq.terminal import remark


@app.command()
def doctor(
    bench_file: BenchFile,
    transcript: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the raw exchange, to go with a bug report.")
    ] = None,
    simulate: Simulate = False,
    sweeps: Annotated[
        int | None, typer.Option(min=1, help="The most sweeps per read-out; fewer keep a transcript small.")
    ] = None,
    overrides: Overrides = None,
    as_json: JsonFlag = False,
) -> None:
    """Check the physics, the instruments and the cells. Exits with 1 if there is any problem."""
    from rydaq import check_bench, load_bench
    from rydaq.doctor.display import print_findings

    bench = load_bench(bench_file, overrides or ())
    remark(f"Checking {len(bench.instruments)} instrument(s) ...")
    findings = check_bench(bench, simulate, sweeps, transcript)
    print_findings(findings, as_json)
    if findings.problems:
        raise typer.Exit(1)
