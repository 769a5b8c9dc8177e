"""TCP servers on loopback, with a thread for each client."""

import os
import select
import selectors
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

Handler = Callable[[socket.socket], None]


class Client(Protocol):
    """A socket, or a protocol on top of one."""

    def recv(self, count: int, /) -> bytes:
        """Some bytes, or none once the client has gone."""

    def sendall(self, data: bytes, /) -> None:
        """Send one reply."""

    def fileno(self) -> int:
        """For select()."""


def receive_exactly(client: Client, count: int) -> bytes:
    """Raises OSError if the client goes first."""
    data = b""
    while len(data) < count:
        if not (part := client.recv(count - len(data))):
            raise ConnectionResetError("the client has gone")
        data += part
    return data


def readable(client: Client, timeout_s: float | None) -> bool:
    """Wait until the client sends something or goes."""
    return bool(select.select([client], [], [], timeout_s)[0])


class Servers:
    """Listens on any number of ports."""

    def __init__(self) -> None:
        self._selector = selectors.DefaultSelector()
        self._wake, self._woken = socket.socketpair()
        self._selector.register(self._woken, selectors.EVENT_READ)
        self._accepting = threading.Thread(target=self._accept, name="emulators", daemon=True)
        self._clients: dict[socket.socket, threading.Thread] = {}

    def add(self, host: str, port: int, handler: Handler) -> int:
        """Listen, and return the port. Port 0 is any free one."""
        listener = socket.socket()
        try:
            if os.name == "posix":  # on Windows this would let two servers share a port
                listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind((host, port))
            listener.listen()
        except OSError:
            listener.close()
            raise
        self._selector.register(listener, selectors.EVENT_READ, handler)
        return listener.getsockname()[1]

    def start(self) -> None:
        """Begin to accept clients."""
        self._accepting.start()

    def close(self) -> None:
        """Hang up on every client, and wait for their threads."""
        self._wake.close()
        if self._accepting.is_alive():
            self._accepting.join()
        for key in list((self._selector.get_map() or {}).values()):
            key.fileobj.close()  # type: ignore[union-attr]
        self._selector.close()
        clients = self._clients.copy()
        for client in clients:
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)
        for thread in clients.values():
            thread.join()

    def _accept(self) -> None:
        while True:
            for key, _ in self._selector.select():
                if key.data is None:
                    return
                with suppress(OSError):
                    client = key.fileobj.accept()[0]  # type: ignore[union-attr]
                    thread = threading.Thread(target=self._serve, args=(client, key.data), daemon=True)
                    self._clients[client] = thread
                    thread.start()

    def _serve(self, client: socket.socket, handler: Handler) -> None:
        try:
            with client, suppress(OSError):
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                handler(client)
        finally:
            del self._clients[client]
