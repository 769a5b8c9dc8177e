"""Each half of a run by itself, so that the two can be on different hosts."""

import time
from pathlib import Path

from daq.errors import InputError, RunError
from daq.stream import ClientKeys
from daq.stream.keys import ServerKeys
from daq.stream.server import StreamServer
from daq.stream.settings import reachable_from_here, split_endpoint
from estimator.service.follower import Follower
from rydaq.bench import Bench
from rydaq.doctor.physics import warn_of_physics
from rydaq.live.acquiring import NeverBegan, Recorder, linger
from rydaq.live.estimating import Estimating, Outputs
from rydaq.live.running import report_saved
from rydaq.live.stopping import stop_on_signals
from rydaq.recording import unused_capture_path
from rydaq.terminal import print_json, progress_bar, remark, warn


def acquire_alone(
    bench: Bench, out: Path | None, snapshots: int | None, simulate: bool, as_json: bool
) -> None:
    """Record and serve the stream, then wait a while for estimators that lag."""
    warn_of_physics(bench)
    try:
        _acquire(bench, out or unused_capture_path(bench), snapshots, simulate, as_json)
    except NeverBegan as stopped:
        remark(str(stopped))


def _acquire(bench: Bench, out: Path, snapshots: int | None, simulate: bool, as_json: bool) -> None:
    with (
        stop_on_signals() as stop,
        StreamServer(bench.stream.endpoint, ServerKeys.load(bench.stream)) as server,
    ):
        with Recorder(bench, out, server, simulate, stop) as recorder, progress_bar() as progress:
            acquisition, task = recorder.acquisition, progress.add_task("", total=snapshots)
            warned: list[str] = []
            remark(f"Recording run {acquisition.run.run_id} to {out}; streaming on {server.endpoint}.")
            if as_json:
                print_json(
                    {"run_id": acquisition.run.run_id, "capture": str(out), "endpoint": server.endpoint}
                )

            def show() -> None:
                status, lags = acquisition.status(), server.lags().values()
                logged = list(map(str, recorder.writer.capture.gaps))
                for message in status["warnings"]:
                    if message not in warned + logged:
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


def listen_alone(bench: Bench, windows: int | None, follow: bool, outputs: Outputs) -> None:
    """Estimate from the stream at stream.endpoint. With `follow`, the next run is awaited when one ends."""
    if split_endpoint(bench.stream.endpoint)[1] == 0:
        raise InputError(
            "stream.endpoint has port 0: give the address that the acquisition printed to --connect"
        )
    keys, snapshots = ClientKeys.load(bench.stream), windows and bench.snapshots_for(windows)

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
