"""What the live page and the report both show: the cells' health, the profile, and each source's track."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.snapshot import Status
from estimator import Estimate, Estimator

RAD_S_PER_MHZ = math.tau * 1e6

# Colour and meaning. Green and blue are normal; the rest call for attention.
STATUS_LOOKS = {
    Status.OK: ("#2fa67c", "The splitting was measured."),
    Status.UNRESOLVED: ("#4f86c6", "Too weak to split the line; normal away from a spot."),
    Status.OUT_OF_SWEEP: ("#e6c229", "A peak left the sweep: widen it, or lower the RF power."),
    Status.OFF_RESONANCE: ("#b48ee0", "Unequal peaks: the RF is off resonance."),
    Status.CLIPPED: ("#f08a24", "The signal leaves the instrument's range."),
    Status.FLAT: ("#e5484d", "No line: the laser is unlocked or the beam is blocked."),
    Status.INVALID: ("#a15c38", "The trace holds samples that were never acquired."),
    Status.POOR_FIT: ("#ee7fb4", "The model does not describe the trace."),
    Status.MISSING: ("#7d8590", "The instrument gave no trace."),
}


def count_statuses(status: NDArray[np.uint8]) -> NDArray[np.int64]:
    """From snapshots x cells to cells x statuses."""
    return np.stack([(status == code).sum(axis=0) for code in Status], axis=1)


@dataclass(frozen=True)
class Moment:
    """One window's angles, without its arrays, so that many can be kept."""

    window: int
    time_utc_ns: int
    sources: list[dict[str, Any]]  # as in the JSON of an estimate, plus relative_db and the nearest true_deg
    true_angles_deg: Sequence[float]

    @classmethod
    def of(cls, estimate: Estimate, true_angles_deg: Sequence[float] | None) -> "Moment":
        """From an estimate, and the truth if the bench is simulated."""
        truth = sorted(true_angles_deg or ())
        sources = estimate.to_json()["sources"]
        strongest = max((source["power"] for source in sources), default=0)
        for source in sources:
            source["relative_db"] = 10 * math.log10(source["power"] / strongest) if source["power"] else None
            source["true_deg"] = (
                truth[np.abs(np.subtract(truth, source["angle_deg"])).argmin()] if truth else None
            )
        return cls(estimate.window, estimate.time_utc_ns, sources, truth)

    @property
    def missed_deg(self) -> list[float]:
        """The true angles that are the nearest to no source."""
        return sorted(set(self.true_angles_deg) - {source["true_deg"] for source in self.sources})


@dataclass(frozen=True)
class Timeline:
    """The x axis of angles over time. Imported captures have no clock, so they count windows."""

    start_utc_ns: int

    @property
    def title(self) -> str:
        """The label of the axis."""
        return "time from the first snapshot (s)" if self.start_utc_ns else "window"

    def place(self, moment: Moment) -> float:
        """Where a window lies on the axis."""
        return (
            round((moment.time_utc_ns - self.start_utc_ns) / 1e9, 3) if self.start_utc_ns else moment.window
        )

    def tracks(self, moments: Iterable[Moment]) -> list[dict[str, Any]]:
        """For each source id, lists of x, angle_deg, sigma_deg and true_deg."""
        keys = ("angle_deg", "sigma_deg", "true_deg")
        tracks: dict[int, dict[str, Any]] = {}
        for moment in moments:
            for source in moment.sources:
                track = tracks.setdefault(
                    source["id"], {"id": source["id"]} | {key: [] for key in ("x", *keys)}
                )
                track["x"].append(self.place(moment))
                for key in keys:
                    track[key].append(None if source[key] is None else round(source[key], 6))
        return list(tracks.values())

    def truth(self, moments: Sequence[Moment]) -> dict[str, Any]:
        """The true angles as lines: the lowest, the next, and so on. None where there are fewer."""
        lines = max((len(moment.true_angles_deg) for moment in moments), default=0)
        padded = [[*moment.true_angles_deg, *[None] * lines][:lines] for moment in moments]
        return {
            "x": [self.place(moment) for moment in moments],
            "angles_deg": list(zip(*padded, strict=True)),
        }


def describe_profile(estimator: Estimator, estimate: Estimate) -> dict[str, Any]:
    """Mean squared Rabi frequencies in MHz^2: as measured by cell, and as fitted on a fine grid of cells."""
    cells, power = estimator.curve(estimate)
    spots = zip(estimate.sources, estimator.spot_cells(estimate), strict=True)
    return {
        "measured": estimate.profile / RAD_S_PER_MHZ**2,
        "masked": estimate.masked_cells,
        "curve": {"cell": cells, "power": power / RAD_S_PER_MHZ**2},
        "spots": [{"id": source.id, "angle_deg": source.angle_deg, "cell": cell} for source, cell in spots],
    }
