"""`acquire` and `simulate`."""

import time
from typing import Annotated

import typer

from daq.errors import InputError
from rydaq.cli import options
from rydaq.cli.app import JsonFlag, app
from rydaq.terminal import print_json, print_table, remark


@app.command()
def acquire(
    bench_file: options.BenchFile,
    windows: options.WindowCount = None,
    snapshots: Annotated[int | None, typer.Option(min=1, help="Stop after this many snapshots.")] = None,
    out: options.Out = None,
    simulate: options.Simulate = False,
    linger_s: Annotated[
        float | None, typer.Option("--linger", min=0, help="Seconds to wait for an estimator after the run.")
    ] = None,
    overrides: options.Overrides = None,
    as_json: JsonFlag = False,
) -> None:
    """Read, fit, record and serve the stream, without estimating."""
    from rydaq import load_bench
    from rydaq.live.alone import acquire_alone

    if windows and snapshots:
        raise InputError("give --windows or --snapshots, not both")
    bench = load_bench(bench_file, overrides or (), {"stream.linger_s": linger_s})
    acquire_alone(bench, out, bench.snapshots_for(windows) if windows else snapshots, simulate, as_json)


@app.command()
def simulate(
    bench_file: options.BenchFile, overrides: options.Overrides = None, as_json: JsonFlag = False
) -> None:
    """Emulate the bench's instruments at their loopback addresses, until Ctrl-C."""
    from rydaq.bench import load_bench
    from rydaq.live.stopping import stop_on_signals
    from rydaq.simulation import Simulation

    bench = load_bench(bench_file, overrides or [])
    if not bench.instruments:
        raise InputError(f"{bench_file} lists no [[instruments]], so there is nothing to emulate")
    with stop_on_signals() as stop, Simulation(bench, free_ports=False) as simulation:
        columns = ("name", "driver", "resource")
        rows = [(each.name, each.driver, each.resource) for each in simulation.bench.instruments]
        for name in simulation.stimulus:
            section = getattr(simulation.bench, name)
            rows.append((name, section.driver, section.resource))
        if as_json:
            for row in rows:
                print_json(dict(zip(columns, row, strict=True)))
        else:
            print_table(columns, rows)
        remark("Emulating until Ctrl-C.")
        while not stop:
            time.sleep(0.1)
