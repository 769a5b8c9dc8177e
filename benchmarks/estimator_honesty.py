"""Whether `refined` counts right, covers the truth with its error bars, and warns when it should.

Usage: python -m benchmarks.estimator_honesty [TRIALS]
"""

import sys
from functools import partial

import numpy as np

from tests.estimator.closed_form import draw_angles, snapshots
from tests.estimator.trials import pair, run, scattered, simulated


def one_to_five(rng):
    return draw_angles(rng, rng.integers(1, 6), 1)


def with_outsider(angle_deg, power_db):
    return lambda rng, angles_deg: snapshots(rng, [*angles_deg, angle_deg], powers_db=[0, 0, power_db])


SOUND = {
    "1 to 5 sources at least 1 degree apart, 5 dB": (one_to_five, snapshots),
    "the same, one polarisation for all cells": (one_to_five, partial(snapshots, fixed=True)),
    "the same, 4 cells to a sweep": (one_to_five, partial(snapshots, together=4)),
    "the same, one polarisation and 4 cells to a sweep": (
        one_to_five,
        partial(snapshots, fixed=True, together=4),
    ),
    "the same, 64 snapshots": (one_to_five, partial(snapshots, count=64)),
    "2 sources 0.3 degrees apart": (pair(0.3), snapshots),
    "no source": (scattered(0), snapshots),
}
UNSOUND = {
    "a third source at 19 degrees": (scattered(2, 2), with_outsider(19, 0)),
    "a third source at 25 degrees, 10 dB stronger": (scattered(2, 2), with_outsider(25, 10)),
    "gains off by 3%": (scattered(3, 2), simulated(gain_error=0.03)),
    "2% defocus": (scattered(3, 2), simulated(defocus=0.02)),
    "a non-paraxial lens": (scattered(3, 2), simulated(propagation="exact")),
    "2 sources 0.03 degrees apart": (pair(0.03), snapshots),
}


def main(trials=1000):
    print(f"Sources counted by auto, {trials} windows each.\n")
    print("| scene | right count | 95% intervals cover | any warning |\n|---|---|---|---|")
    for seed, (name, (angles, make)) in enumerate(SOUND.items()):
        (result,) = run(trials, angles, make, seed)
        coverage = f"{result.coverage:.1%}" if np.size(result.truths[0]) else ""
        print(f"| {name} | {result.right_count:.1%} | {coverage} | {result.warned['any']:.1%} |", flush=True)
    print(f"\nWhat the model does not describe, {trials // 5} windows each.\n")
    print("| scene | any warning | commonest |\n|---|---|---|")
    for seed, (name, (angles, make)) in enumerate(UNSOUND.items()):
        warned = run(trials // 5, angles, make, seed)[0].warned
        share = warned.pop("any", 0)
        print(f"| {name} | {share:.1%} | {max(warned, key=warned.get, default='')} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
