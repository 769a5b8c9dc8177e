"""A link through pyserial."""

import time
from collections.abc import Callable
from contextlib import suppress

from daq.drivers import links
from daq.drivers.links import LinkCancelled, LinkError, LinkSpec, LinkTimeout, as_link_errors

_POLL_S = 0.02
_BUFFER_BYTES = 2**20


class SerialLink:
    """A Link. It waits in short steps, so that it can give up at any moment."""

    def __init__(self, spec: LinkSpec) -> None:
        import serial

        self._spec = spec
        self._line_end = spec.line_end[-1].encode("ascii")
        with as_link_errors():
            self._port = serial.serial_for_url(
                spec.resource, spec.baud, timeout=_POLL_S, write_timeout=spec.timeout_s, exclusive=True
            )
            if hasattr(self._port, "set_buffer_size"):  # only Windows has it, and needs it
                self._port.set_buffer_size(rx_size=_BUFFER_BYTES)

    def write(self, data: bytes) -> None:
        """Send all of it."""
        with as_link_errors():
            self._port.write(data)

    def read_line(self) -> bytes:
        """The whole line must come within the timeout."""
        line = self._collect(
            lambda data: not data.endswith(self._line_end) and len(data) < links.MAX_LINE_BYTES
        )
        if not line.endswith(self._line_end):
            raise LinkError("the reply has no end")
        return line

    def read_exactly(self, count: int) -> bytes:
        """Each kilobyte must come within the timeout."""
        sizes = (
            min(count - start, links.SERIAL_PART_BYTES) for start in range(0, count, links.SERIAL_PART_BYTES)
        )
        return b"".join(map(self._read_part, sizes))

    def read_waiting(self) -> bytes:
        """Whatever arrives within one step."""
        return self._read(_BUFFER_BYTES)

    def close(self) -> None:
        """This never raises."""
        with suppress(Exception):
            self._port.close()

    def _read_part(self, count: int) -> bytes:
        return self._collect(lambda data: count - len(data))

    def _collect(self, missing: Callable[[bytearray], int]) -> bytes:
        data = bytearray()
        deadline = time.monotonic() + self._spec.reply_s
        while count := int(missing(data)):
            data += self._read(count)
            if missing(data) and time.monotonic() > deadline:
                raise LinkTimeout
        return bytes(data)

    def _read(self, count: int) -> bytes:
        if self._spec.cancelled.is_set():
            raise LinkCancelled
        with as_link_errors():
            return self._port.read(count)
