"""The sweeps per second that each family would deliver, as predicted by the emulators that keep time.

These are a model's figures, set by its latency, link speed and reported delays and hardly by this computer.
Run: python -m benchmarks.real_time
"""

import time
from typing import Any

from benchmarks.readout import DURATION_S, NoisyPeaks
from daq.readout import Readout, ReadoutSettings
from simulator.emulators import EmulatedBench, EmulatorSettings

MODELS = {
    "keysight": ("DSO-X 3024T", "DSOX1204G", "HD304MSO"),
    "tektronix": ("MSO64", "MDO3014"),
    "rigol": ("DS1054Z", "MSO5074", "DHO804"),
    "siglent": ("SDS2104X Plus", "SDS2104X HD", "SDS814X HD"),
    "rohde-schwarz": ("RTB2004",),
}
SETTLING_BATCHES = 4
MEASURING_S = 3.0


def sweeps_per_s(entry: dict[str, Any], real_time: dict[str, Any]) -> tuple[float, int]:
    """And the size of the last batch. The ramp repeats at 500 Hz, which the bench file does not say."""
    entry = {"name": "scope", "resource": "TCPIP::scope.example::INSTR", "trigger_channel": 4} | entry
    settings = ReadoutSettings.model_validate({"instruments": [entry]})
    emulation = EmulatorSettings.model_validate({"real_time": real_time})
    with (
        EmulatedBench(settings, NoisyPeaks(), emulation, free_ports=True) as bench,
        Readout(bench.settings, NoisyPeaks.cells, DURATION_S) as readout,
    ):
        for _ in range(SETTLING_BATCHES):
            readout.read(1024)
        batches, started = [], time.perf_counter()
        while (elapsed_s := time.perf_counter() - started) < MEASURING_S:
            batches.append(len(readout.read(1024)))
    return sum(batches) / elapsed_s, batches[-1]


def main() -> None:
    print("Three channels over VXI-11, 1 ms a command, 1 MB/s, and each model's quirks:\n")
    print("| model | sweeps per batch | sweeps/s |\n|---|---:|---:|")
    for driver, model in ((driver, model) for driver, models in MODELS.items() for model in models):
        rate, batch = sweeps_per_s({"driver": driver, "model": model, "channels": {1: 0, 2: 1, 3: 2}}, {})
        print(f"| {model} | {batch} | {float(f'{rate:.2g}'):g} |", flush=True)
    print("\nOne sweep of one channel, over before the first poll (2 ms a command, no quirks):\n")
    print("| driver | seconds a sweep |\n|---|---:|")
    for driver in MODELS:
        entry = {"driver": driver, "channels": {1: 0}, "readout": "single"}
        rate, _ = sweeps_per_s(entry, {"latency_s": 0.002, "link_bytes_per_s": 1e7, "quirks": False})
        print(f"| {driver} | {1 / rate:.3f} |", flush=True)


if __name__ == "__main__":
    main()
