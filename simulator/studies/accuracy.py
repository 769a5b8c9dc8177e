"""The studies of angle error: against angle, SNR, sources, cells, separation and snapshots."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict

import numpy as np

from estimator import angle_bound_deg
from simulator.studies.receivers import Angles, Estimates, receivers
from simulator.studies.scoring import score
from simulator.studies.setup import Setup
from simulator.studies.study import Report, Study, Trial, Trials

_TRIALS_WITH_A_BOUND = 200  # enough for a median


def _bound_deg(setup: Setup, angles_deg: Angles) -> float:
    scene = setup.simulator
    bounds_deg = angle_bound_deg(
        setup.array,
        setup.lens,
        angles_deg,
        snr_db=scene.snr_db,
        snapshots=setup.estimator.window,
        powers_db=scene.powers_db,
        lo_power=scene.lo_power,
        polarisation=scene.polarisation,
    )
    return math.sqrt(np.mean(bounds_deg**2))


class Accuracy(Study):
    """Every method is told the number of sources. Unless a study places them, they are uniform in angle."""

    swept: str

    def at(self, setup: Setup, value: float) -> Setup:
        """The set-up at one swept value."""
        raise NotImplementedError

    def place(self, setup: Setup, value: float, trial: int) -> Angles:
        """One trial's true angles."""
        return setup.uniform_angles_deg(trial)

    def prepare(self, setup: Setup, value: float) -> Callable[[int], Trial]:
        setup = self.at(setup, value)
        compared = receivers(setup)

        def run(trial: int) -> Trial:
            angles_deg = self.place(setup, value, trial)
            estimates: Estimates = {}
            for receiver in compared:
                estimates |= receiver.estimates(trial, angles_deg)
            bound_deg = _bound_deg(setup, angles_deg) if trial < _TRIALS_WITH_A_BOUND else None
            return {"true_deg": angles_deg.tolist(), "bound_deg": bound_deg, "estimated_deg": estimates}

        return run

    def report(self, setup: Setup, trials: Trials) -> Report:
        """Each method's error at each value."""
        rows = []
        for value, done in trials.items():
            true_deg = [trial["true_deg"] for trial in done]
            # The bound's mean over random angles is infinite, as two of them may coincide.
            bound_rad = math.radians(np.median([trial["bound_deg"] for trial in done[:_TRIALS_WITH_A_BOUND]]))
            for method in done[0]["estimated_deg"]:
                figures = asdict(score([trial["estimated_deg"][method] for trial in done], true_deg))
                rows.append(
                    {
                        "method": method,
                        self.swept: value,
                        **figures,
                        "bound_rad": bound_rad,
                        "trials": len(done),
                    }
                )
        return Report(rows, rows)


class AgainstAngle(Accuracy):
    swept = "angle_deg"

    def values(self, setup: Setup) -> Sequence[float]:
        """Seven angles across the view."""
        return [round(setup.widest_deg * step / 3, 6) for step in range(-3, 4)]

    def at(self, setup: Setup, value: float) -> Setup:
        """With one source."""
        return setup.with_sources(1)

    def place(self, setup: Setup, value: float, trial: int) -> Angles:
        """Within half a grid step, since a source right on the grid would flatter SIC."""
        return value + setup.estimator.grid_step_deg * setup.random(trial, "angles").uniform(-0.5, 0.5, 1)


class AgainstSnr(Accuracy):
    swept = "snr_db"

    def values(self, setup: Setup) -> Sequence[float]:
        """Signal-to-noise ratios, in dB."""
        return range(-10, 21, 5)

    def at(self, setup: Setup, value: float) -> Setup:
        """At this signal-to-noise ratio."""
        return setup.changed(simulator={"snr_db": float(value)})


class AgainstSources(Accuracy):
    swept = "sources"

    def values(self, setup: Setup) -> Sequence[float]:
        """Numbers of sources."""
        return range(1, 7)

    def at(self, setup: Setup, value: float) -> Setup:
        """With so many sources."""
        return setup.with_sources(int(value))


class AgainstCells(Accuracy):
    swept = "cells"

    def values(self, setup: Setup) -> Sequence[float]:
        """From a quarter to twice the bench's cells."""
        return setup.scaled_cells(0.25, 0.5, 0.75, 1, 2)

    def at(self, setup: Setup, value: float) -> Setup:
        """With so many cells, and a lens in proportion."""
        return setup.with_cells(int(value))


class AgainstSeparation(Accuracy):
    swept = "separation_deg"

    def values(self, setup: Setup) -> Sequence[float]:
        """The gaps that fit in the view, in degrees."""
        return [gap for gap in (0.1, 0.2, 0.3, 0.5, 1.0, 1.5, 2.0, 4.0) if gap < 2 * setup.widest_deg]

    def at(self, setup: Setup, value: float) -> Setup:
        """With two sources."""
        return setup.with_sources(2)

    def place(self, setup: Setup, value: float, trial: int) -> Angles:
        """A pair with this gap, anywhere in view."""
        return setup.random(trial, "angles").uniform(-setup.widest_deg, setup.widest_deg - value) + np.array(
            [0.0, value]
        )


class AgainstSnapshots(Accuracy):
    swept = "snapshots"

    def values(self, setup: Setup) -> Sequence[float]:
        """Lengths of the window."""
        return (64, 128, 256, 512, 1024, 2048)

    def at(self, setup: Setup, value: float) -> Setup:
        """With a window of this length."""
        return setup.changed(estimator={"window": int(value)})
