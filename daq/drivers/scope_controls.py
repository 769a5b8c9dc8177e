"""The steps of setting an oscilloscope up that differ between brands only in their headers."""

import math
from collections.abc import Iterable
from contextlib import suppress
from enum import Enum, auto
from typing import TypeVar

from daq.drivers.blocks import OUT_OF_STEP
from daq.drivers.conversation import SettingRefused
from daq.drivers.protocol import Setup
from daq.drivers.scpi import Scpi
from daq.drivers.settings import InstrumentSettings

_WIDEST_STEP = 2.6  # between neighbours of a 1-2-5 or 1-2-4 series, and a little more
_LEVEL_REACH_DIV = 3.5  # scopes limit the trigger level to 4 to 6 divisions from the middle of the screen
_LEAST_LEVEL_V = 0.2  # a smaller level says nothing about the size of the sync signal
_Value = TypeVar("_Value", int, str)


class State(Enum):
    """What a scope is doing."""

    ARMING = auto()  # running, but not ready for a trigger
    WAITING = auto()
    STOPPED = auto()


def _steps_from(least: float) -> list[float]:
    """The next two values of the 1-2-5 series."""
    decade = 10.0 ** math.floor(math.log10(least))
    return [step * decade for step in (1, 2, 5, 10, 20) if step * decade >= least][:2]


class ScopeControls:
    """The part of Scope that serves the dialects."""

    scpi: Scpi
    setup: Setup
    settings: InstrumentSettings
    channels: list[int]

    def ask_state(self, command: str, states: dict[str, State]) -> State:
        """`states` is keyed by how the upper-case reply starts."""
        reply = self.scpi.query(command)
        for start, state in states.items():
            if reply.upper().startswith(start):
                return state
        raise self.scpi.error(command, f"the reply {reply[:60]!r} is no known state", OUT_OF_STEP)

    def set_timebase(self, header: str, divisions: int) -> float:
        """Choose the shortest 1-2-5 scale that holds the sweep. Return the screen's span in seconds."""
        needed = self.setup.duration_s / divisions * (1 - 1e-6)
        shorter, longer = _steps_from(needed)
        with suppress(SettingRefused):
            return self.scpi.set_between(header, shorter, needed, _WIDEST_STEP * needed) * divisions
        return self.scpi.set_between(header, longer, needed, _WIDEST_STEP * needed) * divisions

    def set_range(self, scale_header: str, offset_header: str, divisions: int, offset_sign: int = 1) -> None:
        """Apply range_v, if it is given. The scope may round the scale up to a step of its own."""
        if self.settings.range_v is None:
            return
        low_v, high_v = self.settings.range_v
        scale = float(f"{(high_v - low_v) / divisions:.3g}")
        got = self.scpi.set_between(scale_header, scale, 0.95 * scale, _WIDEST_STEP * scale)
        self.scpi.set(offset_header, offset_sign * (low_v + high_v) / 2, within=0.1 * got)

    def set_sync_range(self, scale_header: str, offset_header: str, offset_sign: int = 1) -> None:
        """Bring the trigger level onto the sync channel's screen, unless it is well there already."""
        level_v = self.setup.edge.level_v
        scale = self.number_if_known(f"{scale_header}?")
        if scale is None:  # the level's own read-back shows whether that matters
            return
        offset_v = self.number_if_known(f"{offset_header}?")
        wanted = _steps_from(max(abs(level_v), _LEAST_LEVEL_V) / 2)[0]
        # A coarse scale is no good either: an edge must span about a division to trigger.
        if (
            abs(level_v - offset_sign * (offset_v or 0)) > _LEVEL_REACH_DIV * scale
            or scale > _WIDEST_STEP * wanted
        ):
            with suppress(SettingRefused):
                self.scpi.set(scale_header, wanted, within=0.5 * wanted)
                if offset_v is not None:
                    self.scpi.set(offset_header, 0, within=0.1 * wanted)

    def number_if_known(self, command: str) -> float | None:
        """The reply to a query that the driver can do without. It may carry a unit."""
        reply = self.scpi.query_if_known(command)
        try:
            return None if reply is None else float(reply.rstrip("%V"))
        except ValueError:
            raise self.scpi.error(command, f"the reply {reply!r:.60} is not numeric", OUT_OF_STEP) from None

    def set_trigger_source(self, header: str, source: str) -> None:
        """Choose the sync channel or the external input."""
        if self.settings.trigger_channel:
            self.scpi.set(header, source)
        elif not self.scpi.offers(header, source):
            cause = "this model has no external trigger input; give the sync a channel with trigger_channel"
            raise self.scpi.refused(f"{header} {source}", "it was not accepted", cause)

    def set_level(self, header: str) -> None:
        """Set the trigger level of the bench file."""
        level_v = self.setup.edge.level_v
        self.scpi.set(header, level_v, within=0.05 + 0.05 * abs(level_v))

    def by_slope(self, rising: str, falling: str) -> str:
        """The dialect's word for the edge of the bench file."""
        return rising if self.setup.edge.slope == "rising" else falling

    def first_offered(self, header: str, values: Iterable[_Value]) -> _Value | None:
        """Set the first of the values that it takes, and return that."""
        return next((value for value in values if self.scpi.offers(header, value)), None)

    def largest_count(self, header: str, wanted: int) -> int:
        """The segment limit of a scope that cannot be asked for it."""
        halves = (wanted >> shift for shift in range(wanted.bit_length() - 1))
        return self.first_offered(header, halves) or 1

    def refuse_pairs(self, command: str, paired: bool) -> None:
        """Fail if the record is not one of evenly spaced samples."""
        if paired:
            raise self.scpi.error(command, "the record holds min/max pairs", "peak detect or envelope is on")

    @property
    def switched_on(self) -> list[int]:
        """The mapped channels and the sync channel."""
        sync = self.settings.trigger_channel
        return self.channels if sync is None else [*self.channels, sync]
