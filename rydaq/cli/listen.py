"""`listen` and `keygen`."""

from pathlib import Path
from typing import Annotated

import typer

from daq.errors import InputError
from rydaq.cli import options
from rydaq.cli.app import JsonFlag, app
from rydaq.terminal import print_json, remark


@app.command()
def listen(
    bench_file: options.BenchFile,
    windows: options.WindowCount = None,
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
    from rydaq import load_bench
    from rydaq.live.alone import listen_alone
    from rydaq.live.estimating import Outputs

    if follow and windows:
        raise InputError("give --windows or --follow, not both")
    bench = load_bench(bench_file, overrides or (), {"stream.endpoint": connect})
    listen_alone(bench, windows, follow, Outputs(as_json, results, options.web_port(web, web_port)))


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
