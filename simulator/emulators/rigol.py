"""A Rigol DS1000Z, MSO5000, DHO or MHO oscilloscope."""

import re
from typing import Any

from simulator.emulators.scope import CENTRE_V, LEVEL_V, SECONDS_PER_DIV, VOLTS_PER_DIV, Axis, ScopeEmulator
from simulator.emulators.scpi import command
from simulator.emulators.values import (
    Choice,
    Count,
    Flag,
    Number,
    Value,
    conflict,
    illegal_value,
    out_of_range,
)

_CHANNELS = [f"CHANnel{number}" for number in range(1, 5)]
_FORMATS = ("BYTE", "WORD", "ASCii")
_MODES = ("NORMal", "MAXimum", "RAW")
_MAX_READ_POINTS = 250_000
_MAX_FRAMES = 1000
_DHO_SINGLE_S, _OTHER_SINGLE_S = 1.4, 0.3  # until :SINGle acts
_DHO_FRAME_S = 0.09
_CHOICES_PER_LAG = 6


class RigolEmulator(ScopeEmulator):
    default_model = "DHO1074"
    models = r"DS1\d{3}Z|MSO5\d{3}|[DM]HO\d{3,4}S?"
    identity_format = "RIGOL TECHNOLOGIES,{model},EMULATED,00.04.02.SP4"
    timing_headers = ("TIMebase:MAIN:SCALe",)
    switch_header = "CHANnel#:DISPlay"
    trigger_source_header = "TRIGger:EDGE:SOURce"
    length_digits = 9

    _stop_lingers = False
    _runs_freely = False  # since :RUN
    _has_settled = True  # it has been told to wait since it was armed
    _shown_frame = 1
    _choices = 0

    def define_settings(self) -> dict[str, Value]:
        self._is_z, self._is_dho = self.model.startswith("DS"), self.model.startswith(("DHO", "MHO"))
        self.adc_bits = 12 if self._is_dho else 8
        self._divisions = 12 if self._is_z else 10
        self._depths = (
            (3000, 30_000, 300_000, 3_000_000) if self._is_z else (1000, 10**4, 10**5, 10**6, 10**7)
        )
        self._root = "FUNCtion:WRECord" if self._is_z else "RECord:WRECord" if self._is_dho else "RECord"
        self._replay = self._root.replace("WRECord", "WREPlay")
        self._frames = f"{self._root}:{'FEND' if self._is_z else 'FRAMes'}"
        self._current = "RECord:CURRent" if self._root == "RECord" else f"{self._replay}:FCURrent"
        external = ["EXT"] if re.fullmatch(r"DHO(\d{4}|\d\d2)", self.model) else []
        return {
            "TIMebase:MODE": Choice("MAIN", "XY", "ROLL"),
            "TIMebase:MAIN:SCALe": SECONDS_PER_DIV,
            "TIMebase:MAIN:OFFSet": Number(0.0),
            "ACQuire:TYPE": Choice("NORMal", "AVERages", "PEAK", "HRESolution"),
            "ACQuire:MDEPth": Count(self._depths[1]),
            "CHANnel#:DISPlay": Flag(),
            "CHANnel#:COUPling": Choice("DC", "AC"),
            "CHANnel#:INVert": Flag(),
            "CHANnel#:VERNier": Flag(),
            "CHANnel#:SCALe": VOLTS_PER_DIV,
            "CHANnel#:OFFSet": Number(-CENTRE_V),
            "TRIGger:MODE": Choice("EDGE", "PULSe"),
            "TRIGger:SWEep": Choice("AUTO", "NORMal", "SINGle"),
            "TRIGger:EDGE:SOURce": Choice(*_CHANNELS, *external),
            "TRIGger:EDGE:SLOPe": Choice("POSitive", "NEGative"),
            "TRIGger:EDGE:LEVel": LEVEL_V,
            "WAVeform:SOURce": Choice(*_CHANNELS),
            "WAVeform:FORMat": Choice(*_FORMATS),
            "WAVeform:MODE": Choice(*_MODES),
            "WAVeform:STARt": Count(1, 1),
            "WAVeform:STOP": Count(100 * self._divisions, 1),
            f"{self._root}:ENABle": Flag(),
            self._frames: Count(_MAX_FRAMES, 1, _MAX_FRAMES),
            self._current: Count(1, 1, _MAX_FRAMES),
        }

    def left_by_a_user(self) -> dict[str, Any]:
        return super().left_by_a_user() | {
            "ACQuire:TYPE": "AVERages",
            "ACQuire:MDEPth": self._depths[-1],
            "TRIGger:SWEep": "SINGle",
            "WAVeform:FORMat": "ASCii",
            "WAVeform:STARt": 50,
            "WAVeform:STOP": 60,
            f"{self._root}:ENABle": True,
        }

    def before(self, header: str) -> None:
        super().before(header)
        if header in ("*OPC?", "*WAI"):
            self._has_settled, self._shown_frame = not self._running, self.get(self._current)

    def knows(self, header: str) -> bool:
        is_record = header.startswith(("FUNCtion", "RECord"))
        return not is_record or header.rpartition(":")[0] in (self._root, self._replay)

    def full_axis(self) -> Axis:
        span_s = self._divisions * self.get("TIMebase:MAIN:SCALe")
        points = self.get("ACQuire:MDEPth") if self.get("WAVeform:MODE") == "RAW" else 100 * self._divisions
        return Axis(self.get("TIMebase:MAIN:OFFSet") - span_s / 2, span_s / points, points)

    def vertical(self, channel: int) -> tuple[float, float]:
        """The preamble gives the offset in whole codes, so that is how the ADC applies it."""
        scale = self.get("CHANnel#:SCALe", channel)
        step_v = scale / self.codes_per_div
        return scale, -round(self.get("CHANnel#:OFFSet", channel) / step_v) * step_v

    @command("ACQuire:MDEPth _")
    def _set_depth(self, text: str) -> None:
        if (depth := Count(0).parse(text)) not in self._depths:
            raise illegal_value()
        if self.wiring.quirks and not (self._runs_freely and self.get("TRIGger:SWEep") != "SINGle"):
            raise conflict()
        self.put("ACQuire:MDEPth", depth)

    @command("TRIGger:EDGE:LEVel _")
    def _set_level(self, text: str) -> None:
        self.put("TRIGger:EDGE:LEVel", self.limited_level(text))

    @command("RUN")
    def _run(self) -> None:
        """What it would acquire while running freely is not emulated."""
        self._stop()
        self._runs_freely = True

    @command("STOP")
    def _stop(self) -> None:
        if self._recording_on:
            raise conflict()
        self.stop()
        self._runs_freely = False

    @command("SINGle")
    def _single(self) -> None:
        self._stop()
        self.put("TRIGger:SWEep", "SINGle")
        self.arm_slowly(1, _DHO_SINGLE_S if self._is_dho else _OTHER_SINGLE_S)
        self._stop_lingers = self.wiring.real_time is None

    def arm(self, sweeps: int, ago_s: float = 0.0) -> None:
        super().arm(sweeps, ago_s)
        self._has_settled = False

    @command("TRIGger:STATus?")
    def _status(self) -> str:
        lingers, self._stop_lingers = self._stop_lingers, False
        running = self._running if self._recording_on else not lingers and self.poll_running()
        return "WAIT" if running or self._runs_freely else "STOP"

    @command("FUNCtion:WRECord:OPERate _", "RECord:WRECord:OPERate _", "RECord:STARt _")
    def _record(self, text: str) -> None:
        if not self._recording_on or self.get("TRIGger:SWEep") == "SINGle":
            raise conflict()
        if text.upper() in ("RUN", "ON", "1"):
            self.arm(self.get(self._frames))
            was_ready = self._runs_freely and self.get("TRIGger:SWEep") == "NORMal"
            self.acquisition.untriggered = self.wiring.quirks and not was_ready
        else:
            self.stop()
        self._runs_freely = False

    @command("FUNCtion:WRECord:OPERate?", "RECord:WRECord:OPERate?")
    def _operating(self) -> str:
        return "RUN" if self.poll_running() else "STOP"

    @command("RECord:STARt?")
    def _started(self) -> str:
        return str(int(self.poll_running()))

    @command("FUNCtion:WREPlay:FEND?", "RECord:WREPlay:FEND?")
    def _frames_taken(self) -> str:
        return str(self.taken)

    @command("FUNCtion:WREPlay:FCURrent _", "RECord:WREPlay:FCURrent _", "RECord:CURRent _")
    def _select_frame(self, text: str) -> None:
        self.put(self._current, Count(1, 1, self.taken).parse(text))
        self._choices += 1
        is_slow = self.wiring.quirks and self._is_dho
        self.wiring.pause(self.wiring.quirk_s(_DHO_FRAME_S * is_slow))
        if not is_slow or self._choices % _CHOICES_PER_LAG:
            self._shown_frame = self.get(self._current)

    @command("WAVeform:PREamble?")
    def _preamble(self) -> str:
        channel, axis, width = self._channel, self.axis(), self._code_bytes
        step_v = self.volts_per_code(channel, width)
        points = min(axis.points, 100 * self._divisions)  # the screen's, even for a read of the memory
        return (
            f"{_FORMATS.index(self.get('WAVeform:FORMat'))},{_MODES.index(self.get('WAVeform:MODE'))},{points},1,"
            f"{axis.dt_s * self.has_data(channel):e},{axis.t0_s:e},0,{step_v:e},"
            f"{round(-self.vertical(channel)[1] / step_v)},{2 ** (8 * width - 1)}"
        )

    @command("WAVeform:POINts?")
    def _points(self) -> str:
        return self._preamble().split(",")[2]

    @command("WAVeform:YINCrement?")
    def _step(self) -> str:
        return self._preamble().split(",")[7]

    @command("WAVeform:YORigin?")
    def _origin(self) -> str:
        return self._preamble().split(",")[8]

    @command("WAVeform:YREFerence?")
    def _reference(self) -> str:
        return self._preamble().split(",")[9]

    @command("WAVeform:DATA?")
    def _data(self) -> bytes:
        if not self.has_data(self._channel) or (self._running and self.get("WAVeform:MODE") == "RAW"):
            return self.block(b"")
        window = slice(self.get("WAVeform:STARt") - 1, self.get("WAVeform:STOP"))
        if window.stop - window.start > _MAX_READ_POINTS:
            raise out_of_range()
        if self.wiring.quirks and self.model.startswith("MSO5") and not self._has_settled:
            return b"#9%09d" % len(range(self.axis().points)[window])
        index = min(self._shown_frame, self.taken) - 1 if self._recording_on else 0
        one_for_all = self.wiring.quirks and self._is_dho and self.get("WAVeform:MODE") == "RAW"
        index = 0 if self.fault("repeated-segment") or one_for_all else index
        frame = slice(index, index + 1)
        if self.get("WAVeform:FORMat") == "ASCii":
            text = ",".join(f"{volts:e}" for volts in self.volts(self._channel, frame)[0, window]).encode(
                "ascii"
            )
            return text if self._is_dho else self.block(text)
        codes = self.codes(self._channel, f"<u{self._code_bytes}", frame)[0, window]
        return self.blocks([codes.astype("<u2" if self.get("WAVeform:FORMat") == "WORD" else "u1").tobytes()])

    @property
    def _code_bytes(self) -> int:
        """Of a code's value. An 8-bit model pads WORD with a zero byte."""
        return 2 if self._is_dho and self.get("WAVeform:FORMat") != "BYTE" else 1

    @property
    def _recording_on(self) -> bool:
        return self.get(f"{self._root}:ENABle")

    @property
    def _channel(self) -> int:
        return int(self.get("WAVeform:SOURce")[-1])
