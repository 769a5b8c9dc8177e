"""The estimator of a stream: windows, solvers and tracks."""

from dataclasses import replace
from typing import Any

import numpy as np

from daq.errors import InputError
from daq.snapshot import SnapshotBatch
from estimator.compiled import Floats
from estimator.estimate import Estimate
from estimator.settings import ArraySettings, EstimatorSettings, LensSettings
from estimator.solver import Solver
from estimator.tracking import Tracker
from estimator.windows import Windows

_CURVE_POINTS_PER_CELL = 8


class Estimator:
    """Its output is the same, bit for bit, however the stream is cut and wherever it is restored."""

    def __init__(self, array: ArraySettings, lens: LensSettings, settings: EstimatorSettings) -> None:
        self._solver = Solver(array, lens, settings)
        self.warnings = self._solver.warnings
        self._cells, self._window, self._hop = array.cells, settings.window, settings.hop or settings.window
        self._windows = Windows(self._cells, self._window, self._hop)
        self._layout = f"format 1, window {self._window}, hop {self._hop}, {' and '.join(settings.methods)}"
        self._trackers = {
            str(method): Tracker(self._solver.beamwidth_deg, self._window, self._hop, settings.track_memory)
            for method in settings.methods
        }

    @property
    def next_seq(self) -> int:
        """The sequence number with which the next batch must start."""
        return self._windows.next_seq

    def push(self, batch: SnapshotBatch) -> list[Estimate]:
        """One estimate per method for each window that this batch completes."""
        self._solver.check_cells(batch.cells)
        if batch.first_seq != self.next_seq:
            raise InputError(f"the batch starts at snapshot {batch.first_seq}, but {self.next_seq} is next")
        estimates = []
        for window in self._windows.push(batch):
            for estimate in self._solver.solve(window.profile):
                placed = replace(
                    estimate, window=window.index, first_seq=window.first_seq, time_utc_ns=window.time_utc_ns
                )
                estimates.append(self._trackers[estimate.method].follow(placed, window.snapshots_per_s))
        return estimates

    def checkpoint(self) -> dict[str, Any]:
        """Small and ready for JSON. The snapshots of the unfinished window must be pushed again."""
        return {
            "layout": self._layout,
            "next_window": self._windows.next_window,
            "trackers": {method: tracker.state() for method, tracker in self._trackers.items()},
        }

    def restore(self, checkpoint: dict[str, Any]) -> None:
        """Go on from a checkpoint that was made with the same settings."""
        if checkpoint.get("layout") != self._layout:
            raise InputError(f"the checkpoint is for {checkpoint.get('layout')}, not for {self._layout}")
        try:
            self._windows = Windows(self._cells, self._window, self._hop, int(checkpoint["next_window"]))
            for method, tracker in self._trackers.items():
                tracker.restore(checkpoint["trackers"][method])
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"the estimator's checkpoint is damaged: {error!r}") from error

    def curve(self, estimate: Estimate) -> tuple[Floats, Floats]:
        """Fractional cell numbers, and the fitted power as a smooth line through its values at the cells."""
        from scipy.interpolate import Akima1DInterpolator

        cells = np.linspace(0, self._cells - 1, (self._cells - 1) * _CURVE_POINTS_PER_CELL + 1)
        if self._cells < 3 or not np.isfinite(estimate.model).all():
            return cells, np.full_like(cells, np.nan)
        amplitudes = np.sqrt(np.maximum(estimate.model, 0))
        return cells, Akima1DInterpolator(np.arange(self._cells), amplitudes, method="makima")(cells) ** 2

    def spot_cells(self, estimate: Estimate) -> Floats:
        """The fractional cell number at the middle of each source's spot."""
        peaks = self._solver.spots(estimate.angles_deg) ** 2
        return peaks @ np.arange(self._cells) / peaks.sum(axis=1)
