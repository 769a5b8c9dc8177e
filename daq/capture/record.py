"""The unit that a capture is written and read in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from daq.errors import InputError
from daq.raw_arrays import Arrays, snapshot_arrays, snapshots_from
from daq.run import Text
from daq.snapshot import SnapshotBatch, Truth
from daq.waveforms import Waveforms


@dataclass(frozen=True)
class Record:
    """Consecutive snapshots with what they were made from."""

    snapshots: SnapshotBatch
    splitting_hz: NDArray[np.float32]
    waveforms: tuple[Waveforms | None, ...] = ()  # by cell; None where missing; empty when not kept
    truth: Truth | None = None

    def __post_init__(self) -> None:
        shape = self.snapshots.rabi_rad_s.shape
        agree = (
            self.splitting_hz.shape == shape
            and len(self.waveforms) in (0, shape[1])
            and all(w is None or (w.codes.ndim == 2 and len(w) == shape[0]) for w in self.waveforms)
            and (self.truth is None or self.truth.rabi_rad_s.shape == shape)
            and (self.truth is None or self.truth.angles_deg.shape[:-1] == shape[:1])
        )
        if not agree:
            raise InputError(f"the parts of a record do not all match snapshots x cells = {shape}")

    def __len__(self) -> int:
        return len(self.snapshots)

    def rows(self, start: int, stop: int) -> "Record":
        """The snapshots at positions start to stop of this record, without copying."""
        truth = self.truth and Truth(self.truth.angles_deg[start:stop], self.truth.rabi_rad_s[start:stop])
        waveforms = tuple(None if w is None else w.rows(start, stop) for w in self.waveforms)
        return Record(self.snapshots.rows(start, stop), self.splitting_hz[start:stop], waveforms, truth)

    @classmethod
    def join(cls, records: Sequence["Record"]) -> "Record":
        """One record from consecutive ones. Traces are left out, as their lengths and scales may differ."""
        truths, truth = [record.truth for record in records if record.truth is not None], None
        if len(truths) == len(records) and len({each.angles_deg.shape[1] for each in truths}) == 1:
            angles_deg = np.concatenate([each.angles_deg for each in truths])
            truth = Truth(angles_deg, np.concatenate([each.rabi_rad_s for each in truths]))
        batch = SnapshotBatch.join([record.snapshots for record in records])
        return cls(batch, np.concatenate([record.splitting_hz for record in records]), (), truth)


class Event(BaseModel):
    """A warning of the acquisition, with the sequence number that was next when it arose."""

    seq: int
    time_utc: str
    message: Text


def fit_arrays(record: Record) -> Arrays:
    """Everything but the traces, by its path in the HDF5 file."""
    arrays = snapshot_arrays(record.snapshots) | {"splitting_hz": np.asarray(record.splitting_hz, np.float32)}
    arrays = {f"snapshots/{name}": array for name, array in arrays.items()}
    if record.truth is not None:
        arrays["truth/angles_deg"] = np.asarray(record.truth.angles_deg, np.float64)
        arrays["truth/rabi_rad_s"] = np.asarray(record.truth.rabi_rad_s, np.float32)
    return arrays


def record_from(first_seq: int, arrays: Arrays, waveforms: tuple[Waveforms | None, ...] = ()) -> Record:
    fits = {path.removeprefix("snapshots/"): array for path, array in arrays.items()}
    truth = (
        Truth(arrays["truth/angles_deg"], arrays["truth/rabi_rad_s"])
        if "truth/angles_deg" in arrays
        else None
    )
    return Record(snapshots_from(first_seq, fits), fits["splitting_hz"], waveforms, truth)
