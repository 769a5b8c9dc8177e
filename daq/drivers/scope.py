"""What all oscilloscopes have in common. A brand's driver adds only its dialect."""

import logging
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import ClassVar, TypeVar

import numpy as np

from daq.drivers.layout import Layout
from daq.drivers.links import LinkTimeout, replies_within
from daq.drivers.patience import patience
from daq.drivers.protocol import Connection, Setup
from daq.drivers.repeats import fingerprints, is_noisy, repeated_rows
from daq.drivers.scope_controls import ScopeControls, State
from daq.drivers.scpi import NoDataYet, Scpi, SettingRefused
from daq.errors import InstrumentError
from daq.limits import MAX_POINTS
from daq.waveforms import Waveforms

_MAX_BATCH_SAMPLES = 2**24  # of all channels
_NO_DATA_PATIENCE_S = 1.0
_SLOW_LINK_POINTS_PER_S = 500_000  # 16-bit samples at 1 MB/s
_EXCESS_DEPTH, _USUAL_DEPTH = 10, 25_000  # a record above both so many times `points` and this is reported
_POLLS_BEFORE_PEEKING = 2
_PEEK_REPLY_S = 0.5
_BLIND_LINGER_S = 2.0  # longer than the slowest arming that has been reported
_REREADS = 5
_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")


class Scope(ScopeControls, ABC):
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
        self.sweeps = 0  # what the scope is set to take; 0 before the first arming
        self._bulk_works: bool | None = None if self.settings.readout == "auto" else False
        self._held: dict[int, set[int]] = {}  # by channel, the fingerprints of what its memory last held
        self._is_featureless = False  # its last sweep had no noise, so a new one might equal it
        self._arms_unseen = False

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

    @abstractmethod
    def select_channel(self, channel: int) -> Layout:
        """Choose the channel to read, and describe its record."""

    @abstractmethod
    def select_frame(self, index: int, taken: int) -> None:
        """Index 0 is the oldest."""

    @abstractmethod
    def read_frame(self, layout: Layout) -> bytes:
        """The codes of the chosen channel and frame."""

    def read_bulk(self, layout: Layout, taken: int) -> bytes | None:
        """All frames end to end, or None if this model cannot send them so."""
        return None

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
        waveforms = {each: self.with_retries(partial(self._read, each, taken)) for each in self.channels}
        self.scpi.check_errors()
        return waveforms

    def close(self) -> None:
        """Close the link. This never raises."""
        if hasattr(self, "scpi"):
            self.scpi.close()

    def with_retries(self, read: Callable[[], _Result]) -> _Result:
        """Repeat a read for a while, if it finds no data yet."""
        for _ in patience(min(_NO_DATA_PATIENCE_S, self.setup.timeout_s), self.setup.clock):
            try:
                return read()
            except NoDataYet as error:
                failure = error
        raise failure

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

    def _read(self, channel: int, taken: int) -> Waveforms:
        layout = self.select_channel(channel)
        if layout.points < 1 or not layout.dt_s > 0 or not 0 < abs(layout.volts_per_code) < math.inf:
            raise self.scpi.no_data(layout.query, f"channel {channel} has no record")
        if layout.points > MAX_POINTS:
            problem = f"the record has {layout.points} points"
            raise self.scpi.error(layout.query, problem, "its memory depth is set far too long")
        if not layout.covers(self.setup.duration_s):
            problem = (
                f"channel {channel}'s record runs from {layout.t0_s:.4g} s to {layout.end_s:.4g} s, in "
                f"{layout.points} points, and does not cover the sweep (0 to {self.setup.duration_s:.4g} s)"
            )
            raise self.scpi.error(layout.query, problem, "the record was cut short, or the timebase changed")
        codes = self._bulk(layout, taken)
        if codes is None:
            codes = self._frames(layout, taken, self._held.get(channel, set()))
        self._held[channel] = set(fingerprints(codes))
        if channel == self.channels[0]:
            self._is_featureless = not is_noisy(codes[-1])
        return layout.waveforms(codes, self.setup.duration_s)

    def _bulk(self, layout: Layout, taken: int) -> np.ndarray | None:
        if taken == 1 or self._bulk_works is False or (payload := self.read_bulk(layout, taken)) is None:
            return None
        if self._bulk_is_sound(codes := layout.decode(payload), layout, taken):
            return codes
        _log.info("%s: its bulk read-out is faulty, so it is read frame by frame", self.settings.name)
        self._bulk_works = False
        return None

    def _frames(self, layout: Layout, taken: int, earlier: set[int]) -> np.ndarray:
        """A scope may still send the frame that was chosen before, so those that repeat are read again."""
        codes = np.concatenate([self._frame(layout, index, taken) for index in range(taken)])
        marks = fingerprints(codes)
        for _ in range(_REREADS):
            for index in repeated_rows(codes, marks, earlier):
                codes[index] = self._frame(layout, index, taken)[0]
            marks, before = fingerprints(codes), marks
            if marks == before and (len(set(marks)) in (1, taken)):  # all is well, or nothing will help
                break
        return codes

    def _frame(self, layout: Layout, index: int, taken: int) -> np.ndarray:
        if self.sweeps > 1:
            self.select_frame(index, taken)
            self.scpi.wait_until_done()
        return layout.decode(self.read_frame(layout))

    def _bulk_is_sound(self, codes: np.ndarray, layout: Layout, taken: int) -> bool:
        """Some firmware accepts the bulk command, then sends one frame, or the same one many times."""
        if len(codes) != taken or repeated_rows(codes, fingerprints(codes)):
            return False
        if self._bulk_works and not np.array_equal(codes[0], codes[-1]):
            return True
        first, last = (self._frame(layout, index, taken)[0] for index in (0, taken - 1))
        if not np.array_equal(first, last):  # a flat signal proves nothing
            self._bulk_works = True
        return np.array_equal(codes[0], first) and np.array_equal(codes[-1], last)
