"""What the doctor found. The field names are those of its JSON."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class InstrumentFindings:
    name: str
    driver: str
    identity: str | None
    reachable: bool  # it answers, is the right model and takes its settings
    delivers: bool | None  # it triggers and sends sweeps; None if that could not be tried
    error: str | None


@dataclass(frozen=True)
class CellFindings:
    cell: int
    instrument: str
    channel: int
    points: int
    statuses: dict[str, int]  # how many sweeps got each
    peak_v: float  # this and the rest are NaN where no line was found
    noise_v: float
    linewidth_hz: float
    points_per_linewidth: float
    flaws: dict[str, float] = field(default_factory=dict)  # what many sweeps show, each with its size

    def share(self, status: str) -> float:
        """The share of the sweeps that got this status."""
        return self.statuses.get(status, 0) / sum(self.statuses.values())


@dataclass
class Findings:
    """The bench is fit to run if `problems` is empty."""

    instruments: list[InstrumentFindings] = field(default_factory=list)
    cells: list[CellFindings] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    same_sweep: bool | None = None
    snapshots_per_s: float | None = None
    window_s: float | None = None
    assumptions: dict[str, Any] = field(default_factory=dict)
