"""Reading an oscilloscope's memory, in bulk or frame by frame, and in bounded time."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np

from daq.drivers.conversation import NoDataYet
from daq.drivers.layout import Layout
from daq.drivers.patience import patience
from daq.drivers.repeats import fingerprints, is_noisy, repeated_rows
from daq.drivers.scope_controls import ScopeControls
from daq.limits import MAX_POINTS
from daq.waveforms import Waveforms

_NO_DATA_PATIENCE_S = 1.0
_REREADS = 5
_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")
_Marked = tuple[np.ndarray, list[int]]  # codes, and their fingerprints


class ScopeMemory(ScopeControls, ABC):
    """The part of Scope that fetches what was acquired."""

    def __init__(self) -> None:
        self.sweeps = 0  # what the scope is set to take; 0 before the first arming
        self._bulk_works: bool | None = None if self.settings.readout == "auto" else False
        self._held: dict[int, set[int]] = {}  # by channel, the fingerprints of what its memory last held
        self._is_featureless = False  # its last sweep had no noise, so a new one might equal it
        self.unread_sweeps = 0  # the newest of the last acquisition, for which there was no time
        self._frames_are_timed = False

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

    def with_retries(self, read: Callable[[], _Result]) -> _Result:
        """Repeat a read for a while, if it finds no data yet."""
        for _ in patience(min(_NO_DATA_PATIENCE_S, self.setup.timeout_s), self.setup.clock):
            try:
                return read()
            except NoDataYet as error:
                failure = error
        raise failure

    def read_channels(self, taken: int) -> dict[int, Waveforms]:
        """The sweeps of every mapped channel, or as many of the oldest as there is time for."""
        count, waveforms = taken, {}
        for channel in self.channels:
            waveforms[channel] = self.with_retries(partial(self._read, channel, taken, count))
            count = min(count, len(waveforms[channel]))
        self.unread_sweeps = taken - count
        if not self.unread_sweeps:
            return waveforms
        self._held.clear()  # or an unread frame would pass for a new acquisition
        return {channel: each.rows(0, count) for channel, each in waveforms.items()}

    def _read(self, channel: int, taken: int, count: int) -> Waveforms:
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
        earlier = self._held.get(channel, set())
        codes, marks = self._bulk(layout, taken) or self._frames(layout, taken, count, earlier)
        self._held[channel] = set(marks)
        if channel == self.channels[0]:
            self._is_featureless = not is_noisy(codes[-1])
        return layout.waveforms(codes, self.setup.duration_s)

    def _bulk(self, layout: Layout, taken: int) -> _Marked | None:
        if taken == 1 or self._bulk_works is False or (payload := self.read_bulk(layout, taken)) is None:
            return None
        marks = fingerprints(codes := layout.decode(payload))
        if len(codes) == taken and not repeated_rows(codes, marks) and self._ends_agree(codes, layout, taken):
            return codes, marks
        _log.info("%s: its bulk read-out is faulty, so it is read frame by frame", self.settings.name)
        self._bulk_works = False
        return None

    def _frames(self, layout: Layout, taken: int, count: int, earlier: set[int]) -> _Marked:
        """A scope may still send the frame that was chosen before, so those that repeat are read again."""
        codes = np.concatenate([self._frame(layout, index, taken) for index in self._in_time(count)])
        marks = fingerprints(codes)
        for _ in range(_REREADS):
            for index in repeated_rows(codes, marks, earlier):
                codes[index] = self._frame(layout, index, taken)[0]
            marks, before = fingerprints(codes), marks
            if marks == before and (len(set(marks)) in (1, len(codes))):  # all is well, or nothing will help
                break
        return codes, marks

    def _in_time(self, count: int) -> Iterator[int]:
        """The frames to read. The first batch was sized by a guess, so it ends once its time is used up."""
        if count == 1 or self._frames_are_timed or self.setup.batch_s is None:
            yield from range(count)
            return
        share_s, started_s = self.setup.batch_s / len(self.channels), self.setup.clock()
        for index in range(count):
            if index and (self.setup.clock() - started_s) * (index + 1) / index > share_s:
                break
            yield index
        self._frames_are_timed = True

    def _frame(self, layout: Layout, index: int, taken: int) -> np.ndarray:
        if self.sweeps > 1:
            self.select_frame(index, taken)
            self.scpi.wait_until_done()
        return layout.decode(self.read_frame(layout))

    def _ends_agree(self, codes: np.ndarray, layout: Layout, taken: int) -> bool:
        """Some firmware accepts the bulk command, then sends one frame, or the same one many times."""
        if self._bulk_works and not np.array_equal(codes[0], codes[-1]):
            return True
        first, last = (self._frame(layout, index, taken)[0] for index in (0, taken - 1))
        if not np.array_equal(first, last):  # a flat signal proves nothing
            self._bulk_works = True
        return np.array_equal(codes[0], first) and np.array_equal(codes[-1], last)
