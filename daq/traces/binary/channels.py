"""From the channels that a binary file holds to the traces of that file."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from daq.errors import InputError
from daq.traces.axis import Doubles
from daq.traces.numerals import OVERLOAD
from daq.traces.tracefile import TraceFile

Channels = Mapping[str, Sequence[np.ndarray] | np.ndarray]  # the sweeps of each


def traces_in_time(
    path: Path, format: str, axes: Sequence[Doubles], channels: Channels, warnings: Sequence[str] = ()
) -> TraceFile:
    """`axes` holds the times of every channel or sweep, which must agree."""
    if not channels:
        raise InputError(f"{path} holds no analog channel in time")
    slack_s = float(np.ptp(axes[0])) / max(len(axes[0]) - 1, 1)  # each trigger falls anywhere between samples
    if any(axis.shape != axes[0].shape or np.abs(axis - axes[0]).max() > slack_s for axis in axes):
        raise InputError(f"{path}: its channels have different time axes; save each in a file of its own")
    if len({len(sweeps) for sweeps in channels.values()}) > 1:
        raise InputError(f"{path} is damaged: its channels have unequal numbers of segments")
    volts = with_holes(list(channels.values()))
    return TraceFile(path, format, "time_s", axes[0], tuple(channels), volts, warnings=tuple(warnings))


def with_holes(readings: Sequence | np.ndarray) -> Doubles:
    """A copy in which the marks for an overload are NaN."""
    with np.errstate(invalid="ignore"):  # signalling NaNs
        volts = np.array(readings, np.float64)
    volts[~(np.abs(volts) < OVERLOAD)] = np.nan
    return volts


def unchecked_scale(path: Path, kind: str) -> str:
    """The warning for a format that is read by its description alone."""
    return (
        f"{path}: the scale of {kind} files has not been checked on a real one; compare it with a CSV export"
    )
