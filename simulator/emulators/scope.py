"""What all emulated oscilloscopes share: arming, the ADC, data blocks and their faults."""

import time
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, get_args

import numpy as np

from simulator.emulators.scpi import ScpiDevice
from simulator.emulators.settings import FaultKind
from simulator.emulators.source import CaughtSweeps
from simulator.emulators.values import Number, Rejected

# As a user left it: the range suits signals from 0 to 1 V, the timebase does not suit a sweep.
VOLTS_PER_DIV = Number(0.15, 1e-4, 100)
CENTRE_V = 0.5
SECONDS_PER_DIV = Number(2e-6, 1e-9, 1000, steps=(1, 2, 5))
LEVEL_V = Number(0.0, -8, 8)

SCOPE_FAULTS = frozenset(get_args(FaultKind)) - {"open-gate", "holes", "lost-bytes", "overflow"}
_MAX_SAMPLES = 2**27
_FACTORY_VOLTS_PER_DIV = 0.05
_LEVEL_REACH_DIV = 4.5


@dataclass(frozen=True)
class Axis:
    t0_s: float
    dt_s: float
    points: int


class ScopeEmulator(ScpiDevice):
    possible_faults = SCOPE_FAULTS
    codes_per_div: ClassVar[float] = 25  # of an 8-bit transfer
    lowest_code: ClassVar[int] = -128
    length_digits: ClassVar[int | None] = None  # of a block's header; None is as few as possible

    switch_header: str  # the setting that switches a channel on
    trigger_source_header: ClassVar[str]
    channel_header: ClassVar[str] = "CHANnel#"
    scale_keyword: ClassVar[str] = "SCALe"
    inversion: ClassVar[tuple[str, Any]] = ("INVert", True)  # the setting that turns a trace over
    ac_coupling: ClassVar[str] = "AC"

    adc_bits = 8

    @abstractmethod
    def full_axis(self) -> Axis:
        """The times of a record's samples."""

    @abstractmethod
    def vertical(self, channel: int) -> tuple[float, float]:
        """Volts per division, and the volts in the middle of the screen."""

    def factory_settings(self) -> dict[str, Any]:
        channel = self.channel_header
        return {f"{channel}:{self.scale_keyword}": _FACTORY_VOLTS_PER_DIV, f"{channel}:OFFSet": 0.0}

    def left_by_a_user(self) -> dict[str, Any]:
        channel, (keyword, inverted) = self.channel_header, self.inversion
        return {f"{channel}:COUPling": self.ac_coupling, f"{channel}:{keyword}": inverted}

    def reset(self) -> None:
        """Channel 1 is on, and holds a sweep from before anybody connected."""
        super().reset()
        self.put(self.switch_header, True, 1)
        self.wiring.disarm(self.name)
        self.acquisition = CaughtSweeps(wanted=1, granted=1)
        self._running = False
        self._polled = True
        self._late_arming: tuple[float, int] | None = None  # when, and for how many sweeps
        self._levels: dict[tuple, np.ndarray] = {}

    def arm_slowly(self, sweeps: int, reported_s: float) -> None:
        """Until the arming acts, it stays as it is."""
        if delay_s := self.wiring.quirk_s(reported_s):
            self._late_arming = time.perf_counter() + delay_s, sweeps
        else:
            self.arm(sweeps)

    def before(self, header: str) -> None:
        if self._late_arming and (ago_s := time.perf_counter() - self._late_arming[0]) >= 0:
            self.arm(self._late_arming[1], ago_s)

    def limited_level(self, text: str) -> float:
        """A trigger level, brought onto the screen of the channel that it is for."""
        level_v, source = LEVEL_V.parse(text), self.get(self.trigger_source_header)
        if not (self.wiring.quirks and source.startswith("C")):
            return level_v
        scale, centre_v = self.vertical(int(source[-1]))
        return min(max(level_v, centre_v - _LEVEL_REACH_DIV * scale), centre_v + _LEVEL_REACH_DIV * scale)

    def arm(self, sweeps: int, ago_s: float = 0.0) -> None:
        """Wait for triggers, as of a moment ago."""
        self._late_arming = None
        self.acquisitions += self.wiring.is_new_acquisition(self.acquisitions)
        if self.fault("stale-sweep"):
            return
        self._running, self._polled, self._levels = True, self.wiring.real_time is not None, {}
        source = self.get(self.trigger_source_header)
        sync = int(source[-1]) if source.startswith("C") else None
        if self.fault("no-trigger") or sync != self.settings.trigger_channel:
            self.wiring.disarm(self.name)
            self.acquisition = CaughtSweeps(sweeps)
        else:
            self.acquisition = self.wiring.arm(self.name, sweeps, ago_s)

    def stop(self) -> None:
        """Keep what has been acquired."""
        self.wiring.disarm(self.name)
        self.acquisition.stop()
        self._running, self._late_arming = False, None

    def poll_running(self) -> bool:
        """Unless it keeps time, the first look after arming finds it waiting."""
        polled, self._polled = self._polled, True
        self._running = self._running and not (polled and self.acquisition.complete)
        return self._running

    @property
    def taken(self) -> int:
        """The frames in its memory."""
        taken = self.acquisition.taken
        return max(taken - 1 - taken // 5, 1) if taken and self.fault("lost-segments") else taken

    def has_data(self, channel: int) -> bool:
        """Whether a channel has a record."""
        return self.taken > 0 and self.get(self.switch_header, channel)

    def axis(self) -> Axis:
        """The times of the samples that it gives out."""
        axis = self.full_axis()
        return Axis(axis.t0_s, axis.dt_s, axis.points // 2) if self.fault("short-record") else axis

    def volts_per_code(self, channel: int, code_bytes: int) -> float:
        """In a transfer of that width."""
        return self.vertical(channel)[0] / self.codes_per_div / 256 ** (code_bytes - 1)

    def codes(self, channel: int, dtype: str, frames: slice = slice(None)) -> np.ndarray:
        """Frames x points in a transfer format. The middle of the screen is the middle code."""
        kind = np.dtype(dtype)
        levels = self._digitised(channel)[: self.taken][frames]
        shift = 8 * kind.itemsize - self.adc_bits
        if shift < 0:
            levels = (levels + 2**-shift // 2) >> -shift
        codes = (
            (levels << shift if shift > 0 else levels)
            .astype(f"i{kind.itemsize}")
            .view(f"{kind.kind}{kind.itemsize}")
        )
        if kind.kind == "u":
            codes ^= 1 << (8 * kind.itemsize - 1)
        if self.fault("lf-payload"):
            codes[:, ::-8] = int.from_bytes(b"\n" * kind.itemsize)
        return codes.astype(kind, copy=False)

    def volts(self, channel: int, frames: slice = slice(None)) -> np.ndarray:
        """Frames x points, as it digitised them."""
        return self.codes(channel, "i2", frames) * self.volts_per_code(channel, 2) + self.vertical(channel)[1]

    def blocks(self, payloads: Sequence[bytes]) -> bytes:
        """A data reply: one block for each payload."""
        if self.fault("empty-block"):
            payloads = [b""]
        if self.fault("indefinite-block"):
            return self.deliver(b"".join([b"#0", *payloads]))
        reply = b";".join(self.block(payload) for payload in payloads)
        return self.deliver(reply[: -len(payloads[-1]) // 3] if self.fault("short-block") else reply)

    def block(self, payload: bytes) -> bytes:
        """A payload with its header."""
        length = str(len(payload)).zfill(self.length_digits or 1)
        return f"#{len(length)}{length}".encode("ascii") + payload

    def _digitised(self, channel: int) -> np.ndarray:
        axis, (_, centre_v) = self.axis(), self.vertical(channel)
        rows = range(self.acquisition.taken)
        key = (channel, axis, self.vertical(channel), rows)
        if key not in self._levels:
            if axis.points * len(rows) > _MAX_SAMPLES:
                raise Rejected(-225, "Out of memory")
            times_s = axis.t0_s + axis.dt_s * np.arange(axis.points)
            volts = self.wiring.volts(self.settings.channels.get(channel), self.acquisition, times_s, rows)
            if self.get(f"{self.channel_header}:COUPling", channel) == self.ac_coupling:
                volts = volts - volts.mean(axis=1, keepdims=True)
            if self.get(f"{self.channel_header}:{self.inversion[0]}", channel) == self.inversion[1]:
                volts = -volts
            fine = 2 ** (self.adc_bits - 8)
            gain = fine / self.volts_per_code(channel, 1) * (20 if self.fault("clipping") else 1)
            levels = volts - np.float32(centre_v)
            levels *= np.float32(gain)
            np.clip(np.rint(levels, out=levels), self.lowest_code * fine, 127 * fine, out=levels)
            self._levels[key] = levels.astype(np.int16)
        return self._levels[key]
