"""`acquire` and `simulate`."""

import time
from typing import Annotated

import typer

from daq.errors import InputError, RunError
from rydaq.cli import options
from rydaq.cli.app import JsonFlag, app
from rydaq.terminal import print_json, print_table, progress_bar, remark, warn


@app.command()
def acquire(
    bench_file: options.BenchFile,
    windows: options.Windows = None,
    snapshots: Annotated[int | None, typer.Option(min=1, help="Stop after this many snapshots.")] = None,
    out: options.Out = None,
    simulate: Annotated[
        bool, typer.Option("--simulate", help="Emulate the instruments in this process.")
    ] = False,
    linger_s: Annotated[
        float | None, typer.Option("--linger", min=0, help="Seconds to wait for an estimator after the run.")
    ] = None,
    overrides: options.Overrides = None,
    as_json: JsonFlag = False,
) -> None:
    """Read, fit, record and serve the stream, without estimating."""
    from daq.stream.keys import ServerKeys
    from daq.stream.server import StreamServer
    from rydaq.bench import load_bench
    from rydaq.live.acquiring import Recorder, linger
    from rydaq.live.running import report_saved
    from rydaq.live.stopping import stop_on_signals
    from rydaq.recording import unused_capture_path

    if windows and snapshots:
        raise InputError("give --windows or --snapshots, not both")
    bench = load_bench(bench_file, overrides or (), {"stream.linger_s": linger_s})
    out, snapshots = out or unused_capture_path(bench), bench.snapshots_for(windows) if windows else snapshots
    with (
        stop_on_signals() as stop,
        StreamServer(bench.stream.endpoint, ServerKeys.load(bench.stream)) as server,
    ):
        with Recorder(bench, out, server, simulate) as recorder, progress_bar() as progress:
            acquisition, task = recorder.acquisition, progress.add_task("", total=snapshots)
            warned: list[str] = []
            remark(f"Recording run {acquisition.run.run_id} to {out}; streaming on {server.endpoint}.")
            if as_json:
                print_json(
                    {"run_id": acquisition.run.run_id, "capture": str(out), "endpoint": server.endpoint}
                )

            def show() -> None:
                status, lags = acquisition.status(), server.lags().values()
                for message in status["warnings"]:
                    if message not in warned:
                        warn(message)
                warned[:] = status["warnings"]
                text = f"{status['snapshots_per_s']:.0f} snapshots/s, lag {max(lags, default=0)}"
                progress.update(task, completed=status["snapshots"], description=text)

            try:
                recorder.record(snapshots, stop, show)
            except RunError:
                linger(server, bench.stream.timeout_s, give_up=lambda: not server.lags())
                raise
            show()
        report_saved(recorder.writer.capture)
        if stop:  # only those already listening are waited for
            linger(server, bench.stream.timeout_s, give_up=lambda: not server.lags())
        elif not server.drained(time.monotonic(), bench.stream.linger_s):
            remark(f"Waiting up to {bench.stream.linger_s:g} s for a late estimator (Ctrl-C ends).")
            linger(server, bench.stream.linger_s, give_up=lambda: bool(stop))
        if server.dropped_messages:
            warn(f"dropped {server.dropped_messages} malformed, oversized or unauthorised messages")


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
        rows = [
            [getattr(instrument, column) for column in columns] for instrument in simulation.bench.instruments
        ]
        if as_json:
            for row in rows:
                print_json(dict(zip(columns, row, strict=True)))
        else:
            print_table(columns, rows)
        remark("Emulating until Ctrl-C.")
        while not stop:
            time.sleep(0.1)
