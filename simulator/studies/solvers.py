"""The studies of the solvers themselves: how they converge, and how long they take."""

import os
import time
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from estimator import EstimatorSettings, mean_power, nnlasso, sic
from simulator.studies.quantum_music import recover_channel
from simulator.studies.receivers import BareCells, LensAntennas, LensCells
from simulator.studies.setup import Setup
from simulator.studies.study import Report, Row, Study, Trial, Trials

_CURVES = {"objective": "nnlasso", "modelling_error": "nnlasso", "residual_energy": "sic"}
_STAGES_PAST_THE_SOURCES = 5
# Processor time leaves out other programs' turns, but Windows counts it in steps of 16 ms.
_clock_s = time.perf_counter if os.name == "nt" else time.thread_time
_A_RISE = 1e-9  # of the first value: more than rounding


def _with_fista(setup: Setup) -> EstimatorSettings:
    return setup.estimator.model_copy(update={"nnlasso_solver": "fista"})


class Convergence(Study):
    """FISTA's objective and modelling error, and SIC's residual energy, each over its value at the start."""

    most_trials = 200

    def values(self, setup: Setup) -> Sequence[float]:
        """The scene's number of sources alone."""
        return (setup.sources,)

    def prepare(self, setup: Setup, value: float) -> Callable[[int], Trial]:
        cells = LensCells(setup)
        dictionary, fista = cells.solver.dictionary, _with_fista(setup)

        def run(trial: int) -> Trial:
            power = cells.power(trial, setup.uniform_angles_deg(trial))
            lasso = nnlasso(dictionary, power, setup.sources, fista, history=True)
            stages = sic(dictionary, power, setup.sources + _STAGES_PAST_THE_SOURCES)
            energies = np.sum(stages.residuals**2, axis=1)
            return {
                "objective": [1.0, *(2 * lasso.objectives / energies[0]).tolist()],
                "modelling_error": [1.0, *(lasso.squared_errors / energies[0]).tolist()],
                "residual_energy": (energies / energies[0]).tolist(),
            }

        return run

    def report(self, setup: Setup, trials: Trials) -> Report:
        """How each solver settles, step by step."""
        (done,) = trials.values()
        rows: list[Row] = []
        summary = []
        for quantity, method in _CURVES.items():
            curves = _padded([trial[quantity] for trial in done])
            name = {"method": method, "quantity": quantity}
            deciles = np.quantile(curves, [0.1, 0.5, 0.9], axis=0).T.tolist()
            rows += [
                {**name, "step": step, "median": median, "low": low, "high": high}
                for step, (low, median, high) in enumerate(deciles)
            ]
            summary.append({**name, **_settling(curves), "trials": len(done)})
        return Report(rows, summary)


def _settling(curves: np.ndarray) -> Row:
    """Medians over the trials, and the share of them in which no step went uphill."""
    unsettled = np.abs(curves - curves[:, -1:]) > 0.01 * curves[:, -1:]
    rises = np.diff(curves).max(axis=1, initial=0)
    return {
        "final": float(np.median(curves[:, -1])),
        "steps_to_1_percent": float(np.median([np.flatnonzero(np.r_[True, late])[-1] for late in unsettled])),
        "largest_rise": float(np.median(rises)),
        "monotone_rate": float(np.mean(rises <= _A_RISE)),
    }


def _padded(curves: list[list[float]]) -> np.ndarray:
    """A solver that stopped early stays where it was."""
    longest = max(map(len, curves))
    return np.array([curve + curve[-1:] * (longest - len(curve)) for curve in curves])


class Runtime(Study):
    """From a window of snapshots to angles. Simulation and whatever is built once are not timed."""

    most_trials = 100

    def values(self, setup: Setup) -> Sequence[float]:
        """The numbers of cells that are timed."""
        return setup.scaled_cells(0.25, 0.5, 1, 2, 4)

    def prepare(self, setup: Setup, value: float) -> Callable[[int], Trial]:
        methods, sources = setup.methods, setup.sources
        setup = setup.with_cells(int(value)).model_copy(
            update={"methods": ("refined",), "through_spectra": False}
        )
        cells, antennas, bare = LensCells(setup), LensAntennas(setup), BareCells(setup)
        dictionary, fista = cells.solver.dictionary, _with_fista(setup)

        def run(trial: int) -> Trial:
            angles_deg = setup.uniform_angles_deg(trial)
            window, (pilots, _) = cells.window(trial, angles_deg).rabi_rad_s, bare.windows(trial, angles_deg)
            solve: dict[str, Callable[[], object]] = {
                "sic": lambda: sic(dictionary, mean_power(window), sources),
                "nnlasso": lambda: nnlasso(dictionary, mean_power(window), sources, setup.estimator),
                "nnlasso-fista": lambda: nnlasso(dictionary, mean_power(window), sources, fista),
                "refined": partial(cells.solver.solve, window),
                "rf-probe": lambda: antennas.probe.angles_deg(mean_power(window), sources, len(window)),
                "quantum-music": lambda: bare.music.angles_deg(recover_channel(pilots)),
            }
            timed = (name for name in solve if name.removesuffix("-fista") in methods)
            return {"runtime_s": {name: _seconds(solve[name]) for name in timed}}

        return run

    def report(self, setup: Setup, trials: Trials) -> Report:
        """Each solver's time at each number of cells."""
        rows = []
        for cells, done in trials.items():
            for method in done[0]["runtime_s"]:
                seconds = [trial["runtime_s"][method] for trial in done]
                low, median, high = np.quantile(seconds, [0.25, 0.5, 0.75]).tolist()
                times = {"runtime_s": median, "runtime_low_s": low, "runtime_high_s": high}
                rows.append({"method": method, "cells": cells, **times, "trials": len(done)})
        return Report(rows, rows)


def _seconds(work: Callable[[], object]) -> float:
    """The quicker of two runs, so that neither compilation nor cold caches count."""
    times_s = [_clock_s()]
    for _ in range(2):
        work()
        times_s.append(_clock_s())
    return float(np.diff(times_s).min())
