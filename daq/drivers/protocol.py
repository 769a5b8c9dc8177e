"""What a driver is given, and what it must do."""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Protocol

from daq.drivers.links import Link, LinkOpener, LinkSpec, open_link
from daq.drivers.settings import EdgeSettings, InstrumentSettings
from daq.errors import InputError, InstrumentError
from daq.waveforms import Waveforms

DEFAULT_BATCH_SWEEPS = 512  # the exchanges around a batch cost more than its bytes


@dataclass(frozen=True)
class Setup:
    """Everything that a driver may know. It records from the trigger at t = 0 to duration_s."""

    instrument: InstrumentSettings
    duration_s: float
    edge: EdgeSettings = field(default_factory=EdgeSettings)
    batch_sweeps: int = DEFAULT_BATCH_SWEEPS  # no more than this will be asked for at once
    timeout_s: float = 5.0  # for one reply
    gated: bool = False  # triggers come only after arm() has returned, and no more than asked for
    period_s: float | None = None  # between triggers, if the bench file gives it
    visa_library: str = "@py"
    opener: LinkOpener = open_link
    cancelled: threading.Event = field(default_factory=threading.Event)  # long work gives up once it is set
    clock: Callable[[], float] = time.monotonic  # for choices made by time; a playback has the recorded one
    batch_s: float | None = None  # about the longest that fetch() should take

    def open(self, resource: str | None = None, *, line_end: str = "\n", baud: int = 115_200) -> Link:
        """Open the instrument's address, or another. Only links opened here appear in transcripts."""
        resource = resource or self.instrument.resource
        return self.opener(
            LinkSpec(resource, self.timeout_s, self.visa_library, line_end, baud, self.cancelled)
        )

    def error(self, command: str, problem: str, cause: str) -> InstrumentError:
        """The error for a command that failed."""
        return instrument_error(self.instrument.name, command, problem, cause)

    def refuse(self, problem: str) -> InputError:
        """The error for settings that this driver cannot serve."""
        return InputError(f"instrument {self.instrument.name!r} ({self.instrument.driver}): {problem}")

    def refuse_keys(self, *keys: str) -> None:
        """Refuse keys of the instrument's entry that this driver would otherwise ignore."""
        for key in keys:
            if getattr(self.instrument, key):
                raise self.refuse(f"{key} does not apply to this driver")


@dataclass(frozen=True)
class Connection:
    """What a driver learnt on connecting."""

    identity: str
    max_sweeps: int  # in one acquisition
    arm_command: str  # named in the error when no trigger comes
    triggered: bool = True  # False if it makes its own sweeps and does not follow the shared trigger
    notes: tuple[str, ...] = ()  # what the user should know, though it stops nothing
    read_s_per_sweep: float = 0.0  # a cautious guess, which sizes the first batch


class Driver(Protocol):
    """One connection to one instrument. Its methods are called by one thread at a time.

    Every method returns in bounded time or raises InstrumentError. After an error the driver is
    closed, and a new one is made to reconnect. A driver that finds it must take fewer sweeps at a time
    than it said on connecting sets an attribute `max_sweeps`. One that leaves the newest sweeps unread, to
    keep to `batch_s`, counts them in `unread_sweeps`.
    """

    description: ClassVar[str]
    checked_against: ClassVar[str]  # hardware, emulators, other clients: what it has really met

    def __init__(self, setup: Setup) -> None:
        """Do no I/O. Raise InputError for settings that cannot work."""

    def connect(self) -> Connection:
        """Open, identify and configure the instrument, whatever state it was left in."""

    def arm(self, sweeps: int) -> bool:
        """Start an acquisition. Return True once it waits for a trigger, False if it was not seen to."""

    def finished(self) -> bool:
        """Whether the acquisition is complete. This does not wait for it."""

    def fetch(self) -> Mapping[int, Waveforms]:
        """The sweeps of each mapped channel, oldest first. There may be fewer than were asked for."""

    def close(self) -> None:
        """Release the instrument. This never raises, and may be called at any time and again."""


def instrument_error(name: str, command: str, problem: str, cause: str) -> InstrumentError:
    """An error in the form that all instruments' errors have."""
    return InstrumentError(f"{name}: {command!r}: {problem}. Likely cause: {cause}.")
