"""The [[instruments]], [acquisition], [trigger] and [selector] sections of the bench file."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Self

from pydantic import Field, model_validator

from daq.drivers.protocol import DEFAULT_BATCH_SWEEPS
from daq.drivers.settings import (
    ControlSettings,
    EdgeSettings,
    InstrumentSettings,
    Label,
    Line,
    check_template,
)
from daq.limits import MAX_CELLS
from daq.settings import Settings


class AcquisitionSettings(Settings):
    """How all instruments are read."""

    batch_sweeps: int = Field(
        DEFAULT_BATCH_SWEEPS, ge=1, le=16_384, description="The most sweeps taken with one arming."
    )
    batch_s: float = Field(
        2.0,
        gt=0,
        le=3600,
        description="Batches are made small enough that taking one, and reading it out, "
        "each last about this long.",
    )
    visa_library: Label = Field(
        "@py", description="'@py' is pyvisa-py; '@ivi', or a library's path, is a vendor's VISA."
    )
    timeout_s: float = Field(
        5.0,
        ge=0.01,
        le=600,
        description="The longest wait for one reply, or for each 20 kB of a long one. "
        "The first may take three times this.",
    )
    reconnect_s: float = Field(
        60.0, ge=0, le=1e6, description="The run fails once no instrument has delivered for this long."
    )
    reject_repeats: bool = Field(
        True, description="Take a noisy sweep that repeats an earlier one bit for bit to be stale memory."
    )


class GateSettings(ControlSettings):
    """The device that holds the shared trigger back until every instrument is armed."""

    release_command: Line = Field(
        min_length=1,
        description="With {count}, sends that many triggers. Otherwise it lets them through until "
        "hold_command, or, with no hold_command, sends one.",
    )
    hold_command: Line = Field("", description="Stops the triggers. Sent before the instruments are armed.")

    @model_validator(mode="after")
    def _check_commands(self) -> Self:
        check_template("release_command", self.release_command, "{count}", required=False)
        check_template("hold_command", self.hold_command, None, required=False)
        return self

    @property
    def counts(self) -> bool:
        """Whether one release sends exactly the triggers that a batch needs."""
        return "{count}" in self.release_command


class TriggerSettings(EdgeSettings):
    """The sync signal that all instruments share."""

    period_s: float | None = Field(
        None, gt=0, le=3600, description="The time between triggers. Default: it is measured."
    )
    timeout_s: float = Field(
        5.0, ge=0.01, le=3600, description="How much longer than its sweeps need a batch may take."
    )
    gate: GateSettings | None = Field(None, description="Makes several instruments record the same sweeps.")

    def period_for(self, sweep_duration_s: float) -> float:
        """The period, or a guess at it that serves until it is measured."""
        return self.period_s or 2 * sweep_duration_s


class SelectorSettings(ControlSettings):
    """A multiplexer or translation stage that brings other cells to the same channels."""

    command: Line = Field(description="Selects a group or position; {position} is each of positions in turn.")
    positions: tuple[int | float | Line, ...] = Field(
        min_length=1, max_length=MAX_CELLS, description="Numbers or short texts, by rising cell number."
    )
    cell_step: int = Field(
        1, ge=1, lt=MAX_CELLS, description="Each further position adds this to every channel's cell."
    )
    settle_s: float = Field(0.05, ge=0, le=600, description="The wait after the move is confirmed.")
    move_timeout_s: float = Field(30.0, ge=0.01, le=3600, description="The longest that a move may take.")

    @model_validator(mode="after")
    def _check_positions(self) -> Self:
        check_template("command", self.command, "{position}", required=True)
        check_template("confirm_reply", self.confirm_reply, "{position}", required=False)
        for position, uses in Counter(self.positions).items():
            if uses > 1:
                raise ValueError(f"positions holds {position!r} {uses} times; each must differ")
            if isinstance(position, str) and not re.fullmatch(r"[\w.,:!+\- ]+", position):
                raise ValueError(
                    f"positions holds {position!r}; allowed are letters, digits, spaces and _ . , : ! + -"
                )
        return self


class ReadoutSettings(Settings):
    """The instruments of a bench and how they are wired."""

    instruments: tuple[InstrumentSettings, ...] = Field(
        (), max_length=1024, description="The oscilloscopes, digitizers and power meters."
    )
    acquisition: AcquisitionSettings = Field(
        default_factory=AcquisitionSettings, description="How the instruments are read."
    )
    trigger: TriggerSettings = Field(default_factory=TriggerSettings, description="The shared sync signal.")
    selector: SelectorSettings | None = Field(None, description="A multiplexer or translation stage.")

    @model_validator(mode="after")
    def _check_instruments(self) -> Self:
        for key in ("name", "resource"):
            for value, uses in Counter(getattr(entry, key) for entry in self.instruments).items():
                if uses > 1:
                    raise ValueError(f"instruments: {key} = {value!r} is used {uses} times; each must differ")
        owners: dict[int, str] = {}
        for cell, owner in self._wiring():
            if cell in owners:
                raise ValueError(
                    f"instruments.channels: cell {cell} is mapped twice, to {owners[cell]} and to {owner}; "
                    "a cell may have one channel"
                )
            owners[cell] = owner
        return self

    @property
    def cell_offsets(self) -> tuple[int, ...]:
        """What each position of the selector adds to a channel's cell."""
        if self.selector is None:
            return (0,)
        return tuple(index * self.selector.cell_step for index in range(len(self.selector.positions)))

    def check_cells(self, cells: int) -> None:
        """Refuse wiring to cells that the array does not have."""
        for cell, owner in self._wiring():
            if cell >= cells:
                raise ValueError(
                    f"instruments.channels: {owner} is mapped to cell {cell}; "
                    f"the array's cells are 0 to {cells - 1}"
                )

    def _wiring(self) -> Iterator[tuple[int, str]]:
        for index, offset in enumerate(self.cell_offsets):
            where = f" at selector position {self.selector.positions[index]}" if self.selector else ""
            for instrument in self.instruments:
                for channel, cell in instrument.channels.items():
                    yield cell + offset, f"channel {channel} of {instrument.name!r}{where}"
