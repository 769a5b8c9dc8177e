"""The [fit] and [sweep] sections of the bench file."""

from dataclasses import replace
from pathlib import Path
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator

from daq.atoms import EA0_C_M, Atom, Scan, Transition, find_transition, matching_transition
from daq.settings import Settings

Signal = Literal["transmission", "chopped", "derivative"]
SweepShape = Literal["ramp", "triangle"]


class FitSettings(Settings):
    """How a trace becomes a Rabi frequency."""

    atom: Atom = Field("cs", description="The atom in the cells.")
    scan: Scan = Field(
        "probe", description="Which laser is swept. A trace cannot tell; in Cs it is a factor 1.67."
    )
    transition: str | None = Field(
        None,
        description="The RF transition, like '53D' (for 53D5/2-54P3/2), '60S' or '53D5/2-52F7/2'. Default: "
        "the one that a stated array.carrier_hz matches, or else 52D (Cs) or 53D (Rb) as a guess.",
    )
    dipole_ea0: float | None = Field(
        None, gt=0, le=1e5, description="The RF dipole moment in e a0, in place of the transition's own."
    )
    signal: Signal = Field(
        "transmission",
        description="What the channel carries: probe transmission, or a lock-in's output with the coupling "
        "beam chopped, or with a laser frequency dithered (derivative).",
    )
    calibration: Path | None = Field(None, description="A file from `rydaq calibrate lineshape`.")
    reference: Path | None = Field(
        None,
        description="A trace file taken with the RF off. It gives the linewidth and the neighbouring lines.",
    )
    line_centre_hz: float | None = Field(
        None,
        ge=-1e11,
        le=1e11,
        description="Where the RF-off line lies on the sweep's axis. With it, off-resonant RF is corrected.",
    )

    @model_validator(mode="after")
    def _check_transition(self) -> Self:
        find_transition(self.atom, self.transition)
        return self

    def find_transition(self) -> Transition:
        """The transition that these settings name, with their dipole moment if they give one."""
        transition = find_transition(self.atom, self.transition)
        if self.dipole_ea0 is None:
            return transition
        return replace(transition, dipole_c_m=self.dipole_ea0 * EA0_C_M)

    def for_carrier(self, carrier_hz: float) -> Self:
        """These settings with the transition that an RF frequency matches, unless they name a line."""
        match = matching_transition(self.atom, carrier_hz) if self.field_is_guess else None
        return self if match is None else self.model_copy(update={"transition": match.name})

    @property
    def field_is_guess(self) -> bool:
        """Whether fields in V/m rest on the default transition, because no line and no dipole is named."""
        return self.transition is None and self.dipole_ea0 is None

    def describe_transition(self) -> str:
        """The atom and what turns Rabi frequencies into fields, like "Rb 53D5/2-54P3/2"."""
        words = [self.atom.title()]
        if self.transition is not None or self.field_is_guess:
            words.append(self.find_transition().name)
        if self.dipole_ea0 is not None:
            words.append(f"with a dipole moment of {self.dipole_ea0:g} e a0")
        return " ".join([*words, "(assumed)"] if self.field_is_guess else words)


class SweepSettings(Settings):
    """How scope time maps to the frequency of the scanned laser."""

    hz_per_s: float = Field(
        6.8e10,
        gt=0,
        le=1e18,
        description="How fast the scanned laser's frequency moves, per second of scope time.",
    )
    duration_s: float = Field(
        1e-3, gt=0, le=3600, description="The recorded span, from the trigger at t = 0."
    )
    shape: SweepShape = Field(
        "ramp",
        description="One ramp, or a triangle that turns at half the duration (its ramps are fitted apart).",
    )
    calibration: Path | None = Field(
        None, description="A file from `rydaq calibrate axis`. It takes the place of hz_per_s."
    )

    def detuning_hz(self, times_s: ArrayLike) -> NDArray[np.float64]:
        """The laser's nominal detuning: 0 in the middle of a ramp. The calibration is not applied here."""
        times = np.asarray(times_s, np.float64)
        if self.shape == "ramp":
            return self.hz_per_s * (times - self.duration_s / 2)
        return self.hz_per_s * (self.duration_s / 4 - np.abs(times - self.duration_s / 2))
