"""A thick lens among glass tubes, by physics that rydaq's model lacks. Lengths are in wavelengths.

The wave is stepped through slices of a biconvex lens, and the tubes then scatter it among themselves.
"""

from functools import cache

import numpy as np
from scipy.special import h1vp, hankel1, jv, jvp

from estimator import ArraySettings, LensSettings
from tests.estimator.steady import WAVELENGTH_M

ARRAY = ArraySettings(cells=28, spacing_wavelengths=0.62)
LENS = LensSettings(
    aperture_wavelengths=20, focal_length_wavelengths=22, distance_wavelengths=27, propagation="exact"
)
RANGE_M = 120 * WAVELENGTH_M

_ORDERS = np.arange(-1, 2)
_GRID = (np.arange(1024) - 511.5) / 5
_FREQUENCIES = np.fft.fftfreq(len(_GRID), 1 / 5)
_ALONG_Z = np.sqrt(1 - _FREQUENCIES**2 + 0j)
_SLICES = 24


def true_field():
    """Of the bench that ARRAY and LENS describe, with its cells a little out of place."""
    return field_behind(
        20, 22, 27, ARRAY.x_wavelengths + np.random.default_rng(5).normal(0, 0.02, ARRAY.cells)
    )


def field_behind(aperture, focal_length, distance, x_wavelengths, index=1.6, radius=0.15, glass=3.0):
    """A function like `steady.fresnel_field`. The distance counts from the middle of the lens."""
    thickness = np.maximum(aperture**2 / 4 - _GRID**2, 0) / (2 * focal_length * (index - 1))
    step = thickness.max() / _SLICES
    depths = np.abs(np.arange(_SLICES) - (_SLICES - 1) / 2) * step
    fills = np.clip((thickness / 2 - depths[:, None]) / step + 0.5, 0, 1) * (thickness > 0)
    # A plane wave is a sum of cylindrical ones about each tube.
    turns = (1j * (_FREQUENCIES - 1j * _ALONG_Z)) ** _ORDERS[:, None] * (np.abs(_FREQUENCIES) < 1)
    to_tubes = np.exp(2j * np.pi * np.outer(x_wavelengths - _GRID[0], _FREQUENCIES))[:, None] * turns
    to_tubes = to_tubes * np.exp(2j * np.pi * _ALONG_Z * (distance - thickness.max() / 2)) / len(_GRID)
    exciting = _multiple_scattering(tuple(x_wavelengths), radius, glass) @ to_tubes.reshape(-1, len(_GRID))

    def field(angle_deg, range_m):
        angle, radius = np.radians(angle_deg), (range_m or 1e6) / WAVELENGTH_M
        path = np.hypot(radius * np.sin(angle) - _GRID, radius * np.cos(angle) - thickness.max() / 2)
        wave = np.exp(2j * np.pi * (path - radius)) * np.sqrt(radius / path) * (thickness > 0)
        for fill in fills:
            wave = wave * np.exp(2j * np.pi * (index - 1) * step * fill)
            wave = np.fft.ifft(np.fft.fft(wave) * np.exp(2j * np.pi * _ALONG_Z * step))
        return exciting[1 :: len(_ORDERS)] @ np.fft.fft(wave)

    return field


@cache
def _multiple_scattering(x_wavelengths, radius, glass):
    """From the waves that fall on the tubes to those that also hold every other tube's scattering."""
    outer, inner = 2 * np.pi * radius, 2 * np.pi * radius * np.sqrt(glass)
    bend = np.sqrt(glass) * jvp(_ORDERS, inner) / jv(_ORDERS, inner)
    shares = (bend * jv(_ORDERS, outer) - jvp(_ORDERS, outer)) / (
        h1vp(_ORDERS, outer) - bend * hankel1(_ORDERS, outer)
    )
    gaps = np.subtract.outer(x_wavelengths, x_wavelengths)[:, None, :, None]
    changes = (_ORDERS - _ORDERS[:, None])[None, :, None, :]
    with np.errstate(invalid="ignore"):
        passing = (
            np.nan_to_num(hankel1(changes, 2 * np.pi * np.abs(gaps)))
            * np.where(gaps < 0, -1.0, 1.0) ** changes
        )
    size = len(x_wavelengths) * len(_ORDERS)
    return np.linalg.inv(np.eye(size) - (passing * (gaps != 0) * shares).reshape(size, size))
