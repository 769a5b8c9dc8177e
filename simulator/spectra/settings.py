"""The [simulator.vapor] section of the bench file."""

from pydantic import Field

from daq.settings import Settings


class VaporSettings(Settings):
    """The simulated atoms and beams. Rates and Rabi frequencies are in Hz: the angular ones over 2 pi."""

    probe_rabi_hz: float = Field(1e6, ge=1e3, le=1e8, description="The probe beam's Rabi frequency.")
    coupling_rabi_hz: float = Field(4e6, ge=1e5, le=1e8, description="The coupling beam's Rabi frequency.")
    dephasing_hz: float = Field(
        0.5e6, ge=0, le=1e8, description="Dephasing of each Rydberg level, from collisions and laser noise."
    )
    transit_hz: float = Field(0.1e6, ge=1e3, le=1e7, description="The rate at which atoms cross the beams.")
    temperature_k: float = Field(295.0, ge=200, le=600, description="The vapor's temperature.")
    optical_depth: float = Field(
        0.8, ge=1e-3, le=10, description="On resonance, with the coupling beam off and the probe as set."
    )
    rf_detuning_hz: float = Field(
        0.0, ge=-1e9, le=1e9, description="The RF frequency minus the transition's frequency."
    )
    rf_polarisation_deg: float | None = Field(
        None,
        ge=0,
        le=90,
        description="The angle between the polarisations of RF and light. With it, all mj sublevels take "
        "part; without it, only mj = 1/2.",
    )
    rf_standing_wave: float = Field(
        0.0, ge=0, le=0.9, description="The share by which a reflection swings the RF field along the cell."
    )
    rf_gradient: float = Field(
        0.0, ge=0, le=0.9, description="The share by which the RF field differs at the ends from the middle."
    )
    fine_structure_height: float = Field(
        0.0,
        ge=0,
        le=1,
        description="The height of the other fine-structure line over the main one; D3/2 shows about 0.2.",
    )
