"""Arm every instrument, release the trigger, and read them all at once."""

import threading
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import wait
from functools import partial
from typing import Any, Self, TypeVar

from daq.clock import RunClock
from daq.drivers import EdgeSettings, Link, Setup
from daq.drivers.links import LinkOpener, LinkSpec, is_visa, open_link, visa_manager
from daq.drivers.transcript import Transcript
from daq.drivers.watchdog import in_background
from daq.errors import InputError, InstrumentError, RunError
from daq.readout.batch import Round, Sweeps
from daq.readout.pace import Pace
from daq.readout.settings import ReadoutSettings
from daq.readout.station import Station
from daq.readout.switching import Gate, Selector
from daq.waveforms import Waveforms

_POLL_S = 0.05
_CLOSING_S = 0.8  # a library that cannot be interrupted is then left to finish by itself
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class Interrupted(RunError):
    """Readout.interrupt() was called."""


class Readout:
    """The instruments of a bench, read as one. Entering it connects them all."""

    def __init__(
        self,
        settings: ReadoutSettings,
        cells: int,
        sweep_duration_s: float,
        transcript: Transcript | None = None,
    ) -> None:
        _check(settings, cells)
        self._settings, self._cells, self._transcript = settings, cells, transcript
        self._guessed_period_s = settings.trigger.period_for(sweep_duration_s)
        self._pace, self._clock = Pace(settings, sweep_duration_s), RunClock()
        self._told: set[str] = set()
        self._stop = threading.Event()
        self._connected = self._interrupted = False
        self._last_time_ns = 0
        acquisition, gate, selector = settings.acquisition, settings.trigger.gate, settings.selector
        self._stations = [
            Station(setup, acquisition, transcript, self._clock) for setup in self._setups(sweep_duration_s)
        ]
        open_gate, open_selector = (partial(self._open, name) for name in (Gate.name, Selector.name))
        self._gate = Gate(gate, open_gate, self._stop, acquisition.timeout_s) if gate else None
        self._selector = Selector(selector, open_selector, self._stop) if selector else None
        self._devices = [device for device in (self._gate, self._selector) if device]

    def __enter__(self) -> Self:
        try:
            if problems := self.connect():
                raise InstrumentError(_listed("cannot connect", problems.values()))
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def identities(self) -> dict[str, str]:
        """What each instrument says it is, by name."""
        return {station.name: station.connection.identity for station in self._stations}

    @property
    def notes(self) -> list[str]:
        """What the drivers have found that the user should know, though it stops nothing."""
        return [f"{each.name}: {note}" for each in self._stations for note in each.connection.notes]

    @property
    def period_s(self) -> float | None:
        """The time between triggers, from the bench file or else as measured so far."""
        return self._pace.period_s

    def states(self) -> list[dict[str, Any]]:
        """Name, driver, identity, state ('connected' or 'away'), error and reconnects. For any thread."""
        return [station.state() for station in self._stations]

    def connect(self) -> dict[str, str]:
        """Connect to all that answer, and return what is wrong with the others, by name."""

        def problem(part: Station | Gate | Selector) -> str | None:
            if isinstance(part, Station):
                return None if part.connect() else part.error
            try:
                part.probe()
            except InstrumentError as error:
                return str(error)
            return None

        self._connected = True
        parts: list[Station | Gate | Selector] = [*self._stations, *self._devices]
        problems = {part.name: text for part, text in self._for_each(problem, parts).items() if text}
        if self._gate and Gate.name not in problems:
            try:
                problems |= {
                    each.name: str(each.error) for each in self._test_gate(self._gate, self._stations)
                }
            except InstrumentError as error:
                problems[Gate.name] = str(error)
        return problems

    def read(self, max_sweeps: int) -> Sweeps:
        """From 1 to max_sweeps sweeps of every cell whose instrument is there."""
        if max_sweeps < 1:
            raise InputError(f"max_sweeps = {max_sweeps} must be at least 1")
        if not self._connected:
            raise InputError("a Readout must be entered before it is read")
        deadline = None
        troubles: list[str] = []
        while True:
            try:
                visit = self._visit_positions(max_sweeps)
                if visit.by_cell:
                    return self._assemble(visit, troubles)
                troubles += visit.warnings
                if visit.too_large:
                    continue
                pause_s = _POLL_S / 5
            except InstrumentError as error:  # of the gate or the selector, without which no cell is sure
                troubles.append(str(error))
                pause_s = 4 * _POLL_S
            troubles = list(dict.fromkeys(troubles + self._errors()))[-2 * len(self._stations) - 2 :]
            self._raise_if_interrupted()
            deadline = deadline or time.monotonic() + self._settings.acquisition.reconnect_s
            if time.monotonic() >= deadline:
                raise InstrumentError(_listed("no instrument delivers", troubles))
            time.sleep(pause_s)

    def interrupt(self) -> None:
        """Make connect() or read() raise Interrupted, now or later. Safe in any thread or signal handler."""
        self._interrupted = True

    def close(self) -> None:
        """Give up all work, and release the instruments within a second."""
        self._connected = False
        self._stop.set()
        closing = [in_background(part.close, "readout-closing") for part in (*self._stations, *self._devices)]
        wait(closing, _CLOSING_S)

    def _test_gate(self, gate: Gate, candidates: list[Station]) -> list[Station]:
        """Those that trigger while it is shut. Their snapshots would be marked as one sweep, and not be."""
        stations = [each for each in candidates if each.present and each.connection.triggered]
        wait_s = min(2.5 * (self._pace.period_s or self._guessed_period_s), self._settings.trigger.timeout_s)
        self._for_each(Gate.hold, [gate])
        self._for_each(lambda station: station.expect_no_trigger(wait_s), stations)
        gate.tested = any(station.present for station in stations)
        return [station for station in stations if not station.present]

    def _visit_positions(self, max_sweeps: int) -> Round:
        self._raise_if_interrupted()
        # Listed before the gate's test, so that one which returns during it cannot go on untested.
        stations = [station for station in self._stations if station.present]
        if self._gate and not self._gate.tested:
            for station in self._test_gate(self._gate, stations):
                stations.remove(station)
                station.send_away()
        read_s = max((station.connection.read_s_per_sweep for station in stations), default=0.0)
        sweeps = min(max_sweeps, self._pace.sweeps(read_s), *(station.max_sweeps for station in stations))
        visit = Round(self._gate.batch_limit(sweeps) if self._gate else sweeps)
        visit.warnings += [_missing(station) for station in self._stations if station not in stations]
        for index, offset in enumerate(self._settings.cell_offsets):
            if stations and self._selector:
                self._for_each(self._selector.move, [index])
            delivered = self._acquire(stations, visit) if stations else {}
            if visit.too_large:
                return Round(0, warnings=visit.warnings, too_large=True)
            for station, waveforms in delivered.items():
                wiring = station.setup.instrument.channels
                visit.by_cell |= {cell + offset: waveforms[channel] for channel, cell in wiring.items()}
            stations = list(delivered)
            visit.delivered |= set(stations)
        return visit

    def _acquire(self, stations: list[Station], visit: Round) -> dict[Station, Mapping[int, Waveforms]]:
        def survivors(results: Mapping[Station, Any]) -> dict[Station, Any]:
            for station in (station for station, result in results.items() if not result):
                visit.warnings.append(_missing(station))
                station.send_away()
            return {station: result for station, result in results.items() if result}

        if self._gate:
            self._for_each(Gate.hold, [self._gate])
        visit.started_ns = visit.started_ns or self._clock.now_ns()
        armed = survivors(self._for_each(lambda station: station.arm(visit.sweeps), stations))
        if self._gate and armed:
            self._for_each(self._gate.release, [visit.sweeps])
        wait_s, trial = self._pace.wait_s(visit.sweeps), self._pace.is_trial(visit.sweeps)
        results = self._for_each(lambda station: station.collect(visit.sweeps, wait_s, trial), armed)
        triggered = [station for station in armed if station.connection.triggered]
        if triggered and all(station.overdue for station in triggered):
            self._pace.note_overdue()
            visit.too_large = trial
            if self._gate and trial:
                self._gate.note_unfinished(visit.sweeps * self._settings.trigger.timeout_s)
        elif trial:  # the others got their triggers, so those that are overdue get the full wait
            wait_s = self._settings.trigger.timeout_s
            overdue = [station for station in triggered if station.overdue]
            results |= self._for_each(lambda station: station.collect(visit.sweeps, wait_s), overdue)
        visit.too_large |= any(results[station] and station.max_sweeps < visit.sweeps for station in armed)
        if visit.too_large:
            results = {station: result for station, result in results.items() if result is None}
        delivered = survivors(results)
        if delivered:
            self._note_delivery(delivered, visit)
        return delivered

    def _note_delivery(self, delivered: dict[Station, Mapping[int, Waveforms]], visit: Round) -> None:
        taken = min(station.taken for station in delivered)
        self._pace.note_batch(
            taken,
            max(station.acquiring_s for station in delivered),
            max(station.reading_s for station in delivered),
        )
        visit.ended_ns = min(station.finished_utc_ns for station in delivered)
        if taken == visit.sweeps:  # none was lost, though the newest may be unread
            visit.shorten(min(len(each) for waveforms in delivered.values() for each in waveforms.values()))

    def _assemble(self, visit: Round, troubles: list[str]) -> Sweeps:
        if visit.count < visit.sweeps:
            visit.warnings.append(f"an instrument kept only {visit.count} of {visit.sweeps} sweeps")
        visit.warnings += [note for note in self.notes if note not in self._told] + [*self._clock.warnings()]
        self._told.update(self.notes)
        together = len(visit.delivered) == 1 or (
            self._gate is not None
            and self._gate.tested
            and self._gate.assures(visit.sweeps)
            and visit.count == visit.sweeps
            and all(station.connection.triggered for station in visit.delivered)
        )
        sweeps = visit.as_sweeps(
            self._cells, self._last_time_ns, together and len(self._settings.cell_offsets) == 1, troubles
        )
        self._last_time_ns = int(sweeps.time_utc_ns[-1])
        return sweeps

    def _for_each(self, work: Callable[[_Item], _Result], items: Iterable[_Item]) -> dict[_Item, _Result]:
        """Run concurrently. This thread only waits, so that it stays open to an interruption."""
        self._raise_if_interrupted()
        futures = {item: in_background(partial(work, item), "readout") for item in items}
        while wait(futures.values(), _POLL_S).not_done:
            self._raise_if_interrupted()
        return {item: future.result() for item, future in futures.items()}

    def _raise_if_interrupted(self) -> None:
        if self._interrupted:
            self._stop.set()
            raise Interrupted("the read-out was interrupted")

    def _errors(self) -> list[str]:
        return [_missing(station) for station in self._stations if not station.present]

    def _setups(self, duration_s: float) -> list[Setup]:
        acquisition, trigger = self._settings.acquisition, self._settings.trigger
        return [
            Setup(
                instrument,
                duration_s,
                EdgeSettings(level_v=trigger.level_v, slope=trigger.slope),
                batch_sweeps=acquisition.batch_sweeps,
                timeout_s=acquisition.timeout_s,
                gated=trigger.gate is not None,
                period_s=trigger.period_s,
                visa_library=acquisition.visa_library,
                cancelled=self._stop,
                batch_s=acquisition.batch_s,
            )
            for instrument in self._settings.instruments
        ]

    def _open(self, name: str, resource: str, *, line_end: str, baud: int) -> Link:
        acquisition = self._settings.acquisition
        opener: LinkOpener = self._transcript.opener(name) if self._transcript else open_link
        return opener(
            LinkSpec(resource, acquisition.timeout_s, acquisition.visa_library, line_end, baud, self._stop)
        )


def _check(settings: ReadoutSettings, cells: int) -> None:
    if not settings.instruments:
        raise InputError("the bench file has no [[instruments]]")
    try:
        settings.check_cells(cells)
    except ValueError as error:
        raise InputError(str(error)) from error
    if any(is_visa(instrument.resource) for instrument in settings.instruments):
        visa_manager(settings.acquisition.visa_library)


def _missing(station: Station) -> str:
    return f"{station.error} Its cells are missing."


def _listed(heading: str, problems: Iterable[str]) -> str:
    return "\n  ".join([f"{heading}:", *problems])
