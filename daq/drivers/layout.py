"""How a scope says its record is laid out, and the step from its bytes to Waveforms."""

from dataclasses import dataclass

import numpy as np

from daq.waveforms import Waveforms

_MIN_POINTS = 8


@dataclass(frozen=True)
class Layout:
    """volts = code * volts_per_code + offset_v at t0_s + i * dt_s from the trigger."""

    query: str  # where these numbers came from, for error messages
    dtype: str  # of a code as it is sent, like '<i2'
    points: int
    t0_s: float
    dt_s: float
    volts_per_code: float
    offset_v: float
    hole: int | None = None

    @property
    def code_bytes(self) -> int:
        """The size of one sample."""
        return np.dtype(self.dtype).itemsize

    @property
    def frame_bytes(self) -> int:
        """The size of one sweep of one channel."""
        return self.points * self.code_bytes

    @property
    def end_s(self) -> float:
        """The time at which the record ends."""
        return self.t0_s + self.points * self.dt_s

    def covers(self, duration_s: float) -> bool:
        """Whether the record spans the sweep, with enough points in it."""
        slack_s = 0.01 * duration_s + self.dt_s
        spans = self.t0_s <= slack_s and self.end_s >= duration_s - slack_s
        return spans and duration_s >= _MIN_POINTS * self.dt_s

    def decode(self, payload: bytes) -> np.ndarray:
        """The whole frames in a payload, as sweeps x points."""
        frames = len(payload) // self.frame_bytes
        return np.frombuffer(payload, self.dtype, frames * self.points).reshape(frames, self.points)

    def waveforms(self, codes: np.ndarray, duration_s: float) -> Waveforms:
        """Cut to the sweep: a timebase has fixed steps, so a record may reach into the laser's flyback."""
        points = min(round(duration_s / self.dt_s), self.points)
        start = min(max(round(-self.t0_s / self.dt_s), 0), self.points - points)
        codes = np.ascontiguousarray(codes[:, start : start + points], codes.dtype.newbyteorder("="))
        # The outermost 8-bit codes count as clipped. Keysight reserves them; for others they are the rails.
        rails, step = np.iinfo(codes.dtype), 256 ** (self.code_bytes - 1)
        return Waveforms(
            codes,
            t0_s=self.t0_s + start * self.dt_s,
            dt_s=self.dt_s,
            volts_per_code=self.volts_per_code,
            offset_v=self.offset_v,
            clip_low=rails.min + step,
            clip_high=rails.max + 1 - step,
            hole=self.hole,
        )
