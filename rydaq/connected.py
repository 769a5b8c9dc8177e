"""A bench whose instruments are connected: the centre of the Python interface."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path
from typing import Any, Self

from daq.acquisition import Acquisition, Fitting, read_and_fit
from daq.capture import CaptureWriter, Record
from daq.errors import InputError, RunError
from daq.fit import CellFitter
from daq.readout import Readout
from estimator import Estimate, Estimator
from rydaq.bench import Bench, find_bench
from rydaq.bench.loading import Changes
from rydaq.bench.model import with_simulator
from rydaq.doctor.physics import warn_of_physics
from rydaq.measurement import Measurement, load
from rydaq.recording import new_capture
from rydaq.scanning.plan import PLAN_KEY, ScanPlan, Values, earlier_scan, whole_count
from rydaq.scanning.rehearsal import scene_for_scan
from rydaq.scanning.source import SetAngle, SetPower, SteppedSource
from rydaq.scanning.steps import take_whole
from rydaq.simulation import Simulation, connect_readout

_log = logging.getLogger(__name__)


def connect(
    bench: str | Path | Bench, simulate: bool = False, changes: Changes | None = None
) -> "ConnectedBench":
    """Connect to the instruments of a bench file, or with `simulate` to emulators of them.

    `changes` replaces keys of the file, like {"estimator.window": 64}. Use the result in a `with` block, or
    close it yourself.
    """
    with find_bench(bench, changes=changes) as settings:
        return ConnectedBench(settings, simulate)


class ConnectedBench:
    """What `connect` returns. `settings` is its checked bench file. Use it from one thread at a time."""

    def __init__(self, settings: Bench, simulate: bool) -> None:
        if not settings.instruments:
            raise InputError("the bench file lists no [[instruments]], so there is nothing to read")
        warn_of_physics(settings)
        self.settings = settings = with_simulator(settings) if simulate else settings
        fitter = CellFitter(settings.fit, settings.sweep, settings.array.cells)
        self._fitting = Fitting(fitter)
        self._closed = False
        with ExitStack() as stack:
            self._simulation = stack.enter_context(Simulation(settings)) if simulate else None
            self._truth = self._simulation.truth if self._simulation else None
            self._addresses = self._simulation.bench if self._simulation else settings
            self._readout = connect_readout(self._addresses, simulate)
            self._readout_is_spent = False
            stack.callback(lambda: self._readout.close())
            fitter.warm_up()
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        state = "closed" if self._closed else "simulated" if self._simulation else "connected"
        names = ", ".join(instrument.name for instrument in self.settings.instruments)
        return f"<rydaq bench, {state}: {self.settings.array.cells} cells on {names}>"

    def close(self) -> None:
        """Let go of the instruments, and stop their emulators."""
        self._closed = True
        self._stack.close()

    def measure(self, snapshots: int = 1) -> Measurement:
        """Take exactly this many new snapshots, without writing a file."""
        return Measurement.in_memory(self._take(whole_count(snapshots)), self.settings)

    def record(
        self, path: str | Path, snapshots: int, metadata: Mapping[str, Any] | None = None
    ) -> Measurement:
        """Take this many snapshots into a new capture, which also keeps your `metadata`."""
        snapshots = whole_count(snapshots)
        with (
            self._reading() as readout,
            new_capture(path, self.settings, readout.identities, metadata) as writer,
        ):
            Acquisition(readout, self._fitting, writer, self._truth).acquire(snapshots)
        return _reloaded(path)

    def estimates(self, windows: int | None = None) -> Iterator[Estimate]:
        """Measure window after window, and yield each one's estimates. Nothing is read between yields."""
        bench = self.settings
        estimator = Estimator(*bench.for_angles())
        for message in estimator.warnings:
            _log.warning("%s", message)
        for window in count(1) if windows is None else range(1, windows + 1):
            lacking = bench.snapshots_for(window) - estimator.next_seq
            yield from estimator.push(self._take(lacking, estimator.next_seq).snapshots)

    def scan(
        self,
        path: str | Path,
        angles_deg: Values = None,
        powers_dbm: Values = None,
        snapshots: int | None = None,
        *,
        generator: SetPower | None = None,
        turntable: SetAngle | None = None,
        metadata: Mapping[str, Any] | None = None,
        progress: Callable[[int, int, str], object] = lambda done, total, setting: None,
    ) -> Measurement:
        """Step the source through angles, powers or both, taking `snapshots` at each step, into one capture.

        `generator(power_dbm)` and `turntable(angle_deg)` stand in for the bench file's instruments. The
        generator is called with None to switch the RF off, which is done however the scan ends. The same call
        resumes a scan that was interrupted. `progress` is told the steps done, their total and the next one.
        """
        path, bench = Path(path), self.settings
        plan = ScanPlan.make(bench, angles_deg, powers_dbm, snapshots, generator is not None)
        if PLAN_KEY in (metadata or {}):
            raise InputError(f"the metadata's key {PLAN_KEY!r} is kept for the scan's plan; choose another")
        earlier = earlier_scan(path)
        steps, total = plan.remaining(earlier, bench), len(plan.settings)
        if not steps and earlier is not None and earlier.complete:
            return load(path)
        source = SteppedSource(self._addresses, self._simulation, generator, turntable)
        with (
            self._reading() as readout,
            self._set_up_for(plan) as as_set_up,
            ExitStack() as closed_last,
            source.in_use(plan.turns),
        ):
            notes = {**(metadata or {}), PLAN_KEY: plan.description(bench)}
            writer = closed_last.enter_context(
                CaptureWriter.resume(path, bench.capture)
                if earlier
                else new_capture(path, as_set_up, readout.identities | source.identities, notes)
            )
            acquisition = Acquisition(readout, self._fitting, writer, self._truth)
            for done, (setting, lacking) in enumerate(steps, total - len(steps)):
                progress(done, total, str(setting))
                source.go_to(setting)
                writer.begin_step(**setting.labels)
                take_whole(acquisition, readout, bench, lacking)
            progress(total, total, "")
        return _reloaded(path)

    def _take(self, snapshots: int, first_seq: int = 0) -> Record:
        records: list[Record] = []
        troubles: dict[str, None] = {}

        def keep(record: Record, warnings: Sequence[str]) -> None:
            records.append(Record(record.snapshots, record.splitting_hz, truth=record.truth))
            troubles.update(dict.fromkeys(warnings))

        with self._reading() as readout:
            read_and_fit(readout, self._fitting, snapshots, keep, self._truth, first_seq)
        for message in troubles:
            _log.warning("%s", message)
        return Record.join(records)

    @contextmanager
    def _set_up_for(self, plan: ScanPlan) -> Iterator[Bench]:
        usual = self.settings.scene()
        scene = scene_for_scan(usual, plan.turns)
        if self._simulation is None or scene.model_dump() == usual.model_dump():
            yield self.settings
        else:
            with self._simulation.showing(scene):
                yield self.settings.model_copy(update={"simulator": scene})

    @contextmanager
    def _reading(self) -> Iterator[Readout]:
        """After Ctrl-C or a failure, a read may still be under way, so the next use connects anew."""
        if self._closed:
            raise RunError("this bench is closed; connect again")
        if self._readout_is_spent:
            self._readout.close()
            self._readout = connect_readout(self._addresses, self._simulation is not None)
        self._readout_is_spent = True
        yield self._readout
        self._readout_is_spent = False


def _reloaded(path: str | Path) -> Measurement:
    measurement = load(path)
    for message in dict.fromkeys(measurement.warnings):
        _log.warning("%s", message)
    return measurement
