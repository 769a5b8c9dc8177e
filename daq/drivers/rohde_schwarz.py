"""Rohde & Schwarz oscilloscopes. Their history is segmented memory that is read frame by frame."""

import math

from daq.drivers.layout import Layout
from daq.drivers.scope import Scope
from daq.drivers.scope_controls import State

_HISTORY_OPTION = "K15"
_DEPTHS = tuple(step * decade for decade in (10_000, 100_000, 1_000_000) for step in (1, 2, 5))
_STATES = {"RUN": State.WAITING, "STOP": State.ARMING, "COMP": State.STOPPED}


class RohdeSchwarz(Scope):
    description = "Rohde & Schwarz RTB2000, RTM3000 and RTA4000 oscilloscopes"
    checked_against = "its emulator, which RsInstrument also reads; no hardware"
    identities = r"ROHDE ?& ?SCHWARZ,(RTB2|RTM3|RTA4)"
    arm_command = "SINGle"
    stop_lingers_s = math.inf
    frame_s = 0.05

    def configure(self) -> int:
        scpi, sync = self.scpi, self.settings.trigger_channel
        scpi.write("STOP")
        scpi.set("ACQuire:TYPE", "REFResh")
        scpi.prefer("ACQuire:PEAKdetect OFF", "TIMebase:ROLL:AUTomatic OFF", "TIMebase:ZOOM:STATe OFF")
        for channel in self.switched_on:
            scpi.set(f"CHANnel{channel}:STATe", "ON")
            scpi.prefer(f"CHANnel{channel}:POLarity NORMal")
        self._couple_directly()
        for channel in self.channels if self.settings.range_v else ():
            scpi.set(f"CHANnel{channel}:POSition", 0)
            self.set_range(f"CHANnel{channel}:SCALe", f"CHANnel{channel}:OFFSet", divisions=10)
        span_s = self.set_timebase("TIMebase:SCALe", divisions=12)
        scpi.set("TIMebase:REFerence", 50)
        scpi.set("TIMebase:POSition", span_s / 2, within=0.002 * span_s)
        depth = self.first_offered(
            "ACQuire:POINts", (each for each in _DEPTHS if each >= self.settings.points)
        )
        if sync:
            scpi.prefer(f"CHANnel{sync}:POSition 0")
            self.set_sync_range(f"CHANnel{sync}:SCALe", f"CHANnel{sync}:OFFSet")
        scpi.set("TRIGger:A:MODE", "NORMal")
        scpi.set("TRIGger:A:TYPE", "EDGE")
        self.set_trigger_source("TRIGger:A:SOURce", f"CH{sync}" if sync else "EXTernanalog")
        scpi.set("TRIGger:A:EDGE:SLOPe", self.by_slope("POSitive", "NEGative"))
        scpi.prefer("TRIGger:A:EDGE:COUPling DC", "TRIGger:A:HOLDoff:MODE OFF")
        self.set_level(f"TRIGger:A:LEVel{sync or 5}")
        return depth or self.record_points()

    def record_points(self) -> int:
        return self.scpi.integer("ACQuire:POINts?")

    def _couple_directly(self) -> None:
        """The same setting chooses the impedance, so either kind of DC coupling is left as it is."""
        for header in (f"CHANnel{channel}:COUPling" for channel in self.switched_on):
            if (coupling := self.scpi.query_if_known(f"{header}?")) is None:
                return
            if not coupling.upper().startswith("DC"):
                self.scpi.set(header, "DCLimit")

    def configure_transfer(self) -> None:
        self.scpi.set("FORMat", f"UINTeger,{self._bits}")
        self.scpi.set("FORMat:BORDer", "LSBFirst")
        for channel in self.channels:
            self.scpi.write(f"CHANnel{channel}:DATA:POINts MAXimum")  # its query gives a count

    @property
    def _bits(self) -> int:
        return self.settings.sample_bits or 16

    def segment_limit(self, wanted: int) -> int:
        """Without the history option it takes several sweeps too, but keeps only the last."""
        if _HISTORY_OPTION not in self.scpi.query("*OPT?").upper():
            return 1
        return self.largest_count("ACQuire:NSINgle:COUNt", wanted)

    def set_sweeps(self, sweeps: int) -> None:
        self.scpi.set("ACQuire:NSINgle:COUNt", sweeps)

    def start(self) -> None:
        self._seen_running = False
        self.scpi.write(self.arm_command)

    def state(self) -> State:
        # An interrupted acquisition never completes; before ours runs, the word is left from the last one.
        interrupted = State.ARMING if self._seen_running else State.STOPPED
        state = self.ask_state("ACQuire:STATe?", _STATES | {"BRE": interrupted})
        self._seen_running = self._seen_running or state is State.WAITING
        return state

    def sweeps_taken(self) -> int:
        return self.scpi.integer("ACQuire:AVAilable?")

    def select_channel(self, channel: int) -> Layout:
        self._channel = f"CHANnel{channel}"
        query = f"{self._channel}:DATA:HEADer?"
        t0_s, _, points, values_per_sample = self.scpi.numbers(query, 4)
        if not points:
            raise self.scpi.no_data(query, f"channel {channel} has no record")
        self.refuse_pairs(query, values_per_sample != 1)
        dt_s, step_v, offset_v = (
            self.scpi.number(f"{self._channel}:DATA:{name}?")
            for name in ("XINCrement", "YINCrement", "YORigin")
        )
        return Layout(query, f"<u{self._bits // 8}", int(points), t0_s, dt_s, step_v, offset_v)

    def select_frame(self, index: int, taken: int) -> None:
        self.scpi.set(f"{self._channel}:HISTory:CURRent", index + 1 - taken)  # 0 is the newest

    def read_frame(self, layout: Layout) -> bytes:
        return self.scpi.block(f"{self._channel}:DATA?", layout.frame_bytes)
