"""Each example of a real bench loads, and measures the simulated field through its own emulators."""

import numpy as np
import pytest

from daq import Status
from daq.acquisition import Fitting
from daq.fit import CellFitter
from daq.readout import Readout
from rydaq.bench import load_bench
from rydaq.examples import example_path, examples
from rydaq.simulation import Simulation

SAME_SWEEP = {"mixed", "serial"}
NO_WAITING = {
    "multiplexer": ["selector.settle_s=0"],
    "stage": ["selector.settle_s=0"],
    "stepped": ["selector.settle_s=0", "instruments.0.stepping.settle_s=0"],
}


@pytest.mark.parametrize("name", sorted(set(examples()) - {"paper", "lab"}))
def test_example_measures_every_cell(name):
    bench = load_bench(example_path(name), NO_WAITING.get(name, []))
    cells = bench.array.cells
    assert bench.simulator is None
    with Simulation(bench) as simulation, Readout(simulation.bench, cells, bench.sweep.duration_s) as readout:
        sweeps = readout.read(8)
        truth = simulation.truth(len(sweeps))
    fitting = Fitting(CellFitter(bench.fit, bench.sweep, cells))
    snapshots = fitting.record(0, sweeps.time_utc_ns, sweeps.waveforms, sweeps.same_sweep).snapshots
    resolved = snapshots.status == Status.OK
    assert sweeps.same_sweep == (name in SAME_SWEEP)
    assert (snapshots.status <= Status.OUT_OF_SWEEP).all()
    assert resolved.mean() > 0.5
    assert np.median(np.abs(snapshots.rabi_rad_s / truth.rabi_rad_s - 1)[resolved]) < 0.1
