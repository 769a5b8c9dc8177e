"""SCPI as the drivers use it: a conversation, and settings that are read back."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress

from daq.drivers.blocks import OUT_OF_STEP as OUT_OF_STEP
from daq.drivers.conversation import Conversation
from daq.drivers.patience import patience as patience

_SETTLING_PAUSES_S = (0.01, 0.03, 0.1)  # a setting may read back its old value for a moment
_log = logging.getLogger(__name__)


def format_value(value: str | float) -> str:
    """A value as it is written in a command."""
    return value if isinstance(value, str) else f"{value:.15g}"


def same_value(reply: str, wanted: str | float) -> bool:
    """Whether a reply means what was sent. Keywords are written with their short form in capitals."""
    reply = reply.strip().upper()
    if isinstance(wanted, str):
        short = "".join(letter for letter in wanted if not letter.islower())
        return reply in (wanted.upper(), short, {"ON": "1", "OFF": "0"}.get(wanted))
    try:
        return math.isclose(float(reply), wanted, rel_tol=1e-9)
    except ValueError:
        return False


def _is_close(reply: str, wanted: str | float, within: float | None) -> bool:
    with suppress(ValueError):
        if within is not None and abs(float(reply) - float(wanted)) <= within:
            return True
    return same_value(reply, wanted)


class Scpi(Conversation):
    """Failures are InstrumentErrors that name the instrument, the command and the likely cause."""

    def set(self, header: str, value: str | float, within: float | None = None) -> None:
        """Send a setting and read it back, as instruments reject settings in silence."""
        command = f"{header} {format_value(value)}"
        for _ in range(2):  # a command that comes while the instrument is busy can be lost
            self.write(command)
            if _is_close(
                reply := self.settled(header, lambda text: _is_close(text, value, within)), value, within
            ):
                return
        queued = "".join(f"; it reports {entry}" for entry in dict.fromkeys(self._errors()))
        raise self.refused(command, f"it reads back as {reply[:60]!r}{queued}")

    def settled(self, header: str, is_right: Callable[[str], bool]) -> str:
        """Read a setting back, and give it a moment if it is not yet right. *OPC? does not cover them all."""
        for pause_s in _SETTLING_PAUSES_S:
            if is_right(reply := self.query(f"{header}?")):
                return reply
            time.sleep(pause_s)
        return self.query(f"{header}?")

    def set_between(self, header: str, value: float, low: float, high: float) -> float:
        """Send a number that the instrument may round to a step of its own, and return what it took."""

        def is_right(reply: str) -> bool:
            return _is_close(reply, (low + high) / 2, (high - low) / 2)

        self.write(command := f"{header} {format_value(value)}")
        if not is_right(reply := self.settled(header, is_right)):
            raise self.refused(command, f"it reads back as {reply[:60]!r}")
        return float(reply)

    def prefer(self, *commands: str) -> bool:
        """Send commands that only some models know, and say whether this one took them all."""
        self.check_errors()
        took_all = True
        for command in commands:
            self._send(command)
            if errors := self._errors():
                _log.debug("%s does not take %r: %s", self.name, command, ", ".join(errors))
                took_all = False
        return took_all

    def offers(self, header: str, value: str | float) -> bool:
        """Try a setting that only some models or licences have."""
        self.check_errors()
        self._send(f"{header} {format_value(value)}")
        if self._errors():
            return False
        return same_value(self.settled(header, lambda reply: same_value(reply, value)), value)
