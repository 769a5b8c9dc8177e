"""The paper's bench from VISA to angles: the first estimate, the cost of durability, and refitting."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import h5py

from daq.acquisition import Acquisition, Fitting
from daq.capture import Record
from daq.fit import CellFitter
from daq.readout import Readout
from rydaq.bench import Bench, load_bench
from rydaq.examples import example_path
from rydaq.recording import new_capture
from rydaq.simulation import Simulation

WINDOWS, REPEATS = 8, 5


class PlainHdf5:
    """The peer: what labs do, appending to chunked datasets with no sync and no checksum."""

    def __init__(self, path: Path) -> None:
        self._file = h5py.File(path, "x")
        self.capture = SimpleNamespace(snapshots=0)

    def append(self, record: Record) -> None:
        batch = record.snapshots
        arrays = {"rabi": batch.rabi_rad_s, "sigma": batch.sigma_rad_s, "status": batch.status}
        for name, array in (arrays | {str(cell): w.codes for cell, w in enumerate(record.waveforms)}).items():
            if name not in self._file:
                row = array.shape[1:]
                self._file.create_dataset(
                    name, (0, *row), array.dtype, maxshape=(None, *row), chunks=array.shape
                )
            self._file[name].resize(batch.next_seq, axis=0)
            self._file[name][batch.first_seq :] = array
        self._file.flush()
        self.capture.snapshots = batch.next_seq

    def log(self, message: str) -> None:
        print(message, file=sys.stderr)

    def close(self, ending: object) -> None:
        self._file.close()


@contextmanager
def ready_to_acquire(bench: Bench, durable: bool = True) -> Iterator[Acquisition]:
    """Connected to emulators, and recording into a temporary folder."""
    fitting = Fitting(CellFitter(bench.fit, bench.sweep, bench.array.cells))
    with (
        tempfile.TemporaryDirectory() as folder,
        Simulation(bench) as simulation,
        Readout(simulation.bench, bench.array.cells, bench.sweep.duration_s) as readout,
    ):
        path = Path(folder, "run.h5")
        yield Acquisition(readout, fitting, new_capture(path, bench) if durable else PlainHdf5(path))


def snapshots_per_s(durable: bool) -> float:
    """From the first arming until the file is closed, so the journal's conversion counts in full."""
    bench = load_bench(example_path("paper"))
    with ready_to_acquire(bench, durable) as acquisition:
        started_s = time.perf_counter()
        acquisition.acquire(bench.snapshots_for(WINDOWS))
        return bench.snapshots_for(WINDOWS) / (time.perf_counter() - started_s)


def estimate_times_s(*arguments: object, **environment: str) -> list[float]:
    """When each window's estimate was printed, from the start of the command."""
    command, times_s = [sys.executable, "-m", "rydaq", *map(str, arguments), "--json"], {}
    started_s = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | environment) as process:
        for line in process.stdout:
            times_s[json.loads(line)["window"]] = time.perf_counter() - started_s
    if process.returncode:
        raise SystemExit(f"{command} failed")
    return list(times_s.values())


def main() -> None:
    print("| | measured |\n|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        cold = estimate_times_s("demo", "--windows", 1, "--out", Path(folder, "a.h5"), NUMBA_CACHE_DIR=folder)
        warm = estimate_times_s(
            "demo", "--windows", 17, "--out", Path(folder, "b.h5"), NUMBA_CACHE_DIR=folder
        )
        refit = estimate_times_s("replay", Path(folder, "b.h5"), "--refit", NUMBA_CACHE_DIR=folder)
    print(f"| `rydaq demo`: first estimate, compiling everything | {cold[0]:.1f} s |")
    print(f"| the same, compiled before | {warm[0]:.1f} s |")
    print(f"| `rydaq demo`: snapshots/s, emulators included | {16 * 1024 / (warm[-1] - warm[0]):,.0f} |")
    print(f"| `rydaq replay --refit`: spectra/s | {16 * 65536 / (refit[-1] - refit[0]):,.0f} |")
    snapshots_per_s(durable=False)  # loads the kernels
    pairs = [(snapshots_per_s(durable=True), snapshots_per_s(durable=False)) for _ in range(REPEATS)]
    ours, peer = (statistics.median(rates) for rates in zip(*pairs, strict=True))
    print(f"| acquisition, snapshots/s: crash-safe; plain h5py appends | {ours:,.0f}; {peer:,.0f} |")
    print(f"| cost of durability | {1 - ours / peer:.0%} |")


if __name__ == "__main__":
    main()
