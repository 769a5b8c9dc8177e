"""Siglent SDS oscilloscopes with the SCPI-style command set."""

import math
import re
import struct
from dataclasses import dataclass

import numpy as np

from daq.drivers.blocks import OUT_OF_STEP
from daq.drivers.conversation import NoDataYet
from daq.drivers.filling import FillingTime
from daq.drivers.layout import Layout
from daq.drivers.scope import Scope
from daq.drivers.scope_controls import State
from daq.waveforms import Waveforms

_PREAMBLE = ":WAVeform:PREamble?"
_DESCRIPTOR_BYTES = 346
_MAX_STAMP_BYTES = 2**20
_DIVISIONS = 10
# Each model has a few of these, and which depends on the channels that are on.
_DEPTHS: tuple[int, ...] = (
    10_000,
    12_500,
    20_000,
    25_000,
    50_000,
    100_000,
    125_000,
    200_000,
    250_000,
    500_000,
    625_000,
)
_DEPTHS += (1_000_000, 1_250_000, 2_000_000, 2_500_000, 5_000_000, 6_250_000, 10_000_000)
# Guesses at the trigger period. Only the SDS800X HD is known to stay at Ready, so it is stopped sooner.
_EAGER_PERIOD_S, _PATIENT_PERIOD_S = 0.05, 0.2
_STATES = {
    "STOP": State.STOPPED,
    "FSTOP": State.STOPPED,
    "READY": State.WAITING,
    "TRIG": State.WAITING,
    "ARM": State.ARMING,
    "AUTO": State.ARMING,
    "ROLL": State.ARMING,
}


@dataclass(frozen=True)
class _Descriptor:
    raw: bytes

    def field(self, kind: str, offset: int) -> float:
        return struct.unpack_from(f"<{kind}", self.raw, offset)[0]

    @property
    def frames_in_transfer(self) -> int:
        return int(self.field("i", 144))

    @property
    def frames_acquired(self) -> int:
        return int(self.field("i", 148))

    def layout(self, seconds_per_div: float) -> Layout:
        words, probe, codes_per_div = self.field("h", 32), self.field("f", 328), self.field("f", 164)
        if not words and codes_per_div > 256:  # HD models give the 16-bit figure for bytes too
            codes_per_div /= 256
        return Layout(
            _PREAMBLE,
            dtype=(">i2" if self.field("h", 34) else "<i2") if words else "i1",
            points=int(self.field("i", 116)),
            t0_s=self.field("d", 180) - seconds_per_div * _DIVISIONS / 2,
            dt_s=self.field("f", 176),
            volts_per_code=self.field("f", 156) * probe / codes_per_div if codes_per_div else 0.0,
            offset_v=-self.field("f", 160) * probe,
        )


def _depth_name(points: int) -> str:
    return f"{points / 1e6:g}M" if points >= 1e6 else f"{points / 1e3:g}k"


class Siglent(Scope):
    description = "Siglent SDS2000X Plus, SDS5000X and SDS800X/1000X/2000X HD oscilloscopes"
    checked_against = "its emulator, which scpi-instrument-control and PyMeasure also read; no hardware"
    identities = r"SIGLENT[^,]*,SDS(\d{3,4}X ?(HD|PLUS)|5\d{3}X)"
    arm_command = ":TRIGger:MODE SINGle"
    stop_lingers_s = math.inf
    frame_s = 0.05

    _sends_bulk: bool | None = None  # not yet known

    @property
    def _is_hd(self) -> bool:
        return "HD" in self.model

    @property
    def _is_800x(self) -> bool:
        return re.match(r"SDS8\d\dX", self.model) is not None

    def read_errors(self) -> list[str]:
        """Only the HD models are known to have an error queue. The others rely on read-backs."""
        if self._is_hd:
            return self.scpi.error_queue()
        self.scpi.wait_until_done()
        return []

    def configure(self) -> int:
        scpi, sync = self.scpi, self.settings.trigger_channel
        scpi.write(":TRIGger:STOP")
        scpi.prefer(":HISTORy OFF", ":TIMebase:WINDow OFF")
        scpi.set(":ACQuire:SEQuence", "OFF")
        scpi.prefer(":TRIGger:MODE AUTO", ":TRIGger:RUN")  # the depth cannot change while it is stopped
        scpi.prefer(":ACQuire:MODE YT", ":ACQuire:MMANagement AUTO")
        scpi.set(":ACQuire:TYPE", "NORMal")
        for channel in self.switched_on:
            scpi.set(f":CHANnel{channel}:SWITch", "ON")
            scpi.prefer(f":CHANnel{channel}:COUPling DC", f":CHANnel{channel}:INVert OFF")
        for channel in self.channels:
            self.set_range(f":CHANnel{channel}:SCALe", f":CHANnel{channel}:OFFSet", 8, offset_sign=-1)
        span_s = self.set_timebase(":TIMebase:SCALe", _DIVISIONS)
        scpi.set(":TIMebase:DELay", span_s * self._centred_reference() / 100, within=0.002 * span_s)
        depths = {_depth_name(depth): depth for depth in _DEPTHS if depth >= self.settings.points}
        depth = self.first_offered(":ACQuire:MDEPth", depths)
        if sync:
            self.set_sync_range(f":CHANnel{sync}:SCALe", f":CHANnel{sync}:OFFSet", offset_sign=-1)
        scpi.set(":TRIGger:TYPE", "EDGE")
        # EX takes only small levels; EX5 is the same input divided by five.
        self.set_trigger_source(":TRIGger:EDGE:SOURce", f"C{sync}" if sync else "EX5")
        scpi.set(":TRIGger:EDGE:SLOPe", self.by_slope("RISing", "FALLing"))
        scpi.prefer(":TRIGger:EDGE:COUPling DC", ":TRIGger:EDGE:HOLDoff OFF")
        self.set_level(":TRIGger:EDGE:LEVel")
        scpi.prefer(":TRIGger:MODE NORMal")  # it is left running, so that setup_commands can set a depth
        return depths[depth] if depth else self.record_points()

    def record_points(self) -> int:
        return round(self.number_if_known(":ACQuire:POINts?") or self.settings.points)

    def _centred_reference(self) -> float:
        """The place on the screen that the delay counts from, in percent."""
        header = ":TIMebase:REFerence:POSition"
        self.scpi.prefer(":TIMebase:REFerence DELay", f"{header} 50")
        percent = self.number_if_known(f"{header}?")
        return 50 if percent is None else percent

    def configure_transfer(self) -> None:
        self.scpi.write(":TRIGger:STOP")
        self._filling = FillingTime(self.setup, _EAGER_PERIOD_S if self._is_800x else _PATIENT_PERIOD_S)
        # Bytes lose nothing on an 8-bit model, where some firmware miscounts a block of words.
        self.scpi.set(":WAVeform:WIDTh", "WORD" if self._is_hd and self.settings.sample_bits != 8 else "BYTE")
        self.scpi.set(":WAVeform:INTerval", 1)
        self.scpi.set(":WAVeform:STARt", 0)
        self.scpi.set(":WAVeform:POINt", 0)
        self._transfer_points = self.scpi.integer(":WAVeform:MAXPoint?")

    def segment_limit(self, wanted: int) -> int:
        """No more than fit one transfer: asking for a later part of a sequence hangs some models."""
        if not self.scpi.offers(":ACQuire:SEQuence", "ON"):
            return 1
        fitting = self._transfer_points // max(self.points, 1)
        return self.largest_count(":ACQuire:SEQuence:COUNt", min(wanted, fitting))

    def set_sweeps(self, sweeps: int) -> None:
        self.scpi.write(":TRIGger:STOP")
        self.scpi.set(":ACQuire:SEQuence", "ON" if sweeps > 1 else "OFF")
        if sweeps > 1:
            self.scpi.set(":ACQuire:SEQuence:COUNt", sweeps)

    def start(self) -> None:
        """Arming it while it waits would force a trigger."""
        self.scpi.write(":TRIGger:STOP")
        self.scpi.wait_until_done()
        self.scpi.write(self.arm_command)
        self._filling.restart()

    def state(self) -> State:
        return self.ask_state(":TRIGger:STATus?", _STATES)

    def finished(self) -> bool:
        """A full sequence may stay at Ready, and show its frames only once stopped. So the clock ends it."""
        stopped = super().finished()
        if self.sweeps == 1:
            return stopped
        if stopped:
            self._filling.note_ended(self.sweeps)
        if stopped or not self._filling.is_up(self.sweeps):
            return stopped
        try:
            taken = self.with_retries(self.sweeps_taken)
        except NoDataYet:
            taken = 0
        self._filling.note_stopped(taken, self.sweeps)
        if not taken:
            self.arm(self.sweeps)
        return taken > 0

    def peek(self) -> np.ndarray | None:
        """The frames of a sequence must be chosen first, or all of them might come."""
        if self.sweeps > 1 and self.select_channel(self.channels[0]).points:
            self.select_frame(0, 1)
        return super().peek()

    def fetch(self) -> dict[int, Waveforms]:
        """Asking for all frames makes some models lose them, so it is first tried on a batch already read."""
        waveforms = super().fetch()
        last = waveforms[self.channels[-1]].codes
        may_try = self.settings.readout == "auto" and not self._is_800x
        if may_try and self._sends_bulk is None and not np.array_equal(last[0], last[-1]):
            self._sends_bulk, taken = True, len(last) + self.unread_sweeps
            layout = self.select_channel(self.channels[-1])
            codes = layout.decode(self.read_bulk(layout, taken) or b"")
            sent = layout.waveforms(codes, self.setup.duration_s).codes
            self._sends_bulk = self._bulk_works = np.array_equal(sent[: len(last)], last)
            self.select_frame(0, taken)
        return waveforms

    def sweeps_taken(self) -> int:
        self.scpi.write(":TRIGger:STOP")  # some models give out frames only after this
        self.scpi.wait_until_done()
        self.scpi.set(":WAVeform:SOURce", f"C{self.channels[0]}")
        return self._descriptor().frames_acquired

    def select_channel(self, channel: int) -> Layout:
        self.scpi.set(":WAVeform:SOURce", f"C{channel}")
        return self._descriptor().layout(self.scpi.number(":TIMebase:SCALe?"))

    def select_frame(self, index: int, taken: int) -> None:
        self.scpi.set(":WAVeform:SEQuence", f"{index + 1},1")

    def read_frame(self, layout: Layout) -> bytes:
        """A long record comes in parts, which can be smaller than the scope says."""
        payload = bytearray(self._data(layout, layout.frame_bytes))
        if len(payload) < layout.frame_bytes:
            while missing := layout.frame_bytes - len(payload):
                self.scpi.set(":WAVeform:STARt", len(payload) // layout.code_bytes)
                payload += self._data(layout, missing)
            self.scpi.set(":WAVeform:STARt", 0)
        return bytes(payload)

    def read_bulk(self, layout: Layout, taken: int) -> bytes | None:
        if not self._sends_bulk:
            return None
        self.scpi.set(":WAVeform:SEQuence", "0,1")
        if self._descriptor().frames_in_transfer != taken:
            return None
        return self._data(layout, taken * layout.frame_bytes)

    def _data(self, layout: Layout, size: int) -> bytes:
        """Older firmware announces the samples of a block of words, not its bytes."""
        return self.scpi.block(":WAVeform:DATA?", size, at_most=True, may_count_words=layout.code_bytes == 2)

    def _descriptor(self) -> _Descriptor:
        raw = self.scpi.block(_PREAMBLE, _DESCRIPTOR_BYTES + _MAX_STAMP_BYTES, at_most=True)
        if not any(raw):
            raise self.scpi.no_data(_PREAMBLE, "the descriptor is blank")
        if len(raw) < _DESCRIPTOR_BYTES or not raw.startswith(b"WAVEDESC"):
            raise self.scpi.error(_PREAMBLE, "the reply is no descriptor", OUT_OF_STEP)
        return _Descriptor(raw)
