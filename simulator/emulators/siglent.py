"""A Siglent SDS2000X Plus, SDS5000X or HD oscilloscope."""

import math
import re
import struct
from typing import Any

from simulator.emulators.scope import (
    CENTRE_V,
    LEVEL_V,
    SECONDS_PER_DIV,
    VOLTS_PER_DIV,
    Axis,
    ScopeEmulator,
)
from simulator.emulators.scpi import command
from simulator.emulators.source import CaughtSweeps
from simulator.emulators.values import Choice, Count, Flag, Number, Value, conflict, illegal_value

_CHANNELS = [f"C{number}" for number in range(1, 5)]
_DEPTHS = {"100K": 100_000, "10K": 10_000, "1M": 1_000_000, "10M": 10_000_000}
_DEPTHS_OF_5000X = {"250M": 250_000_000, "125K": 125_000, "1.25M": 1_250_000, "12.5M": 12_500_000}
_ON_OFF = Flag(answers=("OFF", "ON"))
_PROBE = 10.0  # the descriptor leaves it out of the scale and the offset
_MAX_READ_POINTS = 1_000_000
_PART_POINTS = 400_000  # it sends less of a long record than it says it can


class SiglentEmulator(ScopeEmulator):
    default_model = "SDS2104X Plus"
    models = r"SDS\d{3,4}X (PLUS|HD)|SDS5\d{3}X"
    identity_format = "Siglent Technologies,{model},EMULATED,5.3.1.3.9R10"
    timing_headers = ("TIMebase:SCALe",)
    switch_header = "CHANnel#:SWITch"
    trigger_source_header = "TRIGger:EDGE:SOURce"
    codes_per_div = 30
    length_digits = 9

    def define_settings(self) -> dict[str, Value]:
        self.model = self.model.replace("PLUS", "Plus")
        self._is_hd = self.model.endswith("HD")
        self._has_bulk = not self.model.startswith("SDS8")
        self._is_quirky_800x = self.wiring.quirks and not self._has_bulk
        self._depths = _DEPTHS_OF_5000X if self.model.startswith("SDS5") else _DEPTHS
        self.adc_bits = 12 if self._is_hd else 8
        return {
            "ACQuire:TYPE": Choice("NORMal", "PEAK", answer=str),
            "ACQuire:MDEPth": Choice(*self._depths, answer=lambda depth: depth.replace("K", "k")),
            "ACQuire:SEQuence": _ON_OFF,
            "ACQuire:SEQuence:COUNt": Count(2, 2, 80_000),
            "TIMebase:SCALe": SECONDS_PER_DIV,
            "TIMebase:DELay": Number(0.0),
            "TIMebase:REFerence:POSition": Count(50, 0, 100),
            "CHANnel#:INVert": _ON_OFF,
            "CHANnel#:SWITch": _ON_OFF,
            "CHANnel#:SCALe": VOLTS_PER_DIV,
            "CHANnel#:OFFSet": Number(-CENTRE_V),
            "CHANnel#:PROBe": Number(_PROBE, _PROBE, _PROBE),
            "CHANnel#:COUPling": Choice("DC", "AC"),
            "CHANnel#:BWLimit": Choice("FULL", "20M"),
            "TRIGger:EDGE:COUPling": Choice("DC", "AC"),
            "TRIGger:TYPE": Choice("EDGE", "PULSe", answer=str),
            "TRIGger:EDGE:SOURce": Choice(*_CHANNELS, *(["EX", "EX5"] if self._has_bulk else [])),
            "TRIGger:EDGE:SLOPe": Choice("RISing", "FALLing", answer=str),
            "TRIGger:EDGE:LEVel": LEVEL_V,
            "WAVeform:SOURce": Choice(*_CHANNELS),
            "WAVeform:WIDTh": Choice("BYTE", "WORD"),
            "WAVeform:INTerval": Count(1, 1),
            "WAVeform:STARt": Count(0, 0),
            "WAVeform:POINt": Count(0, 0),
        }

    def reset(self) -> None:
        super().reset()
        self._frame = 1  # 0 is all
        self._runs_freely = False
        self._frames_lost = False

    def left_by_a_user(self) -> dict[str, Any]:
        return super().left_by_a_user() | {
            "ACQuire:TYPE": "PEAK",
            "ACQuire:SEQuence": True,
            "TIMebase:REFerence:POSition": 20,
            "WAVeform:INTerval": 7,
            "WAVeform:STARt": 300,
        }

    @property
    def taken(self) -> int:
        """An SDS800X HD shows no frames until it is stopped, and only one after it was asked for all."""
        return 0 if self._stays_ready else min(super().taken, 1) if self._frames_lost else super().taken

    @property
    def _stays_ready(self) -> bool:
        return self._is_quirky_800x and self._running and self.get("ACQuire:SEQuence")

    @property
    def _centre_s(self) -> float:
        """The time in the middle of the screen."""
        divisions = (50 - self.get("TIMebase:REFerence:POSition")) / 10
        return self.get("TIMebase:DELay") + divisions * self.get("TIMebase:SCALe")

    def full_axis(self) -> Axis:
        span_s, points = 10 * self.get("TIMebase:SCALe"), self._depths[self.get("ACQuire:MDEPth")]
        return Axis(self._centre_s - span_s / 2, span_s / points, points)

    def vertical(self, channel: int) -> tuple[float, float]:
        return self.get("CHANnel#:SCALe", channel), -self.get("CHANnel#:OFFSet", channel)

    @command("TRIGger:MODE _")
    def _set_mode(self, text: str) -> None:
        is_forced = self.wiring.quirks and self._status() == "Ready"
        self._runs_freely = Choice("SINGle", "NORMal", "AUTO").parse(text) != "SINGle"
        if self._runs_freely:
            return
        self._frames_lost = False
        self.arm(sweeps := self.get("ACQuire:SEQuence:COUNt") if self.get("ACQuire:SEQuence") else 1)
        if is_forced:
            self.wiring.disarm(self.name)
            self.acquisition = CaughtSweeps(sweeps, granted=sweeps, untriggered=True)

    @command("TRIGger:STOP")
    def _stop(self) -> None:
        self.stop()
        self._runs_freely = False

    @command("TRIGger:STATus?")
    def _status(self) -> str:
        return "Ready" if self._stays_ready or self.poll_running() or self._runs_freely else "Stop"

    @command("TRIGger:EDGE:LEVel _")
    def _set_level(self, text: str) -> None:
        self.put("TRIGger:EDGE:LEVel", self.limited_level(text))

    @command("ACQuire:MDEPth _")
    def _set_depth(self, text: str) -> None:
        if self.wiring.quirks and not self._runs_freely:
            raise conflict()
        self.put("ACQuire:MDEPth", Choice(*self._depths).parse(text))

    @command("ACQuire:POINts?")
    def _points(self) -> str:
        return f"{self.axis().points:.2E}"

    @command("ACQuire:SRATe?")
    def _sample_rate(self) -> str:
        return f"{1 / self.axis().dt_s:.2E}"

    @command("WAVeform:MAXPoint?")
    def _max_points(self) -> str:
        return str(_MAX_READ_POINTS)

    @command("WAVeform:SEQuence _")
    def _select_frames(self, text: str) -> None:
        if not (found := re.fullmatch(r"(\d{1,6}), ?1", text)) or int(found[1]) > self.taken:
            raise illegal_value()
        self._frame = int(found[1])
        self._frames_lost |= self._is_quirky_800x and self._frame == 0

    @command("WAVeform:SEQuence?")
    def _selected_frames(self) -> str:
        return f"{self._frame},1"

    @command("WAVeform:PREamble?")
    def _preamble(self) -> bytes:
        descriptor = bytearray(346)
        if self.has_data(self._channel):
            descriptor[:8] = b"WAVEDESC"
            for offset, (kind, value) in self._descriptor_fields().items():
                struct.pack_into(f"<{kind}", descriptor, offset, value)
        stamps = bytes(16 * len(self._frames)) if self.get("ACQuire:SEQuence") else b""
        return self.block(bytes(descriptor) + stamps)

    def _descriptor_fields(self) -> dict[int, tuple[str, float]]:
        axis, (scale, centre_v), width = self.axis(), self.vertical(self._channel), self._code_bytes
        return {
            32: ("h", width - 1),
            36: ("i", 346),
            60: ("i", axis.points * width * len(self._frames)),
            116: ("i", axis.points),
            132: ("i", self.get("WAVeform:STARt")),
            136: ("i", self.get("WAVeform:INTerval")),
            144: ("i", len(self._frames)),
            148: ("i", self.taken),
            156: ("f", scale / _PROBE),
            160: ("f", -centre_v / _PROBE),
            164: ("f", self.codes_per_div * (256 if self._is_hd or width == 2 else 1)),
            172: ("h", 16 if self._is_hd else 8),
            176: ("f", axis.dt_s),
            180: ("d", self._centre_s),
            324: ("h", round(3 * math.log10(self.get("TIMebase:SCALe") / 1e-9)) + 2),
            328: ("f", _PROBE),
        }

    @command("WAVeform:DATA?")
    def _data(self) -> bytes:
        if not self.has_data(self._channel):
            return self.block(b"") + b"\n"
        frames = self._frames
        codes = self.codes(self._channel, f"<i{self._code_bytes}", slice(frames.start, frames.stop))
        codes = codes[:, self.get("WAVeform:STARt") :: self.get("WAVeform:INTerval")]
        codes = codes[:, : min(self.get("WAVeform:POINt") or _PART_POINTS, _PART_POINTS)]
        if self.fault("repeated-segment"):
            codes = codes[:1].repeat(len(codes), axis=0)
        reply = self.blocks([codes.tobytes()])
        if self.wiring.quirks and re.fullmatch(r"SDS2\d+X HD", self.model):  # it counts samples, not bytes
            reply = reply.replace(b"#9%09d" % codes.nbytes, b"#9%09d" % codes.size, 1)
        return b"DAT2," + reply + b"\n"

    @property
    def _frames(self) -> range:
        if not self.get("ACQuire:SEQuence") or not (self._frame or self._has_bulk):
            return range(1)
        if self._frame:
            return range(min(self._frame, self.taken) - 1, min(self._frame, self.taken))
        return range(min(self.taken, max(_MAX_READ_POINTS // self.axis().points, 1)))

    @property
    def _code_bytes(self) -> int:
        return 2 if self.get("WAVeform:WIDTh") == "WORD" else 1

    @property
    def _channel(self) -> int:
        return int(self.get("WAVeform:SOURce")[-1])
