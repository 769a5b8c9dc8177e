"""What every emulator shares: lines from a client, injected faults, and reboots."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

from daq.errors import InputError
from simulator.emulators.server import Client
from simulator.emulators.settings import FaultKind, FaultSettings

_MAX_LINE_BYTES = 2**16


class HangUp(Exception):
    """Send these last bytes, then drop the connection."""

    def __init__(self, last_bytes: bytes = b"") -> None:
        self.last_bytes = last_bytes


class Device(ABC):
    possible_faults: ClassVar[frozenset[FaultKind]]

    def __init__(self, name: str, faults: Sequence[FaultSettings]) -> None:
        self.name = name
        self.lock = threading.RLock()
        self.acquisitions = 0  # begun so far
        self._faults = [fault for fault in faults if fault.instrument == name]
        self._down_until = 0.0
        for fault in self._faults:
            if fault.kind not in self.possible_faults:
                raise InputError(
                    f"simulator.emulators.faults: kind = {fault.kind!r} does not apply to {name!r}; "
                    f"allowed are {', '.join(sorted(self.possible_faults))}"
                )

    @abstractmethod
    def converse(self, client: Any) -> None:
        """Talk to a Client until it goes."""

    @abstractmethod
    def power_on(self) -> None:
        """Forget all settings and data."""

    def serve(self, client: Client) -> None:
        """Take a client, unless it is rebooting."""
        if time.monotonic() < self._down_until:
            return
        try:
            self.converse(client)
        except HangUp as hang_up:
            client.sendall(hang_up.last_bytes)

    def faults(self, kind: FaultKind) -> list[FaultSettings]:
        """Its faults of one kind."""
        return [fault for fault in self._faults if fault.kind == kind]

    def fault(self, kind: FaultKind) -> FaultSettings | None:
        """The fault of this kind that spoils the present acquisition."""
        return next((fault for fault in self.faults(kind) if strikes(fault, self.acquisitions - 1)), None)

    def maybe_hang_up(self, reply: bytes) -> None:
        """Inject a disconnection or a reboot in the middle of a reply."""
        if reboot := self.fault("reboot"):
            self._down_until = time.monotonic() + reboot.duration_s
            self.power_on()
        if reboot or self.fault("disconnect"):
            raise HangUp(reply[: len(reply) // 2])


def strikes(fault: FaultSettings, index: int) -> bool:
    """Whether a fault spoils the acquisition of that number, from 0."""
    return index >= fault.after and (fault.times is None or index < fault.after + fault.times)


def lines(client: Client, end: bytes = b"\n") -> Iterator[str]:
    """What a client sends, line by line."""
    pending = b""
    while len(pending) < _MAX_LINE_BYTES and (data := client.recv(_MAX_LINE_BYTES)):
        *complete, pending = (pending + data).split(end)
        yield from (line.decode("latin-1").strip() for line in complete)
