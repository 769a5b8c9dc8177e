"""Turntables that take time to move. The source reaches its new angle only when the move is over."""

import re
import socket
from abc import abstractmethod
from collections.abc import Callable, Sequence

from daq.stimulus import TurntableSettings
from simulator.emulators.device import Device, lines
from simulator.emulators.settings import FaultSettings

_POLLS_PER_MOVE = 3  # time is counted in questions, so that a client that does not wait is always caught


class TurntableEmulator(Device):
    """`turn` is told each new angle of the source. Faults count the moves."""

    possible_faults = frozenset({"disconnect", "reboot", "ignored-setting"})
    _line_end = b"\n"

    def __init__(
        self,
        settings: TurntableSettings,
        turn: Callable[[float], None],
        faults: Sequence[FaultSettings] = (),
    ) -> None:
        super().__init__("turntable", faults)
        self._settings, self._turn = settings, turn
        self.reading_deg = self._target_deg = settings.zero_deg
        self._polls_left = 0

    def power_on(self) -> None:
        """It stops where it is."""
        self._polls_left = 0

    def converse(self, client: socket.socket) -> None:
        """Answer one client until it leaves."""
        for line in lines(client, self._line_end):
            with self.lock:
                reply = self._answer(line) if line else None
            if reply is not None:
                client.sendall(reply.encode("ascii") + b"\r\n")

    @abstractmethod
    def _answer(self, line: str) -> str | None: ...

    def _start(self, target_deg: float) -> None:
        self.acquisitions += 1
        self.maybe_hang_up(b"")
        if not self.fault("ignored-setting"):
            self._target_deg, self._polls_left = target_deg, _POLLS_PER_MOVE

    def _is_moving(self) -> bool:
        if self._polls_left:
            self.reading_deg += (self._target_deg - self.reading_deg) / self._polls_left
            self._polls_left -= 1
            if not self._polls_left:
                self._turn(self._settings.angle_deg(self.reading_deg))
        return bool(self._polls_left)


class Esp300Emulator(TurntableEmulator):
    """One axis of a Newport ESP300. It starts with its motor off, and then refuses to move."""

    _line_end = b"\r"
    _COMMAND = re.compile(r"(\d*)([A-Z]{2}\??)([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d{1,2})?)?")
    _UNKNOWN_COMMAND, _NO_SUCH_AXIS, _MOTOR_IS_OFF = 6, 9, 13
    _motor_on = False
    _errors: tuple[int, ...] = ()

    def _answer(self, line: str) -> str | None:
        replies = [self._obey(unit) for unit in line.upper().replace(" ", "").split(";")]
        return ",".join(filter(None, replies)) or None

    def _obey(self, unit: str) -> str | None:
        found = self._COMMAND.fullmatch(unit)
        axis, word, number = found.groups() if found else (str(self._settings.axis), "", None)
        if word == "TE?":
            code, *rest = self._errors or (0,)
            self._errors = tuple(rest)
            return str(code)
        if axis != str(self._settings.axis):
            self._refuse(self._NO_SUCH_AXIS)
        elif word in ("TP", "TP?"):
            self._is_moving()
            return f"{self.reading_deg:.5f}"
        elif word == "MD?":
            return str(int(not self._is_moving()))
        elif word == "MO?":
            return str(int(self._motor_on))
        elif word in ("MO", "MF"):
            self._motor_on = word == "MO"
        elif word == "ST":
            self.power_on()
        elif word == "WS":
            while self._is_moving():
                pass
        elif word != "OR" and (word != "PA" or number is None):
            self._refuse(self._UNKNOWN_COMMAND)
        elif self._motor_on:
            self._start(float(number or 0) if word == "PA" else 0.0)
        else:
            self._refuse(100 * self._settings.axis + self._MOTOR_IS_OFF)
        return None

    def _refuse(self, code: int) -> None:
        self._errors = (*self._errors, code)[-10:]


class ZaberEmulator(TurntableEmulator):
    """A homed device that speaks Zaber's ASCII protocol."""

    def _answer(self, line: str) -> str | None:
        found = re.fullmatch(r"/(?:(\d{1,2})(?: (\d))?)? ?(.*)", line)
        if not found or int(found[1] or 0) not in (0, self._settings.axis):
            return None
        words, per_deg = found[3], self._settings.microsteps_per_deg or 1.0
        verdict, data = "OK", "0"
        if move := re.fullmatch(r"move abs (-?\d{1,10})|home", words):
            self._start(int(move[1] or 0) / per_deg)
        elif words == "stop":
            self.power_on()
        elif words not in ("", "get pos"):
            verdict, data = "RJ", "BADCOMMAND"
        state = "BUSY" if self._is_moving() else "IDLE"
        if words == "get pos":
            data = str(round(self.reading_deg * per_deg))
        return f"@{self._settings.axis:02d} {found[2] or 0} {verdict} {state} -- {data}"


TURNTABLE_EMULATORS: dict[str, type[TurntableEmulator]] = {"esp300": Esp300Emulator, "zaber": ZaberEmulator}
