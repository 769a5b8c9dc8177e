"""What the estimator reports."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from estimator.compiled import Floats


@dataclass(frozen=True)
class Source:
    angle_deg: float
    sigma_deg: float | None  # the rms error; None for a peak of sic or nnlasso when refined sees no source
    power: float  # the mean squared Rabi frequency at the peak of an ideal spot, in (rad/s)^2
    id: int | None = None  # the same from window to window
    rate_deg_s: float | None = None  # None for a new source, and for snapshots without times
    rate_deg_snapshot: float | None = None
    unresolved: bool = False  # its spot holds more than one source
    range_m: float | None = None  # from the middle of the lens; None if far or unknown
    range_sigma_m: float | None = None  # the rms error; None unless the range was measured
    coherent_group: int | None = None  # sources of one window that share this number interfere


@dataclass(frozen=True)
class Estimate:
    """The sources that one method finds in one window, by rising angle."""

    method: str
    sources: tuple[Source, ...]
    warnings: tuple[str, ...]  # each starts with a stable tag and a colon
    masked_cells: tuple[int, ...]
    snapshots: int
    profile: Floats = field(repr=False, compare=False)  # each cell's mean power; NaN where it is masked
    model: Floats = field(repr=False, compare=False)  # the same as fitted
    window: int = 0
    first_seq: int = 0
    time_utc_ns: int = 0  # of the last snapshot; 0 if there was no clock
    new_ids: tuple[int, ...] = ()
    ended_ids: tuple[int, ...] = ()

    @property
    def angles_deg(self) -> Floats:
        """Of the sources."""
        return np.array([source.angle_deg for source in self.sources])

    def to_json(self) -> dict[str, Any]:
        """Plain values, without the arrays."""
        return {
            "window": self.window,
            "method": self.method,
            "sources": [asdict(source) for source in self.sources],
            "warnings": list(self.warnings),
            "masked_cells": list(self.masked_cells),
            "new_ids": list(self.new_ids),
            "ended_ids": list(self.ended_ids),
            "first_seq": self.first_seq,
            "snapshots": self.snapshots,
            "time_utc_ns": self.time_utc_ns,
        }
