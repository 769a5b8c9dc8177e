"""Sweeps per second through rydaq's read-out, beside a plain pyvisa loop on the same emulator.

The emulators run in a process of their own and make no one wait for a trigger, so this measures
software and loopback, not an instrument. Run: python -m benchmarks.readout
benchmarks/real_time.py predicts what instruments would deliver.
"""

import multiprocessing
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection

import numpy as np
import pyvisa

from daq.readout import Readout, ReadoutSettings
from simulator.emulators import EmulatedBench

DURATION_S = 1e-3
CHANNELS = (1, 2, 3, 4)
ROUNDS = 3
ROUND_S = 1.0
SCOPES = ("keysight", "tektronix", "siglent", "rigol", "rohde-schwarz")


class NoisyPeaks:
    """Cheap, so that the emulator's signal is not what is timed."""

    cells = 64
    _noise = np.random.default_rng(0).normal(0, 0.01, 2**22).astype(np.float32)

    def volts(self, cell: int, first_sweep: int, count: int, times_s: np.ndarray) -> np.ndarray:
        size = count * len(times_s)
        start = (7919 * first_sweep + 101 * cell) % (len(self._noise) - size)
        peak = (0.2 + 0.6 / (1 + (24 * (times_s / DURATION_S - 0.5)) ** 2)).astype(np.float32)
        return self._noise[start : start + size].reshape(count, -1) + peak


def serve(settings: ReadoutSettings, parent: Connection) -> None:
    with EmulatedBench(settings, NoisyPeaks(), free_ports=True) as bench:
        parent.send(bench.settings.model_dump_json())
        parent.recv()


@contextmanager
def emulated(driver: str, scopes: int = 1) -> Iterator[ReadoutSettings]:
    instruments = [
        {
            "name": f"scope-{index}",
            "driver": driver,
            "resource": f"TCPIP::127.0.0.1::{index}::SOCKET",
            "channels": {channel: 4 * index + channel - 1 for channel in CHANNELS},
        }
        for index in range(scopes)
    ]
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    server = context.Process(
        target=serve, args=(ReadoutSettings(instruments=instruments), theirs), daemon=True
    )
    server.start()
    yield ReadoutSettings.model_validate_json(ours.recv())
    ours.send("stop")
    server.join()


def sweeps_per_s(read: Callable[[], int]) -> float:
    read()
    rates = []
    for _ in range(ROUNDS):
        sweeps, started = 0, time.perf_counter()
        while (elapsed_s := time.perf_counter() - started) < ROUND_S:
            sweeps += read()
        rates.append(sweeps / elapsed_s)
    return statistics.median(rates)


def rydaq_rate(settings: ReadoutSettings) -> tuple[float, tuple[int, ...]]:
    with Readout(settings, NoisyPeaks.cells, DURATION_S) as readout:
        readout.read(1024)  # the first batch is a small one
        return sweeps_per_s(lambda: len(readout.read(1024))), readout.read(1024).waveforms[0].codes.shape


def plain_rate(settings: ReadoutSettings, *, joined: bool) -> float:
    """One sweep at a time, with the scale taken as known. It finds the scope as rydaq has set it up."""
    scope = pyvisa.ResourceManager("@py").open_resource(
        settings.instruments[0].resource, read_termination="\n", write_termination="\n"
    )

    def before(command: str) -> str:
        """A write of its own makes the next query wait for a delayed ACK; joining the two avoids that."""
        if joined:
            return f"{command};"
        scope.write(command)
        return ""

    def read() -> int:
        running = int(scope.query(before(":SINGle") + ":OPERegister:CONDition?")) & 8
        while running:
            running = int(scope.query(":OPERegister:CONDition?")) & 8
        for channel in CHANNELS:
            query = before(f":WAVeform:SOURce CHANnel{channel}") + ":WAVeform:DATA?"
            assert len(scope.query_binary_values(query, datatype="B", container=np.array)) == 1000
        return 1

    with scope:
        scope.query(":ACQuire:MODE RTIMe;:WAVeform:SEGMented:ALL OFF;*OPC?")
        return sweeps_per_s(read)


def main() -> None:
    with emulated("keysight") as settings:
        ours, _ = rydaq_rate(settings)
        plain, joined = (plain_rate(settings, joined=joined) for joined in (False, True))
    print("One Keysight emulator, 4 channels of 1000 one-byte points:\n")
    print("| client | sweeps/s | rydaq is faster by |\n|---|---:|---:|")
    print(f"| rydaq, segments in bulk | {ours:,.0f} | |")
    print(f"| pyvisa `query_binary_values` loop | {plain:,.1f} | {ours / plain:,.0f}x |")
    print(f"| the same, each write joined to its query | {joined:,.0f} | {ours / joined:,.1f}x |")
    print("\nrydaq on each emulator, 4 channels a scope:\n")
    print("| driver | scopes | sweeps per batch | points | sweeps/s |\n|---|---:|---:|---:|---:|")
    for driver, scopes in [*((driver, 1) for driver in SCOPES), ("keysight", 16)]:
        with emulated(driver, scopes) as settings:
            rate, (batch, points) = rydaq_rate(settings)
        print(f"| {driver} | {scopes} | {batch} | {points} | {rate:,.0f} |")


if __name__ == "__main__":
    main()
