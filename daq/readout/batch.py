"""One batch of sweeps, while it is gathered and once it is whole."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from daq.readout.station import Station
from daq.waveforms import Waveforms


@dataclass(frozen=True)
class Sweeps:
    """One batch. Row i of every cell's waveforms belongs to snapshot i."""

    waveforms: tuple[Waveforms | None, ...]  # by cell; None is missing
    time_utc_ns: NDArray[np.int64]  # by the host's clock, spread evenly over the acquisition
    same_sweep: bool
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.time_utc_ns)


@dataclass
class Round:
    """What one visit to every position has brought so far."""

    sweeps: int
    by_cell: dict[int, Waveforms] = field(default_factory=dict)
    delivered: set[Station] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)
    started_ns: int = 0
    ended_ns: int = 0
    too_large: bool = False  # for a slow trigger, or for an instrument that has lowered its limit

    @property
    def count(self) -> int:
        """How many sweeps every cell has."""
        return min(len(waveforms) for waveforms in self.by_cell.values())

    def shorten(self, sweeps: int) -> None:
        """Make do with the oldest sweeps, which were over sooner than the whole acquisition."""
        self.ended_ns = self.started_ns + (self.ended_ns - self.started_ns) * sweeps // self.sweeps
        self.sweeps = sweeps

    def as_sweeps(self, cells: int, after_ns: int, same_sweep: bool, troubles: list[str]) -> Sweeps:
        """The finished batch. Its times all lie after `after_ns`."""
        count, first_ns = self.count, max(self.started_ns, after_ns)
        step_ns = max((self.ended_ns - first_ns) // count, 1)
        by_cell = {cell: waveforms.rows(0, count) for cell, waveforms in self.by_cell.items()}
        return Sweeps(
            tuple(by_cell.get(cell) for cell in range(cells)),
            first_ns + step_ns * np.arange(1, count + 1, dtype=np.int64),
            same_sweep=same_sweep,
            warnings=tuple(dict.fromkeys(troubles + self.warnings)),
        )
