"""Monte Carlo trials and their scores, for the tests and the benchmarks."""

import time
from collections import Counter
from dataclasses import dataclass

import numpy as np

from estimator import ArraySettings, EstimatorSettings, LensSettings, Solver
from simulator.scene import Scene, SceneSettings
from tests.estimator import closed_form

ARRAY, LENS = ArraySettings(), LensSettings()


@dataclass
class Trials:
    truths: list
    estimates: list
    cpu_ms: float = 0.0  # per window, for all methods together

    @property
    def rmse_rad(self):
        """In sorted order. No trial is dropped: with a wrong count each source takes the nearest estimate."""
        errors = []
        for truth, estimate in zip(self.truths, self.estimates, strict=True):
            found = estimate.angles_deg if estimate.sources else np.zeros(1)
            if len(found) != len(truth):
                found = found[np.abs(found[:, None] - truth).argmin(axis=0)]
            errors.extend(found - truth)
        return np.radians(np.sqrt(np.mean(np.square(errors))))

    @property
    def rmse_deg(self):
        return np.degrees(self.rmse_rad)

    @property
    def silently_miscounted(self):
        pairs = zip(self.truths, self.estimates, strict=True)
        return np.mean([len(truth) != len(one.sources) and not one.warnings for truth, one in pairs])

    @property
    def silently_wrong(self):
        """The share of windows with no warning, and a wrong count or an angle over four sigma off."""
        return np.mean(
            [
                not one.warnings
                and (
                    len(truth) != len(one.sources)
                    or any(abs(one.angles_deg - truth) > [4 * source.sigma_deg for source in one.sources])
                )
                for truth, one in zip(self.truths, self.estimates, strict=True)
            ]
        )

    @property
    def counted(self):
        """The trials with the right count."""
        pairs = zip(self.truths, self.estimates, strict=True)
        return Trials(
            *zip(*[(truth, one) for truth, one in pairs if len(truth) == len(one.sources)], strict=True)
        )

    @property
    def right_count(self):
        return np.mean(
            [len(truth) == len(one.sources) for truth, one in zip(self.truths, self.estimates, strict=True)]
        )

    @property
    def coverage(self):
        """The share of 95% intervals that hold the truth, in windows with the right count."""
        return np.mean(
            [
                abs(source.angle_deg - angle_deg) < 1.96 * source.sigma_deg
                for truth, estimate in zip(self.truths, self.estimates, strict=True)
                if len(truth) == len(estimate.sources)
                for angle_deg, source in zip(truth, estimate.sources, strict=True)
            ]
        )

    @property
    def warned(self):
        """The share of windows with each tag, and with "any"."""
        counts = Counter(
            tag for one in self.estimates for tag in tags(one) | ({"any"} if one.warnings else set())
        )
        return Counter({tag: count / len(self.estimates) for tag, count in counts.items()})


def tags(estimate):
    return {warning.partition(":")[0] for warning in estimate.warnings}


def run(trials, angles, make=closed_form.snapshots, seed=0, array=ARRAY, lens=LENS, **settings):
    """One Trials per method. angles(rng) draws a trial's truth, and make(rng, truth) its snapshots."""
    solver = Solver(array, lens, EstimatorSettings(**settings))
    rng = np.random.default_rng(seed)
    truths = [angles(rng) for _ in range(trials)]
    by_trial, cpu_s = [], 0.0
    for truth in truths:
        table, start_s = make(rng, truth), time.process_time()
        by_trial.append(solver.solve(table))
        cpu_s += time.process_time() - start_s
    return [
        Trials(truths, list(estimates), 1e3 * cpu_s / trials) for estimates in zip(*by_trial, strict=True)
    ]


def scattered(count, least_gap_deg=0.0):
    return lambda rng: closed_form.draw_angles(rng, count, least_gap_deg)


def pair(gap_deg):
    return lambda rng: rng.uniform(-14, 14) + np.array([-0.5, 0.5]) * gap_deg


def simulated(count=1024, array=ARRAY, lens=LENS, **scene):
    """A maker of snapshots from the simulator's scene, which has the imperfections."""

    def make(rng, angles_deg):
        settings = SceneSettings(seed=int(rng.integers(2**31)), angles_deg=tuple(angles_deg), **scene)
        return Scene(settings, array, lens).rabi_rad_s(0, count)

    return make


def with_six_cells(reading):
    """A maker of closed-form snapshots in which six random cells read reading(rng, shape)."""

    def make(rng, angles_deg):
        table = closed_form.snapshots(rng, angles_deg)
        table[:, rng.choice(64, 6, replace=False)] = reading(rng, (len(table), 6))
        return table

    return make


def shot_noise(rng, shape):
    return rng.rayleigh(closed_form.NOISE_RAD_S / 2**0.5, shape)
