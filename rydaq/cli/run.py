"""`demo`, `init` and `run`."""

from pathlib import Path
from typing import Annotated

import typer

from daq.safe_files import atomic_write
from rydaq.cli import options
from rydaq.cli.app import JsonFlag, app
from rydaq.examples import example_path, examples
from rydaq.terminal import remark


@app.command()
def demo(
    windows: Annotated[int, typer.Option(min=1, help="Stop after this many windows.")] = 2,
    seed: Annotated[int | None, typer.Option(min=0, help="Seed of the simulation.")] = None,
    out: options.Out = None,
    results: options.Results = None,
    overrides: options.Overrides = None,
    web: options.Web = False,
    web_port: options.WebPort = 0,
    as_json: JsonFlag = False,
) -> None:
    """Run the paper's bench on emulated oscilloscopes."""
    from rydaq.bench import load_bench
    from rydaq.bench.loading import with_overrides
    from rydaq.live.estimating import Outputs
    from rydaq.live.running import run_bench

    outputs = Outputs(as_json, results, options.web_port(web, web_port))
    changes = {"stream.endpoint": "tcp://127.0.0.1:0", "simulator.seed": seed}
    bench = with_overrides(load_bench(example_path("paper"), changes=changes), overrides or ())
    run_bench(bench, out, windows, outputs)


@app.command()
def init(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The bench file to write.")],
    example: Annotated[str, typer.Option(metavar="NAME", help=f"One of {', '.join(examples())}.")] = "paper",
) -> None:
    """Write a commented bench file to start from."""
    content = example_path(example).read_bytes()
    with atomic_write(file, overwrite=False) as target:
        target.write(content)
    remark(f"Wrote {file}. Edit it, check it with `rydaq doctor`, then start it with `rydaq run`.")


@app.command()
def run(
    bench_file: options.BenchFile,
    windows: options.WindowCount = None,
    out: options.Out = None,
    results: options.Results = None,
    overrides: options.Overrides = None,
    web: options.Web = False,
    web_port: options.WebPort = 0,
    as_json: JsonFlag = False,
    simulate: options.Simulate = False,
    calibration: options.ArrayFile = None,
) -> None:
    """Record, and show angles and fields as they come."""
    from rydaq.bench import load_bench
    from rydaq.bench.model import with_simulator
    from rydaq.doctor.physics import warn_of_physics
    from rydaq.live.estimating import Outputs
    from rydaq.live.running import run_bench

    outputs = Outputs(as_json, results, options.web_port(web, web_port))
    bench = load_bench(bench_file, overrides or (), {"estimator.calibration": calibration})
    warn_of_physics(bench)
    run_bench(with_simulator(bench) if simulate or bench.simulator else bench, out, windows, outputs)
