"""A stretch of a sweep in which the frequency only rises or only falls, brought onto an even grid."""

import itertools

import numpy as np

from daq.errors import InputError
from daq.fit.engine.workspace import MIN_POINTS, WAITING, Doubles, Singles
from daq.fit.samples.sums import Limits, resample, running_sums

_EVEN = 0.05  # largest distance from an even grid, in steps, that needs no resampling


class Ramp:
    """The samples stay in the order of time, in which a detector lags. So `step_hz` may be negative."""

    def __init__(self, detuning_hz: Doubles, start: int, stop: int, derivative: bool) -> None:
        self.samples = slice(start, stop)
        self._derivative = derivative
        direction = 1 if detuning_hz[stop - 1] > detuning_hz[start] else -1
        rising = direction * detuning_hz[self.samples]
        self.points = len(rising)
        grid = np.linspace(rising[0], rising[-1], self.points)
        self._resampling = None
        if np.abs(rising - grid).max() > _EVEN * (grid[1] - grid[0]):
            fine_step = max(np.quantile(np.diff(rising), 0.25), (grid[1] - grid[0]) / 4)
            self.points = max(self.points, round((rising[-1] - rising[0]) / fine_step))
            grid = np.linspace(rising[0], rising[-1], self.points)
            place = np.interp(grid, rising, np.arange(len(rising)))
            left = np.minimum(place.astype(np.int64), len(rising) - 2)
            self._resampling = left, (place - left).astype(np.float32)
        self.step_hz = direction * float(grid[1] - grid[0])
        # An integral is known between samples.
        self.first_hz = direction * float(grid[0]) + derivative * self.step_hz / 2

    def position(self, detuning_hz: float | Doubles) -> float | Doubles:
        """The place on the even grid, in samples."""
        return (detuning_hz - self.first_hz) / self.step_hz

    @np.errstate(over="ignore", invalid="ignore")  # only in traces that are marked invalid
    def prepare(self, codes: np.ndarray, limits: Limits) -> tuple[Singles, np.ndarray]:
        """Running sums on the even grid (of the integral, for a derivative), and an OUTCOME per trace."""
        codes = codes[:, self.samples]
        sums, outcomes = running_sums(codes, limits)
        if self._resampling is not None:
            sums, outcomes = _merged(outcomes, *running_sums(resample(codes, *self._resampling)))
        if self._derivative:
            # Without its mean, which is mostly the detector's offset, the integral keeps its precision.
            mean = sums[:, -1:] / self.points
            integral = sums[:, 1:] - mean * np.arange(1, self.points + 1, dtype=np.float32)
            offset, scale = outcomes["offset"] + outcomes["scale"] * mean[:, 0], outcomes["scale"]
            sums, outcomes = _merged(outcomes, *running_sums(integral))
            outcomes["offset"], outcomes["scale"] = offset, scale * outcomes["scale"]
        return sums, outcomes


def _merged(raw: np.ndarray, sums: Singles, outcomes: np.ndarray) -> tuple[Singles, np.ndarray]:
    """Clipping and holes show only in the raw codes."""
    outcomes["status"] = np.where(raw["status"] == WAITING, outcomes["status"], raw["status"])
    return sums, outcomes


def split_into_ramps(detuning_hz: Doubles, derivative: bool) -> list[Ramp]:
    """Cut a sweep where it turns. Samples at either end whose detuning is NaN are outside the sweep."""
    inside = np.flatnonzero(np.isfinite(detuning_hz))
    if len(inside) < MIN_POINTS or inside[-1] - inside[0] >= len(inside):
        raise InputError(
            f"a trace needs at least {MIN_POINTS} consecutive points in its sweep; it has {len(inside)}"
        )
    steps = np.diff(detuning_hz[inside])
    moving = np.flatnonzero(np.abs(steps) > 1e-6 * np.abs(steps).mean())
    turns = moving[1:][np.diff(np.sign(steps[moving])) != 0]
    ends = inside[0] + np.concatenate([[0], turns, [len(steps)]])
    # The samples at a turn are left out, and so is a scrap of a ramp where the record outlasts the sweep.
    spans = [(a + (a > ends[0]), b + (b == ends[-1])) for a, b in itertools.pairwise(ends)]
    shortest = max(MIN_POINTS, np.diff(ends).max() / 2)
    kept = [(int(start), int(stop)) for start, stop in spans if stop - start >= shortest]
    if not len(moving) or not kept or len(spans) > len(kept) + 2:
        raise InputError(f"the detuning axis must rise or fall steadily over at least {MIN_POINTS} points")
    return [Ramp(detuning_hz, start, stop, derivative) for start, stop in kept]
