"""HiSLIP 1.0. A session is two connections: one for messages, and one for control."""

import struct

from simulator.emulators.server import Client, receive_exactly

_HEADER = struct.Struct(">2sBBIQ")  # "HS", type, control code, parameter, payload length
_INITIALIZE, _INITIALIZED, _ERROR, _DATA, _DATA_END, _CLEAR_COMPLETE = 0, 1, 3, 6, 7, 8
_MESSAGE_SIZE, _ASYNC_INITIALIZE, _ASYNC_CLEAR, _STATUS_QUERY = 15, 17, 19, 21
_ANSWERS = {_CLEAR_COMPLETE: 9, _MESSAGE_SIZE: 16, _ASYNC_INITIALIZE: 18, _ASYNC_CLEAR: 23, _STATUS_QUERY: 22}
_PREFERS_OVERLAP = 1
_VERSION_AND_SESSION = 0x0100_0001
_MAX_PAYLOAD_BYTES = 2**16


class HislipClient:
    """What a device reads and writes as if it were a socket. Each sendall() is one message."""

    def __init__(self, connection: Client) -> None:
        """On a control connection this serves until the client hangs up, and then raises OSError."""
        self._connection = connection
        self._message_id = 0
        while (message := self._next_message())[0] != _INITIALIZE:
            self._acknowledge(message[0])
        self._send(_INITIALIZED, _VERSION_AND_SESSION, control=_PREFERS_OVERLAP)

    def recv(self, _count: int, /) -> bytes:
        """The next piece of a command."""
        while True:
            kind, parameter, payload = self._next_message()
            if kind not in (_DATA, _DATA_END):
                self._acknowledge(kind)
            elif payload:
                self._message_id = parameter
                return payload

    def sendall(self, data: bytes, /) -> None:
        """Send a reply to the latest command."""
        for start in range(0, len(data), _MAX_PAYLOAD_BYTES):
            stop = start + _MAX_PAYLOAD_BYTES
            self._send(_DATA if stop < len(data) else _DATA_END, self._message_id, data[start:stop])

    def fileno(self) -> int:
        """Of the socket beneath."""
        return self._connection.fileno()

    def _acknowledge(self, kind: int) -> None:
        payload = struct.pack(">Q", _MAX_PAYLOAD_BYTES) if kind == _MESSAGE_SIZE else b""
        self._send(_ANSWERS.get(kind, _ERROR), 0, payload)

    def _next_message(self) -> tuple[int, int, bytes]:
        prologue, kind, _, parameter, size = _HEADER.unpack(receive_exactly(self._connection, _HEADER.size))
        if prologue != b"HS" or size > _MAX_PAYLOAD_BYTES:
            raise ConnectionAbortedError("this is no HiSLIP message")
        return kind, parameter, receive_exactly(self._connection, size)

    def _send(self, kind: int, parameter: int, payload: bytes = b"", control: int = 0) -> None:
        self._connection.sendall(_HEADER.pack(b"HS", kind, control, parameter, len(payload)) + payload)
