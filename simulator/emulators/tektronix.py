"""A Tektronix 4/5/6 Series, DPO5000/7000 or MDO/DPO bench oscilloscope."""

import re
import time
from typing import Any

import numpy as np

from simulator.emulators.scope import CENTRE_V, LEVEL_V, VOLTS_PER_DIV, Axis, ScopeEmulator
from simulator.emulators.scpi import command
from simulator.emulators.values import Choice, Count, Flag, Number, Rejected, Value, illegal_value, short_form

_ENCODINGS = {"RIBinary": ">i", "RPBinary": ">u", "SRIbinary": "<i", "SRPbinary": "<u", "ASCIi": ">i"}
_BENCH_LENGTHS = (1000, 10_000, 100_000, 1_000_000, 5_000_000, 10_000_000)
_MAX_FRAMES = 2000
_ARMING_S = 0.05  # a guess: it is known only to say ARMED before READY
_OLD_POSITION_DIV = -2.0  # an older model folds the trace's position into YOFF


class TektronixEmulator(ScopeEmulator):
    default_model = "MSO58LP"
    models = r"MSO[456]\d(B|LP)?|MDO[34]\d+\w*|(DPO|MSO)[23457]\d{3}\w*"
    identity_format = "TEKTRONIX,{model},EMULATED,CF:91.1CT FV:2.4.4.1152"
    timing_headers = ("HORizontal:MODe:SAMPLERate", "HORizontal:SCAle")
    trigger_source_header = "TRIGger:A:EDGE:SOUrce"
    channel_header = "CH#"
    scale_keyword = "SCAle"
    any_abbreviation = True
    keeps_unread_replies = True

    _ready_at_s = 0.0

    def define_settings(self) -> dict[str, Value]:
        self._modern = re.fullmatch(r"MSO\d\d(B|LP)?", self.model) is not None
        self._fast_frame = self._modern or self.model[3] in "57"
        self.adc_bits, self.inputs = (12, int(self.model[4])) if self._modern else (8, 4)
        self.switch_header = "DISplay:GLObal:CH#:STATE" if self._modern else "SELect:CH#"
        channels = [f"CH{number}" for number in range(1, self.inputs + 1)]
        aux = [] if re.fullmatch(r"MSO5\d", self.model) else ["AUXiliary" if self._fast_frame else "AUX"]
        return {
            "HEADer": Flag(True),
            "VERBose": Flag(),
            "ACQuire:STOPAfter": self._choice("RUNSTop", "SEQuence"),
            "ACQuire:MODe": self._choice("SAMple", "PEAKdetect", "HIRes", "AVErage", "ENVelope"),
            "CH#:SCAle": VOLTS_PER_DIV,
            "CH#:OFFSet": Number(
                CENTRE_V + (0 if self._modern else _OLD_POSITION_DIV * VOLTS_PER_DIV.default)
            ),
            "CH#:POSition": Number(0.0 if self._modern else _OLD_POSITION_DIV, -5, 5),
            self.switch_header: Flag(),
            "HORizontal:POSition": Number(50.0, 0, 100),
            "CH#:COUPling": self._choice("DC", "AC"),
            "TRIGger:A:EDGE:COUPling": self._choice("DC", "AC"),
            "CH#:INVert": Flag(),
            "CH#:BANdwidth": Number(1e9, 2e7, 1e10),
            "CH#:PROBEFunc:EXTAtten": Number(1.0, 1, 1),
            "TRIGger:A:HOLDoff:TIMe": Number(0.0, 0, 10),
            "TRIGger:A:TYPe": self._choice("EDGE", "WIDth"),
            "TRIGger:A:MODe": self._choice("AUTO", "NORMal"),
            "TRIGger:A:EDGE:SOUrce": self._choice(*channels, *aux),
            "TRIGger:A:EDGE:SLOpe": self._choice("RISe", "FALL"),
            "TRIGger:A:LEVel:CH#": LEVEL_V,
            "DATa:SOUrce": self._choice(*channels),
            "DATa:ENCdg": self._choice(*_ENCODINGS),
            "WFMOutpre:BYT_Nr": Count(1, 1, 2),
            "DATa:STARt": Count(1, 1),
            "DATa:STOP": Count(500, 1),  # as an earlier client left it
            **(self._fast_frame_settings() if self._fast_frame else self._bench_settings()),
        }

    def _fast_frame_settings(self) -> dict[str, Value]:
        modern: dict[str, Value] = {
            "HORizontal:DELay:MODe": Flag(),
            "HORizontal:FASTframe:SUMFrame:STATE": Flag(),
            "ACQuire:SEQuence:NUMSEQuence": Count(1, 1),
            "DATa:RESample": Count(1, 1, 1),
        }
        older = {"HORizontal:MAIn:DELay:MODe": Flag(), "HORizontal:FASTframe:SUMFrame": self._choice("NONe")}
        return {
            **(modern if self._modern else older),  # type: ignore[dict-item]
            "TRIGger:AUXLevel": LEVEL_V,
            "HORizontal:MODe": self._choice("AUTO", "MANual"),
            "HORizontal:MODe:SAMPLERate": Number(6.25e9, 1, 25e9, steps=(1.25, 2.5, 3.125, 5, 6.25)),
            "HORizontal:MODe:RECOrdlength": Count(2500, 1000, 62_500_000),
            "HORizontal:FASTframe:STATE": Flag(),
            "HORizontal:FASTframe:COUNt": Count(2, 2, _MAX_FRAMES),
            "DATa:FRAMESTARt": Count(1, 1),
            "DATa:FRAMESTOP": Count(1, 1),
        }

    def _bench_settings(self) -> dict[str, Value]:
        oldest: dict[str, Value] = {
            "DATa:RESOlution": self._choice("REDUced", "FULL"),
            "DATa:COMPosition": self._choice("COMPOSITE_YT", "SINGULAR_YT"),
        }
        return {
            **(oldest if self.model[3] == "2" else {}),
            "TRIGger:A:LEVel:AUXin": LEVEL_V,
            "HORizontal:DELay:MODe": Flag(),
            "HORizontal:SCAle": Number(4e-6, 1e-9, 1000, steps=(1, 2, 4)),
            "HORizontal:RECOrdlength": Count(10_000),
        }

    def _choice(self, *keywords: str) -> Choice:
        return Choice(
            *keywords, answer=lambda word: word.upper() if self.get("VERBose") else short_form(word)
        )

    def left_by_a_user(self) -> dict[str, Any]:
        return super().left_by_a_user() | {
            "ACQuire:MODe": "ENVelope",
            "CH#:POSition": 3.0,
            "DATa:ENCdg": "ASCIi",
            "DATa:STARt": 50,
        }

    def knows(self, header: str) -> bool:
        if "FRAM" in header.upper():
            return self._fast_frame
        if header.startswith("HORizontal:RECOrdlength"):
            return not self._fast_frame
        if header.startswith("DATa:WIDth"):
            return self._modern or not self._fast_frame
        return header != "SYSTem:ERRor?"

    def label(self, header: str, reply: bytes) -> bytes:
        named = self.get("HEADer") and not header.startswith("*")
        return f":{header.rstrip('?')} ".encode("latin-1") + reply if named else reply

    def full_axis(self) -> Axis:
        if self._fast_frame:
            points, dt_s = (
                self.get("HORizontal:MODe:RECOrdlength"),
                1 / self.get("HORizontal:MODe:SAMPLERate"),
            )
        else:
            points = self.get("HORizontal:RECOrdlength")
            dt_s = 10 * self.get("HORizontal:SCAle") / points
        before = round(points * self.get("HORizontal:POSition") / 100)
        return Axis((0.25 - before) * dt_s, dt_s, points)  # the trigger falls between samples

    def vertical(self, channel: int) -> tuple[float, float]:
        scale = self.get("CH#:SCAle", channel)
        return scale, self.get("CH#:OFFSet", channel) - self.get("CH#:POSition", channel) * scale

    @command("HORizontal:RECOrdlength _")
    def _set_length(self, text: str) -> None:
        wanted = Count(0, 1).parse(text)
        self.put("HORizontal:RECOrdlength", min(_BENCH_LENGTHS, key=lambda length: abs(length - wanted)))

    @command("HORizontal:SCAle?")
    def _scale(self) -> str:
        axis = self.full_axis()
        return f"{axis.points * axis.dt_s / 10:.9E}"

    @command("HORizontal:SAMPLERate?")
    def _sample_rate(self) -> str:
        return f"{1 / self.full_axis().dt_s:.9E}"

    @command("DATa:WIDth _")
    def _set_width(self, text: str) -> None:
        self.put("WFMOutpre:BYT_Nr", Count(1, 1, 2).parse(text))

    @command("ACQuire:STATE _")
    def _set_state(self, text: str) -> None:
        if text.upper() in ("1", "ON", "RUN"):
            arming_s = self.wiring.quirk_s(_ARMING_S)
            self._ready_at_s = time.perf_counter() + arming_s
            self.arm(self.get("HORizontal:FASTframe:COUNt") if self._frames_on else 1, -arming_s)
        elif text.upper() in ("0", "OFF", "STOP"):
            self.stop()
        else:
            raise illegal_value()

    @command("ACQuire:STATE?")
    def _state(self) -> str:
        return str(int(self.poll_running()))

    @command("TRIGger:STATE?")
    def _trigger_state(self) -> str:
        return "SAVE" if not self._running else "ARMED" if time.perf_counter() < self._ready_at_s else "READY"

    @command("TRIGger:A:LEVel:CH# _")
    def _set_level(self, channel: int, text: str) -> None:
        self.put("TRIGger:A:LEVel:CH#", self.limited_level(text), channel)

    @command("HORizontal:FASTframe:MAXFRames?")
    def _max_frames(self) -> str:
        return str(_MAX_FRAMES)

    @command("ACQuire:NUMFRAMESACQuired?")
    def _frames_taken(self) -> str:
        return str(self.taken)

    @command("ALLEv?")
    def _all_events(self) -> str:
        events, self.errors = self.errors, []
        texts = (f'{-event.code},"{event.text}; "' for event in events)
        return ",".join(texts) or '0,"No events to report - queue empty"'

    @command("WFMOutpre:PT_Fmt?")
    def _point_format(self) -> str:
        return "ENV" if self.get("ACQuire:MODe") in ("PEAKdetect", "ENVelope") else "Y"

    @command("WFMOutpre:XUNit?", "HORizontal:MAIn:UNIts?")
    def _time_unit(self) -> str:
        return '"s"'

    @command("WFMOutpre:YUNit?")
    def _vertical_unit(self) -> str:
        return '"V"'

    @command("WFMOutpre:ENCdg?")
    def _encoding(self) -> str:
        return self._choice("BINary").show("ASCii" if self.get("DATa:ENCdg") == "ASCIi" else "BINary")

    @command("WFMOutpre:BN_Fmt?")
    def _number_format(self) -> str:
        return "RP" if self._dtype.kind == "u" else "RI"

    @command("WFMOutpre:BYT_Or?")
    def _byte_order(self) -> str:
        return "LSB" if self.get("DATa:ENCdg").startswith("S") else "MSB"

    @command("WFMOutpre:NR_Pt?")
    def _points(self) -> str:
        return str(len(self._window))

    @command("WFMOutpre:XINcr?")
    def _interval(self) -> str:
        return f"{self.axis().dt_s:.9E}"

    @command("WFMOutpre:PT_Off?")
    def _trigger_index(self) -> str:
        """The 4/5/6 Series count to the trigger; older models put all of the offset into XZERO."""
        axis = self.axis()
        return str(round(-axis.t0_s / axis.dt_s) - self._window.start if self._modern else 0)

    @command("WFMOutpre:XZEro?")
    def _time_zero(self) -> str:
        axis = self.axis()
        return f"{axis.t0_s + (self._window.start + int(self._trigger_index())) * axis.dt_s:.9E}"

    @command("WFMOutpre:YMUlt?")
    def _step(self) -> str:
        return f"{self.volts_per_code(self._channel, self._dtype.itemsize):.9E}"

    @command("WFMOutpre:YOFf?")
    def _origin_code(self) -> str:
        middle = 2 ** (8 * self._dtype.itemsize - 1) if self._dtype.kind == "u" else 0
        divisions = 0 if self._modern else self.get("CH#:POSition", self._channel)
        return f"{middle + divisions * self.codes_per_div * 256 ** (self._dtype.itemsize - 1):.9E}"

    @command("WFMOutpre:YZEro?")
    def _origin_volts(self) -> str:
        channel = self._channel
        return f"{self.vertical(channel)[1] if self._modern else self.get('CH#:OFFSet', channel):.9E}"

    @command("CURVe?")
    def _curve(self) -> bytes:
        codes = self.codes(self._channel, self._dtype.str)[:, self._window.start : self._window.stop]
        if self._frames_on:
            codes = codes[min(self.get("DATa:FRAMESTARt"), self.taken) - 1 : self.get("DATa:FRAMESTOP")]
        if self.fault("repeated-segment"):
            codes = codes[:1].repeat(len(codes), axis=0)
        if self.get("DATa:ENCdg") == "ASCIi":
            return ",".join(map(str, codes.flat)).encode("ascii")
        return self.blocks(
            [row.tobytes() for row in codes] if self._modern and len(codes) else [codes.tobytes()]
        )

    @property
    def _frames_on(self) -> bool:
        return self._fast_frame and self.get("HORizontal:FASTframe:STATE")

    @property
    def _channel(self) -> int:
        channel = int(self.get("DATa:SOUrce")[2:])
        if not self.has_data(channel):
            raise Rejected(-2244, "Source waveform is not active")
        return channel

    @property
    def _window(self) -> range:
        return range(self.axis().points)[self.get("DATa:STARt") - 1 : self.get("DATa:STOP")]

    @property
    def _dtype(self) -> np.dtype:
        return np.dtype(f"{_ENCODINGS[self.get('DATa:ENCdg')]}{self.get('WFMOutpre:BYT_Nr')}")
