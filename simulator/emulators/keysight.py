"""A Keysight InfiniiVision oscilloscope."""

import re
from typing import Any

import numpy as np

from simulator.emulators.scope import CENTRE_V, LEVEL_V, SCOPE_FAULTS, VOLTS_PER_DIV, Axis, ScopeEmulator
from simulator.emulators.scpi import command
from simulator.emulators.server import Client
from simulator.emulators.values import Choice, Count, Flag, Number, Value, conflict

_CHANNELS = [f"CHANnel{number}" for number in range(1, 5)]
_FORMATS = {"BYTE": 0, "WORD": 1, "ASCii": 4}
_TYPES = ("NORMal", "PEAK", "AVERage", "HRESolution")
_POINTS = Count(1000, 100, 4_000_000)
_MEASUREMENT_POINTS = 62_500
_FIRST_REPLY_S = 10.0  # of a 2000X
_SEGMENT_S = 0.3  # of an HD3, by index
_PREAMBLES_PER_BLANK = 5


class KeysightEmulator(ScopeEmulator):
    default_model = "DSO-X 3024T"
    models = r"(DSO|MSO|EDU)-?X ?\d{4}[A-Z]|HD3\d\d\w*"
    identity_format = "KEYSIGHT TECHNOLOGIES,{model},EMULATED,07.30.2019051434"
    timing_headers = ("TIMebase:RANGe",)
    switch_header = "CHANnel#:DISPlay"
    trigger_source_header = "TRIGger:EDGE:SOURce"
    possible_faults = SCOPE_FAULTS | {"holes"}
    codes_per_div = 31.25
    lowest_code = -127  # unsigned 0 is a hole
    length_digits = 8
    optional_arguments = ("DIGitize _",)

    _armed_event = False
    _preambles = 0

    def define_settings(self) -> dict[str, Value]:
        # The 1000X stands for the cheaper models: few segments, and no bulk read-out.
        self._basic = re.search(r"X ?1", self.model) is not None
        self._is_2000x, self._is_hd3 = re.search(r"X ?2", self.model) is not None, self.model.startswith("HD")
        self.adc_bits = 14 if self._is_hd3 else 8
        bulk = {} if self._basic else {"WAVeform:SEGMented:ALL": Flag()}
        return {
            **bulk,
            "TIMebase:MODE": Choice("MAIN", "WINDow", "XY", "ROLL"),
            "TIMebase:REFerence": Choice("CENTer", "LEFT", "RIGHt"),
            "TIMebase:RANGe": Number(2e-5, 1e-8, 500),
            "TIMebase:POSition": Number(0.0),
            "CHANnel#:DISPlay": Flag(),
            "CHANnel#:SCALe": VOLTS_PER_DIV,
            "CHANnel#:OFFSet": Number(CENTRE_V),
            "CHANnel#:PROBe": Number(1.0, 1e-3, 1e4),
            "CHANnel#:IMPedance": Choice("ONEMeg", "FIFTy"),
            "CHANnel#:BWLimit": Flag(),
            "CHANnel#:COUPling": Choice("DC", "AC"),
            "CHANnel#:INVert": Flag(),
            "TRIGger:MODE": Choice("EDGE", "GLITch", "PATTern"),
            "TRIGger:SWEep": Choice("AUTO", "NORMal"),
            "TRIGger:EDGE:SOURce": Choice(*_CHANNELS, "EXTernal"),
            "TRIGger:EDGE:SLOPe": Choice("POSitive", "NEGative"),
            "TRIGger:EDGE:LEVel": LEVEL_V,
            "ACQuire:TYPE": Choice(*_TYPES),
            "ACQuire:COUNt": Count(8, 2, 65536),
            "ACQuire:MODE": Choice("RTIMe", "SEGMented"),
            "ACQuire:SEGMented:COUNt": Count(2, 2, 50 if self._basic else 1000),
            "ACQuire:SEGMented:INDex": Count(1, 1, 1000),
            "WAVeform:SOURce": Choice(*_CHANNELS),
            "WAVeform:FORMat": Choice(*_FORMATS),
            "WAVeform:BYTeorder": Choice("MSBFirst", "LSBFirst"),
            "WAVeform:UNSigned": Flag(True),
            "WAVeform:POINts": _POINTS,
            "WAVeform:POINts:MODE": Choice("NORMal", "MAXimum", "RAW"),
        }

    def left_by_a_user(self) -> dict[str, Any]:
        return super().left_by_a_user() | {
            "TIMebase:REFerence": "LEFT",
            "ACQuire:TYPE": "PEAK",
            "ACQuire:MODE": "SEGMented",
            "WAVeform:FORMat": "ASCii",
            "WAVeform:UNSigned": False,
            "WAVeform:POINts": 100,
        }

    def converse(self, client: Client) -> None:
        self.wiring.pause(self.wiring.quirk_s(_FIRST_REPLY_S * self._is_2000x))
        super().converse(client)

    def before(self, header: str) -> None:
        super().before(header)
        if header == "ACQuire:SEGMented:INDex" and self._is_hd3:
            self.wiring.pause(self.wiring.quirk_s(_SEGMENT_S / 2))  # it is set, and then read back

    def full_axis(self) -> Axis:
        span_s, points = self.get("TIMebase:RANGe"), self.get("WAVeform:POINts")
        if self.get("WAVeform:POINts:MODE") == "NORMal":
            points = min(points, _MEASUREMENT_POINTS)
        before = {"LEFT": 0.1, "CENTer": 0.5, "RIGHt": 0.9}[self.get("TIMebase:REFerence")]
        return Axis(self.get("TIMebase:POSition") - before * span_s, span_s / points, points)

    def vertical(self, channel: int) -> tuple[float, float]:
        return self.get("CHANnel#:SCALe", channel), self.get("CHANnel#:OFFSet", channel)

    @command("SINGle", "RUN", "DIGitize _")
    def _single(self, _sources: str = "") -> None:
        self.arm(self.get("ACQuire:SEGMented:COUNt") if self.get("ACQuire:MODE") == "SEGMented" else 1)

    def arm(self, sweeps: int, ago_s: float = 0.0) -> None:
        super().arm(sweeps, ago_s)
        self._armed_event = self._running

    @command("TRIGger:EDGE:LEVel _")
    def _set_level(self, text: str) -> None:
        self.put("TRIGger:EDGE:LEVel", self.limited_level(text))

    @command("STOP")
    def _stop(self) -> None:
        self.stop()

    @command("AER?")
    def _arm_event(self) -> str:
        event, self._armed_event = self._armed_event, False
        return f"{event:+d}"

    @command("OPERegister:CONDition?")
    def _condition(self) -> str:
        return f"{4096 + 8 * self.poll_running():+d}"

    @command("WAVeform:SEGMented:COUNt?")
    def _segments_taken(self) -> str:
        return f"{self.taken if self.get('ACQuire:MODE') == 'SEGMented' else 0:+d}"

    @command("WAVeform:POINts _")
    def _set_points(self, text: str) -> None:
        if text.upper() in ("MAX", "MAXIMUM"):
            self.put("WAVeform:POINts:MODE", "MAXimum")
            text = str(_MEASUREMENT_POINTS)
        self.put("WAVeform:POINts", _POINTS.parse(text))

    @command("WAVeform:PREamble?")
    def _preamble(self) -> str:
        self._preambles += 1
        if self.wiring.quirks and self._is_2000x and self._preambles % _PREAMBLES_PER_BLANK == 0:
            return "+0"
        channel, axis, dtype = self._channel, self.axis(), np.dtype(self._dtype)
        reference = 2 ** (8 * dtype.itemsize - 1) if dtype.kind == "u" else 0
        return (
            f"{_FORMATS[self.get('WAVeform:FORMat')]:+d},{_TYPES.index(self.get('ACQuire:TYPE')):+d},"
            f"{axis.points * self.has_data(channel):+d},+1,{axis.dt_s:+.8E},{axis.t0_s:+.8E},+0,"
            f"{self.volts_per_code(channel, dtype.itemsize):+.8E},{self.vertical(channel)[1]:+.8E},"
            f"{reference:+d}"
        )

    @command("WAVeform:DATA?")
    def _data(self) -> bytes:
        if not self.has_data(self._channel):
            raise conflict()
        index = min(self.get("ACQuire:SEGMented:INDex"), self.taken) - 1
        bulk = not self._basic and self.get("WAVeform:SEGMented:ALL")
        repeats = self.fault("repeated-segment") or (self.wiring.quirks and self._is_hd3)
        frames = slice(None) if bulk and not repeats else slice(index, index + 1)
        if self.get("WAVeform:FORMat") == "ASCii":
            text = ",".join(f"{volts: .6e}" for volts in self.volts(self._channel, frames).flat)
            return self.blocks([text.encode("ascii")])
        codes = self.codes(self._channel, self._dtype, frames)
        if self.fault("holes"):
            codes[:, : codes.shape[1] // 10] = np.iinfo(codes.dtype).min
        return self.blocks([codes.tobytes() * (self.taken // len(codes) if bulk else 1)])

    @property
    def _channel(self) -> int:
        return int(self.get("WAVeform:SOURce")[-1])

    @property
    def _dtype(self) -> str:
        order = "<" if self.get("WAVeform:BYTeorder") == "LSBFirst" else ">"
        kind = "u" if self.get("WAVeform:UNSigned") else "i"
        return f"{order}{kind}{1 if self.get('WAVeform:FORMat') == 'BYTE' else 2}"
