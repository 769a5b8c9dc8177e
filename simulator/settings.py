"""The [simulator] section of the bench file."""

from pydantic import Field

from daq.settings import Settings
from simulator.emulators import EmulatorSettings
from simulator.scene import SceneSettings
from simulator.spectra import VaporSettings


class DetectorSettings(Settings):
    """The photodetectors, or the lock-ins behind them."""

    gain_v: float | None = Field(
        None,
        gt=0,
        le=1e6,
        description="Volts per unit of transmission. Default: such that signal and noise span 0.8 V.",
    )
    offset_v: float | None = Field(
        None, ge=-1e6, le=1e6, description="Volts with no light. Default: such that 0.5 V is mid-signal."
    )
    inverted: bool = Field(False, description="Whether more light gives a lower voltage.")
    noise: float = Field(
        0.01, ge=0, le=10, description="The noise's standard deviation over the RF-off peak's height."
    )
    noise_correlation_s: float = Field(
        0.0, ge=0, le=3600, description="The time constant of the noise's first-order filter; 0 is white."
    )
    lag_s: float = Field(
        0.0, ge=0, le=3600, description="The time constant of a first-order low-pass on signal and noise."
    )
    hum: float = Field(
        0.0, ge=0, le=10, description="The amplitude of mains hum over the RF-off peak's height."
    )
    fringes: float = Field(
        0.0, ge=0, le=10, description="The amplitude of fringes from stray reflections, over the same height."
    )
    fringe_period_hz: float = Field(7e6, gt=0, le=1e11, description="Their period on the laser's axis.")


class LaserSettings(Settings):
    """What the scanned laser really does, which [sweep] only claims."""

    scale: float = Field(1.0, ge=0.01, le=100, description="The true sweep rate over sweep.hz_per_s.")
    nonlinearity: float = Field(
        0.0,
        gt=-1,
        lt=1,
        description="The share by which the sweep is faster at the top of a ramp, and slower at its foot.",
    )
    centre_hz: float = Field(
        0.0, ge=-1e10, le=1e10, description="Where the RF-off line lies, from the middle of the sweep."
    )
    drift_hz: float = Field(0.0, ge=0, le=1e9, description="How far the line wanders to either side.")
    drift_period_sweeps: float = Field(1000.0, ge=2, description="The period of that sinusoidal wander.")
    hum_hz: float = Field(0.0, ge=0, le=1e9, description="How far mains hum swings the laser's frequency.")
    mode_hop_hz: float = Field(
        0.0, ge=0, le=1e9, description="How far the laser hops, up or down, in the middle half of a sweep."
    )
    mode_hop_share: float = Field(1.0, ge=0, le=1, description="The share of the sweeps in which it hops.")
    sideband_hz: float | None = Field(
        None, gt=0, le=1e10, description="The drive frequency of a modulator on the scanned laser."
    )
    sideband_height: float = Field(
        0.3, gt=0, le=1, description="The height of each sideband's copy of a peak over the carrier's."
    )
    etalon_cell: int | None = Field(
        None, ge=0, description="The cell whose channel carries an etalon's fringes in place of a spectrum."
    )
    etalon_fsr_hz: float = Field(5e6, gt=0, le=1e11, description="The etalon's free spectral range.")


class SimulatorSettings(SceneSettings):
    """A simulated bench: the RF scene, and all that lies between it and the instruments' sockets."""

    mains_hz: float = Field(50.0, gt=0, le=1e9, description="The frequency of hum on laser and detectors.")
    vapor: VaporSettings = Field(VaporSettings(), description="The atoms and beams.")
    laser: LaserSettings = Field(LaserSettings(), description="The scanned laser.")
    detector: DetectorSettings = Field(DetectorSettings(), description="The detectors.")
    emulators: EmulatorSettings = Field(EmulatorSettings(), description="The emulated instruments.")
