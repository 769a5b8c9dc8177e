"""Puts emulated instruments behind a bench."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Self

import numpy as np

from daq.drivers.links import is_visa
from daq.errors import InstrumentError, RunError
from daq.readout import Readout
from daq.settings import Settings
from daq.snapshot import Truth
from rydaq.bench import Bench
from rydaq.bench.model import with_simulator
from simulator import BenchSignals, SimulatorSettings
from simulator.emulators import EmulatedBench
from simulator.emulators.bench import loopback_address
from simulator.emulators.device import Device
from simulator.emulators.server import Servers
from simulator.scene import Scene
from simulator.stimulus.generator import GeneratorEmulator
from simulator.stimulus.turntable import TURNTABLE_EMULATORS


class Simulation:
    """While open, `bench` is the given one with its emulators' addresses."""

    def __init__(self, bench: Bench, free_ports: bool = True) -> None:
        self.bench, settings = with_simulator(bench), bench.scene()
        self._free_ports, self._faults = free_ports, settings.emulators.faults
        self._signals = BenchSignals(settings, bench.array, bench.lens, bench.fit, bench.sweep)
        devices = self._stimulus()
        others = tuple(fault for fault in self._faults if fault.instrument not in devices)
        self._emulators = EmulatedBench(
            self.bench,
            self._signals,
            settings.emulators.model_copy(update={"faults": others}),
            free_ports=free_ports,
            sweep_duration_s=bench.sweep.duration_s,
        )
        self.stimulus = devices

    def __enter__(self) -> Self:
        # Compiling and tabulating the spectra now, since a driver would take that pause for a hung scope.
        for cell in range(self._signals.cells):
            self._signals.volts(cell, 0, 256, (0.0, self.bench.sweep.duration_s))
        with ExitStack() as stack:
            self.bench = stack.enter_context(self._emulators).settings
            if self.stimulus:
                servers = stack.enter_context(closing(Servers()))
                served = {name: self._serve(name, servers) for name in self.stimulus}
                self.bench = self.bench.model_copy(update=served)
                servers.start()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @contextmanager
    def showing(self, settings: SimulatorSettings) -> Iterator[None]:
        """Another scene, until the block ends."""
        usual = self._signals.scene
        self._signals.scene = Scene(settings, self.bench.array, self.bench.lens)
        self._signals.steer()
        try:
            yield
        finally:
            self._signals.scene = usual
            self._signals.steer()

    def turn(self, angle_deg: float) -> None:
        """Put the scene's first source at this angle."""
        self._signals.steer(angle_deg=angle_deg)

    def emit(self, power_dbm: float | None) -> None:
        """None is off. The scene is as it was written at generator.power_dbm, or else at 0 dBm."""
        written_dbm = (self.bench.generator and self.bench.generator.power_dbm) or 0.0
        power_db = None if power_dbm is None else power_dbm - written_dbm
        self._signals.steer(power_db=power_db, on=power_dbm is not None)

    def _stimulus(self) -> dict[str, Device]:
        generator, table, devices = self.bench.generator, self.bench.turntable, dict[str, Device]()
        if generator and generator.driver != "manual":
            devices["generator"] = GeneratorEmulator(
                generator, self.bench.array.carrier_hz, self.emit, self._faults
            )
        if table and table.driver != "manual":
            devices["turntable"] = TURNTABLE_EMULATORS[table.driver](table, self.turn, self._faults)
        return devices

    def _serve(self, name: str, servers: Servers) -> Settings:
        section = getattr(self.bench, name)
        host, port = ("127.0.0.1", 0) if self._free_ports else loopback_address(name, section.resource)
        try:
            port = servers.add(host, port, self.stimulus[name].serve)
        except OSError as error:
            raise RunError(f"cannot emulate the {name} on {host}:{port}: {error.strerror}") from error
        address = f"TCPIP::{host}::{port}::SOCKET" if is_visa(section.resource) else f"socket://{host}:{port}"
        return section.model_copy(update={"resource": address})

    def truth(self, count: int) -> Truth:
        """Of the batch that was just read. Cells behind a selector each have their own sweeps."""
        scene, first_sweeps = self._signals.scene, self._emulators.last_sweeps()
        rabi_rad_s = np.full((count, len(first_sweeps)), np.nan, np.float32)
        newest = int(first_sweeps.max())
        for first in np.unique(first_sweeps[first_sweeps >= 0]):
            cells = first_sweeps == first
            rabi_rad_s[:, cells] = scene.rabi_rad_s(int(first), count)[:, cells]
        return Truth(np.asarray(scene.angles_deg(max(newest, 0), count), np.float64), rabi_rad_s)


@contextmanager
def simulated(bench: Bench) -> Iterator[Bench]:
    """The bench with the addresses of emulators, which serve until the block ends."""
    with Simulation(bench) as simulation:
        yield simulation.bench


def connect_readout(
    bench: Bench, emulated: bool, made: Callable[[Readout], object] = lambda readout: None
) -> Readout:
    """Connected, for the caller to close. A simulated bench that nobody emulates is told so.

    `made` gets the read-out before it connects, so that another thread can interrupt that.
    """
    made(readout := Readout(bench, bench.array.cells, bench.sweep.duration_s))
    try:
        return readout.__enter__()
    except InstrumentError as error:
        if bench.simulator is None or emulated:
            raise
        advice = "This bench is simulated: start `rydaq simulate` on it first, or add --simulate."
        raise InstrumentError(f"{error}\n{advice}") from error


class SteadyTruth:
    """With emulators in another process the sweep numbers are unknown, so only fixed angles can be told."""

    def __init__(self, bench: Bench, settings: SimulatorSettings) -> None:
        scene = Scene(settings, bench.array, bench.lens)
        early, late = scene.angles_deg(0, 1), scene.angles_deg(2**40, 1)
        self._angles_deg = early if np.array_equal(early, late) else None
        self._cells = bench.array.cells

    def __call__(self, count: int) -> Truth | None:
        if self._angles_deg is None:
            return None
        return Truth(
            np.repeat(self._angles_deg, count, axis=0), np.full((count, self._cells), np.nan, np.float32)
        )
