"""`listen` and `keygen`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from daq.errors import InputError, RunError
from rydaq.cli import options
from rydaq.cli.app import JsonFlag, app
from rydaq.terminal import print_json, remark


@app.command()
def listen(
    bench_file: options.BenchFile,
    windows: options.Windows = None,
    connect: Annotated[
        str | None,
        typer.Option(metavar="tcp://HOST:PORT", help="The acquisition, if not at stream.endpoint."),
    ] = None,
    follow: Annotated[bool, typer.Option("--follow", help="When a run ends, wait for the next.")] = False,
    results: options.Results = None,
    overrides: options.Overrides = None,
    web: options.Web = False,
    web_port: options.WebPort = 0,
    as_json: JsonFlag = False,
) -> None:
    """Estimate from the stream of a running acquisition, from its first snapshot."""
    from daq.stream import ClientKeys
    from daq.stream.settings import reachable_from_here, split_endpoint
    from estimator.service.follower import Follower
    from rydaq.bench import load_bench
    from rydaq.live.estimating import Estimating, Outputs
    from rydaq.live.stopping import stop_on_signals

    if follow and windows:
        raise InputError("give --windows or --follow, not both")
    bench = load_bench(bench_file, overrides or (), {"stream.endpoint": connect})
    if split_endpoint(bench.stream.endpoint)[1] == 0:
        raise InputError(
            "stream.endpoint has port 0: give the address that the acquisition printed to --connect"
        )
    keys, snapshots = ClientKeys.load(bench.stream), windows and bench.snapshots_for(windows)
    outputs = Outputs(as_json, results, options.web_port(web, web_port))

    with stop_on_signals() as stop, Estimating(bench, outputs, snapshots) as estimating:

        def go_on(follower: Follower) -> bool:
            if follow and follower.done:
                time.sleep(0.5)  # an ended run answers at once
            return not stop and (follow or not follower.done)

        ending = estimating.follow(reachable_from_here(bench.stream.endpoint), keys, go_on, snapshots)
        if ending is not None and ending.outcome == "interrupted":
            raise RunError(f"the acquisition failed: {ending.reason}")
        if ending is not None and ending.reason:
            remark(f"The acquisition stopped: {ending.reason}.")
        estimating.hold_page(stop)


@app.command()
def keygen(
    name: Annotated[Path, typer.Argument(help="Writes NAME.key and NAME.key_secret.")] = Path("rydaq"),
    as_json: JsonFlag = False,
) -> None:
    """Make a key pair for streaming between hosts."""
    from daq.stream.keys import write_key_pair

    public, secret = write_key_pair(name)
    if as_json:
        print_json({"public_key_file": str(public), "secret_key_file": str(secret)})
    remark(f"Wrote {public}, which goes to the other host, and {secret}, which stays here.")
