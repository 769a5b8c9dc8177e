"""Follows sources from window to window, each with a constant-velocity Kalman filter.

Time is counted in snapshots, so ids do not depend on the clock. Its unit here is one window.
"""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from estimator.estimate import Estimate, Source

# In beamwidths and windows.
_FIRST_RATE = 0.7
_ACCELERATION = 0.01
_GATE = 0.5
_LEAST_ERROR = 0.002
_GRID_ERROR = 0.05  # for a source without an error bar
_SHARED_ERROR = 0.25  # of a spot that two tracks share

_SURPRISE_SIGMAS = 4.0
_CONFIRMING_SIGHTINGS = 3
_HIDDEN_AGEING = 0.25  # a track behind another's spot is not really unseen


@dataclass
class _Track:
    id: int
    angle_deg: float
    rate: float
    variance: float
    covariance: float
    rate_variance: float
    sightings: int = 1
    unseen: float = 0.0

    def advance(self, time: float, acceleration: float) -> None:
        self.angle_deg += self.rate * time
        self.variance += (
            time * (2 * self.covariance + time * self.rate_variance) + acceleration**2 * time**3 / 3
        )
        self.covariance += time * self.rate_variance + acceleration**2 * time**2 / 2
        self.rate_variance += acceleration**2 * time

    def correct(self, angle_deg: float, variance: float) -> None:
        miss = angle_deg - self.angle_deg
        surprise = max(1.0, miss**2 / (_SURPRISE_SIGMAS**2 * (self.variance + variance)))  # a manoeuvre
        total = self.variance + variance / surprise
        self.angle_deg += self.variance / total * miss
        self.rate += self.covariance / total * miss
        self.rate_variance = surprise * (self.rate_variance - self.covariance**2 / total)
        self.covariance *= variance / total
        self.variance *= variance / total


class Tracker:
    def __init__(self, beamwidth_deg: float, window: int, hop: int, memory: int) -> None:
        self._beamwidth_deg, self._memory = beamwidth_deg, memory
        self._snapshots_per_unit = max(window, hop)
        self._step = hop / self._snapshots_per_unit
        self._tracks: list[_Track] = []
        self._next_id = 1

    def state(self) -> dict[str, Any]:
        """All tracks, ready for JSON."""
        return {"next_id": self._next_id, "tracks": [asdict(track) for track in self._tracks]}

    def restore(self, state: dict[str, Any]) -> None:
        """Take over what `state` gave."""
        self._next_id, self._tracks = int(state["next_id"]), [_Track(**track) for track in state["tracks"]]

    def follow(self, estimate: Estimate, snapshots_per_s: float | None) -> Estimate:
        """The next window's estimate, with ids and rates."""
        for track in self._tracks:
            track.advance(self._step, _ACCELERATION * self._beamwidth_deg)
        owners = self._assign(estimate.sources)
        shared = self._age_unseen(estimate.sources, owners)
        ended = [track.id for track in self._tracks if track.unseen > self._memory]
        self._tracks = [track for track in self._tracks if track.id not in ended]
        first_new_id = self._next_id
        sources = []
        for index, source in enumerate(estimate.sources):
            variance = self._variance(source, index in shared)
            if index not in owners:
                sources.append(replace(source, id=self._begin(source, variance)))
                continue
            track = owners[index]
            track.correct(source.angle_deg, variance)
            track.sightings, track.unseen = track.sightings + 1, 0.0
            rate = track.rate / self._snapshots_per_unit
            rate_deg_s = snapshots_per_s and rate * snapshots_per_s
            sources.append(replace(source, id=track.id, rate_deg_snapshot=rate, rate_deg_s=rate_deg_s))
        new_ids = tuple(range(first_new_id, self._next_id))
        return replace(estimate, sources=tuple(sources), new_ids=new_ids, ended_ids=tuple(ended))

    def _assign(self, sources: tuple[Source, ...]) -> dict[int, _Track]:
        """The likeliest pairing of sources with tracks."""
        if not sources or not self._tracks:
            return {}
        from scipy.optimize import linear_sum_assignment

        predicted, doubts = np.array([(track.angle_deg, track.variance) for track in self._tracks]).T
        misses = np.abs(np.array([[source.angle_deg] for source in sources]) - predicted)
        variances = np.array([[self._variance(source, False)] for source in sources]) + doubts
        near = misses < _GATE * self._beamwidth_deg + _SURPRISE_SIGMAS * np.sqrt(variances)
        costs = 5 * np.log1p(misses**2 / variances / 4) + np.log(variances)  # Student's t, for manoeuvres
        pairs = zip(*linear_sum_assignment(np.where(near, costs, 1e6)), strict=True)
        return {int(source): self._tracks[track] for source, track in pairs if near[source, track]}

    def _age_unseen(self, sources: tuple[Source, ...], owners: dict[int, _Track]) -> set[int]:
        """Returns the sources whose spot probably hides a second track, as when two cross."""
        shared = set()
        for track in self._tracks:
            if track in owners.values():
                continue
            reach_deg = _GATE * self._beamwidth_deg if track.sightings >= _CONFIRMING_SIGHTINGS else 0
            hosts = {index for index in owners if abs(sources[index].angle_deg - track.angle_deg) < reach_deg}
            track.unseen += self._step * (_HIDDEN_AGEING if hosts else 1)
            shared |= hosts
        return shared

    def _variance(self, source: Source, shared: bool) -> float:
        least = _SHARED_ERROR if shared or source.unresolved else _LEAST_ERROR
        sigma_deg = _GRID_ERROR * self._beamwidth_deg if source.sigma_deg is None else source.sigma_deg
        # Overlapping windows repeat their errors, so each counts for less.
        return math.hypot(sigma_deg, least * self._beamwidth_deg) ** 2 / self._step

    def _begin(self, source: Source, variance: float) -> int:
        rate_variance = (_FIRST_RATE * self._beamwidth_deg) ** 2
        self._tracks.append(_Track(self._next_id, source.angle_deg, 0.0, variance, 0.0, rate_variance))
        self._next_id += 1
        return self._tracks[-1].id
