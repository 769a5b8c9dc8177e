"""The lens and cells as they really are, which [array] and [lens] only claim."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from daq.errors import InputError
from estimator import ArraySettings, LensSettings, lens_field
from estimator.lens import arriving_waves
from simulator.scene.field_table import FieldTable
from simulator.scene.settings import SceneSettings

_RIPPLE_PERIOD_WAVELENGTHS = 7.3
_STUCK_READING = 2.0  # times the rms shot noise


class Hardware:
    def __init__(self, settings: SceneSettings, array: ArraySettings, lens: LensSettings) -> None:
        for key in ("dead_cells", "stuck_cells", "deaf_cells"):
            if max(getattr(settings, key), default=0) >= array.cells:
                raise InputError(
                    f"simulator.{key} holds {max(getattr(settings, key))}; allowed: 0 to {array.cells - 1}"
                )
        self._settings = settings
        gain_draws, position_draws = _draws(settings.bench_seed, array.cells)
        x_wavelengths = array.x_wavelengths + settings.position_error_wavelengths * position_draws
        self._array = array.model_copy(update={"positions_wavelengths": tuple(x_wavelengths.tolist())})
        self._lens = lens.model_copy(
            update={
                "propagation": settings.propagation or lens.propagation,
                "distance_wavelengths": lens.array_plane_wavelengths * (1 + settings.defocus),
            }
        )
        self._table = FieldTable(settings.lens_table, array) if settings.lens_table else None
        self._hearing = np.ones(array.cells)
        self._hearing[list(settings.deaf_cells)] = 0
        self._gains = np.exp(settings.gain_error * gain_draws)
        self._gains[[*settings.dead_cells, *settings.stuck_cells]] = 0
        self._offsets = np.zeros(array.cells)
        self._offsets[list(settings.stuck_cells)] = _STUCK_READING

    def field(self, angles_deg: ArrayLike, range_m: float | None = None) -> NDArray[np.complex128]:
        """Angles x cells, before any fault of the cells."""
        if not self._lens.present:
            return self.bare_field(angles_deg, range_m)
        if self._table:
            return self._table.field(angles_deg, range_m)
        return lens_field(self._array, self._lens, angles_deg, range_m)

    def bare_field(self, angles_deg: ArrayLike, range_m: float | None) -> NDArray[np.complex128]:
        """The same for a wave that meets no lens."""
        nearness = self._array.wavelength_m / (range_m or np.inf)
        return arriving_waves(self._array.x_wavelengths, np.sin(np.radians(np.ravel(angles_deg))), nearness)

    def heard(self, field: NDArray) -> NDArray:
        """What is left of a field when the deaf cells get none."""
        return field * self._hearing

    def lo_amplitudes(self) -> NDArray[np.float64]:
        """Per cell, in units of the rms shot noise."""
        settings = self._settings
        phases = math.tau * self._array.x_wavelengths / _RIPPLE_PERIOD_WAVELENGTHS
        power = 1 + settings.lo_ripple * np.cos(phases)
        if settings.lo_angle_deg is not None:
            spot = np.abs(self.field(settings.lo_angle_deg)[0]) ** 2
            power *= spot / spot.mean()
        return self.heard(np.sqrt(settings.lo_power * power))

    def readings(self, magnitudes: NDArray[np.floating]) -> NDArray[np.float32]:
        """Rabi frequencies in rad/s, from field magnitudes in units of the rms shot noise."""
        noise_rad_s = math.tau * self._settings.noise_rabi_hz
        scales, offsets = (np.float32(noise_rad_s * value) for value in (self._gains, self._offsets))
        return (magnitudes * scales + offsets).astype(np.float32, copy=False)


@lru_cache(maxsize=8)
def _draws(bench_seed: int, cells: int) -> NDArray[np.float64]:
    return np.random.default_rng([bench_seed, cells]).standard_normal((2, cells))
