"""What the emulated inputs are wired to: the signals, the selector and the trigger line."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from daq.readout import ReadoutSettings
from simulator.emulators.settings import RealTimeSettings

_UNTRIGGERED_SHIFT = 0.37  # of the sweep


class SweepSource(Protocol):
    """The detector signals. It is called from many threads, and must give the same answer each time."""

    @property
    def cells(self) -> int:
        """How many there are."""

    def volts(
        self, cell: int, first_sweep: int, count: int, times_s: NDArray[np.float64]
    ) -> NDArray[np.float32]:
        """count x len(times_s), with times from each sweep's trigger."""


@dataclass(eq=False)
class CaughtSweeps:
    """The consecutive sweeps that one instrument has caught since it was armed."""

    wanted: int
    first_sweep: int = 0
    granted: int = 0  # the triggers that have come, or are on their way
    cell_offset: int | None = 0  # None: the selector was between positions
    sweeps_over: Callable[[], int] | None = None  # in real time, the number of the first that is not
    untriggered: bool = False

    @property
    def taken(self) -> int:
        """How many it holds by now."""
        if self.sweeps_over is None:
            return self.granted
        return min(max(self.sweeps_over() - self.first_sweep, 0), self.granted)

    @property
    def complete(self) -> bool:
        """Whether it holds all that were wanted."""
        return self.taken >= self.wanted

    def stop(self) -> None:
        """Keep what it holds, and take no more."""
        self.granted = self.taken


class Wiring:
    """A sweep happens whenever somebody is ready for it, or in real time when the clock says so."""

    def __init__(
        self,
        source: SweepSource,
        settings: ReadoutSettings,
        sweep_duration_s: float,
        real_time: RealTimeSettings | None = None,
    ) -> None:
        self.sweep_duration_s = sweep_duration_s
        self.period_s = (real_time.period_s if real_time else None) or settings.trigger.period_for(
            sweep_duration_s
        )
        self.real_time = real_time
        self.quirks = real_time is not None and real_time.quirks
        self.closing = threading.Event()
        self._first_trigger_s = time.perf_counter()
        self._clock = self._sweeps_over if real_time else None
        self.edge = settings.trigger
        self.batch_sweeps = settings.acquisition.batch_sweeps
        self.cell_offset = self._no_selector
        self.last_sweeps = np.full(source.cells, -1, np.int64)
        self._source = source
        self.gated = settings.trigger.gate is not None
        self._gate_open = False
        self._lock = threading.Lock()
        self._armed: dict[str, CaughtSweeps] = {}
        self._next_sweep = 0
        self._next_free_sweep: dict[str, int] = {}

    def warm_up(self) -> None:
        """A source may compile or tabulate on its first call, which a client would take for a hang."""
        self._source.volts(0, 0, 1, np.linspace(0, self.sweep_duration_s, 1000, endpoint=False))

    def pause(self, seconds: float) -> None:
        """Be busy for a while, unless the bench is closing."""
        if seconds > 0:
            self.closing.wait(seconds)

    def quirk_s(self, reported_s: float) -> float:
        """A delay that users report, as far as it is emulated."""
        return reported_s * self.real_time.quirk_delay_factor if self.real_time and self.quirks else 0.0

    def join(self, name: str) -> None:
        """With no gate, instruments start one sweep apart, as real ones would by chance."""
        self._next_free_sweep[name] = len(self._next_free_sweep)

    def is_new_acquisition(self, so_far: int) -> bool:
        """Faults count acquisitions. Arming to test the gate, before any trigger, is not one of its own."""
        return not (self.gated and so_far and self._next_sweep == 0)

    def arm(self, name: str, wanted: int, ago_s: float = 0.0) -> CaughtSweeps:
        """Begin an acquisition, or note one that began a moment ago."""
        if not self.gated:
            return self.run_free(name, wanted, ago_s)
        with self._lock:
            acquisition = self._armed[name] = CaughtSweeps(wanted, sweeps_over=self._clock)
        if self._gate_open:
            self.fire(wanted)
        return acquisition

    def run_free(self, name: str, count: int, ago_s: float = 0.0) -> CaughtSweeps:
        """The next sweeps, whatever a gate does."""
        first = self._next_trigger(ago_s) if self.real_time else self._next_free_sweep[name]
        self._next_free_sweep[name] += count
        return CaughtSweeps(count, first, count, self.cell_offset(), self._clock)

    def disarm(self, name: str) -> None:
        """Later triggers pass it by."""
        with self._lock:
            self._armed.pop(name, None)

    def fire(self, count: int) -> None:
        """Send so many triggers through the gate."""
        with self._lock:
            if self.real_time:  # even if the last burst still runs, since its triggers serve as well
                self._next_sweep = self._next_trigger()
            for acquisition in self._armed.values():
                if not acquisition.granted:
                    acquisition.first_sweep, acquisition.cell_offset = self._next_sweep, self.cell_offset()
                acquisition.granted = min(acquisition.granted + count, acquisition.wanted)
            self._next_sweep += count

    def set_gate(self, is_open: bool) -> None:
        """An open gate lets through all the triggers that anybody waits for."""
        self._gate_open = is_open
        if is_open:
            with self._lock:
                needs = [each.wanted - each.granted for each in self._armed.values()]
            self.fire(max(needs, default=0))

    def volts(
        self,
        cell: int | None,
        acquisition: CaughtSweeps,
        times_s: NDArray[np.float64],
        rows: range | None = None,
    ) -> NDArray[np.float32]:
        """What an input saw. `cell` is its cell at the selector's first position, or None if it is open."""
        rows = range(acquisition.taken) if rows is None else rows
        if cell is None or acquisition.cell_offset is None:
            return np.zeros((len(rows), len(times_s)), np.float32)
        cell += acquisition.cell_offset
        self.last_sweeps[cell] = acquisition.first_sweep
        if acquisition.untriggered:
            times_s = (times_s + _UNTRIGGERED_SHIFT * self.sweep_duration_s) % self.sweep_duration_s
        return self._source.volts(cell, acquisition.first_sweep + rows.start, len(rows), times_s)

    def _next_trigger(self, ago_s: float = 0.0) -> int:
        return math.ceil((time.perf_counter() - ago_s - self._first_trigger_s) / self.period_s)

    def _sweeps_over(self) -> int:
        return self._next_trigger(self.sweep_duration_s)

    @staticmethod
    def _no_selector() -> int | None:
        return 0
