"""Beam propagation behind the lens. Lengths are in wavelengths, and the on-axis paraxial focus has power 1.

The transfer function is the analytic one, on a zero-padded grid: the paper's sampled chirp aliases and
never focuses. Fields are evaluated at the true positions, since rounding them to the grid biases angles.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from daq.errors import InputError
from estimator.compiled import Floats
from estimator.settings import ArraySettings, LensSettings

Complexes = NDArray[np.complex128]

SAMPLE_STEP_WAVELENGTHS = 1 / 8
PADDING = 16  # with 4 the focal intensity is 0.9% off
_ANGLES_AT_ONCE = 512
_SHIFT_TERMS = 8  # leaves 1e-8 of any wave that can reach a cell


def aperture_samples(lens: LensSettings) -> Floats:
    """The midpoints of equal strips of the aperture."""
    if lens.aperture_wavelengths * SAMPLE_STEP_WAVELENGTHS > lens.focal_length_wavelengths:
        # The phase of such a lens changes by more than half a turn from one sample to the next.
        raise InputError(
            f"lens.focal_length_wavelengths = {lens.focal_length_wavelengths:g} is too short for a lens "
            f"{lens.aperture_wavelengths:g} wavelengths wide; allowed: at least "
            f"{lens.aperture_wavelengths * SAMPLE_STEP_WAVELENGTHS:g}. Are the two swapped?"
        )
    count = round(lens.aperture_wavelengths / SAMPLE_STEP_WAVELENGTHS)
    return (np.arange(count) - (count - 1) / 2) * (lens.aperture_wavelengths / count)


def arriving_waves(x_wavelengths: NDArray, sines: ArrayLike, nearness: float = 0.0) -> Complexes:
    """Angles x positions across the lens: the wave of a line source, which is 1 at the lens's middle.

    `nearness` is one over the source's range in wavelengths, so it is 0 for a plane wave.
    """
    stretch = x_wavelengths * (nearness * x_wavelengths - 2 * np.asarray(sines)[..., None])
    distance = np.sqrt(np.maximum(1 + nearness * stretch, 1e-6))  # over the range
    phase = math.tau * stretch / (1 + distance)
    return (np.cos(phase) + 1j * np.sin(phase)) / np.sqrt(distance)


def nearness_of(range_m: float | None, array: ArraySettings, lens: LensSettings) -> float:
    """One over the range in wavelengths; 0 for a far source."""
    if range_m is None:
        return 0.0
    least_m = lens.aperture_wavelengths * array.wavelength_m
    if not range_m >= least_m:
        raise InputError(
            f"a range of {range_m:g} m is too near the lens; allowed: at least its width, {least_m:.3g} m"
        )
    return array.wavelength_m / range_m


def propagator(lens: LensSettings, x_wavelengths: Floats, slopes: bool = False) -> Complexes:
    """Aperture samples x positions: from the wave that falls on the lens to the field at each position.

    With `slopes` there are three such matrices: for the field, and for its derivatives by x and by z.
    """
    samples = aperture_samples(lens)
    step = samples[1] - samples[0]
    frequencies = _frequencies(lens, np.abs(x_wavelengths).max(), lens.array_plane_wavelengths)
    transfer = np.exp(_rate(lens, frequencies) * lens.array_plane_wavelengths)
    if slopes:
        transfer = transfer * [
            np.ones(len(frequencies)),
            1j * math.tau * frequencies,
            _rate(lens, frequencies),
        ]
    below, offsets = np.divmod((x_wavelengths - samples[0]) / step, 1)
    lags = below.astype(np.int64) - np.arange(len(samples))[:, None]
    # A position between samples needs the impulse response shifted by a fraction of one: a Taylor series.
    matrix = np.zeros((*transfer.shape[:-1], *lags.shape), np.complex128)
    term = transfer * np.exp(1j * math.pi * frequencies * step)
    for order in range(_SHIFT_TERMS):
        matrix += np.fft.ifft(term)[..., lags] * (offsets - 0.5) ** order
        term = term * (1j * math.tau * frequencies * step / (order + 1))
    return _transmission(lens)[:, None] * matrix


def lens_field(
    array: ArraySettings, lens: LensSettings, angles_deg: ArrayLike, range_m: float | None = None
) -> Complexes:
    """The complex field at every cell, as angles x cells, from far away or from this range."""
    sines = np.sin(np.radians(np.asarray(angles_deg, np.float64))).ravel()
    matrix, nearness = _array_propagator(array, lens), nearness_of(range_m, array, lens)
    parts = np.array_split(sines, len(sines) // _ANGLES_AT_ONCE + 1)
    return np.concatenate([arriving_waves(aperture_samples(lens), part, nearness) @ matrix for part in parts])


def field_map(
    lens: LensSettings, angle_deg: float, z_wavelengths: ArrayLike, half_width_wavelengths: float
) -> tuple[Floats, Complexes]:
    """The x grid, and the field of one source on it at each distance behind the lens (z x x)."""
    distances = np.asarray(z_wavelengths, np.float64).ravel()
    samples = aperture_samples(lens)
    frequencies = _frequencies(lens, half_width_wavelengths, distances.max())
    step = samples[1] - samples[0]
    first = math.ceil((-half_width_wavelengths - samples[0]) / step)
    indices = np.arange(first, len(samples) - first)
    behind_lens = _transmission(lens) * arriving_waves(samples, math.sin(math.radians(angle_deg)))
    spectrum = np.fft.fft(behind_lens, len(frequencies))
    rows = [np.fft.ifft(spectrum * np.exp(_rate(lens, frequencies) * z))[indices] for z in distances]
    return samples[0] + indices * step, np.array(rows)


@lru_cache(maxsize=8)
def _array_propagator(array: ArraySettings, lens: LensSettings) -> Complexes:
    return propagator(lens, array.x_wavelengths)


def _transmission(lens: LensSettings) -> Complexes:
    focal_length = lens.focal_length_wavelengths
    phase = -math.pi * aperture_samples(lens) ** 2 / focal_length
    return np.exp(1j * phase) * (math.sqrt(focal_length) / lens.aperture_wavelengths)


def _frequencies(lens: LensSettings, reach: float, distance: float) -> Floats:
    """Of a grid so wide that even the steepest sampled wave does not wrap around onto the cells."""
    samples = aperture_samples(lens)
    step = samples[1] - samples[0]
    width = max(PADDING * lens.aperture_wavelengths, distance / step + 2 * reach + lens.aperture_wavelengths)
    return np.fft.fftfreq(2 ** math.ceil(math.log2(width / step)), step).astype(np.float64)


def _rate(lens: LensSettings, frequencies: Floats) -> Complexes:
    """The logarithm of the transfer function per unit of distance, less that of a wave along the axis."""
    if lens.propagation == "paraxial":
        return np.asarray(-1j * math.pi * frequencies**2, np.complex128)
    return 1j * math.tau * (np.sqrt(1 - frequencies**2 + 0j) - 1)
