"""The core channel of VXI-11: remote procedure calls over TCP. There is no port mapper."""

import struct

from simulator.emulators.server import Client, readable, receive_exactly

_CREATE_LINK, _WRITE, _READ, _STATUS_BYTE, _CLEAR, _DESTROY_LINK = 10, 11, 12, 13, 15, 23
_UNSUPPORTED, _IO_TIMEOUT = 8, 15
_STOP_AT_CHARACTER = 128
_COUNT_REACHED, _CHARACTER_SEEN, _END = 1, 2, 4
_LAST_FRAGMENT = 2**31
_MAX_TRANSFER_BYTES = 16 * 1024
_MAX_CALL_BYTES = 2 * _MAX_TRANSFER_BYTES


class Vxi11Client:
    """What a device reads and writes as if it were a socket. Each sendall() is one message."""

    def __init__(self, connection: Client) -> None:
        self._connection = connection
        self._reply = memoryview(b"")

    def recv(self, _count: int, /) -> bytes:
        """Serve calls until one brings a command."""
        while True:
            number, procedure, arguments = self._next_call()
            if procedure == _WRITE:
                (size,) = struct.unpack_from(">I", arguments, 16)
                self._answer(number, struct.pack(">II", 0, size))
                self._reply = memoryview(b"")  # a new command discards an unread reply
                if size:
                    return arguments[20 : 20 + size]
            else:
                self._answer(number, self._results(procedure, arguments))

    def sendall(self, data: bytes, /) -> None:
        """Keep a reply until it is asked for."""
        self._reply = memoryview(bytes(self._reply) + data)

    def _results(self, procedure: int, arguments: bytes) -> bytes:
        if procedure == _READ:
            return self._read(*struct.unpack_from(">4xII4xII", arguments))
        if procedure == _CREATE_LINK:
            return struct.pack(">IIII", 0, 1, 0, _MAX_TRANSFER_BYTES)
        if procedure == _CLEAR:
            self._reply = memoryview(b"")
        known = procedure in (_STATUS_BYTE, _CLEAR, _DESTROY_LINK)
        return struct.pack(">II", 0 if known else _UNSUPPORTED, 0)

    def _read(self, count: int, timeout_ms: int, flags: int, character: int) -> bytes:
        if not self._reply:
            readable(self._connection, timeout_ms / 1000)  # which it becomes if the client hangs up
            return struct.pack(">III", _IO_TIMEOUT, 0, 0)
        data = bytes(self._reply[: min(count, _MAX_TRANSFER_BYTES)])
        found = data.find(character & 255) + 1 if flags & _STOP_AT_CHARACTER else 0
        data = data[: found or None]
        self._reply = self._reply[len(data) :]
        reason = (
            _COUNT_REACHED * (len(data) == count) | _CHARACTER_SEEN * bool(found) | _END * (not self._reply)
        )
        return struct.pack(">III", 0, reason, len(data)) + data + bytes(-len(data) % 4)

    def _next_call(self) -> tuple[int, int, bytes]:
        """Its number, procedure and arguments."""
        call, marker = b"", 0
        while marker < _LAST_FRAGMENT:
            (marker,) = struct.unpack(">I", receive_exactly(self._connection, 4))
            if len(call) + marker % _LAST_FRAGMENT > _MAX_CALL_BYTES:
                raise ConnectionAbortedError("this is no VXI-11 call")
            call += receive_exactly(self._connection, marker % _LAST_FRAGMENT)
        number, procedure = struct.unpack_from(">I16xI", call)
        start = 24
        for _ in range(2):  # the credentials and the verifier
            start += 8 + (struct.unpack_from(">4xI", call, start)[0] + 3) // 4 * 4
        return number, procedure, call[start:]

    def _answer(self, number: int, results: bytes) -> None:
        reply = struct.pack(">II16x", number, 1) + results  # accepted, with no verifier
        self._connection.sendall(struct.pack(">I", _LAST_FRAGMENT + len(reply)) + reply)

    def fileno(self) -> int:
        """Of the socket beneath."""
        return self._connection.fileno()
