"""A whole run, live or replayed."""

from pathlib import Path

from daq.acquisition import Fitting
from daq.capture import Capture, open_capture
from daq.errors import InputError
from daq.fit import CellFitter
from daq.replay import Replay
from daq.stream.server import StreamServer
from estimator import warm_up
from estimator.service.follower import Follower
from rydaq.bench import Bench
from rydaq.live.acquiring import NeverBegan, check_can_record
from rydaq.live.estimating import Estimating, Outputs
from rydaq.live.stopping import SideTask, StopRequest, stop_on_signals
from rydaq.live.supervisor import AcquisitionProcess
from rydaq.recording import unused_capture_path
from rydaq.terminal import remark, warn

REPLAY_TIMEOUT_S = 600  # the server is a thread of ours, and is silent only while it refits
CATCH_UP_S = 0.8  # after a stop, for the estimator to reach the end of the run


def run_bench(bench: Bench, out: Path | None, windows: int | None, outputs: Outputs) -> None:
    out, snapshots = out or unused_capture_path(bench), windows and bench.snapshots_for(windows)
    check_can_record(bench, out)
    with (
        stop_on_signals() as stop,
        Estimating(bench, outputs, snapshots) as estimating,
        AcquisitionProcess(bench, out, snapshots, stop) as acquisition,
    ):
        remark(f"Starting {len(bench.instruments)} {'emulated ' if bench.simulator else ''}instruments...")
        compiling = SideTask("compile", lambda: _warm_up(bench))  # while the other process does too
        acquisition.wait_until(lambda: stop or (acquisition.endpoint and compiling.outcome.done()))
        try:
            if acquisition.endpoint and compiling.outcome.done():
                compiling.outcome.result()
                _follow(estimating, acquisition, stop)
        except BrokenPipeError:  # as in `rydaq run | head`
            raise
        except Exception as error:
            if acquisition.recording:
                warn(f"no more estimates, but the recording goes on; Ctrl-C ends it. The cause: {error}")
                acquisition.wait_until(lambda: not acquisition.recording)
            error.add_note(f"`rydaq estimate {out}` computes the estimates from the capture.")
            raise
        acquisition.finish()
        if acquisition.endpoint is None:
            remark(str(NeverBegan()))
            return
        capture = open_capture(out, allow_interrupted=True)
        report_saved(capture)
        estimating.hold_page(stop, capture)


def _warm_up(bench: Bench) -> None:
    if not bench.is_field_probe:
        warm_up(bench.array, bench.lens, bench.estimator)


def _follow(estimating: Estimating, acquisition: AcquisitionProcess, stop: StopRequest) -> None:
    def go_on(follower: Follower) -> bool:
        acquisition.tend()
        if stop.older_than(CATCH_UP_S) and not follower.done and not acquisition.recording:
            remark("The last windows were not waited for: `rydaq estimate` computes them from the capture.")
            return False
        return acquisition.alive and not follower.done

    assert acquisition.endpoint is not None
    estimating.follow(acquisition.endpoint, acquisition.keys, go_on)


def replay_capture(
    capture: Capture, bench: Bench, refit: bool, speed: float | None, outputs: Outputs
) -> None:
    check_estimable(capture.path, capture.snapshots, capture.run.cells, bench)
    warn_if_partial(capture)
    fitter = CellFitter(bench.fit, bench.sweep, bench.array.cells) if refit else None
    source = Replay(capture, Fitting(fitter) if fitter else None, speed)
    with (
        stop_on_signals() as stop,
        Estimating(bench, outputs, capture.snapshots, refit) as estimating,
        StreamServer("tcp://127.0.0.1:0") as server,
    ):
        if fitter is not None:
            compiling = SideTask("compile", fitter.warm_up)
            if not compiling.finishes(lambda: bool(stop)):
                return
            compiling.outcome.result()
        server.serve(source)

        def go_on(follower: Follower) -> bool:
            return not (follower.done or stop or server.failure)

        estimating.follow(server.endpoint, None, go_on, timeout_s=REPLAY_TIMEOUT_S)
        if server.failure is not None:
            raise server.failure
        estimating.hold_page(stop)


def check_estimable(path: Path, snapshots: int, cells: int, bench: Bench) -> None:
    if cells != bench.array.cells:
        raise InputError(
            f"{path} has {cells} cells, but the geometry has array.cells = {bench.array.cells}: describe "
            "the array with --config, and give tables as snapshots x cells"
        )
    if snapshots < bench.estimator.window:
        warn(
            f"{path} has {snapshots} snapshots, less than a window of {bench.estimator.window}: see --window"
        )


def warn_if_partial(capture: Capture) -> None:
    if capture.ending is None:
        warn(f"{capture.path} is still being written; using its {capture.snapshots} snapshots so far")
    elif capture.ending.outcome == "interrupted":
        warn(f"the run in {capture.path} was interrupted ({capture.ending.reason})")


def report_saved(capture: Capture) -> None:
    size_mb = sum(part.stat().st_size for part in capture.parts if part.exists()) / 1e6
    parts = f" in {len(capture.parts)} parts" if len(capture.parts) > 1 else ""
    moved = (
        f" {capture.lost_snapshots} of them are no longer in that folder." if capture.lost_snapshots else ""
    )
    remark(f"Saved {capture.snapshots} snapshots to {capture.path} ({size_mb:,.1f} MB{parts}).{moved}")
