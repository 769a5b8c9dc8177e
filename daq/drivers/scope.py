"""What all oscilloscopes have in common. A brand's driver adds only its dialect."""

import logging
import re
from abc import abstractmethod
from typing import ClassVar

import numpy as np

from daq.drivers.conversation import NoDataYet, SettingRefused
from daq.drivers.links import LinkTimeout, replies_within
from daq.drivers.patience import patience
from daq.drivers.protocol import Connection, Setup
from daq.drivers.repeats import fingerprints, is_noisy
from daq.drivers.scope_controls import State
from daq.drivers.scope_memory import ScopeMemory
from daq.drivers.scpi import Scpi
from daq.errors import InstrumentError
from daq.limits import MAX_POINTS
from daq.waveforms import Waveforms

_MAX_BATCH_SAMPLES = 2**24  # of all channels
_SLOW_LINK_POINTS_PER_S = 500_000  # 16-bit samples at 1 MB/s
_EXCESS_DEPTH, _USUAL_DEPTH = 10, 25_000  # a record above both so many times `points` and this is reported
_POLLS_BEFORE_PEEKING = 2
_PEEK_REPLY_S = 0.5
_BLIND_LINGER_S = 2.0  # longer than the slowest arming that has been reported
_log = logging.getLogger(__name__)


class Scope(ScopeMemory):
    """A Driver for SCPI oscilloscopes, with segmented memory where there is some."""

    description: ClassVar[str]
    checked_against: ClassVar[str]
    identities: ClassVar[str]  # a regular expression that the reply to *IDN? starts with
    arm_command: ClassVar[str]
    stop_lingers_s: ClassVar[float] = 0.0  # for so long after arming it may still say that it is stopped
    frame_s: ClassVar[float] = 0.0  # a cautious guess at the time to fetch one frame, where it takes long

    model: str
    points: int  # in a record, once it is connected

    def __init__(self, setup: Setup) -> None:
        setup.refuse_keys("stepping", "options")
        self.setup = setup
        self.settings = setup.instrument
        self.channels = sorted(self.settings.channels)
        self._arms_unseen = False
        super().__init__()

    @abstractmethod
    def configure(self) -> int:
        """Stop, and set timing, channels and trigger. Return about how many points a sweep will have."""

    @abstractmethod
    def configure_transfer(self) -> None:
        """Set every transfer setting, since they survive from earlier clients."""

    @abstractmethod
    def segment_limit(self, wanted: int) -> int:
        """How many sweeps, up to `wanted`, fit into one acquisition."""

    @abstractmethod
    def set_sweeps(self, sweeps: int) -> None:
        """Make each arming take so many sweeps."""

    @abstractmethod
    def start(self) -> None:
        """Arm it, even if it is still armed from before."""

    @abstractmethod
    def state(self) -> State:
        """Ask what it is doing."""

    @abstractmethod
    def sweeps_taken(self) -> int:
        """Asked only after an acquisition of several."""

    def record_points(self) -> int | None:
        """Ask how many points a sweep will have, if setup_commands can have changed that."""
        return None

    def read_errors(self) -> list[str]:
        """Empty its error queue."""
        return self.scpi.error_queue()

    def peek(self) -> np.ndarray | None:
        """Any one frame of the first channel, without disturbing an arming that is under way."""
        layout = self.select_channel(self.channels[0])
        if not (0 < layout.points <= MAX_POINTS and layout.dt_s > 0):
            return None
        return layout.decode(self.read_frame(layout))

    def has_acquired(self) -> bool:
        """Whether a scope that says it is stopped has already finished, rather than not yet begun."""
        try:
            with replies_within(min(_PEEK_REPLY_S, self.setup.timeout_s)):
                frame = self.peek()
        except (NoDataYet, SettingRefused):
            frame = None
        except InstrumentError as error:
            if not isinstance(error.__cause__, LinkTimeout):
                raise
            self.scpi.get_back_in_step(self.setup.timeout_s)  # the arming emptied its memory meanwhile
            return False
        marks = set() if frame is None else set(fingerprints(frame))
        if (held := self._held.get(self.channels[0])) is not None:
            return bool(marks - held)
        self._held[self.channels[0]] = marks
        if frame is not None:  # of unknown age, so only another can be known to be new
            self._is_featureless = not is_noisy(frame[0])
            self.start()
        return False

    def connect(self) -> Connection:
        """Identify and configure it, and find how many sweeps it can take at once."""
        self.scpi = Scpi(self.settings.name, self.setup.open)
        identity = self.scpi.identify(self.setup.timeout_s)
        if (found := re.search(self.identities, identity, re.IGNORECASE)) and found.start():
            identity = self.scpi.identify(self.setup.timeout_s)  # it came on the tail of an older reply
        if not re.match(self.identities, identity, re.IGNORECASE):
            problem = f"it is {identity!r}, but this driver is for {self.description}"
            raise self.scpi.error("*IDN?", problem, "the bench file has the wrong driver or address")
        self.model = identity.split(",")[1].strip().upper()
        self.scpi.write("*CLS")
        self.scpi.read_errors = self.read_errors
        points = self.points = self._configure_with_users_commands()
        notes = self._depth_notes(points)
        self.configure_transfer()
        wanted = min(self.setup.batch_sweeps, _MAX_BATCH_SAMPLES // max(points * len(self.channels), 1))
        limit = self.segment_limit(wanted) if wanted > 1 and self.settings.readout != "single" else 1
        self.scpi.check_errors()
        read_s = len(self.channels) * (self.frame_s + points / _SLOW_LINK_POINTS_PER_S)
        return Connection(identity, max(limit, 1), self.arm_command, notes=notes, read_s_per_sweep=read_s)

    def arm(self, sweeps: int) -> bool:
        """Start an acquisition. Return True once it waits for a trigger, False if it was not seen to."""
        if sweeps != self.sweeps:
            self.set_sweeps(sweeps)
            self.sweeps = sweeps
            self._held.clear()
        self.start()
        state = self._state_once_started()
        for _ in patience(self.setup.timeout_s + self.setup.duration_s, self.setup.clock):
            if state is not State.ARMING:
                return state is State.WAITING
            state = self.state()
        problem = "it never became ready (acquisition.timeout_s sets the wait)"
        raise self.scpi.error(self.arm_command, problem, "it is in roll mode, or hung")

    def finished(self) -> bool:
        """Whether the acquisition is complete."""
        return self.state() is State.STOPPED

    def fetch(self) -> dict[int, Waveforms]:
        """The sweeps of each mapped channel, oldest first."""
        self.scpi.wait_until_done()
        taken = self.with_retries(self.sweeps_taken) if self.sweeps > 1 else 1
        if not 1 <= taken <= self.sweeps:
            problem = f"it holds {taken} sweeps, where {self.sweeps} were asked for"
            raise self.scpi.error(self.arm_command, problem, "it was stopped or reset from elsewhere")
        waveforms = self.read_channels(taken)
        self.scpi.check_errors()
        return waveforms

    def close(self) -> None:
        """Close the link. This never raises."""
        if hasattr(self, "scpi"):
            self.scpi.close()

    def _configure_with_users_commands(self) -> int:
        """The user's commands come last, so that they win. If a setting is refused, they also come first."""
        try:
            points = self.configure()
            self.scpi.check_errors()
        except SettingRefused:
            if not self.settings.setup_commands:
                raise
            _log.info("%s: trying setup_commands first", self.settings.name, exc_info=True)
            self._send_users_commands()
            points = self.configure()
        self._send_users_commands()
        return (self.settings.setup_commands and self.record_points()) or points

    def _send_users_commands(self) -> None:
        self.scpi.check_errors()
        for command in self.settings.setup_commands:
            self.scpi.write(command)
            self.scpi.check_errors()

    def _depth_notes(self, points: int) -> tuple[str, ...]:
        excess = f"it records {points:,} points a sweep, where points = {self.settings.points} was asked for"
        advice = "it offers no smaller memory depth that the driver knows; set one with setup_commands"
        if points > MAX_POINTS:
            raise self.scpi.error("memory depth", excess, advice)
        if points > max(_EXCESS_DEPTH * self.settings.points, _USUAL_DEPTH):
            return (f"{excess}, which slows the read-out. Likely cause: {advice}.",)
        return ()

    def _state_once_started(self) -> State:
        """'Stopped' may be left from before, or a fast sweep may be over already. Its memory tells which."""
        linger_s = min(self.stop_lingers_s, self.setup.timeout_s)
        blind = self._is_featureless and not self.setup.gated
        if blind:  # the memory may not tell; once a whole wait has shown nothing, more would not either
            linger_s = 0.0 if self._arms_unseen else min(linger_s, _BLIND_LINGER_S)
        for polls, _ in enumerate(patience(linger_s, self.setup.clock), 1):
            if (state := self.state()) is not State.STOPPED:
                return state
            if not self.setup.gated and polls >= _POLLS_BEFORE_PEEKING and self.has_acquired():
                return state
        self._arms_unseen = self._is_featureless
        return State.STOPPED
