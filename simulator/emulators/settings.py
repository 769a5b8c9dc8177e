"""The [simulator.emulators] section of the bench file."""

from typing import Literal

from pydantic import Field

from daq.drivers.settings import Label, Line
from daq.settings import Settings

FaultKind = Literal[
    "no-trigger",
    "late-reply",
    "stale-sweep",
    "empty-block",
    "short-block",
    "indefinite-block",
    "lf-payload",
    "double-terminator",
    "short-record",
    "ignored-setting",
    "clipping",
    "holes",
    "repeated-segment",
    "lost-segments",
    "disconnect",
    "reboot",
    "lost-bytes",
    "overflow",
    "open-gate",
]


class FaultSettings(Settings):
    """One fault of one emulated instrument."""

    instrument: Label = Field(description="The name of the instrument.")
    kind: FaultKind = Field(description="What goes wrong; docs/instruments.md describes each.")
    after: int = Field(0, ge=0, description="The number of acquisitions that go well first.")
    times: int | None = Field(
        None, ge=1, description="The number of acquisitions that it spoils. Default: all from then on."
    )
    duration_s: float = Field(1.0, ge=0, le=3600, description="How long a reboot takes.")
    byte_count: int = Field(1, ge=1, le=2**20, description="For lost-bytes: how many.")
    command: Line | None = Field(
        None, description="For ignored-setting: the command to ignore. Default: the one that sets the timing."
    )


class RealTimeSettings(Settings):
    """Emulators that take as long as real instruments would."""

    period_s: float | None = Field(
        None,
        gt=0,
        le=3600,
        description="The trigger's true period. Default: trigger.period_s, or two sweeps.",
    )
    latency_s: float = Field(0.001, ge=0, le=60, description="The time that each command takes.")
    link_bytes_per_s: float = Field(1e6, ge=100, le=1e10, description="The speed of each instrument's link.")
    start: Literal["ready", "factory", "used"] = Field(
        "ready",
        description="How the instruments are found: 'ready' for signals of 0 to 1 V, with 'factory' "
        "settings, or 'used' by somebody who changed many.",
    )
    quirks: bool = Field(True, description="Each model behaves as its users report, faults included.")
    quirk_delay_factor: float = Field(
        1.0, ge=0, le=100, description="Multiplies the delays that they report."
    )


class EmulatorSettings(Settings):
    """How the emulated instruments behave."""

    faults: tuple[FaultSettings, ...] = Field((), description="Faults to inject.")
    real_time: RealTimeSettings | None = Field(
        None, description="With this table, even an empty one, the emulators keep time."
    )
