"""Keysight InfiniiVision oscilloscopes."""

import math

from daq.drivers.layout import Layout
from daq.drivers.scope import Scope
from daq.drivers.scope_controls import State

_RUN_BIT = 8
_PEAK_DETECT = 1
_MIN_POINTS = 100
_NARROW_EXTERNAL_V = 1.6  # some models have this range for the external input, besides 8 V


class Keysight(Scope):
    description = "Keysight InfiniiVision 1000X to 6000X and HD3 oscilloscopes"
    checked_against = "its emulator, which keyoscacquire and PyMeasure also read; no hardware"
    identities = r"(KEYSIGHT|AGILENT) TECHNOLOGIES,((DSO|MSO|EDU)-?X ?\d{4}[A-Z]|HD3\d\d)"
    arm_command = ":SINGle"
    stop_lingers_s = math.inf

    _has_bulk = False
    _bulk_on = False
    _seen_armed = False

    def configure(self) -> int:
        scpi, duration_s, sync = self.scpi, self.setup.duration_s, self.settings.trigger_channel
        scpi.query(":STOP;*OPC?")
        scpi.set(":TIMebase:MODE", "MAIN")
        scpi.set(":ACQuire:MODE", "RTIMe")
        scpi.set(":ACQuire:TYPE", "NORMal")
        scpi.set(":TIMebase:REFerence", "CENTer")
        scpi.set(":TIMebase:RANGe", duration_s, within=0.01 * duration_s)
        scpi.set(":TIMebase:POSition", duration_s / 2, within=0.005 * duration_s)
        for channel in self.switched_on:
            scpi.set(f":CHANnel{channel}:DISPlay", "ON")
            scpi.prefer(f":CHANnel{channel}:COUPling DC", f":CHANnel{channel}:INVert OFF")
        for channel in self.channels:
            self.set_range(f":CHANnel{channel}:SCALe", f":CHANnel{channel}:OFFSet", divisions=8)
        if sync:
            self.set_sync_range(f":CHANnel{sync}:SCALe", f":CHANnel{sync}:OFFSet")
        elif abs(self.setup.edge.level_v) > _NARROW_EXTERNAL_V:
            scpi.prefer(":EXTernal:RANGe 8")
        scpi.set(":TRIGger:MODE", "EDGE")
        scpi.set(":TRIGger:SWEep", "NORMal")
        self.set_trigger_source(":TRIGger:EDGE:SOURce", f"CHANnel{sync}" if sync else "EXTernal")
        scpi.set(":TRIGger:EDGE:SLOPe", self.by_slope("POSitive", "NEGative"))
        scpi.prefer(":TRIGger:EDGE:COUPling DC", ":TRIGger:EDGE:REJect OFF", ":TRIGger:HOLDoff 1E-6")
        self.set_level(":TRIGger:EDGE:LEVel")
        return self.settings.points

    def configure_transfer(self) -> None:
        bits = self.settings.sample_bits or (16 if self.model.startswith("HD") else 8)
        self.scpi.set(":WAVeform:FORMat", "WORD" if bits == 16 else "BYTE")
        self.scpi.set(":WAVeform:BYTeorder", "LSBFirst")
        self.scpi.set(":WAVeform:UNSigned", "ON")  # the hole and clip codes are known only for this
        # Its query answers with what the last record allows, so the preamble is the read-back.
        self.scpi.write(f":WAVeform:POINts {max(self.settings.points, _MIN_POINTS)}")
        self.scpi.set(":WAVeform:POINts:MODE", "RAW")
        self._has_bulk = self.scpi.offers(":WAVeform:SEGMented:ALL", "OFF")

    def segment_limit(self, wanted: int) -> int:
        if not self.scpi.offers(":ACQuire:MODE", "SEGMented"):
            return 1
        return self.largest_count(":ACQuire:SEGMented:COUNt", wanted)

    def set_sweeps(self, sweeps: int) -> None:
        self.scpi.set(":ACQuire:MODE", "SEGMented" if sweeps > 1 else "RTIMe")
        if sweeps > 1:
            self.scpi.set(":ACQuire:SEGMented:COUNt", sweeps)

    def start(self) -> None:
        self.scpi.query(":STOP;*OPC?")
        self.scpi.query(":AER?")  # reading clears it
        self._seen_armed = False
        self.scpi.write(self.arm_command)

    def state(self) -> State:
        if not self.scpi.integer(":OPERegister:CONDition?") & _RUN_BIT:
            return State.STOPPED
        return State.WAITING if self._has_armed() else State.ARMING

    def has_acquired(self) -> bool:
        return self._has_armed() or super().has_acquired()

    def _has_armed(self) -> bool:
        """The arm event is kept until it is read, however brief the acquisition was."""
        self._seen_armed = self._seen_armed or self.scpi.integer(":AER?") == 1
        return self._seen_armed

    def sweeps_taken(self) -> int:
        return self.scpi.integer(":WAVeform:SEGMented:COUNt?")

    def select_channel(self, channel: int) -> Layout:
        self._switch_bulk(False)  # so that the preamble counts the points of one segment
        self.scpi.set(":WAVeform:SOURce", f"CHANnel{channel}")
        query = ":WAVeform:PREamble?"
        form, kind, points, _, dt_s, t_s, t_index, step_v, origin_v, origin = self.scpi.numbers(query, 10)
        self.refuse_pairs(query, kind == _PEAK_DETECT)
        dtype = "<u2" if form else "u1"
        return Layout(
            query, dtype, int(points), t_s - t_index * dt_s, dt_s, step_v, origin_v - origin * step_v, 0
        )

    def select_frame(self, index: int, taken: int) -> None:
        self._switch_bulk(False)
        self.scpi.set(":ACQuire:SEGMented:INDex", index + 1)

    def read_frame(self, layout: Layout) -> bytes:
        return self.scpi.block(":WAVeform:DATA?", layout.frame_bytes)

    def read_bulk(self, layout: Layout, taken: int) -> bytes | None:
        if not self._has_bulk:
            return None
        self._switch_bulk(True)
        return self.scpi.block(":WAVeform:DATA?", taken * layout.frame_bytes, at_most=True)

    def _switch_bulk(self, on: bool) -> None:
        if on != self._bulk_on:
            self.scpi.set(":WAVeform:SEGMented:ALL", "ON" if on else "OFF")
            self._bulk_on = on
