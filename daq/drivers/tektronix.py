"""Tektronix oscilloscopes: the 4, 5 and 6 Series, and the older DPO and MDO."""

import math
import re

import numpy as np

from daq.drivers.conversation import IGNORED
from daq.drivers.layout import Layout
from daq.drivers.scope import Scope
from daq.drivers.scope_controls import State
from daq.limits import MAX_POINTS

_RECORD_LENGTHS = (1000, 10_000, 100_000, 1_000_000, 5_000_000, 10_000_000)
_ERROR_BITS = 0b0011_1100  # of *ESR?: query, device, execution and command error
_EVENT = re.compile(r'(\d+),"((?:[^"]|"")*)"')
_SCALE_QUERIES = ("BYT_Nr", "NR_Pt", "XINcr", "XZEro", "PT_Off", "YMUlt", "YOFf", "YZEro")


class Tektronix(Scope):
    description = "Tektronix 4/5/6 Series MSO, and DPO/MSO/MDO 2000 to 7000 oscilloscopes"
    checked_against = "its emulator, which QCoDeS and scpi-instrument-control also read; no hardware"
    identities = r"TEKTRONIX,(MSO[456]\d|LPD6|MDO[34]|(DPO|MSO|DSA)[23457]\d{3})"
    arm_command = "ACQuire:STATE 1"
    stop_lingers_s = math.inf

    @property
    def _is_series_456(self) -> bool:
        return re.match(r"(MSO[456]\d|LPD6\d)(?!\d)", self.model) is not None

    @property
    def _is_dpo_5000(self) -> bool:
        """Or 7000."""
        return re.match(r"(DPO|MSO|DSA)[57]\d{3}", self.model) is not None

    @property
    def _has_fast_frame(self) -> bool:
        return self._is_series_456 or self._is_dpo_5000

    def read_errors(self) -> list[str]:
        if not self.scpi.integer("*ESR?") & _ERROR_BITS:
            return []
        events = [(int(code), text) for code, text in _EVENT.findall(self.scpi.query("ALLEv?"))]
        return [
            f'{code},"{text[:120]}"' for code, text in events if code not in (0, 1, 401) and code // 100 != 5
        ]

    def configure(self) -> int:
        scpi = self.scpi
        scpi.set("HEADer", "OFF")
        scpi.set("VERBose", "ON")
        scpi.set("ACQuire:STATE", 0)
        if self._has_fast_frame:
            scpi.prefer("ACQuire:FASTAcq:STATE OFF" if self._is_series_456 else "FASTAcq:STATE OFF")
        scpi.set("ACQuire:STOPAfter", "SEQuence")
        scpi.set("ACQuire:MODe", "SAMple")
        if self._is_series_456:
            scpi.set("ACQuire:SEQuence:NUMSEQuence", 1)
        if self._has_fast_frame:
            scpi.set("HORizontal:FASTframe:STATE", "OFF")
        for channel in self.switched_on:
            scpi.set(
                f"DISplay:GLObal:CH{channel}:STATE" if self._is_series_456 else f"SELect:CH{channel}", "ON"
            )
            scpi.prefer(f"CH{channel}:COUPling DC", f"CH{channel}:INVert OFF")
        for channel in self.channels if self.settings.range_v else ():
            scpi.set(f"CH{channel}:POSition", 0)
            self.set_range(f"CH{channel}:SCAle", f"CH{channel}:OFFSet", divisions=10)
        self._configure_trigger()
        scpi.set("HORizontal:MAIn:DELay:MODe" if self._is_dpo_5000 else "HORizontal:DELay:MODe", "OFF")
        scpi.set("HORizontal:POSition", 0, within=0.5)
        return self._set_rate_and_length() if self._has_fast_frame else self._set_scale_and_length()

    def _configure_trigger(self) -> None:
        scpi, sync = self.scpi, self.settings.trigger_channel
        aux = ("AUXiliary", "TRIGger:AUXLevel") if self._has_fast_frame else ("AUX", "TRIGger:A:LEVel:AUXin")
        source, level_header = (f"CH{sync}", f"TRIGger:A:LEVel:CH{sync}") if sync else aux
        if sync:
            scpi.prefer(f"CH{sync}:POSition 0")
            self.set_sync_range(f"CH{sync}:SCAle", f"CH{sync}:OFFSet")
        scpi.prefer("TRIGger:B:STATE OFF")
        scpi.set("TRIGger:A:TYPe", "EDGE")
        scpi.set("TRIGger:A:MODe", "NORMal")
        self.set_trigger_source("TRIGger:A:EDGE:SOUrce", source)
        scpi.set("TRIGger:A:EDGE:SLOpe", self.by_slope("RISe", "FALL"))
        scpi.prefer("TRIGger:A:EDGE:COUPling DC", "TRIGger:A:HOLDoff:TIMe 1E-6")
        self.set_level(level_header)

    def _set_rate_and_length(self) -> int:
        self.scpi.set("HORizontal:MODe", "MANual")
        wanted = math.ceil(max(self.settings.points, _RECORD_LENGTHS[0]) / self.setup.duration_s)
        rate = self.scpi.set_between("HORizontal:MODe:SAMPLERate", wanted, 0.39 * wanted, 2.6 * wanted)
        points = max(math.ceil(rate * self.setup.duration_s - 1e-6), _RECORD_LENGTHS[0])
        self.scpi.set("HORizontal:MODe:RECOrdlength", points, within=0.005 * points)
        return points

    def _set_scale_and_length(self) -> int:
        lengths = [length for length in _RECORD_LENGTHS if length >= self.settings.points]
        points = self.first_offered("HORizontal:RECOrdlength", lengths)
        self.set_timebase("HORizontal:SCAle", divisions=10)
        return points or self.record_points()

    def record_points(self) -> int:
        return self.scpi.integer(f"HORizontal{':MODe' if self._has_fast_frame else ''}:RECOrdlength?")

    def configure_transfer(self) -> None:
        scpi = self.scpi
        scpi.set("DATa:SOUrce", f"CH{self.channels[0]}")
        scpi.set("DATa:ENCdg", "SRIbinary")
        scpi.write(f"WFMOutpre:BYT_Nr {self._code_bytes}")  # its query needs a record; select_channel asks
        scpi.set("DATa:STARt", 1)
        scpi.write(f"DATa:STOP {MAX_POINTS}")  # it does not follow the record length, and may be clamped
        if self._is_series_456:
            scpi.set("DATa:RESample", 1)
        if re.match(r"(DPO|MSO)2\d{3}", self.model):
            scpi.set("DATa:RESOlution", "FULL")
            scpi.set("DATa:COMPosition", "SINGULAR_YT")

    @property
    def _code_bytes(self) -> int:
        return (self.settings.sample_bits or (16 if self._is_series_456 else 8)) // 8

    def segment_limit(self, wanted: int) -> int:
        if not self._has_fast_frame:
            return 1
        self.scpi.set("HORizontal:FASTframe:STATE", "ON")
        if self._is_series_456:
            self.scpi.set("HORizontal:FASTframe:SUMFrame:STATE", "OFF")
        else:
            self.scpi.set("HORizontal:FASTframe:SUMFrame", "NONe")
        return min(wanted, self.scpi.integer("HORizontal:FASTframe:MAXFRames?"))

    def set_sweeps(self, sweeps: int) -> None:
        if self._has_fast_frame:
            self.scpi.set("HORizontal:FASTframe:STATE", "ON" if sweeps > 1 else "OFF")
        if sweeps > 1:
            self.scpi.set("HORizontal:FASTframe:COUNt", sweeps)

    def start(self) -> None:
        self.scpi.write("ACQuire:STATE 0", self.arm_command)

    def state(self) -> State:
        if self.scpi.integer("ACQuire:STATE?") == 0:
            return State.STOPPED
        waiting = dict.fromkeys(("REA", "TRIG"), State.WAITING)
        return self.ask_state("TRIGger:STATE?", waiting | dict.fromkeys(("ARM", "AUTO", "SAV"), State.ARMING))

    def peek(self) -> np.ndarray | None:
        """With no record, its queries go unanswered."""
        self.scpi.set("DATa:SOUrce", f"CH{self.channels[0]}")
        points = self.scpi.query_if_known("WFMOutpre:NR_Pt?") or ""
        if not (points.isdecimal() and 0 < int(points) <= MAX_POINTS):
            return None
        if self.sweeps > 1:
            self.select_frame(0, 1)
        payload = self.scpi.block("CURVe?", int(points) * self._code_bytes)
        return np.frombuffer(payload, f"<i{self._code_bytes}")[None]

    def sweeps_taken(self) -> int:
        return self.scpi.integer("ACQuire:NUMFRAMESACQuired?")

    def select_channel(self, channel: int) -> Layout:
        self.scpi.set("DATa:SOUrce", f"CH{channel}")
        self.refuse_pairs("WFMOutpre:PT_Fmt?", self.scpi.query("WFMOutpre:PT_Fmt?").upper() == "ENV")
        width, points, dt_s, shift_s, trigger_index, step_v, origin, origin_v = (
            self.scpi.number(f"WFMOutpre:{query}?") for query in _SCALE_QUERIES
        )
        if width != self._code_bytes:
            raise self.scpi.error(
                f"WFMOutpre:BYT_Nr {self._code_bytes}", f"it reads back as {width:g}", IGNORED
            )
        t0_s, offset_v = shift_s - trigger_index * dt_s, origin_v - origin * step_v
        return Layout("WFMOutpre:NR_Pt?", f"<i{self._code_bytes}", int(points), t0_s, dt_s, step_v, offset_v)

    def select_frame(self, index: int, taken: int) -> None:
        self._select_frames(index + 1, index + 1)

    def read_frame(self, layout: Layout) -> bytes:
        return self.scpi.block("CURVe?", layout.frame_bytes)

    def read_bulk(self, layout: Layout, taken: int) -> bytes:
        self._select_frames(1, taken)
        return self.scpi.block("CURVe?", taken * layout.frame_bytes, at_most=True)

    def _select_frames(self, first: int, last: int) -> None:
        self.scpi.set("DATa:FRAMESTARt", first)
        self.scpi.set("DATa:FRAMESTOP", last)
