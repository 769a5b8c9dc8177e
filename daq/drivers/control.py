"""Trigger boxes, multiplexers, stages and lasers: devices driven by commands from the bench file."""

import re
import threading
from collections.abc import Callable
from contextlib import suppress

from daq.drivers.links import Link, replies_within
from daq.drivers.patience import patience
from daq.drivers.scpi import Scpi, format_value
from daq.drivers.settings import LINE_ENDS, ControlSettings


def fill(template: str, value: str | float) -> str:
    """Put a value into a command. Nothing else in the user's text is interpreted."""
    return re.sub(r"\{(count|position|value)\}", lambda _: format_value(value), template)


class Control:
    """A connected device. `opener` takes the resource, and line_end and baud by keyword."""

    def __init__(self, name: str, settings: ControlSettings, opener: Callable[..., Link]) -> None:
        line_end = LINE_ENDS[settings.line_end]
        self._settings = settings
        self._scpi = Scpi(
            name, lambda: opener(settings.resource, line_end=line_end, baud=settings.baud), line_end
        )
        self._last_command = "connect"

    def close(self) -> None:
        """Close the link. This never raises."""
        self._scpi.close()

    def probe(self) -> None:
        """See that it answers. Opening a socket succeeds even where nothing listens."""
        if self._settings.confirm_query:
            self._scpi.query(self._settings.confirm_query)

    def send(self, template: str, value: str | float = "") -> None:
        """Send a command of the bench file, with the value filled in."""
        self._last_command = fill(template, value)
        self._scpi.write(self._last_command)

    def confirm(
        self,
        timeout_s: float,
        cancelled: threading.Event,
        value: str | float = "",
        timeout_key: str = "acquisition.timeout_s",
    ) -> None:
        """Wait until the device says that the last command is done."""
        if query := self._settings.confirm_query:
            wanted = fill(self._settings.confirm_reply, value)
            for _ in patience(timeout_s):
                with replies_within(timeout_s):  # *OPC? is answered only once the move is over
                    if _agrees(reply := self._scpi.query(query, timeout_key), wanted):
                        break
                if cancelled.is_set():
                    raise self._scpi.error(self._last_command, "it was abandoned", "the run is stopping")
            else:
                problem = (
                    f"{query!r} still gives {reply[:60]!r}, not {wanted!r} ({timeout_key} sets the wait)"
                )
                raise self._scpi.error(self._last_command, problem, "it is stuck, or ignored the command")
        if self._settings.error_query:
            reply = self._scpi.query(self._settings.error_query)
            if not _agrees(reply.split(",")[0], "0"):
                cause = "the command in the bench file does not suit this device"
                raise self._scpi.error(self._last_command, f"it reports {reply[:120]!r}", cause)


def _agrees(reply: str, wanted: str) -> bool:
    with suppress(ValueError):
        return abs(float(reply) - float(wanted)) <= 1e-9 * abs(float(wanted))
    return reply.strip().upper() == wanted.strip().upper()
