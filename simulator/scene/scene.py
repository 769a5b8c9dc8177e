"""The paper's signal model: y = |sum of faded, polarised sources behind the lens + LO + shot noise|."""

import math

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from estimator import ArraySettings, LensSettings
from simulator.scene.hardware import Hardware
from simulator.scene.settings import SceneSettings

_BLOCK_SWEEPS = 256  # each block has its own seed, which gives random access
_TEST_RABI_AT_0_DBM_RAD_S = math.tau * 10e6
_TAU = np.float32(math.tau)


class Scene:
    """Any sweeps in any order and from any thread, always the same. The unit of field is the shot noise."""

    def __init__(self, settings: SceneSettings, array: ArraySettings, lens: LensSettings) -> None:
        self.cells = array.cells
        self._settings = settings
        self._hardware = Hardware(settings, array, lens)
        self._lo = self._hardware.lo_amplitudes().astype(np.float32)
        lit = settings.rf == "on" and settings.test_field_dbm is None
        self._sources = len(settings.angles_deg) if lit else 0
        self._ranges_m = settings.ranges_m or (None,) * len(settings.angles_deg)
        self._amplitudes = self._source_amplitudes()
        self._turn_deg, self._level, self._on = 0.0, 1.0, True
        self._steady_spots: dict[int, NDArray[np.complex64]] = {}
        self._latest: tuple[int, NDArray[np.float32]] | None = None

    @property
    def source_powers(self) -> NDArray[np.float64]:
        """In (rad/s)^2, as an estimate reports them: the mean power at the peak of an ideal spot."""
        noise_rad_s = math.tau * self._settings.noise_rabi_hz
        return (noise_rad_s * self._level * self._amplitudes[: self._sources]) ** 2

    def steer(
        self, *, angle_deg: float | None = None, power_db: float | None = None, on: bool | None = None
    ) -> None:
        """Change the scene between read-outs, as a turntable and a generator would; None changes nothing.

        All arrivals turn together, until the first source is at `angle_deg`. `power_db` is added to the power
        that the settings give every source, or the test field. With `on` false, LO and shot noise remain.
        """
        if angle_deg is not None and self._settings.angles_deg:
            self._turn_deg = angle_deg - self._settings.angles_deg[0]
        if power_db is not None:
            self._level = 10 ** (power_db / 20)
        if on is not None:
            self._on = on
        self._steady_spots, self._latest = {}, None

    def angles_deg(self, first: int, count: int) -> NDArray[np.float64]:
        """Sweeps x sources; NaN while a source is off."""
        settings = self._settings
        if not self._sources:
            return np.empty((count, 0))
        sweeps = first + np.arange(count)[:, None]
        rates = np.array(settings.rates_deg_per_sweep or [0.0] * self._sources)
        angles = np.array(settings.angles_deg) + self._turn_deg + sweeps * rates
        angles[(np.abs(angles) >= 90) | (not self._on)] = np.nan
        if settings.active_sweeps:
            starts, stops = np.array(settings.active_sweeps, np.float64).T
            angles[(sweeps < starts) | (sweeps >= stops)] = np.nan
        return angles

    def rabi_rad_s(self, first: int, count: int) -> NDArray[np.float32]:
        """Sweeps x cells."""
        if first < 0 or count < 0:
            raise InputError(f"cannot simulate {count} sweeps from sweep {first}: neither may be negative")
        settings = self._settings
        if settings.rf == "off" or count == 0:
            return np.zeros((count, self.cells), np.float32)
        if settings.test_field_dbm is not None:
            rabi_rad_s = _TEST_RABI_AT_0_DBM_RAD_S * 10 ** (settings.test_field_dbm / 20)
            return np.full((count, self.cells), rabi_rad_s * self._level * self._on, np.float32)
        blocks = range(first // _BLOCK_SWEEPS, (first + count - 1) // _BLOCK_SWEEPS + 1)
        skipped = first % _BLOCK_SWEEPS
        return np.concatenate([self._block(index) for index in blocks])[skipped : skipped + count]

    def _block(self, index: int) -> NDArray[np.float32]:
        latest = self._latest
        if latest is None or latest[0] != index:
            self._latest = latest = (index, self._draw(index))
        return latest[1]

    def _draw(self, index: int) -> NDArray[np.float32]:
        rng = np.random.default_rng([self._settings.seed, index])
        shape = (_BLOCK_SWEEPS, self.cells)
        field = _circular_normal(rng, shape)
        field += _phasors(rng, shape) * (self._lo * self._projections(rng, shape))
        angles_deg = self.angles_deg(index * _BLOCK_SWEEPS, _BLOCK_SWEEPS)
        for source in range(self._sources):
            spot = self._spot(source, angles_deg[:, source])
            field += spot * self._symbols(rng, source) * self._projections(rng, shape)
        return self._hardware.readings(np.abs(field))

    def _source_amplitudes(self) -> NDArray[np.float64]:
        settings = self._settings
        if not settings.angles_deg:
            return np.empty(0)
        places = zip(settings.angles_deg, self._ranges_m, strict=True)
        spots = np.abs(np.concatenate([self._hardware.field(*place) for place in places])) ** 2
        powers = 10 ** (np.array(settings.powers_db or [0.0] * len(spots)) / 10)
        if settings.peak_rabi_hz:
            wanted = (settings.peak_rabi_hz / settings.noise_rabi_hz) ** 2
            return np.sqrt(powers * wanted / (powers * spots.max(axis=1)).max())
        return np.sqrt(powers * 10 ** (settings.snr_db / 10) / (powers @ spots.mean(axis=1) or 1))

    def _spot(self, source: int, angles_deg: NDArray[np.float64]) -> NDArray[np.complex64]:
        settings, off = self._settings, np.isnan(angles_deg)
        if off.all():
            return np.zeros((1, 1), np.complex64)
        if settings.rates_deg_per_sweep and settings.rates_deg_per_sweep[source]:
            spot = self._all_paths(source, np.where(off, angles_deg[~off][0], angles_deg))
        elif (kept := self._steady_spots.get(source)) is not None:
            spot = kept
        else:
            spot = self._steady_spots[source] = self._all_paths(source, angles_deg[~off][:1])
        return spot * ~off[:, None] if off.any() else spot

    def _all_paths(self, source: int, angles_deg: NDArray[np.float64]) -> NDArray[np.complex64]:
        """Angles x cells: the source's own spot, with its echoes and stray waves."""
        settings, hardware, range_m = self._settings, self._hardware, self._ranges_m[source]
        field = hardware.field(angles_deg, range_m)
        peak = np.abs(field).max(axis=1, keepdims=True)
        for echoes, path, scale in (
            (settings.echoes, hardware.field, 1.0),
            (settings.stray_waves, hardware.bare_field, peak),
        ):
            for echo in echoes:
                if echo.source == source:
                    share = 10 ** (echo.power_db / 20) * np.exp(1j * math.radians(echo.phase_deg))
                    field = field + share * scale * path(
                        echo.angle_deg + self._turn_deg, echo.range_m or range_m
                    )
        return (self._level * self._amplitudes[source] * hardware.heard(field)).astype(np.complex64)

    def _symbols(self, rng: np.random.Generator, source: int) -> NDArray[np.complex64]:
        """Channel gain times symbol, of unit mean power, for each sweep and maybe each cell."""
        settings = self._settings
        if settings.coherent:
            phase_deg = settings.phases_deg[source] if settings.phases_deg else 0.0
            return np.full((1, 1), np.exp(1j * math.radians(phase_deg)), np.complex64)
        groups = np.arange(self.cells) // min(settings.simultaneous_cells or self.cells, self.cells)
        symbols = (_circular_normal if settings.fading else _phasors)(rng, (_BLOCK_SWEEPS, groups[-1] + 1))
        return symbols[:, groups] if groups[-1] else symbols

    def _projections(self, rng: np.random.Generator, shape: tuple[int, int]) -> NDArray[np.float32]:
        """Of the polarisation on the dipole, over their rms. The dipole is normal to every arrival."""
        if self._settings.polarisation == "fixed" or self._settings.coherent:
            return np.ones((1, 1), np.float32)
        return np.float32(math.sqrt(2)) * np.cos(_TAU * rng.random(shape, np.float32))


def _phasors(rng: np.random.Generator, shape: tuple[int, int]) -> NDArray[np.complex64]:
    phases = _TAU * rng.random(shape, np.float32)
    phasors = np.empty(shape, np.complex64)
    phasors.real, phasors.imag = np.cos(phases), np.sin(phases)
    return phasors


def _circular_normal(rng: np.random.Generator, shape: tuple[int, int]) -> NDArray[np.complex64]:
    return _phasors(rng, shape) * np.sqrt(rng.standard_exponential(shape, np.float32))
