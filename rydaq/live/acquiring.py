"""The acquisition side of a run: instruments, fit, capture and stream, put together from a bench."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from daq.acquisition import Acquisition, Fitting, TruthOfBatch
from daq.capture.reader import recovery_advice
from daq.capture.writer import refuse_existing
from daq.errors import InputError, RunError
from daq.fit import CellFitter
from daq.readout import Interrupted, Readout
from daq.stream.server import StreamServer
from rydaq.bench import Bench
from rydaq.live.stopping import TICK_S, SideTask, StopRequest
from rydaq.recording import new_capture
from rydaq.simulation import Simulation, SteadyTruth, connect_readout

GRACE_S = 1.0  # after a stop, for instruments to be let go in good order
_log = logging.getLogger(__name__)


class NeverBegan(RunError):
    """A stop came before the first snapshot could be asked for. There is no capture."""

    def __init__(self) -> None:
        super().__init__("Stopped before anything was recorded.")


def check_can_record(bench: Bench, out: Path) -> None:
    if not bench.instruments:
        raise InputError("the bench file lists no [[instruments]], so there is nothing to read")
    refuse_existing(out)


class Recorder:
    """Opening it connects to everything. The capture is made last, so a failed start leaves no file.

    All work is in other threads, so that no signal lands in a write, and none waits for a compiler.
    """

    def __init__(
        self, bench: Bench, out: Path, server: StreamServer, emulate: bool, stop: StopRequest | None = None
    ) -> None:
        self._bench, self._out, self._server, self._emulate = bench, out, server, emulate
        self._stop = StopRequest() if stop is None else stop
        self._readout: Readout | None = None
        self._stack = ExitStack()
        self._running: SideTask[None] | None = None

    def __enter__(self) -> Self:
        check_can_record(self._bench, self._out)

        def give_up() -> bool:
            if self._stop and self._readout is not None:
                self._readout.interrupt()
            return self._stop.older_than(0 if self._readout is None else GRACE_S)

        starting = SideTask("start", self._start)
        if not starting.finishes(give_up):
            starting.outcome.add_done_callback(lambda _: self._stack.close())
            raise NeverBegan
        readout, fitter, truth = starting.outcome.result()
        with self._stack as stack:
            if self._stop:
                raise NeverBegan
            self.writer = stack.enter_context(new_capture(self._out, self._bench, readout.identities))
            self.acquisition = Acquisition(readout, Fitting(fitter), self.writer, truth)
            self._server.serve(self.acquisition)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        if self._running is not None and not self._running.outcome.done():
            _log.warning("%s was left unfinished. %s", self._out, recovery_advice(self._out))
            return
        closing = SideTask("close", lambda: self._stack.__exit__(*error))  # type: ignore[arg-type]
        patience_ends_s = time.monotonic() + GRACE_S
        if closing.finishes(lambda: bool(self._stop) and time.monotonic() > patience_ends_s):
            closing.outcome.result()

    def record(
        self, snapshots: int | None, stop: StopRequest, tick: Callable[[], None] = lambda: None
    ) -> None:
        """Until there are that many snapshots, or a stop. Nothing that befalls tick or the stream ends it."""
        self._stop, tick_failed = stop, False

        def watch() -> bool:
            nonlocal tick_failed
            if stop.reason:
                self.acquisition.stop(stop.reason)
            try:
                tick()
            except Exception:
                _log.log(logging.DEBUG if tick_failed else logging.INFO, "the display failed", exc_info=True)
                tick_failed = True
            return False

        self._running = SideTask("acquire", lambda: self.acquisition.acquire(snapshots))
        try:
            self._running.finishes(watch)
        except KeyboardInterrupt:
            self.acquisition.stop("Ctrl-C")
            wait([self._running.outcome], GRACE_S / 2)
            raise
        self._running.outcome.result()

    def _start(self) -> tuple[Readout, CellFitter, TruthOfBatch | None]:
        bench = live = self._bench
        fitter = CellFitter(bench.fit, bench.sweep, bench.array.cells)
        with ThreadPoolExecutor(1, "compile") as pool, ExitStack() as stack:
            compiling = pool.submit(fitter.warm_up)
            truth: TruthOfBatch | None = None
            if self._emulate:
                simulation = stack.enter_context(Simulation(bench))
                live, truth = simulation.bench, simulation.truth
                self._bench = bench.model_copy(update={"simulator": live.simulator})
            elif bench.simulator is not None:
                truth = SteadyTruth(bench, bench.simulator)
            readout = self._connect(live, stack)
            while wait([compiling], TICK_S).not_done:
                if self._stop:
                    raise NeverBegan
            compiling.result()
            self._stack = stack.pop_all()
        return readout, fitter, truth

    def _connect(self, bench: Bench, stack: ExitStack) -> Readout:
        if self._stop:
            raise NeverBegan
        try:
            readout = connect_readout(bench, self._emulate, lambda made: setattr(self, "_readout", made))
        except Interrupted:
            raise NeverBegan from None
        stack.callback(readout.close)
        return readout


def linger(server: StreamServer, patience_s: float, give_up: Callable[[], bool] = lambda: False) -> None:
    """Keep serving a run that has ended until its consumers have all of it."""
    since_s = time.monotonic()
    while not (server.drained(since_s, patience_s) or server.failure or give_up()):
        time.sleep(TICK_S)
