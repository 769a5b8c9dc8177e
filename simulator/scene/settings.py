"""The keys of [simulator] that describe the RF scene."""

import math
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from daq.settings import Settings
from estimator import ArraySettings, LensSettings

Angle = Annotated[float, Field(gt=-90, lt=90)]
Count = Annotated[int, Field(ge=0)]
Range = Annotated[float, Field(gt=0, le=1e9)]
_RESOLVED_BEAMWIDTHS = 2.1  # spots this far apart share no cell
_USUAL_REACH_DEG = 13.0
_MIDDLE_DEG = 1.24  # off the axis, and off the grid of the paper's solvers
_FEW_CELLS_SNR_DB = 10.0  # few cells gather less of a source, and still keep its spot in the sweep
_CELLS_PER_SOURCE = 6  # fewer leave the count untested
_PER_SOURCE_KEYS = ("powers_db", "ranges_m", "rates_deg_per_sweep", "active_sweeps", "phases_deg")


class Echo(Settings):
    """A second path from one of the sources, which keeps step with it."""

    source: Count = Field(0, description="Which source it comes from, counting from 0.")
    angle_deg: Angle = Field(description="The direction from which it arrives.")
    power_db: float = Field(
        ge=-200, le=20, description="Its power relative to the peak of the source's spot."
    )
    phase_deg: float = Field(0.0, ge=-360, le=360, description="Its phase relative to the source.")
    range_m: Range | None = Field(None, description="The length of its path. Default: that of the source.")


class SceneSettings(Settings):
    """The defaults are the paper's scene on a perfect bench."""

    seed: int = Field(1, ge=0, description="Seeds fading, polarisation and noise.")
    angles_deg: tuple[Angle, ...] = Field(
        (-8.0, 3.0, 10.0),
        max_length=64,
        description="Where the sources are at sweep 0. By default a small bench gets fewer, farther apart.",
    )
    powers_db: tuple[Annotated[float, Field(ge=-200, le=200)], ...] | None = Field(
        None, description="Each source's power relative to the others. Default: equal."
    )
    ranges_m: tuple[Range, ...] | None = Field(
        None,
        description="Each source's distance from the middle of the lens. Default: estimator.range_m if that "
        "is a number, or else far away.",
    )
    peak_rabi_hz: float | None = Field(
        None,
        gt=0,
        le=1e12,
        description="Replaces snr_db: rms Rabi / 2 pi of the strongest source at its brightest cell.",
    )
    snr_db: float = Field(
        5.0, ge=-100, le=100, description="The power of all sources over the shot noise, summed over cells."
    )
    noise_rabi_hz: float = Field(4e6, ge=1e-6, le=1e12, description="The rms shot noise, as Rabi / 2 pi.")
    lo_power: float = Field(1.0, ge=0, le=1e6, description="The LO's mean power over the shot noise's.")
    rf: Literal["on", "emitters-off", "off"] = Field(
        "on", description="emitters-off leaves LO and shot noise, for a background; off leaves no field."
    )
    test_field_dbm: float | None = Field(
        None,
        ge=-100,
        le=60,
        description="Replaces the scene by a steady uniform field; 0 dBm is a Rabi / 2 pi of 10 MHz.",
    )

    rates_deg_per_sweep: tuple[Annotated[float, Field(ge=-1, le=1)], ...] | None = Field(
        None, description="How fast each source moves. Default: none does."
    )
    active_sweeps: tuple[tuple[Count, Count], ...] | None = Field(
        None, description="For each source, the sweeps at which it comes on and goes off. Default: always on."
    )
    polarisation: Literal["random", "fixed"] = Field(
        "random", description="Drawn anew for every cell, source and sweep, or one for all."
    )
    fading: bool = Field(True, description="Rayleigh fading from sweep to sweep, or steady amplitudes.")
    coherent: bool = Field(
        False, description="Steady emitters of one polarisation, fed from one generator, which interfere."
    )
    phases_deg: tuple[Annotated[float, Field(ge=-360, le=360)], ...] | None = Field(
        None, description="The phase of each coherent emitter. Default: 0."
    )
    echoes: tuple[Echo, ...] = Field((), max_length=64, description="Reflections that pass through the lens.")
    stray_waves: tuple[Echo, ...] = Field(
        (), max_length=64, description="Waves that pass beside the lens and fall straight on all cells."
    )
    simultaneous_cells: int | None = Field(
        None, ge=1, description="Only this many neighbours share a sweep's fading, as behind a multiplexer."
    )

    bench_seed: int = Field(0, ge=0, description="Seeds the errors of the cells, which outlast a run.")
    gain_error: float = Field(0.0, ge=0, le=1, description="The rms relative error of the cells' readings.")
    position_error_wavelengths: float = Field(0.0, ge=0, le=1, description="The rms error of their x.")
    defocus: float = Field(
        0.0, ge=-0.5, le=0.5, description="The share by which the cells are too far from the lens."
    )
    propagation: Literal["paraxial", "exact"] | None = Field(
        None, description="How the true lens propagates. Default: as [lens] claims."
    )
    lens_table: Path | None = Field(
        None, description="An .npz of complex fields by range, angle and cell, used as the true lens."
    )
    lo_angle_deg: Angle | None = Field(
        None, description="Sends the LO through the lens from this angle, so that it makes a spot."
    )
    lo_ripple: float = Field(
        0.0, ge=0, le=1, description="The depth of a standing wave in the LO's power along the array."
    )
    dead_cells: tuple[Count, ...] = Field((), description="Cells that read zero.")
    stuck_cells: tuple[Count, ...] = Field((), description="Cells that always give one reading.")
    deaf_cells: tuple[Count, ...] = Field((), description="Cells that read only their shot noise.")

    def suited_to(self, array: ArraySettings, lens: LensSettings) -> Self:
        """With sources that this bench can count, if none were described and the usual ones are too close."""
        gap_deg = _RESOLVED_BEAMWIDTHS * math.degrees(1 / lens.aperture_wavelengths)
        described = self.model_fields_set & {"angles_deg", "echoes", "stray_waves", *_PER_SOURCE_KEYS}
        if described or not lens.present or gap_deg <= min(b - a for a, b in pairwise(self.angles_deg)):
            return self
        reach = min(-array.x_wavelengths[0], array.x_wavelengths[-1]) / lens.array_plane_wavelengths
        room_deg = 2 * min(_USUAL_REACH_DEG, math.degrees(math.atan(max(reach, 0))))
        count = max(
            min(len(self.angles_deg), array.cells // _CELLS_PER_SOURCE, 1 + int(room_deg / gap_deg)), 1
        )
        angles_deg = [round(_MIDDLE_DEG + (index - (count - 1) / 2) * gap_deg, 2) for index in range(count)]
        snr_db = self.snr_db if "snr_db" in self.model_fields_set or count > 2 else _FEW_CELLS_SNR_DB
        return self.model_copy(update={"angles_deg": tuple(angles_deg), "snr_db": snr_db})

    @model_validator(mode="after")
    def _check_sources(self) -> Self:
        for key in _PER_SOURCE_KEYS:
            values = getattr(self, key)
            if values is not None and len(values) != len(self.angles_deg):
                raise ValueError(
                    f"simulator.{key} has {len(values)} values; allowed: one for each of the "
                    f"{len(self.angles_deg)} angles_deg"
                )
        for echo in (*self.echoes, *self.stray_waves):
            if echo.source >= len(self.angles_deg):
                raise ValueError(
                    f"an echo or stray wave comes from source {echo.source}, but simulator.angles_deg has "
                    f"{len(self.angles_deg)}, and they count from 0"
                )
        if self.lens_table and (self.defocus or self.position_error_wavelengths or self.propagation):
            raise ValueError(
                "simulator.lens_table fixes the lens and the cells' places; leave out defocus, propagation "
                "and position_error_wavelengths"
            )
        for start, stop in self.active_sweeps or ():
            if stop <= start:
                raise ValueError(
                    f"simulator.active_sweeps holds [{start}, {stop}]; allowed: [on, off] with on < off"
                )
        return self
