"""What every trace reader returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.limits import MAX_POINTS
from daq.waveforms import Waveforms

AxisKind = Literal["time_s", "detuning_hz", "ramp_v", "sample"]


@dataclass(frozen=True)
class TraceFile:
    """The traces of one saved file, on one rising axis."""

    path: Path
    format: str
    axis_kind: AxisKind  # "sample": the file gives no axis, so samples are only counted
    axis: NDArray[np.float64]
    channels: tuple[str, ...]
    values: NDArray[np.float64]  # channels x sweeps x points, in volts; NaN where a sample has no value
    rf_power_dbm: NDArray[np.float64] | None = None  # per sweep
    sweep_times_s: NDArray[np.float64] | None = None  # trigger of each sweep, from the first
    min_max_pairs: bool = False  # consecutive samples are the two extremes of one interval
    warnings: tuple[str, ...] = ()
    axis_guess: str = ""  # the one among the warnings that says what was assumed about the axis

    def __post_init__(self) -> None:
        if not 2 <= len(self.axis) <= MAX_POINTS:
            raise InputError(
                f"{self.path}: a trace needs 2 to {MAX_POINTS:,} samples, not {len(self.axis):,}"
            )
        if not self.values.size:
            raise InputError(f"{self.path} holds no trace")
        if not (np.isfinite(self.axis).all() and (np.diff(self.axis) > 0).all()):
            raise InputError(f"{self.path} is damaged: its {self.axis_kind} axis does not advance")

    @property
    def dt_s(self) -> float | None:
        """The mean sample interval, where the axis is time."""
        return float(np.ptp(self.axis)) / (len(self.axis) - 1) if self.axis_kind == "time_s" else None

    def channel_index(self, name: str) -> int:
        """The place of a channel in `values`, by its name or number."""
        if (index := find_channel(self.channels, name)) is None:
            raise InputError(f"{self.path} has no channel {name!r}; it has {', '.join(self.channels)}")
        return index

    def waveforms(self, channel: int) -> Waveforms:
        """One channel as an instrument would give it. Unevenly spaced samples are interpolated."""
        if self.dt_s is None:
            raise InputError(f"{self.path} has no time axis")
        volts = self.values[channel]
        even = np.linspace(self.axis[0], self.axis[-1], len(self.axis))
        if np.abs(even - self.axis).max() > 1e-3 * self.dt_s:
            volts = np.array([np.interp(even, self.axis, sweep) for sweep in volts])
        return Waveforms(np.ascontiguousarray(volts, np.float32), float(self.axis[0]), self.dt_s)


def find_channel(channels: Sequence[str], name: str) -> int | None:
    """By name in any letter case, where 2 finds CH2 or Input 2; if none is numbered, by place from 1."""
    if name in channels:
        return channels.index(name)
    folded = [_folded(channel) for channel in channels]
    for prefix in ("", "ch", "c", "channel"):
        if prefix + _folded(name) in folded:
            return folded.index(prefix + _folded(name))
    ending = [at for at, channel in enumerate(channels) if name.isdecimal() and channel.endswith(f" {name}")]
    if len(ending) == 1:
        return ending[0]
    numbered = any(channel[-1:].isdigit() for channel in channels)
    return int(name) - 1 if name.isdecimal() and not numbered and 1 <= int(name) <= len(channels) else None


def _folded(name: str) -> str:
    return name.casefold().replace(" ", "")
