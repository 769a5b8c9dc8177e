"""Rigol oscilloscopes. Their record mode is segmented memory that is read frame by frame."""

import logging
import math
from dataclasses import dataclass

import numpy as np

from daq.drivers.layout import Layout
from daq.drivers.patience import patience
from daq.drivers.repeats import fingerprints, repeated_rows
from daq.drivers.scope import Scope
from daq.drivers.scope_controls import State
from daq.waveforms import Waveforms


@dataclass(frozen=True)
class _Family:
    divisions: int
    screen_points: int
    depths: tuple[int, ...]
    record_enable: str
    record_frames: str
    record_run: tuple[str, str, str]  # the header, and its words for start and stop
    frames_taken: str
    current_frame: str


_DECADES = (10_000, 100_000, 1_000_000, 10_000_000)
_DS1000Z = _Family(
    12,
    1200,
    tuple(depth * decade for decade in (1000, 10_000, 100_000, 1_000_000) for depth in (3, 6, 12))[:-1],
    ":FUNCtion:WRECord:ENABle",
    ":FUNCtion:WRECord:FEND",
    (":FUNCtion:WRECord:OPERate", "RUN", "STOP"),
    ":FUNCtion:WREPlay:FEND?",
    ":FUNCtion:WREPlay:FCURrent",
)
_MSO5000 = _Family(
    10,
    1000,
    _DECADES,
    ":RECord:ENABle",
    ":RECord:FRAMes",
    (":RECord:STARt", "ON", "OFF"),
    ":RECord:FRAMes?",
    ":RECord:CURRent",
)
_DHO = _Family(
    10,
    1000,
    _DECADES,
    ":RECord:WRECord:ENABle",
    ":RECord:WRECord:FRAMes",
    (":RECord:WRECord:OPERate", "RUN", "STOP"),
    ":RECord:WREPlay:FEND?",
    ":RECord:WREPlay:FCURrent",
)
_CHUNK_POINTS = 250_000
_SLOWEST_RUN_S = 2.0
_log = logging.getLogger(__name__)
_STATES = {
    "STOP": State.STOPPED,
    "WAIT": State.WAITING,
    "TD": State.WAITING,
    "RUN": State.ARMING,
    "AUTO": State.ARMING,
}


class Rigol(Scope):
    description = "Rigol DS1000Z, MSO5000, DHO and MHO oscilloscopes"
    checked_against = "its emulator, which QCoDeS and pydho800 also read; no hardware"
    identities = r"RIGOL TECHNOLOGIES,((DS|MSO)1\d{3}Z|MSO5\d{3}|[DM]HO\d)"
    arm_command = ":SINGle"
    stop_lingers_s = math.inf
    frame_s = 0.12

    _knows_wait: bool | None = None
    _is_idle = False  # known to have finished its last acquisition

    @property
    def _family(self) -> _Family:
        if self.model.startswith(("DHO", "MHO")):
            return _DHO
        return _MSO5000 if self.model.startswith("MSO5") else _DS1000Z

    @property
    def _reads_memory(self) -> bool:
        """Rather than the screen, which is quicker where its points suffice."""
        return self.settings.points > self._family.screen_points

    def configure(self) -> int:
        scpi, family, sync = self.scpi, self._family, self.settings.trigger_channel
        self._end_recording()
        self._can_record = scpi.offers(family.record_enable, "OFF")  # while on, it refuses :RUN and :STOP
        scpi.set(":TIMebase:MODE", "MAIN")
        self._run()  # the memory depth can be set only while it runs, and not in single sweep
        scpi.prefer(":TIMebase:DELay:ENABle OFF")
        if family is not _DS1000Z:
            scpi.prefer(
                ":TIMebase:HREFerence:MODE CENTer", *([":TIMebase:ROLL OFF"] if family is _DHO else [])
            )
        scpi.set(":ACQuire:TYPE", "NORMal")
        for channel in self.switched_on:
            scpi.set(f":CHANnel{channel}:DISPlay", "ON")
            scpi.prefer(f":CHANnel{channel}:COUPling DC", f":CHANnel{channel}:INVert OFF")
        for channel in self.channels if self.settings.range_v else ():
            scpi.set(f":CHANnel{channel}:VERNier", "ON")
            self.set_range(f":CHANnel{channel}:SCALe", f":CHANnel{channel}:OFFSet", 8, offset_sign=-1)
        span_s = self.set_timebase(":TIMebase:MAIN:SCALe", family.divisions)
        scpi.set(":TIMebase:MAIN:OFFSet", span_s / 2, within=0.002 * span_s)
        self._set_depth()
        if sync:
            self.set_sync_range(f":CHANnel{sync}:SCALe", f":CHANnel{sync}:OFFSet", offset_sign=-1)
        scpi.set(":TRIGger:MODE", "EDGE")
        self.set_trigger_source(":TRIGger:EDGE:SOURce", f"CHANnel{sync}" if sync else "EXT")
        scpi.set(":TRIGger:EDGE:SLOPe", self.by_slope("POSitive", "NEGative"))
        scpi.prefer(":TRIGger:COUPling DC", ":TRIGger:HOLDoff 1E-6")
        self.set_level(":TRIGger:EDGE:LEVel")
        return self.record_points()

    def record_points(self) -> int:
        if not self._reads_memory:
            return self._family.screen_points
        if (depth := self.scpi.query(":ACQuire:MDEPth?")).upper() == "AUTO":
            raise self.scpi.refused(":ACQuire:MDEPth", f"it reads back as {depth!r}")
        return self.scpi.integer(":ACQuire:MDEPth?")

    def _set_depth(self) -> None:
        depths = self._family.depths
        depths = tuple(depth for depth in depths if depth >= self.settings.points) or depths[-1:]
        for _ in patience(min(_SLOWEST_RUN_S, self.setup.timeout_s), self.setup.clock):
            is_running = self.ask_state(":TRIGger:STATus?", _STATES) is not State.STOPPED
            if self.first_offered(":ACQuire:MDEPth", depths) or is_running:
                return

    def _run(self) -> None:
        self.scpi.set(":TRIGger:SWEep", "NORMal")
        self.scpi.write(":RUN")
        self.scpi.wait_until_done()
        self._is_idle = False

    def _end_recording(self) -> None:
        header, _, stop = self._family.record_run
        self.scpi.prefer(f"{header} {stop}")

    def configure_transfer(self) -> None:
        # An 8-bit model pads WORD with a zero byte, which would hide its rails.
        words = self._family is _DHO and self.settings.sample_bits != 8
        self.scpi.set(":WAVeform:FORMat", "WORD" if words else "BYTE")
        self.scpi.set(":WAVeform:MODE", "NORMal")
        self._set_window(0, self._family.screen_points)
        if self._reads_memory:
            self.scpi.set(":WAVeform:MODE", "RAW")

    def segment_limit(self, wanted: int) -> int:
        self._run()
        if not (self._can_record and self.scpi.offers(self._family.record_enable, "ON")):
            return 1
        self.scpi.prefer(f"{self._family.record_enable.removesuffix('ENABle')}FINTerval 1E-6")
        return self.largest_count(self._family.record_frames, wanted)

    def set_sweeps(self, sweeps: int) -> None:
        if sweeps == 1:
            self._leave_record_mode()

    def start(self) -> None:
        """A recording that does not begin from a running scope in normal sweep holds untriggered frames."""
        if self.sweeps > 1:
            self._leave_record_mode()
            self._run()
            self.scpi.set(self._family.record_enable, "ON")
            self.scpi.set(self._family.record_frames, self.sweeps)
            self.scpi.write(" ".join(self._family.record_run[:2]))
            return
        if not self._is_idle:  # or an earlier run's WAIT would be taken for this arming's
            self.scpi.write(":STOP")
            self.scpi.wait_until_done()
        self._is_idle = False
        self.scpi.write(self.arm_command)

    def _leave_record_mode(self) -> None:
        if self._can_record:
            if self.sweeps > 1 and not self._is_idle:
                self._end_recording()
            self.scpi.set(self._family.record_enable, "OFF")

    def state(self) -> State:
        if self.sweeps == 1:
            return self.ask_state(":TRIGger:STATus?", _STATES)
        recording = {"STOP": State.STOPPED, "0": State.STOPPED, "RUN": State.WAITING, "1": State.WAITING}
        if self.ask_state(f"{self._family.record_run[0]}?", recording) is State.STOPPED:
            return State.STOPPED
        return self.ask_state(":TRIGger:STATus?", _STATES | {"STOP": State.ARMING})

    def peek(self) -> np.ndarray | None:
        """Before a recording begins it runs freely, and what it shows then is new but no frame."""
        is_running = self.sweeps > 1 and self.ask_state(":TRIGger:STATus?", _STATES) is not State.STOPPED
        return None if is_running else super().peek()

    def fetch(self) -> dict[int, Waveforms]:
        """Some models send one frame's memory for every index. They go on with a sweep at a time."""
        self._is_idle = True
        waveforms = super().fetch()
        if self._reads_memory and any(_is_one_frame(each.codes) for each in waveforms.values()):
            _log.info("%s: it cannot send its frames' memory, so it takes single sweeps", self.settings.name)
            self.max_sweeps = 1
            return {channel: each.rows(0, 1) for channel, each in waveforms.items()}
        return waveforms

    def sweeps_taken(self) -> int:
        return self.scpi.integer(self._family.frames_taken)

    def select_channel(self, channel: int) -> Layout:
        self.scpi.set(":WAVeform:SOURce", f"CHANnel{channel}")
        if self._family is _MSO5000:  # Rigol advises sending these before every read
            self.scpi.write(
                f":WAVeform:MODE {'RAW' if self._reads_memory else 'NORMal'}", ":WAVeform:FORMat BYTE"
            )
        if self._knows_wait is None:
            self._knows_wait = self.scpi.prefer("*WAI")
        elif self._knows_wait:  # an MSO5000 that is read too soon sends a header and no data
            self.scpi.write("*WAI")
        query = ":WAVeform:PREamble?"
        form, _, points, _, dt_s, t0_s, _, step_v, shift, origin = self.scpi.numbers(query, 10)
        if self._reads_memory:  # the preamble may count the screen or one page instead
            points = self.scpi.number(":ACQuire:MDEPth?")
        return Layout(
            query, "<u2" if form else "u1", int(points), t0_s, dt_s, step_v, -(shift + origin) * step_v
        )

    def select_frame(self, index: int, taken: int) -> None:
        self.scpi.set(self._family.current_frame, index + 1)

    def read_frame(self, layout: Layout) -> bytes:
        if not self._reads_memory:
            return self.scpi.block(":WAVeform:DATA?", layout.frame_bytes)
        chunks = []
        for start in range(0, layout.points, _CHUNK_POINTS):
            stop = min(start + _CHUNK_POINTS, layout.points)
            self._set_window(start, stop)
            chunks.append(self.scpi.block(":WAVeform:DATA?", (stop - start) * layout.code_bytes))
        return b"".join(chunks)

    def _set_window(self, start: int, stop: int) -> None:
        """In this order the start never passes the stop."""
        self.scpi.set(":WAVeform:STARt", 1)
        self.scpi.set(":WAVeform:STOP", stop)
        if start:
            self.scpi.set(":WAVeform:STARt", start + 1)


def _is_one_frame(codes: np.ndarray) -> bool:
    marks = fingerprints(codes)
    return len(set(marks)) == 1 and bool(repeated_rows(codes, marks))
