"""One instrument through a run: connecting, acquiring, failing and coming back."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from daq.clock import RunClock
from daq.drivers import Connection, Driver, Setup, load_driver
from daq.drivers.repeats import fingerprints, repeated_rows
from daq.drivers.transcript import Transcript
from daq.errors import InputError, InstrumentError
from daq.readout.settings import AcquisitionSettings
from daq.waveforms import Waveforms

_MAX_POLL_S = 0.02
_FIRST_RETRY_S = 0.05
_MAX_RETRY_S = 2.0
_REMEMBERED_READOUTS = 3
_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")


class TriggerOverdue(InstrumentError):
    """An armed instrument did not get its triggers in time."""


class Station:
    """While it is away, only its reconnecting thread touches the driver."""

    def __init__(
        self, setup: Setup, acquisition: AcquisitionSettings, transcript: Transcript | None, clock: RunClock
    ) -> None:
        self.setup = transcript.watch(setup) if transcript else setup
        self._transcript = transcript
        self.name = setup.instrument.name
        self.connection = Connection("", 1, "")
        self.present = False
        self.error: str | None = None  # kept until it next delivers
        self.reconnects = 0
        self.finished_utc_ns = 0
        self.acquiring_s = self.reading_s = 0.0  # what its last batch took, or would have if read whole
        self.taken = 0  # the sweeps of its last batch, whether there was time to read them or not
        self.overdue = False  # its last batch's triggers did not come in time
        self._clock = clock
        self._in_use = threading.Lock()
        self._armed_unseen = False
        self._lost_s = 0.0  # how long the last failure took
        self._acquisition = acquisition
        try:
            self._driver_class = load_driver(setup.instrument.driver)
        except InputError as error:
            raise InputError(f"instrument {self.name!r}: {error}") from error
        self._driver: Driver = self._driver_class(self.setup)
        self._failures = 0  # in a row
        self._recent: deque[dict[int, set[int]]] = deque(maxlen=_REMEMBERED_READOUTS)  # fingerprints
        self._reconnecting: threading.Thread | None = None

    @property
    def max_sweeps(self) -> int:
        """The most that one arming can take."""
        return min(
            self.connection.max_sweeps, getattr(self._driver, "max_sweeps", self.connection.max_sweeps)
        )

    def state(self) -> dict[str, Any]:
        """Its row of Readout.states()."""
        return {
            "name": self.name,
            "driver": self.setup.instrument.driver,
            "identity": self.connection.identity,
            "state": "connected" if self.present else "away",
            "error": self.error,
            "reconnects": self.reconnects,
        }

    def connect(self) -> bool:
        """Try once, and say whether it worked."""
        self.present = bool(self._attempt(self._connect))
        return self.present

    def expect_no_trigger(self, wait_s: float) -> None:
        """Arm it behind a shut gate, and fail it if it triggers."""
        self.present = bool(self._attempt(lambda: self._stays_armed(wait_s)))

    def arm(self, sweeps: int) -> bool:
        """Start an acquisition, and say whether that worked."""
        return bool(self._attempt(lambda: self._arm(sweeps)))

    def collect(self, sweeps: int, wait_s: float, trial: bool = False) -> Mapping[int, Waveforms] | None:
        """Wait for the batch and read it. In a trial, being overdue is no failure, and gives no channels."""
        waveforms = self._attempt(lambda: self._collect(sweeps, wait_s, trial))
        if waveforms:
            self.error, self._failures = None, 0
        return waveforms

    def send_away(self) -> None:
        """Give up the connection, and try for a new one in the background."""
        self.present = False
        if self._acquisition.reconnect_s > 0:
            self._reconnecting = threading.Thread(target=self._reconnect, name="reconnect", daemon=True)
            self._reconnecting.start()

    def close(self) -> None:
        """Wait until no thread uses the driver, and close it. Cancel its work first."""
        if self._reconnecting is not None:
            self._reconnecting.join()
        with self._in_use:
            self._driver.close()

    def _attempt(self, step: Callable[[], _Result]) -> _Result | None:
        started = time.monotonic()
        with self._in_use:
            try:
                return step()
            except Exception as error:  # one faulty driver must not end the others' run
                bug = f"{self.name}: the driver {self.setup.instrument.driver!r} failed with {error!r}"
                self.error = str(error) if isinstance(error, InstrumentError) else bug
                _log.log(
                    logging.DEBUG if self.setup.cancelled.is_set() else logging.INFO,
                    "%s",
                    self.error,
                    exc_info=True,
                )
            self._failures += 1
            self._lost_s = time.monotonic() - started
            self._driver.close()
        return None

    def _reconnect(self) -> None:
        # One that connects but never delivers holds the others up at each try, so its tries get rarer.
        penalty_s = self._lost_s * min(self._failures - 1, 10)
        while not self.setup.cancelled.wait(penalty_s + self._retry_s()):
            penalty_s = 0.0
            if self._attempt(self._connect):
                self.reconnects += 1
                self.present = True
                return

    def _retry_s(self) -> float:
        return min(_FIRST_RETRY_S * 2 ** min(self._failures - 1, 10), _MAX_RETRY_S)

    def _connect(self) -> bool:
        self._driver = self._driver_class(self.setup)
        connection = self._driver.connect()
        model, known = self.setup.instrument.model, self.connection.identity
        if model and _squeezed(model) not in _squeezed(connection.identity):
            problem = f"it is {connection.identity!r}, not model = {model!r}"
            raise self.setup.error("identify", problem, "the address belongs to another instrument")
        if known and known != connection.identity:
            problem = f"it is now {connection.identity!r}, but was {known!r}"
            raise self.setup.error("identify", problem, "the address went to another instrument")
        self.connection = connection
        return True

    def _stays_armed(self, wait_s: float) -> bool:
        if self._transcript:
            self._transcript.note(self.name, "gate-test", None)
        armed = self._driver.arm(1)
        self.setup.cancelled.wait(wait_s)
        if self._driver.finished() or not armed:
            raise self._stopped_early()
        return True

    def _stopped_early(self) -> InstrumentError:
        return self.setup.error(
            self.connection.arm_command,
            "it stopped before the trigger was released",
            "the gate lets triggers through, its trigger bypasses the gate, or it did not arm",
        )

    def _arm(self, sweeps: int) -> bool:
        if self._transcript:
            if self.overdue and self.error is None:
                self._transcript.note(self.name, "abandoned", None)
            self._transcript.note(self.name, "arm", sweeps)
        self.overdue = False
        self._armed_unseen = not self._driver.arm(sweeps)
        if self._armed_unseen and self.setup.gated:
            raise self._stopped_early()
        return True

    def _collect(self, sweeps: int, wait_s: float, trial: bool) -> Mapping[int, Waveforms]:
        try:
            if self._armed_unseen and not self._recent and self._acquisition.reject_repeats:
                # Its memory may date from an earlier client. Only a second, different read-out can tell.
                first = self._fetch(sweeps, wait_s)
                self._recent.append(
                    {channel: set(fingerprints(each.codes)) for channel, each in first.items()}
                )
                self._arm(sweeps := min(sweeps, self.max_sweeps))
            waveforms = self._fetch(sweeps, wait_s)
        except TriggerOverdue:
            if not trial:
                raise
            return {}
        if self._acquisition.reject_repeats:
            self._reject_repeats(waveforms)
        return waveforms

    def _reject_repeats(self, waveforms: Mapping[int, Waveforms]) -> None:
        marks = {channel: fingerprints(each.codes) for channel, each in waveforms.items()}
        for channel, each in waveforms.items():
            earlier = {
                mark for readout in self._recent for mark in readout[channel].intersection(marks[channel])
            }
            if not (rows := repeated_rows(each.codes, marks[channel], earlier)):
                continue
            if any(marks[channel][row] in earlier for row in rows):
                problem, cause = "it sent the previous sweep again", "it did not arm, so its memory is stale"
            else:
                twin = max(row for row in rows if marks[channel][row] == marks[channel][rows[0]])
                ends = (rows[0], twin) == (0, len(each) - 1)
                places = (
                    "the first and as the last" if ends else f"number {rows[0] + 1} and number {twin + 1}"
                )
                problem = f"it sent one sweep as {places} of a batch"
                cause = "its segmented memory is not read properly; try readout = 'single'"
            raise self.setup.error(self.connection.arm_command, problem, cause)
        self._recent.append({channel: set(each) for channel, each in marks.items()})

    def _fetch(self, sweeps: int, wait_s: float) -> Mapping[int, Waveforms]:
        started, pause_s = time.monotonic(), 0.0005
        while True:
            # Looked at first, so that a stalled host is no missed trigger.
            overdue = time.monotonic() > started + wait_s
            if self._driver.finished():
                break
            if overdue or self.setup.cancelled.wait(pause_s):
                self.overdue = True
                too_few = f", or fewer than {sweeps}," if sweeps > 1 else ""
                error = self.setup.error(
                    self.connection.arm_command,
                    f"no trigger{too_few} came within {wait_s:.3g} s (trigger.timeout_s sets the wait)",
                    "the sync cable, trigger.level_v or trigger_channel is wrong, sweeps are rarer than "
                    "trigger.period_s says, or they come faster than it can re-arm",
                )
                raise TriggerOverdue(*error.args)
            pause_s = min(2 * pause_s, _MAX_POLL_S)
        self.overdue = False
        self.finished_utc_ns, finished = self._clock.now_ns(), time.monotonic()
        waveforms = self._driver.fetch()
        self.acquiring_s, self.reading_s = finished - started, time.monotonic() - finished
        if self._transcript:
            self._transcript.note_result(self.name, waveforms)
        counts = {len(each) for each in waveforms.values()}
        if (
            set(waveforms) != set(self.setup.instrument.channels)
            or len(counts) != 1
            or not 0 < min(counts) <= sweeps
        ):
            problem = f"it gave channels {sorted(waveforms)} with {sorted(counts)} of {sweeps} sweeps"
            raise self.setup.error("fetch", problem, "a fault in the driver")
        self.taken = min(counts) + getattr(self._driver, "unread_sweeps", 0)
        self.reading_s *= self.taken / min(counts)
        return waveforms


def _squeezed(text: str) -> str:
    """Makers write one model as 'DSO-X 3024T' and as 'DSOX3024T'."""
    return text.upper().replace("-", "").replace(" ", "")
