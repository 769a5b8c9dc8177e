"""A DATAQ digitizer behind pyserial's socket URL. Unless it keeps time, it streams as fast as it can."""

import re
from collections.abc import Sequence

import numpy as np

from daq.drivers import InstrumentSettings
from daq.errors import InputError
from simulator.emulators.device import Device, strikes
from simulator.emulators.server import Client, readable
from simulator.emulators.settings import FaultSettings
from simulator.emulators.source import CaughtSweeps, Wiring

_CLOCK_HZ = 60_000_000
_RANGES_V = (10.0, 5.0, 2.0, 1.0, 0.5, 0.2)
_LIMITS = {"encode": (0, 0), "ps": (0, 7), "srate": (375, 65_535), "dec": (1, 512), "deca": (1, 40_000)}
_IDLE_SCANS = 16
_IDLE_PAUSE_S = 0.002
_MAXIMA, _MAXIMA_BIAS_V = 2, 0.05  # a filter mode, and what the noise then adds to each sample
_ENDLESS_SWEEPS = 2**31
_EXTRA_SWEEPS = 3  # a free-running sweep goes on while the host decides that it has enough


class DataqEmulator(Device):
    possible_faults = frozenset(
        {"no-trigger", "ignored-setting", "clipping", "disconnect", "reboot", "lost-bytes", "overflow"}
    )

    def __init__(self, settings: InstrumentSettings, wiring: Wiring, faults: Sequence[FaultSettings]) -> None:
        super().__init__(settings.name, faults)
        self._settings, self._wiring = settings, wiring
        if not (found := re.fullmatch(r"(?:DI-?)?(1100|2108|4108)", (settings.model or "2108").upper())):
            raise InputError(
                f"instrument {self.name!r}: model = {settings.model!r} is not one that its emulator plays; "
                "allowed are DI-1100, DI-2108 and DI-4108"
            )
        self._model = found[1]
        self._ignorable_commands = 0
        self.power_on()

    def power_on(self) -> None:
        self._values = {"srate": 60_000, "dec": 1, "deca": 1}
        self._scan_list = [0]
        self._acquisition: CaughtSweeps | None = None  # while it streams, even with no client
        self._sent = 0
        self._filters = dict.fromkeys(range(8), 0)
        if self._wiring.real_time and self._wiring.real_time.start == "used":
            self._filters = dict.fromkeys(range(8), _MAXIMA)
            self._values["deca"] = 3
            self._acquisition = CaughtSweeps(1)

    def converse(self, client: Client) -> None:
        pending = b""
        while len(pending) < 256:
            if readable(client, self._pause_s):
                if not (data := client.recv(256)):
                    return
                *commands, pending = (pending + data).split(b"\r")
                with self.lock:
                    output = b"".join(self._obey(line.decode("latin-1")) for line in commands)
            else:
                with self.lock:
                    output = self._next_data()
            client.sendall(output)

    def _obey(self, line: str) -> bytes:
        """The echo. There is none while it streams, or for what it does not know."""
        if line == "stop":
            tail = self._idle() if self._acquisition else b""  # data go on for a moment
            self._wiring.disarm(self.name)
            self._acquisition = None
            return tail + b"stop\r"
        if self._acquisition or self._ignores(line):
            return b""
        if line == "start":
            self._start()
            return self._idle()
        facts = {"info 0": "DATAQ", "info 1": self._model, "info 2": "87", "info 6": "00000000"}
        if line in facts:
            return f"{line} {facts[line]}\r".encode("ascii")
        return f"\0{line}\r".encode("ascii") if self._set(line) else b""

    def _ignores(self, line: str) -> bool:
        for fault in self.faults("ignored-setting"):
            if line.partition(" ")[0] == (fault.command or "srate"):
                self._ignorable_commands += 1
                return strikes(fault, self._ignorable_commands - 1)
        return False

    def _set(self, line: str) -> bool:
        if found := re.fullmatch(r"slist (\d+) (\d+)", line):
            position, word = int(found[1]), int(found[2])
            ranges, inputs = len(_RANGES_V) if self._model == "4108" else 1, 4 if self._model == "1100" else 8
            if valid := position <= len(self._scan_list) and word & 255 < inputs and word >> 8 < ranges:
                self._scan_list[position:] = [word]
            return valid
        if found := re.fullmatch(r"filter ([0-7]) ([0-3])", line):
            self._filters[int(found[1])] = int(found[2])
            return True
        name, _, value = line.partition(" ")
        low, high = _LIMITS.get(name, (1, 0))
        known = not (self._model == "1100" and name == "dec")
        if valid := known and value.isascii() and value.isdigit() and low <= int(value) <= high:
            self._values[name] = int(value)
        return valid

    def _start(self) -> None:
        self.acquisitions += self._wiring.is_new_acquisition(self.acquisitions)
        wanted = _ENDLESS_SWEEPS if self._wiring.real_time else self._wiring.batch_sweeps + _EXTRA_SWEEPS
        self._acquisition = (
            CaughtSweeps(1) if self.fault("no-trigger") else self._wiring.arm(self.name, wanted)
        )
        self._sent = 0

    def _next_data(self) -> bytes:
        if self._acquisition is None or self._sent >= self._acquisition.taken:
            between_sweeps = self._acquisition and 0 < self._sent < self._acquisition.granted
            return self._idle() if self._acquisition and not between_sweeps else b""
        data = self._sweep(self._acquisition)
        self._sent += 1
        if self._sent > 1:
            return data
        self.maybe_hang_up(data)
        cut = len(data) // 8
        if self.fault("overflow"):
            self._acquisition = None
            return data[: cut - cut % 16] + b"stop 01"
        return data[:cut] + data[cut + lost.byte_count :] if (lost := self.fault("lost-bytes")) else data

    def _sweep(self, acquisition: CaughtSweeps) -> bytes:
        """One period: the sweep, then a pause. The sync is high for the first half of the sweep."""
        wiring, dt_s = self._wiring, self._dt_s
        times_s = dt_s * (0.5 + np.arange(max(round(wiring.period_s / dt_s), 2)))
        sweeping = times_s <= wiring.sweep_duration_s
        volts = np.zeros((len(times_s), len(self._scan_list)))
        for column, word in enumerate(self._scan_list):
            cell = self._settings.channels.get((word & 15) + 1)
            rows = range(self._sent, self._sent + 1)
            volts[sweeping, column] = wiring.volts(cell, acquisition, times_s[sweeping], rows)[0]
            volts[:, column] += _MAXIMA_BIAS_V * (self._filters[word & 15] == _MAXIMA)
        return self._encode(
            volts * (100 if self.fault("clipping") else 1), times_s < wiring.sweep_duration_s / 2
        )

    def _idle(self) -> bytes:
        return self._encode(np.zeros((_IDLE_SCANS, len(self._scan_list))), np.zeros(_IDLE_SCANS, bool))

    def _encode(self, volts: np.ndarray, pulse: np.ndarray) -> bytes:
        edge, words = self._wiring.edge, np.array(self._scan_list)
        swing_v = np.where(pulse == (edge.slope == "rising"), 1.5, -1.5)
        volts[:, (words & 15) + 1 == self._settings.trigger_channel] = edge.level_v + swing_v[:, None]
        step = 16 if self._model == "1100" else 1
        codes = np.rint(volts * 32768 / np.take(_RANGES_V, words >> 8) / step) * step
        codes = np.clip(codes, -32768, 32768 - step).astype("<i2")
        if self._model == "1100":
            codes[:, 0] |= 0b11  # its digital inputs, pulled high
        return codes.tobytes()

    @property
    def _pause_s(self) -> float | None:
        """How long to listen for a command before sending more."""
        if self._acquisition is None:
            return None
        return 0.0 if self._sent < self._acquisition.taken else _IDLE_PAUSE_S

    @property
    def _dt_s(self) -> float:
        per_scan = len(self._scan_list) if self._settings.options.get("rate_is_total") else 1
        return self._values["srate"] * self._values["dec"] * self._values["deca"] * per_scan / _CLOCK_HZ
