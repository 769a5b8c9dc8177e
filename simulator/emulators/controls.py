"""The trigger box, the selector and the stepped laser. They know just the commands in the bench file."""

import re
import time
from abc import abstractmethod
from collections.abc import Sequence

from daq.drivers.control import fill
from daq.drivers.settings import LINE_ENDS, ControlSettings, SteppingSettings
from daq.readout.settings import GateSettings, SelectorSettings
from simulator.emulators.device import Device, lines, strikes
from simulator.emulators.server import Client
from simulator.emulators.settings import FaultSettings
from simulator.emulators.source import Wiring

_NUMBER = r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)"
_SETTLED = 0.5  # of settle_s, which leaves room for a coarse clock


class ControlEmulator(Device):
    possible_faults = frozenset({"disconnect", "reboot", "ignored-setting"})

    def __init__(self, name: str, settings: ControlSettings, faults: Sequence[FaultSettings]) -> None:
        super().__init__(name, faults)
        self._control = settings
        self.power_on()

    @abstractmethod
    def obey(self, line: str) -> bool:
        """Carry out a command, if it is one that this device knows."""

    def power_on(self) -> None:
        self.value: str | float = 0
        self._errors = 0

    def converse(self, client: Client) -> None:
        end = LINE_ENDS[self._control.line_end].encode("ascii")
        for line in lines(client, end):
            with self.lock:
                reply = self._answer(line)
            if reply is not None:
                client.sendall(reply.encode("ascii") + end)

    def accepts(self) -> bool:
        """Count a command as an acquisition, and let the faults act on it."""
        self.acquisitions += 1
        self.maybe_hang_up(b"")
        self._errors += bool(self.fault("ignored-setting"))
        return not self.fault("ignored-setting")

    def _answer(self, line: str) -> str | None:
        if line and line == self._control.confirm_query.strip():
            return fill(self._control.confirm_reply, self.value)
        if line and line == self._control.error_query.strip():
            errors, self._errors = self._errors, 0
            return '-113,"Undefined header"' if errors else '0,"No error"'
        if line and not self.obey(line):
            self._errors += 1
        return None


def _number_in(template: str, line: str) -> float | None:
    pattern = _NUMBER.join(re.escape(part) for part in re.split(r"\{\w+\}", template.strip()))
    return float(found[1]) if (found := re.fullmatch(pattern, line)) else None


class TriggerBox(ControlEmulator):
    possible_faults = ControlEmulator.possible_faults | {"open-gate"}

    def __init__(self, settings: GateSettings, wiring: Wiring, faults: Sequence[FaultSettings]) -> None:
        super().__init__("trigger.gate", settings, faults)
        self._settings, self._wiring = settings, wiring
        self._leak_if_due()

    def maybe_hang_up(self, reply: bytes) -> None:
        self._leak_if_due()
        super().maybe_hang_up(reply)

    def _leak_if_due(self) -> None:
        self._wiring.gated = not any(strikes(each, self.acquisitions) for each in self.faults("open-gate"))

    def obey(self, line: str) -> bool:
        settings = self._settings
        if line == settings.hold_command.strip():
            self._wiring.set_gate(False)
        elif settings.counts and (count := _number_in(settings.release_command, line)) is not None:
            self._wiring.fire(int(count) if self.accepts() else 0)
        elif line != settings.release_command.strip():
            return False
        elif settings.hold_command:
            self._wiring.set_gate(self.accepts())
        else:
            self._wiring.fire(int(self.accepts()))
        return True


class SelectorEmulator(ControlEmulator):
    """The inputs see nothing until it has settled."""

    def __init__(self, settings: SelectorSettings, wiring: Wiring, faults: Sequence[FaultSettings]) -> None:
        super().__init__("selector", settings, faults)
        self._settings = settings
        self._indices = {fill(settings.command, each).strip(): i for i, each in enumerate(settings.positions)}
        wiring.cell_offset = self._cell_offset

    def power_on(self) -> None:
        super().power_on()
        self._index: int | None = None
        self._settled_at = 0.0

    def obey(self, line: str) -> bool:
        if line in self._indices and self.accepts():
            self._index = self._indices[line]
            self.value = self._settings.positions[self._index]
            self._settled_at = time.perf_counter() + _SETTLED * self._settings.settle_s
        return line in self._indices

    def _cell_offset(self) -> int | None:
        if self._index is None or time.perf_counter() < self._settled_at:
            return None
        return self._index * self._settings.cell_step


class LaserEmulator(ControlEmulator):
    def __init__(self, name: str, settings: SteppingSettings, faults: Sequence[FaultSettings]) -> None:
        super().__init__(name, settings, faults)
        self._settings = settings

    def obey(self, line: str) -> bool:
        if (value := _number_in(self._settings.command, line)) is not None and self.accepts():
            self.value = value
        return value is not None
