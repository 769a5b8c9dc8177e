"""The ways in which an emulator can be reached, and their addresses."""

import ipaddress
import re
import struct
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from daq.drivers.links import is_visa
from daq.errors import InputError
from simulator.emulators.hislip import HislipClient
from simulator.emulators.server import Client, Handler
from simulator.emulators.vxi11 import Vxi11Client

_PACKET_S = 0.01  # a slow link sends so much time's worth of bytes at once
_SHORTEST_SLEEP_S = 2e-4  # a shorter one would take several times what was asked
_ADDRESSES = (
    r"TCPIP\d*::([\w.]+)::(\d{1,5})::SOCKET",
    r"TCPIP\d*::([\w.]+)::hislip\d+,(\d{1,5})(?:::INSTR)?",
    r"TCPIP\d*::([\w.]+),(\d{1,5})(?:::inst\d+)?(?:::INSTR)?",
    r"socket://([\w.]+):(\d{1,5})",
)


@dataclass(frozen=True)
class Transport:
    """A protocol over TCP."""

    address: str  # with {host} and {port}
    unwrap: Callable[[Client], Client] = lambda connection: connection

    def handler(self, serve: Callable[[Client], None], bytes_per_s: float | None) -> Handler:
        """Serves a device over this protocol, on a link of that speed."""

        def handle(connection: Client) -> None:
            with suppress(struct.error):  # a call that is cut short
                serve(self.unwrap(_SlowLink(connection, bytes_per_s) if bytes_per_s else connection))

        return handle


_SOCKET = Transport("TCPIP::{host}::{port}::SOCKET")
_SERIAL = Transport("socket://{host}:{port}")
_VXI11 = Transport("TCPIP::{host},{port}::INSTR", Vxi11Client)
_HISLIP = Transport("TCPIP::{host}::hislip0,{port}::INSTR", HislipClient)


def transport_for(resource: str) -> Transport:
    """The one that a resource names. A raw socket stands in for USB and GPIB."""
    address = resource.upper()
    if not is_visa(resource):
        return _SERIAL
    if not address.startswith("TCPIP") or address.endswith("SOCKET"):
        return _SOCKET
    return _HISLIP if "::HISLIP" in address else _VXI11


def loopback_address(name: str, resource: str) -> tuple[str, int]:
    """The host and port in a resource, which must be on this machine."""
    for pattern in _ADDRESSES:
        if found := re.fullmatch(pattern, resource, re.IGNORECASE):
            host = "127.0.0.1" if found[1].lower() == "localhost" else found[1]
            if _is_loopback(host) and int(found[2]) < 2**16:
                return host, int(found[2])
    forms = (
        each.address.format(host="127.0.0.1", port="<port>") for each in (_SOCKET, _VXI11, _HISLIP, _SERIAL)
    )
    raise InputError(
        f"{name!r} cannot be emulated at resource = {resource!r}; allowed are {', '.join(map(repr, forms))}"
    )


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.IPv4Address(host).is_loopback
    except ValueError:
        return False


class _SlowLink:
    def __init__(self, connection: Client, bytes_per_s: float) -> None:
        self._connection, self._bytes_per_s = connection, bytes_per_s

    def recv(self, count: int, /) -> bytes:
        return self._connection.recv(count)

    def sendall(self, data: bytes, /) -> None:
        started, size = time.perf_counter(), max(int(self._bytes_per_s * _PACKET_S), 1)
        for start in range(0, len(data), size):
            due = started + min(start + size, len(data)) / self._bytes_per_s
            if (early_s := due - time.perf_counter()) > _SHORTEST_SLEEP_S:
                time.sleep(early_s)
            self._connection.sendall(data[start : start + size])

    def fileno(self) -> int:
        return self._connection.fileno()
