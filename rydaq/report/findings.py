"""One pass over a capture, keeping only as much as the report shows."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from daq.acquisition import delivery_of
from daq.capture import Capture, Record
from daq.fit import CellFitter, TraceFit
from daq.snapshot import Status, has_value
from estimator import Estimate, Estimator
from estimator.service.fields import FieldWindows, WindowFields
from estimator.service.run_estimates import RunEstimates
from rydaq.bench import Bench
from rydaq.overview import Moment, count_statuses

MAX_WINDOWS = 2000
_FEWEST_FIELD_POINTS, _MOST_FIELD_POINTS = 20, 400
_ORDINARY_SAMPLES = 3
_MAX_WARNING_KINDS = 50


@dataclass
class History:
    """The windows of one method. When there are too many, every other one goes."""

    last: Estimate
    last_moment: Moment
    moments: list[Moment] = field(default_factory=list)
    stride: int = 1

    def add(self, estimate: Estimate, moment: Moment) -> None:
        """Keep the next window."""
        self.last, self.last_moment = estimate, moment
        if moment.window % self.stride == 0:
            self.moments.append(moment)
        if len(self.moments) > MAX_WINDOWS:
            self.stride *= 2
            self.moments = [kept for kept in self.moments if kept.window % self.stride == 0]


@dataclass(frozen=True)
class SampleFit:
    seq: int
    cell: int
    fit: TraceFit


def _snapshots_per_point(snapshots: int, bench: Bench) -> int:
    """A window, unless that would give the figure of the fields too few points or too many."""
    longest = min(bench.estimator.window, snapshots // _FEWEST_FIELD_POINTS)
    return max(math.ceil(snapshots / _MOST_FIELD_POINTS), longest, 1)


class CaptureDigest:
    """All that the report says of a capture."""

    def __init__(self, capture: Capture, bench: Bench, advance: Callable[[int], None]) -> None:
        cells = capture.run.cells
        self.estimator = None if bench.is_field_probe else Estimator(*bench.for_angles())
        self.fields: list[WindowFields] = []  # over time, in windows that suit the figure
        self._field_per_rabi = bench.fit.find_transition().field_per_rabi
        fields = FieldWindows(self._field_per_rabi, _snapshots_per_point(capture.snapshots, bench))
        self.histories: dict[str, History] = {}
        self.warning_counts: Counter[str] = Counter()  # windows, by method and the tag before the colon
        self.warning_examples: dict[str, str] = {}
        self.status_counts = np.zeros((cells, len(Status)), np.int64)
        self.times_utc_ns = (0, 0)
        self.same_sweep = True
        self._power_sums, self._readings = np.zeros(cells), np.zeros(cells)
        self._troubles: dict[Status, tuple[int, int]] = {}  # the first snapshot and cell with each
        estimates = self.estimator and RunEstimates(
            self.estimator, bench.estimator.window, capture.run.run_id, None
        )
        for record in capture.records(traces=False):
            self._tally(record)
            self.fields += fields.push(record.snapshots)
            for result in estimates.push(delivery_of(record)) if estimates else ():
                self._keep(result.estimate, result.record.get("true_angles_deg"))
            advance(len(record))
        self.samples = self._sample_fits(capture, bench) if capture.has_traces and capture.snapshots else []

    @property
    def mean_power(self) -> np.ndarray:
        """Of the whole run, by cell; NaN for a cell with no reading."""
        return self._power_sums / np.where(self._readings > 0, self._readings, np.nan)

    def whole_run_fields(self) -> dict[str, np.ndarray]:
        """By cell, in V/m: the rms of the run, its lowest and highest point, and a point's usual error."""
        if not self.fields:
            return {}
        points = np.ma.masked_invalid([each.field_v_per_m for each in self.fields])
        errors = np.ma.masked_invalid([each.error_v_per_m for each in self.fields])
        spread = {
            "lowest": points.min(axis=0),
            "highest": points.max(axis=0),
            "error": np.ma.median(errors, axis=0),
        }
        rms = np.sqrt(self.mean_power) * self._field_per_rabi
        return {"rms": rms} | {name: values.filled(np.nan) for name, values in spread.items()}

    def _tally(self, record: Record) -> None:
        batch = record.snapshots
        counts = count_statuses(batch.status)
        self.status_counts += counts
        valued = has_value(batch.rabi_rad_s, batch.status)
        self._power_sums += (np.where(valued, batch.rabi_rad_s, 0).astype(np.float64) ** 2).sum(axis=0)
        self._readings += valued.sum(axis=0)
        self.times_utc_ns = (self.times_utc_ns[0] or int(batch.time_utc_ns[0]), int(batch.time_utc_ns[-1]))
        self.same_sweep &= bool(batch.same_sweep.all())
        for status in set(Status) - {Status.OK, Status.UNRESOLVED, Status.MISSING, *self._troubles}:
            if counts[:, status].any():
                row, cell = np.argwhere(batch.status == status)[0]
                self._troubles[status] = (batch.first_seq + int(row), int(cell))

    def _keep(self, estimate: Estimate, true_angles_deg: list[float] | None) -> None:
        moment = Moment.of(estimate, true_angles_deg)
        self.histories.setdefault(estimate.method, History(estimate, moment)).add(estimate, moment)
        for warning in estimate.warnings:
            kind = f"{estimate.method} {warning.partition(':')[0]}"
            if kind in self.warning_counts or len(self.warning_counts) < _MAX_WARNING_KINDS:
                self.warning_counts[kind] += 1
                self.warning_examples[kind] = f"{estimate.method}: {warning}"

    def _sample_fits(self, capture: Capture, bench: Bench) -> list[SampleFit]:
        """The last snapshot from strong to weak, then the first trace with each kind of trouble."""
        last = next(capture.batches(capture.snapshots - 1))
        ordinary = np.flatnonzero((last.status[0] <= Status.UNRESOLVED) & np.isfinite(last.rabi_rad_s[0]))
        strongest_first = ordinary[np.argsort(-last.rabi_rad_s[0, ordinary])]
        ranks = np.unique(
            np.linspace(0, len(ordinary) - 1, min(_ORDINARY_SAMPLES, len(ordinary))).astype(int)
        )
        places = [(last.first_seq, int(cell)) for cell in strongest_first[ranks]]
        places += [self._troubles[status] for status in sorted(self._troubles)]
        fitter = CellFitter(bench.fit, bench.sweep, capture.run.cells)
        samples = []
        for seq, cell in places:
            waveforms = next(capture.records(seq, seq + 1)).waveforms
            if waveforms and (traces := waveforms[cell]) is not None:
                samples.append(SampleFit(seq, cell, fitter.explain(traces, cell)))
        return samples
