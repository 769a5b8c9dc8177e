"""A Rohde & Schwarz RTB2000, RTM3000 or RTA4000 oscilloscope."""

import threading
from typing import Any

from simulator.emulators.scope import CENTRE_V, LEVEL_V, SECONDS_PER_DIV, VOLTS_PER_DIV, Axis, ScopeEmulator
from simulator.emulators.scpi import command
from simulator.emulators.server import Client
from simulator.emulators.values import Choice, Count, Flag, Number, Value, conflict, short_form

_CHANNELS = [f"CH{number}" for number in range(1, 5)]
_FORMATS = {"ASCii": 0, "REAL,32": 0, "UINTeger,8": 1, "UINTeger,16": 2}  # bytes per code
_SCREEN_POINTS = 1200
_DIVISIONS = 12


class RohdeSchwarzEmulator(ScopeEmulator):
    default_model = "RTB2004"
    models = r"(RTB2|RTM3|RTA4)00[24]"
    identity_format = "Rohde&Schwarz,{model},1333.1005k04/000000,02.300"
    timing_headers = ("TIMebase:SCALe",)
    switch_header = "CHANnel#:STATe"
    trigger_source_header = "TRIGger:A:SOURce"
    inversion = ("POLarity", "INVerted")
    ac_coupling = "ACLimit"

    adc_bits = 10

    def define_settings(self) -> dict[str, Value]:
        self._one_client = threading.Lock()
        self._has_history = not self.model.endswith("2")  # the 2-channel models stand for those without
        self.inputs = int(self.model[-1])
        return {
            "ACQuire:TYPE": Choice("REFResh", "AVERage", "ENVelope"),
            "ACQuire:POINts": Count(1_000_000, 10_000, 20_000_000),
            "ACQuire:NSINgle:COUNt": Count(1, 1, 200),
            "TIMebase:SCALe": SECONDS_PER_DIV,
            "TIMebase:REFerence": Number(50.0, 8.33, 91.67),
            "TIMebase:POSition": Number(0.0),
            "CHANnel#:STATe": Flag(),
            "CHANnel#:COUPling": Choice("DCLimit", "ACLimit"),
            "CHANnel#:POLarity": Choice("NORMal", "INVerted"),
            "CHANnel#:SCALe": VOLTS_PER_DIV,
            "CHANnel#:OFFSet": Number(CENTRE_V),
            "CHANnel#:POSition": Number(0.0, -5, 5),
            "CHANnel#:DATA:POINts": Choice("DEFault", "MAXimum", "DMAXimum"),
            "TRIGger:A:MODE": Choice("AUTO", "NORMal"),
            "TRIGger:A:TYPE": Choice("EDGE", "WIDTh"),
            "TRIGger:A:SOURce": Choice(*_CHANNELS[: self.inputs], "EXTernanalog"),
            "TRIGger:A:EDGE:SLOPe": Choice("POSitive", "NEGative"),
            **{f"TRIGger:A:LEVel{number}": LEVEL_V for number in range(1, 6)},  # 5 is the external input
            "FORMat": Choice(*_FORMATS, answer=lambda form: "ASC,0" if form == "ASCii" else short_form(form)),
            "FORMat:BORDer": Choice("MSBFirst", "LSBFirst"),
        }

    def left_by_a_user(self) -> dict[str, Any]:
        return super().left_by_a_user() | {
            "ACQuire:TYPE": "ENVelope",
            "ACQuire:NSINgle:COUNt": 7,
            "TIMebase:REFerence": 8.33,
            "CHANnel#:POSition": 3.0,
        }

    def converse(self, client: Client) -> None:
        """A second client connects, but gets no replies while the first is there."""
        with self._one_client:
            super().converse(client)

    def reset(self) -> None:
        super().reset()
        self._back = 0  # frames before the newest
        self._channel = 1  # of the data query that is being answered

    def full_axis(self) -> Axis:
        span_s = _DIVISIONS * self.get("TIMebase:SCALe")
        whole = self.get("CHANnel#:DATA:POINts", self._channel) != "DEFault"
        points = self.get("ACQuire:POINts") if whole else _SCREEN_POINTS
        t0_s = self.get("TIMebase:POSition") - span_s * self.get("TIMebase:REFerence") / 100
        return Axis(t0_s, span_s / points, points)

    def vertical(self, channel: int) -> tuple[float, float]:
        scale = self.get("CHANnel#:SCALe", channel)
        return scale, self.get("CHANnel#:OFFSet", channel) - self.get("CHANnel#:POSition", channel) * scale

    @command("*OPT?")
    def _options(self) -> str:
        return "B1,K15" if self._has_history else "0"

    @command("SINGle")
    def _single(self) -> None:
        self._back = 0
        self.arm(self.get("ACQuire:NSINgle:COUNt"))

    @command("TRIGger:A:LEVel5 _")
    def _set_external_level(self, text: str) -> None:
        self.put("TRIGger:A:LEVel5", LEVEL_V.parse(text))

    @command("TRIGger:A:LEVel# _")
    def _set_level(self, channel: int, text: str) -> None:
        self.put(f"TRIGger:A:LEVel{channel}", self.limited_level(text))

    @command("STOP")
    def _stop(self) -> None:
        self.stop()

    @command("ACQuire:STATe?")
    def _state(self) -> str:
        return "RUN" if self.poll_running() else "COMP" if self.acquisition.complete else "BRE"

    @command("ACQuire:AVAilable?")
    def _available(self) -> str:
        return str(self.taken if self._has_history else min(self.taken, 1))

    @command("CHANnel#:HISTory:CURRent _")
    def _select_frame(self, _channel: int, text: str) -> None:
        self._back = min(max(-Count(0).parse(text), 0), max(self.taken - 1, 0))  # clamped in silence

    @command("CHANnel#:HISTory:CURRent?")
    def _selected_frame(self, _channel: int) -> str:
        return str(-self._back)

    @command("CHANnel#:DATA:HEADer?")
    def _header(self, channel: int) -> str:
        axis = self._axis_of(channel)
        last_s = axis.t0_s + (axis.points - 1) * axis.dt_s
        pairs = self.get("ACQuire:TYPE") == "ENVelope"
        return f"{axis.t0_s:.9E},{last_s:.9E},{axis.points * self.has_data(channel)},{1 + pairs}"

    @command("CHANnel#:DATA:XINCrement?")
    def _interval(self, channel: int) -> str:
        return f"{self._axis_of(channel).dt_s:.9E}"

    @command("CHANnel#:DATA:YINCrement?")
    def _step(self, channel: int) -> str:
        return f"{self.volts_per_code(channel, _FORMATS[self.get('FORMat')] or 2):.9E}"

    @command("CHANnel#:DATA:YORigin?")
    def _origin(self, channel: int) -> str:
        return f"{self.vertical(channel)[1] - 128 * self.volts_per_code(channel, 1):.9E}"

    @command("CHANnel#:DATA?")
    def _data(self, channel: int) -> bytes:
        if not self.has_data(channel):
            raise conflict()
        self._channel, form = channel, self.get("FORMat")
        index = 0 if self.fault("repeated-segment") else self.taken - 1 - self._back
        frame = slice(index, index + 1)
        order = "<" if self.get("FORMat:BORDer") == "LSBFirst" else ">"
        if form == "ASCii":
            return ",".join(f"{volts:E}" for volts in self.volts(channel, frame).flat).encode("ascii")
        if form == "REAL,32":
            return self.blocks([self.volts(channel, frame).astype(f"{order}f4").tobytes()])
        return self.blocks([self.codes(channel, f"{order}u{_FORMATS[form]}", frame).tobytes()])

    def _axis_of(self, channel: int) -> Axis:
        self._channel = channel
        return self.axis()
