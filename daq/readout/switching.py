"""The trigger gate and the selector. Each reconnects by itself at its next use after a failure."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Event, RLock

from daq.drivers.control import Control
from daq.drivers.links import Link
from daq.drivers.settings import ControlSettings
from daq.errors import InstrumentError
from daq.readout.settings import GateSettings, SelectorSettings

_log = logging.getLogger(__name__)


class _Device:
    name: str

    def __init__(self, settings: ControlSettings, opener: Callable[..., Link], stop: Event) -> None:
        self._connect = lambda: Control(self.name, settings, opener)
        self._stop = stop
        self._control: Control | None = None
        self._in_use = RLock()

    def probe(self) -> None:
        """See that it answers."""
        with self._connected() as control:
            control.probe()

    def close(self) -> None:
        """Drop the connection, until its next use."""
        with self._in_use:
            if self._control is not None:
                self._control.close()
                self._control = None

    @contextmanager
    def _connected(self) -> Iterator[Control]:
        with self._in_use:
            try:
                self._control = self._control or self._connect()
                yield self._control
            except InstrumentError:
                _log.info("%s failed", self.name, exc_info=True)
                self.close()
                raise


class Gate(_Device):
    name = "trigger.gate"
    tested = False  # since it last connected: a reboot may have left it open

    def __init__(
        self, settings: GateSettings, opener: Callable[..., Link], stop: Event, timeout_s: float
    ) -> None:
        super().__init__(settings, opener, stop)
        self._settings = settings
        self._timeout_s = timeout_s
        self._held_s = self._burst_over_s = 0.0  # by time.monotonic()

    def close(self) -> None:
        """Drop the connection, until its next use."""
        self.tested = False
        super().close()

    def batch_limit(self, sweeps: int) -> int:
        """How many of the wanted sweeps one release can bring."""
        return sweeps if self._settings.counts or self._settings.hold_command else 1

    def assures(self, sweeps: int) -> bool:
        """Whether instruments that all complete a batch have taken the same sweeps.

        Through an open gate, one that is slow to re-arm could skip a trigger and still complete.
        """
        if self._held_s < self._burst_over_s:
            return False
        if self._settings.counts or not self._settings.hold_command:
            return True
        return sweeps == 1 and bool(self._settings.confirm_query)

    def note_unfinished(self, longest_s: float) -> None:
        """A batch was given up. A burst that cannot be held may go on, and trigger the next batch early."""
        if self._settings.counts and not self._settings.hold_command:
            self._burst_over_s = self._held_s + longest_s

    def hold(self) -> None:
        """Stop the triggers."""
        self._held_s = time.monotonic()
        with self._connected() as control:
            if self._settings.hold_command:
                control.send(self._settings.hold_command)
            control.confirm(self._timeout_s, self._stop)

    def release(self, sweeps: int) -> None:
        """Let a batch's triggers through."""
        with self._connected() as control:
            control.send(self._settings.release_command, sweeps)


class Selector(_Device):
    name = "selector"

    def __init__(self, settings: SelectorSettings, opener: Callable[..., Link], stop: Event) -> None:
        super().__init__(settings, opener, stop)
        self._settings = settings

    def move(self, index: int) -> None:
        """Go to a position, and wait until it has settled."""
        position = self._settings.positions[index]
        with self._connected() as control:
            control.send(self._settings.command, position)
            control.confirm(self._settings.move_timeout_s, self._stop, position, "selector.move_timeout_s")
        self._stop.wait(self._settings.settle_s)
