"""The traces that `rydaq fit` and `rydaq calibrate` read, from trace files or from captures."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from daq.capture import Step, is_capture, open_capture
from daq.errors import InputError
from daq.fit import SweepAxis, detuning_of
from daq.ranges import OFF_DBM
from daq.traces import TraceFile, is_foreign_hdf5, read_traces
from daq.traces.text import Warn
from daq.waveforms import Waveforms

Reader = Callable[[Path], TraceFile]
_CAPTURE_SWEEPS = 32  # enough to average the noise away


@dataclass(frozen=True)
class Recording:
    """The sweeps of one channel of a file, or the first sweeps of one cell of a capture."""

    path: Path
    channel: str
    axis: NDArray[np.float64]
    axis_kind: str
    traces: NDArray[np.float64]  # sweeps x points
    power_dbm: NDArray[np.float64] | None = None

    def detuning_hz(self, sweep: SweepAxis | None) -> NDArray[np.float64]:
        """The detuning at each sample. A time axis needs `sweep` to scale it."""
        if self.axis_kind == "ramp_v":
            raise InputError(
                f"{self.path} has the ramp voltage as its axis; give the laser's tuning with --hz-per-v, or "
                "--axis with a file from `rydaq calibrate axis`"
            )
        return detuning_of(self.path, self.axis, self.axis_kind, sweep)


def holds_capture(path: str | Path) -> bool:
    """Whether this is a capture, sound or not. Oscilloscopes save HDF5 files too, and those are traces."""
    return is_capture(path) and not is_foreign_hdf5(path)


def read_recordings(
    path: Path, channel: str | None, warn: Warn, read: Reader = read_traces
) -> list[Recording]:
    """Every channel or cell, or only the one named."""
    if holds_capture(path):
        return list(_from_capture(path, channel))
    file = read(path)
    for warning in file.warnings:
        warn(warning)
    chosen = range(len(file.channels)) if channel is None else [file.channel_index(channel)]
    return [
        Recording(path, file.channels[k], file.axis, file.axis_kind, file.values[k], file.rf_power_dbm)
        for k in chosen
    ]


def read_recording(path: Path, channel: str | None, warn: Warn, read: Reader = read_traces) -> Recording:
    """The channel or cell named, or the only one."""
    recordings = read_recordings(path, channel, warn, read)
    if len(recordings) > 1:
        names = [recording.channel for recording in recordings]
        listed = ", ".join(names) if len(names) <= 8 else f"{names[0]} to {names[-1]}"
        raise InputError(f"{path} has several channels ({listed}); choose one with --channel")
    if not recordings[0].traces.size:
        raise InputError(f"{path} holds no sweep of {recordings[0].channel}")
    return recordings[0]


def read_power_scan(path: Path, cell_name: str | None) -> list[Recording]:
    """The first sweeps at each RF power of a labelled capture. Empty for any other file."""
    if not holds_capture(path):
        return []
    with open_capture(path) as capture:
        steps = [step for step in capture.steps if "power_dbm" in step.labels]
    if len({step.labels["power_dbm"] for step in steps}) < 2:
        return []
    # The field at a cell changes with the angle too, so only the angle with the most powers is used.
    angles = Counter(step.labels.get("angle_deg") for step in steps if step.labels["power_dbm"] != OFF_DBM)
    angle_deg = max(angles, key=lambda angle: (angles[angle], -abs(angle or 0.0)))
    chosen = [s for s in steps if s.labels["power_dbm"] == OFF_DBM or s.labels.get("angle_deg") == angle_deg]
    return list(_from_capture(path, cell_name, chosen))


def _from_capture(path: Path, cell_name: str | None, steps: Sequence[Step] = ()) -> Iterator[Recording]:
    with open_capture(path) as capture:
        if not capture.has_traces or not capture.snapshots:
            raise InputError(f"{path} holds no raw traces")
        cells = range(capture.run.cells)
        if cell_name is not None and not (cell_name.isdecimal() and int(cell_name) in cells):
            raise InputError(f"{path} has no cell {cell_name!r}; allowed: 0 to {cells[-1]}")
        records = [
            (step.labels.get("power_dbm", np.nan), record.waveforms)
            for step in steps or [Step(0, capture.snapshots, {})]
            for record in capture.records(
                step.first_seq, min(step.first_seq + _CAPTURE_SWEEPS, step.next_seq)
            )
            if record.waveforms
        ]
    for cell in cells if cell_name is None else [int(cell_name)]:
        present = [(power, batch) for power, batches in records if (batch := batches[cell]) is not None]
        times_s = present[0][1].times_s if present else np.zeros(0)
        alike = [(power, batch) for power, batch in present if np.array_equal(batch.times_s, times_s)]
        traces = np.concatenate([_volts(batch) for _, batch in alike]) if alike else np.zeros((0, 0))
        powers_dbm = np.array([power for power, batch in alike for _ in range(len(batch))])
        yield Recording(path, str(cell), times_s, "time_s", traces, powers_dbm if steps else None)


def _volts(waveforms: Waveforms) -> NDArray[np.float64]:
    """Clipped samples read as NaN, as holes do."""
    low = -np.inf if waveforms.clip_low is None else waveforms.clip_low
    high = np.inf if waveforms.clip_high is None else waveforms.clip_high
    return np.where((waveforms.codes > low) & (waveforms.codes < high), waveforms.volts, np.nan)
