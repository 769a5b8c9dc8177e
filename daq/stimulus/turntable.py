"""Turntables. A move is over when the table has stopped and reads its target. They are never homed, as a
search for home knows nothing of the bench file's limits of travel."""

import logging
import re
from abc import abstractmethod
from typing import ClassVar

from daq.drivers.links import LinkOpener, LinkSpec, open_link
from daq.drivers.scpi import OUT_OF_STEP, Scpi, patience
from daq.errors import InstrumentError
from daq.stimulus.device import StimulusDevice
from daq.stimulus.settings import TurntableSettings

_log = logging.getLogger(__name__)


class Turntable(StimulusDevice):
    """Call it with the source's angle in degrees."""

    factory_baud: ClassVar[int]

    def __init__(
        self,
        settings: TurntableSettings,
        timeout_s: float = 5.0,
        visa_library: str = "@py",
        opener: LinkOpener = open_link,
    ) -> None:
        baud = settings.baud or self.factory_baud
        spec = LinkSpec(str(settings.resource), timeout_s, visa_library, "\r\n", baud)
        super().__init__("turntable", spec, opener)
        self._settings = settings

    def identify(self) -> str:
        """Its kind, and where it stands. Nothing is changed."""
        with self._conversation() as scpi:
            return f"{self._settings.driver} at {self._reading_deg(scpi):g} degrees"

    def __call__(self, angle_deg: float) -> None:
        target_deg = self._settings.reading_deg(angle_deg)
        try:
            with self._conversation() as scpi:
                self._move(scpi, target_deg)
        except BaseException:
            try:
                with self._conversation() as scpi:
                    self._halt(scpi)
            except InstrumentError:
                _log.info("the turntable could not be told to stop", exc_info=True)
            raise

    def _move(self, scpi: Scpi, target_deg: float) -> None:
        settings, move = self._settings, f"move to {target_deg:g} degrees"
        self._start(scpi, target_deg)
        if not any(self._has_stopped(scpi) for _ in patience(settings.move_timeout_s)):
            problem = f"it still moves after turntable.move_timeout_s = {settings.move_timeout_s:g}"
            raise scpi.error(move, problem, "it is slow, or stuck")
        reading_deg = self._reading_deg(scpi)
        if abs(reading_deg - target_deg) > settings.tolerance_deg:
            problem = (
                f"it stopped at {reading_deg:g}, past turntable.tolerance_deg = {settings.tolerance_deg:g}"
            )
            raise scpi.error(move, problem, "it met a limit switch, stalled, or ignored the command")

    @abstractmethod
    def _start(self, scpi: Scpi, target_deg: float) -> None: ...

    @abstractmethod
    def _has_stopped(self, scpi: Scpi) -> bool: ...

    @abstractmethod
    def _reading_deg(self, scpi: Scpi) -> float: ...

    @abstractmethod
    def _halt(self, scpi: Scpi) -> None: ...


class Esp300(Turntable):
    """Newport's controllers. Each command begins with the number of its axis."""

    factory_baud = 19_200
    _QUEUED_ERRORS = 10  # as many as it keeps

    def _start(self, scpi: Scpi, target_deg: float) -> None:
        any(not scpi.integer("TE?") for _ in range(self._QUEUED_ERRORS))  # those of an earlier user
        axis = self._settings.axis
        scpi.write(f"{axis}MO", f"{axis}PA{target_deg:.6f}".rstrip("0").rstrip("."))

    def _has_stopped(self, scpi: Scpi) -> bool:
        stopped = bool(scpi.integer(f"{self._settings.axis}MD?"))
        if code := scpi.integer("TE?"):
            cause = "turntable.axis is wrong, or the move meets one of the controller's own limits"
            raise scpi.error(f"{self._settings.axis}PA", f"it reports error {code}", cause)
        return stopped

    def _reading_deg(self, scpi: Scpi) -> float:
        return scpi.number(f"{self._settings.axis}TP")

    def _halt(self, scpi: Scpi) -> None:
        scpi.write(f"{self._settings.axis}ST")


class Zaber(Turntable):
    """The ASCII protocol, in which every command is answered like `@01 0 OK IDLE -- 0`."""

    factory_baud = 115_200
    _REPLY = re.compile(r"@\d+ \d+ (?P<verdict>OK|RJ) (?P<state>IDLE|BUSY) (?P<flag>\S\S) (?P<data>[^ :]+).*")

    def _start(self, scpi: Scpi, target_deg: float) -> None:
        self._ask(scpi, f"move abs {round(target_deg * self._microsteps_per_deg)}")

    def _has_stopped(self, scpi: Scpi) -> bool:
        return self._ask(scpi, "get pos")["state"] == "IDLE"

    def _reading_deg(self, scpi: Scpi) -> float:
        reply = self._ask(scpi, "get pos")
        if not re.fullmatch(r"-?\d{1,15}", reply["data"]):
            raise scpi.error("get pos", f"the reply {reply[0][:60]!r} holds no position", OUT_OF_STEP)
        return int(reply["data"]) / self._microsteps_per_deg

    def _halt(self, scpi: Scpi) -> None:
        self._ask(scpi, "stop")

    @property
    def _microsteps_per_deg(self) -> float:
        return self._settings.microsteps_per_deg or 1.0

    def _ask(self, scpi: Scpi, words: str) -> re.Match[str]:
        command = f"/{self._settings.axis} {words}"
        text = scpi.query(command)
        if not (reply := self._REPLY.fullmatch(text)):
            raise scpi.error(command, f"{text[:60]!r} is no reply", "comm.alert is on, or it is no Zaber")
        if reply["flag"] == "WR":
            raise scpi.error(command, "it does not know where it is", "it has not been homed since power-on")
        if reply["verdict"] != "OK" or reply["flag"].startswith("F"):
            raise scpi.error(
                command, f"it answers {text[:60]!r}", "it stalled, or the target is out of range"
            )
        return reply


TURNTABLES: dict[str, type[Turntable]] = {"esp300": Esp300, "zaber": Zaber}
