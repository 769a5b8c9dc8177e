"""A link through pyvisa, with the mends that pyvisa-py's transports need."""

import select
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from pyvisa.constants import ResourceAttribute, StatusCode

from daq.drivers.links import (
    MAX_LINE_BYTES,
    SERIAL_PART_BYTES,
    LinkCancelled,
    LinkError,
    LinkSpec,
    LinkTimeout,
    as_link_errors,
    replies_within,
)
from daq.drivers.visa_opening import milliseconds, open_resource
from daq.drivers.watchdog import GRACE_S, Watch

# So many bytes restart the timeout. Over VXI-11, pyvisa-py uses up the timeout of a longer read too fast.
_PART_BYTES = 20 * 1024
_MAX_ARRIVED_BYTES = 2**20
_Result = TypeVar("_Result")


class _EndAwareSocket(socket.socket):
    """pyvisa-py takes a closed connection for silence, and spins a core until the timeout or for ever."""

    def recv(self, count: int, flags: int = 0, /) -> bytes:
        if data := super().recv(count, flags):
            return data
        raise ConnectionResetError("the instrument closed the connection")

    def recv_into(self, buffer: Any, nbytes: int = 0, flags: int = 0) -> int:
        if count := super().recv_into(buffer, nbytes, flags):
            return count
        raise ConnectionResetError("the instrument closed the connection")


class VisaLink:
    """A Link. Sockets and serial ports carry a stream; VXI-11, HiSLIP, USB and GPIB carry messages."""

    def __init__(self, spec: LinkSpec) -> None:
        self._spec = spec
        address = spec.resource.upper()
        self._is_stream = address.endswith("SOCKET") or address.startswith("ASRL")
        self._line_end = spec.line_end[-1].encode("ascii")
        self._part_bytes = SERIAL_PART_BYTES if address.startswith("ASRL") else _PART_BYTES
        self._unread = bytearray()
        self._lacks_line_end = False  # the reply is over, and only the transport has said so
        self._sent = b""
        self._timeout_s = spec.timeout_s
        self._stops_at_line_end = self._is_stream
        self._socket: socket.socket | None = None
        self._raw_session: Any = None
        self._resource = open_resource(spec, retry=address.startswith("TCPIP") and not self._is_stream)
        self._watch = Watch(self._abort, spec.cancelled)
        try:
            with as_link_errors():
                self._resource.timeout = milliseconds(spec.timeout_s)
                if self._is_stream:
                    self._resource.read_termination = spec.line_end[-1]
                if address.startswith("ASRL"):
                    self._resource.baud_rate = spec.baud
                self._take_over_socket()
        except LinkError:
            self.close()
            raise

    def write(self, data: bytes) -> None:
        """Send all of it. Between messages, this drops what is left of the last reply."""
        if not self._is_stream:
            self._unread.clear()
            self._lacks_line_end = False
        self._sent = data
        self._watched(lambda: self._resource.write_raw(data))

    def read_line(self) -> bytes:
        """The whole line must come within the timeout."""
        try:
            return self._read_line()
        except LinkTimeout:
            if self._is_stream or self._watch.verdict or self._sent.strip() != b"*IDN?":
                raise
        # An earlier client may have left it waiting for a trigger, deaf to all but a device clear.
        with replies_within(min(self._spec.timeout_s, self._spec.reply_s)):
            try:
                self._watched(self._resource.clear)
            except LinkError as error:
                raise LinkTimeout from error
            self.write(self._sent)
            return self._read_line()

    def read_exactly(self, count: int) -> bytes:
        """Each part of 20 KiB must come within the timeout."""
        if count == 1 and not self._unread:
            self._supply_line_end()
        while len(self._unread) < count:
            if count - len(self._unread) > self._part_bytes and self._receive_arrived(count):
                continue
            self._receive_until(min(count, len(self._unread) + self._part_bytes))
        return self._take(count)

    def read_waiting(self) -> bytes:
        """Not offered."""
        raise LinkError("a stream needs a serial port, not a VISA address")

    def close(self) -> None:
        """This never raises. VXI-11 says goodbye, which a hung instrument would not answer."""
        self._watch.deadline = time.monotonic() + GRACE_S
        with suppress(Exception):
            self._resource.close()
        self._watch.end()
        if self._socket is not None:
            self._socket.close()

    def _read_line(self) -> bytes:
        deadline = time.monotonic() + self._spec.reply_s
        while not (count := self._unread.find(self._line_end) + 1):
            if len(self._unread) > MAX_LINE_BYTES:
                raise LinkError("the reply has no end")
            if time.monotonic() > deadline:
                raise LinkTimeout
            if not self._supply_line_end():
                self._receive(self._part_bytes, to_line_end=True)
        return self._take(count)

    def _take(self, count: int) -> bytes:
        data = bytes(memoryview(self._unread)[:count])
        del self._unread[:count]
        return data

    def _supply_line_end(self) -> bool:
        supplied, self._lacks_line_end = self._lacks_line_end, False
        self._unread += self._line_end * supplied
        return supplied

    def _receive_arrived(self, count: int) -> bool:
        """Take what a raw socket already holds, and say whether that was a whole part. This never waits.

        It goes past pyvisa-py, whose work on each part costs more than the bytes do.
        """
        ahead = getattr(self._raw_session, "_pending_buffer", None)
        if self._socket is None or not isinstance(ahead, bytearray) or self._spec.cancelled.is_set():
            return False
        before = len(self._unread)
        self._unread += ahead
        ahead.clear()
        with as_link_errors():
            if len(self._unread) < count and select.select([self._socket], [], [], 0)[0]:
                self._unread += self._socket.recv(min(count - len(self._unread), _MAX_ARRIVED_BYTES))
        return len(self._unread) - before >= self._part_bytes

    def _receive_until(self, count: int) -> None:
        deadline = time.monotonic() + self._spec.reply_s
        while (missing := count - len(self._unread)) > 0:
            if time.monotonic() > deadline:
                raise LinkTimeout
            # A message is read in whole parts, since each read of it is a round trip.
            size = missing if self._is_stream else self._part_bytes
            self._receive(size, to_line_end=False)

    def _receive(self, size: int, to_line_end: bool) -> None:
        def read() -> tuple[bytes, StatusCode]:
            resource = self._resource
            if self._is_stream and to_line_end != self._stops_at_line_end:  # or each LF in data costs a call
                resource.set_visa_attribute(ResourceAttribute.termchar_enabled, to_line_end)
                self._stops_at_line_end = to_line_end
            with resource.ignore_warning(StatusCode.success_max_count_read):
                return resource.visalib.read(resource.session, size)

        if self._spec.cancelled.is_set():
            raise LinkCancelled
        data, status = self._watched(read)
        if not data:  # as HiSLIP does at once, and for ever, after the end of a message
            raise LinkTimeout
        self._unread += data
        has_ended = not self._is_stream and status != StatusCode.success_max_count_read
        self._lacks_line_end = has_ended and not data.endswith(self._line_end)

    def _watched(self, operation: Callable[[], _Result]) -> _Result:
        limit_s = self._spec.reply_s
        self._watch.deadline = time.monotonic() + max(limit_s, self._spec.timeout_s) + GRACE_S
        try:
            with as_link_errors():
                if limit_s != self._timeout_s:
                    self._resource.timeout, self._timeout_s = milliseconds(limit_s), limit_s
                return operation()
        except LinkError as error:
            if self._watch.verdict is None:
                raise
            raise self._watch.verdict from error
        finally:
            self._watch.deadline = None

    def _abort(self) -> None:
        if self._socket is not None:
            with suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)

    def _take_over_socket(self) -> None:
        """pyvisa-py has no public way to do this. Without NODELAY, a query after a write stalls for 40 ms."""
        session: Any = getattr(self._resource.visalib, "sessions", {}).get(self._resource.session)
        client = getattr(session, "interface", None)
        for owner, name in (
            (session, "interface"),
            (client, "sock"),
            (client, "_sync"),
        ):  # raw, VXI-11, HiSLIP
            if isinstance(plain := getattr(owner, name, None), socket.socket):
                self._socket = _EndAwareSocket(fileno=plain.detach())
                self._socket.settimeout(self._spec.timeout_s)
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                setattr(owner, name, self._socket)
        if self._socket is not None and self._is_stream:
            session.max_recv_size, self._raw_session = _PART_BYTES, session
        self._part_bytes = min(self._part_bytes, getattr(session, "max_recv_size", 0) or _PART_BYTES)
