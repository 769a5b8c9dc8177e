"""A scan from a bench file, which connects to nothing until all that can be checked has been."""

from collections.abc import Callable
from pathlib import Path

from estimator import Solver
from rydaq.bench import Bench
from rydaq.bench.model import with_simulator
from rydaq.connected import connect
from rydaq.measurement import Measurement, load
from rydaq.scanning.plan import ScanPlan, Values, earlier_scan
from rydaq.terminal import remark


def scan_bench(
    bench: Bench,
    simulate: bool,
    out: Path,
    angles_deg: Values,
    powers_dbm: Values,
    snapshots: int | None,
    progress: Callable[[int, int, str], object],
) -> Measurement:
    """A scan that is already whole needs no instruments, so its check can be repeated on any computer."""
    plan, earlier = ScanPlan.make(bench, angles_deg, powers_dbm, snapshots, False), earlier_scan(out)
    lacking = plan.remaining(earlier, with_simulator(bench) if simulate else bench)
    if plan.turns and not bench.is_field_probe:
        Solver(*bench.for_angles())  # a calibration that does not fit should stop the start, not the end
    if earlier is not None:
        remark(f"{out} already holds {len(plan.settings) - len(lacking)} of the {len(plan.settings)} steps.")
        if earlier.complete and not lacking:
            return load(out)
    with connect(bench, simulate) as connected:
        return connected.scan(out, angles_deg, powers_dbm, snapshots, progress=progress)
