"""Snapshots as whole arrays, from a capture or straight from the instruments."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from daq.capture import Capture, Record, Step, open_capture
from daq.errors import InputError
from daq.snapshot import SnapshotBatch, Status, has_value
from daq.waveforms import Waveforms
from rydaq.bench import Bench, find_bench
from rydaq.bench.loading import Changes
from rydaq.bench.stored import stored_settings

if TYPE_CHECKING:
    import pandas
    import xarray

    from estimator import Estimate

ByCell = NDArray[np.float32]  # snapshots x cells; NaN where there is no value
_UNITS = {
    "field_v_per_m": "V/m",
    "field_sigma_v_per_m": "V/m",
    "field_systematic_v_per_m": "V/m",
    "rabi_rad_s": "rad/s",
    "sigma_rad_s": "rad/s",
    "systematic_rad_s": "rad/s",
    "splitting_hz": "Hz",
}
_READINGS_PER_BLOCK = 2**18


def load(path: str | Path, start: int | None = None, stop: int | None = None) -> "Measurement":
    """The snapshots of a capture, or those from `start` up to `stop`. They are read when first used."""
    capture = open_capture(path)
    return Measurement(capture.read, range(capture.snapshots), stored_settings(capture), capture)[start:stop]


class Measurement:
    """Arrays are snapshots x cells, with NaN where there is no value. A slice, like `data[100:200]`, is
    another Measurement. `settings` is the bench that it was taken on."""

    def __init__(
        self, read: Callable[[int, int], Record], rows: range, settings: Bench, capture: Capture | None
    ) -> None:
        self.settings = settings
        self._read, self._rows, self._capture = read, rows, capture

    @classmethod
    def in_memory(cls, record: Record, settings: Bench) -> Self:
        """Of snapshots that are in no file."""
        return cls(record.rows, range(len(record)), settings, None)

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, key: int | slice) -> "Measurement":
        if not isinstance(key, int | np.integer | slice):
            raise TypeError("a Measurement is indexed by snapshot; for cells, index one of its arrays")
        rows = self._rows[key]
        chosen = rows if isinstance(rows, range) else range(rows, rows + 1)
        return Measurement(self._read, chosen, self.settings, self._capture)

    def __repr__(self) -> str:
        fit, origin = self.settings.fit, f" from {self.path}" if self.path else ""
        lines = [f"<rydaq.Measurement{origin}: {len(self)} snapshots x {self.cells} cells"]
        lines.append(
            f"{fit.describe_transition()}, {fit.scan} scan"
            + (", simulated" if self.settings.simulator else "")
        )
        if first := next(self.blocks(), None):
            fields = first.field_v_per_m[has_value(first.rabi_rad_s, first.status)]
            scope = "" if len(first) == len(self) else f" in the first {len(first)} snapshots"
            span = f"{fields.min():.3g} to {fields.max():.3g} V/m" if fields.size else "none"
            lines.append(f"fields{scope}: {span}")
        if steps := self.steps:
            lines.append(f"{len(steps)} steps of {', '.join(self.label_names)}")
        if self.metadata:
            lines.append(f"metadata: {', '.join(self.metadata)}")
        return "\n  ".join(lines) + ">"

    @property
    def path(self) -> Path | None:
        """The capture, if there is one."""
        return self._capture.path if self._capture else None

    @property
    def complete(self) -> bool:
        """False if the capture is still being written, or its run was ended by a fault."""
        return self._capture is None or self._capture.complete

    @property
    def cells(self) -> int:
        """How many cells there are."""
        return self._capture.run.cells if self._capture else self.settings.array.cells

    @property
    def x_mm(self) -> NDArray[np.float64]:
        """Where each cell is."""
        return self.settings.array.x_wavelengths * self.settings.array.wavelength_m * 1e3

    @property
    def metadata(self) -> dict[str, Any]:
        """What was given to `record` or `scan`."""
        return dict(self._capture.run.metadata) if self._capture else {}

    @property
    def warnings(self) -> list[str]:
        """The troubles that the capture noted while it was recorded."""
        return [event.message for event in self._capture.events] if self._capture else []

    @property
    def snapshot(self) -> NDArray[np.int64]:
        """The number of each snapshot in its capture."""
        return np.arange(self._rows.start, self._rows.stop, self._rows.step, dtype=np.int64)

    @property
    def time_utc(self) -> NDArray[np.datetime64]:
        """When each snapshot was taken; NaT for an import that had no clock."""
        times_ns = self._chosen(self._record.snapshots.time_utc_ns)
        return np.where(times_ns > 0, times_ns, np.iinfo(np.int64).min).astype("datetime64[ns]")

    @property
    def rabi_rad_s(self) -> ByCell:
        """The Rabi frequency. Where `status` is UNRESOLVED it is only a stand-in for a small value."""
        return self._chosen(self._record.snapshots.rabi_rad_s)

    @property
    def sigma_rad_s(self) -> ByCell:
        """Its random error, as one standard deviation."""
        return self._chosen(self._record.snapshots.sigma_rad_s)

    @property
    def systematic_rad_s(self) -> ByCell:
        """Its error from the model of the line, which averaging does not reduce; NaN if not recorded."""
        return self._chosen(self._record.snapshots.systematic_rad_s)

    @property
    def splitting_hz(self) -> ByCell:
        """The distance between the two peaks, on the swept laser's axis."""
        return self._chosen(self._record.splitting_hz)

    @property
    def status(self) -> NDArray[np.uint8]:
        """What became of each trace, as values of `rydaq.Status`."""
        return self._chosen(self._record.snapshots.status)

    @cached_property
    def field_v_per_m(self) -> ByCell:
        """The amplitude of the RF field."""
        return self.rabi_rad_s * self._field_per_rabi

    @cached_property
    def field_sigma_v_per_m(self) -> ByCell:
        """The field's random error."""
        return self.sigma_rad_s * self._field_per_rabi

    @cached_property
    def field_systematic_v_per_m(self) -> ByCell:
        """The field's systematic error."""
        return self.systematic_rad_s * self._field_per_rabi

    @property
    def steps(self) -> list[Step]:
        """The steps of a scan that these snapshots belong to. RF off is a `power_dbm` of -inf."""
        start, stop = self._span
        every = self._capture.steps if self._capture else []
        return [step for step in every if step.first_seq < stop and step.next_seq > start]

    @cached_property
    def label_names(self) -> list[str]:
        """The labels that a scan's steps carry."""
        return sorted(
            {name for step in (self._capture.steps if self._capture else ()) for name in step.labels}
        )

    @cached_property
    def labels(self) -> dict[str, NDArray[np.float64]]:
        """For a scan, `angle_deg` and `power_dbm` of each snapshot; NaN where its step has none."""
        start, stop = self._span
        labels = {name: np.full(stop - start, np.nan) for name in self.label_names}
        for step in self.steps:
            for name, value in step.labels.items():
                labels[name][max(step.first_seq - start, 0) : step.next_seq - start] = value
        return {name: self._chosen(values) for name, values in labels.items()}

    def blocks(self) -> Iterator["Measurement"]:
        """Consecutive slices that each fit in a little memory, for captures that do not."""
        rows = max(_READINGS_PER_BLOCK // (self.cells * abs(self._rows.step)), 1)
        return (self[start : start + rows] for start in range(0, len(self), rows))

    def traces(self, cell: int) -> Iterator[Waveforms]:
        """One cell's raw sweeps over the span of these snapshots, a batch at a time; see its `.volts`."""
        if not (self._capture and self._capture.has_traces):
            raise InputError("there are no raw traces: only `record` and `scan` keep them")
        records = self._capture.records(*self._span)
        return (traces for record in records if record.waveforms and (traces := record.waveforms[cell]))

    def estimate(self, changes: Changes | None = None) -> "Estimate":
        """The sources, with all these snapshots as one window. `changes` is as for `connect`."""
        from estimator import Solver

        with find_bench(None if self._capture else self.settings, self._capture, changes=changes) as bench:
            return Solver(*bench.for_angles()).solve(block._batch() for block in self.blocks())[0]

    def to_xarray(self) -> "xarray.Dataset":
        """Every array with its unit, on the dimensions `snapshot` and `cell`."""
        both = ("snapshot", "cell")
        variables = {name: (both, getattr(self, name), {"units": unit}) for name, unit in _UNITS.items()}
        words = {"flag_values": list(map(int, Status)), "flag_meanings": " ".join(s.word for s in Status)}
        coordinates = {
            "snapshot": self.snapshot,
            "cell": np.arange(self.cells),
            "time_utc": ("snapshot", self.time_utc),
            "x_mm": ("cell", self.x_mm, {"units": "mm"}),
        } | {name: ("snapshot", values) for name, values in self.labels.items()}
        notes = {key: value for key, value in self.metadata.items() if key != "scan_plan"}
        return _extra("xarray").Dataset(
            variables | {"status": (both, self.status, words)}, coordinates, notes
        )

    def to_pandas(self) -> "pandas.DataFrame":
        """One row for each snapshot and cell, with the status as a word."""
        pandas = _extra("pandas")
        index = pandas.MultiIndex.from_product([self.snapshot, range(self.cells)], names=["snapshot", "cell"])
        by_snapshot = {"time_utc": self.time_utc, **self.labels}
        columns = {name: np.repeat(values, self.cells) for name, values in by_snapshot.items()}
        columns["x_mm"] = np.tile(self.x_mm, len(self))
        columns |= {name: getattr(self, name).ravel() for name in _UNITS}
        columns["status"] = pandas.Categorical.from_codes(self.status.ravel(), [s.word for s in Status])
        return pandas.DataFrame(columns, index)

    @property
    def _span(self) -> tuple[int, int]:
        ends = (self._rows[0], self._rows[-1]) if self._rows else None
        return (min(ends), max(ends) + 1) if ends else (0, 0)

    @cached_property
    def _record(self) -> Record:
        return self._read(*self._span)

    @property
    def _field_per_rabi(self) -> np.float32:
        return np.float32(self.settings.fit.find_transition().field_per_rabi)

    def _chosen(self, over_span: np.ndarray) -> np.ndarray:
        return over_span[:: self._rows.step]

    def _batch(self) -> SnapshotBatch:
        batch = self._record.snapshots
        arrays: dict[str, Any] = {
            name: self._chosen(value) for name, value in vars(batch).items() if name != "first_seq"
        }
        return replace(batch, **arrays)


def _extra(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise ImportError(f'this needs {name}: in a clone of rydaq, run pip install ".[tables]"') from None
