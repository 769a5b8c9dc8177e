"""`refined` on a laboratory's scenes: steady horns, near or coherent, behind ideal and thick lenses.

Usage: python -m benchmarks.estimator_laboratory [TRIALS [FULL_WAVE_TABLE.npz]]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.estimator import steady, thick_lens
from tests.estimator.closed_form import draw_angles, snapshots
from tests.estimator.steady import apart, horns, lone
from tests.estimator.trials import run, scattered, simulated

HEADER = "| scene | RMSE, degrees | right count | 95% intervals cover | any warning | ms | over the paper's |"
MODELLED = {
    "one horn, 1 sweep": (lone, horns(count=1), {}),
    "one horn": (lone, horns(), {}),
    "one horn, 1024 sweeps": (lone, horns(count=1024), {}),
    'one horn at 10 m, `range_m = "auto"`': (lone, horns(10), {"range_m": "auto"}),
    "one horn at 10 m, no range given": (lone, horns(10), {}),
    "one horn at 180 m, no range given": (lone, horns(180), {}),
    "two horns on one generator, 2° to 8° apart": (apart(2, 8), horns(coherent=True), {}),
    "the same, 0.6° to 2° apart": (apart(0.6, 2), horns(coherent=True), {}),
    "one horn, and a stray wave 26 dB down": (lone, steady.with_stray_wave, {}),
}


def table(title, scenes, trials, paper_ms):
    print(f"\n{title}\n\n{HEADER}\n{'|---' * 7}|")
    for seed, (name, (angles, make, keys)) in enumerate(scenes.items()):
        run(1, angles, make, **keys)
        (result,) = run(trials, angles, make, seed, **keys)
        error = f"{result.rmse_deg:.2g}"
        if result.right_count < 1 and result.right_count:
            error += f" ({result.counted.rmse_deg:.2g})"
        shares = (f"{share:.1%}" for share in (result.right_count, result.coverage, result.warned["any"]))
        times = f"{result.cpu_ms:.0f} | {result.cpu_ms / paper_ms:.0f}"
        print(f"| {name} | {error} | {' | '.join(shares)} | {times} |", flush=True)
        if keys.get("range_m") == "auto":
            ranges_m = np.array([estimate.sources[0].range_m for estimate in result.counted.estimates])
            print(f"| its range, in m | {np.sqrt(np.mean((ranges_m - 10) ** 2)):.2g} | | | | | |")


def thick_scenes(path, array, lens, field, range_m):
    keys, on_bench = steady.calibrated(path, array, lens, field, range_m)
    return {
        "one horn, before the calibration": (lone, on_bench(range_m), keys | {"calibration": None}),
        "one horn": (lone, on_bench(range_m), keys),
        "two generators, 3° to 10° apart, 128 sweeps": (apart(3, 10), on_bench(range_m, count=128), keys),
        "one horn at 1.5 times the calibrated range": (lone, on_bench(1.5 * range_m), keys),
        "two horns on one generator, 3° to 10° apart": (apart(3, 10), on_bench(range_m, coherent=True), keys),
    }


def few_cells(trials):
    print("\nWrong counts with no warning, of 1 to 3 sources anywhere in view\n")
    print(
        "| cells | fading | separate generators | one generator | warnings for one horn |\n"
        + "|---" * 5
        + "|"
    )
    for cells in (4, 6, 8, 12, 16):
        bench, field = steady.scaled_bench(cells)
        makers = (simulated(**bench), horns(field=field, count=64), horns(field=field, coherent=True))
        results = [run(trials, one_to_three, make, cells, **bench)[0] for make in makers]
        shares = [result.silently_miscounted for result in results]
        shares.append(run(trials, lone, horns(field=field), cells, **bench)[0].warned["any"])
        print(f"| {cells} | " + " | ".join(f"{share:.1%}" for share in shares) + " |", flush=True)


def one_to_three(rng):
    return draw_angles(rng, rng.integers(1, 4))


def main(trials="300", full_wave=None):
    trials = int(trials)
    run(20, scattered(3), snapshots)
    paper_ms = run(trials, scattered(3), snapshots)[0].cpu_ms
    print(f"{trials} windows a row. The paper's scene takes {paper_ms:.1f} ms.")
    table("The paper's lens", MODELLED, trials, paper_ms)
    benches = {
        "A biconvex lens": (thick_lens.ARRAY, thick_lens.LENS, thick_lens.true_field(), thick_lens.RANGE_M)
    }
    if full_wave:
        field = steady.tabulated_field(full_wave)
        benches["The full-wave lens"] = (
            steady.THICK_ARRAY,
            steady.THICK_LENS,
            field,
            100 * steady.WAVELENGTH_M,
        )
    with tempfile.TemporaryDirectory() as folder:
        for title, bench in benches.items():
            table(title, thick_scenes(Path(folder, "array.json"), *bench), trials, paper_ms)
    few_cells(trials)


if __name__ == "__main__":
    main(*sys.argv[1:])
