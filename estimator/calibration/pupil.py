"""A real lens, as the ideal one behind a smooth complex screen that may change with the angle.

Some thirty angles are too few to interpolate between spots, but plenty for the screen's few coefficients.
"""

import numpy as np
from numpy.polynomial.legendre import legvander

from estimator.lens import Complexes, Floats, aperture_samples, arriving_waves
from estimator.settings import LensSettings

# A term is a Legendre polynomial across the aperture times a power of sin(angle).
TERMS = [(order, power) for power, orders in enumerate((8, 5, 4, 3)) for order in range(1, orders + 1)]
ORDERS, POWERS = np.array(TERMS).T


def aperture_terms(lens: LensSettings) -> Floats:
    """Terms x aperture samples."""
    across = 2 * aperture_samples(lens) / lens.aperture_wavelengths
    return np.asarray(legvander(across, ORDERS.max()).T[ORDERS], np.float64)


def angle_terms(sines: Floats) -> Floats:
    """Angles x terms."""
    return sines[:, None] ** POWERS


def screened_waves(lens: LensSettings, screen: Complexes, sines: Floats, known_sines: Floats) -> Complexes:
    """Angles x aperture samples. The screen stops changing outside the known range of sines."""
    held = np.clip(sines, *known_sines)
    return arriving_waves(aperture_samples(lens), sines) * np.exp(
        (angle_terms(held) * screen) @ aperture_terms(lens)
    )
