"""Steady horns behind a lens. The fields are a direct Fresnel sum or a table, with no code of rydaq."""

from functools import cache, partial

import numpy as np

from estimator import ArraySettings, LensSettings, calibrate_array
from tests.estimator.closed_form import X_WAVELENGTHS

WAVELENGTH_M = 299_792_458 / 5e9
PEAK_RAD_S = 3e8
# As a user would describe the full-wave bench of the reference data.
THICK_ARRAY = ArraySettings(cells=24, spacing_wavelengths=0.7)
THICK_LENS = LensSettings(
    aperture_wavelengths=16, focal_length_wavelengths=20, distance_wavelengths=25, propagation="exact"
)
SURVEY_DEG = np.arange(-15.0, 16.0)


def fresnel_field(angle_deg, range_m=None, x=X_WAVELENGTHS, aperture=40, focal_length=52):
    """At each cell, from a line source, by Gauss-Legendre quadrature over the lens."""
    across, to_cells = _quadrature(tuple(x), aperture, focal_length)
    angle = np.radians(angle_deg)
    if range_m is None:
        return np.exp(-2j * np.pi * across * np.sin(angle)) @ to_cells
    radius = range_m / WAVELENGTH_M
    distance = np.hypot(radius * np.sin(angle) - across, radius * np.cos(angle))
    return (np.exp(2j * np.pi * (distance - radius)) * np.sqrt(radius / distance)) @ to_cells


@cache
def _quadrature(x, aperture, focal_length):
    nodes, weights = np.polynomial.legendre.leggauss(200)
    across = nodes * aperture / 2
    phases = np.pi * ((np.array(x) - across[:, None]) ** 2 - across[:, None] ** 2) / focal_length
    return across, weights[:, None] / 2 * np.exp(1j * phases)


def sweeps(rng, fields, count=16, coherent=False, noise=0.01, gains=1.0):
    """Rabi frequencies from sources x cells of fields, with read-out noise as a share of the highest."""
    fields = np.atleast_2d(fields)
    phases = np.exp(2j * np.pi * rng.random((1 if coherent else count, len(fields))))
    readings = np.broadcast_to(np.abs(phases @ fields) * gains, (count, fields.shape[1]))
    peak = np.sqrt(np.mean(readings**2, axis=0).max())
    return PEAK_RAD_S * np.abs(readings + noise * peak * rng.standard_normal(readings.shape))


def horns(range_m=None, field=fresnel_field, **keys):
    """A maker of snapshots for `trials.run`."""
    return lambda rng, angles_deg: sweeps(rng, [field(angle, range_m) for angle in angles_deg], **keys)


def with_stray_wave(rng, angles_deg, power_db=-26):
    """One horn, and a plane wave of the same generator that meets no lens."""
    field = fresnel_field(angles_deg[0])
    stray = np.exp(2j * np.pi * (X_WAVELENGTHS * rng.uniform(-0.9, 0.9) + rng.random()))
    return sweeps(rng, field + 10 ** (power_db / 20) * np.abs(field).max() * stray)


def tabulated_field(path):
    """As `fresnel_field`, at the ranges of a full-wave table."""
    from scipy.interpolate import CubicSpline

    with np.load(path) as table:
        splines = {
            round(radius * WAVELENGTH_M, 6): CubicSpline(table["angles_deg"], field)
            for radius, field in zip(table["ranges_wavelengths"], table["field"], strict=True)
        }
    return lambda angle_deg, range_m: splines[round(range_m or np.inf, 6)](angle_deg)


def apart(least_deg, most_deg, reach_deg=14):
    """Draws two angles."""

    def draw(rng):
        gap_deg = rng.uniform(least_deg, most_deg)
        return rng.uniform(-reach_deg, reach_deg - gap_deg) + np.array([0, gap_deg])

    return draw


def lone(rng):
    return rng.uniform(-14, 14, 1)


def scaled_bench(cells):
    """The paper's bench with so many cells, and its field."""
    array = ArraySettings(cells=cells)
    lens = LensSettings(aperture_wavelengths=cells * 40 / 64, focal_length_wavelengths=cells * 52 / 64)
    sizes = {"aperture": lens.aperture_wavelengths, "focal_length": lens.focal_length_wavelengths}
    return {"array": array, "lens": lens}, partial(fresnel_field, x=array.x_wavelengths, **sizes)


def calibrated(path, array, lens, field, range_m, seed=0, stated=False):
    """Calibrates a bench with 5% gain errors. Gives the keywords for `trials.run`, and its `horns`."""
    rng = np.random.default_rng(seed)
    on_bench = partial(horns, field=field, gains=1 + 0.05 * rng.standard_normal(array.cells))
    recordings = [on_bench(range_m)(rng, [angle_deg]) for angle_deg in SURVEY_DEG]
    known = {"range_m": range_m if stated else None}
    calibrate_array(recordings, SURVEY_DEG, array, lens, **known).calibration.save(path, overwrite=True)
    return {"array": array, "lens": lens, "calibration": path, **known}, on_bench
