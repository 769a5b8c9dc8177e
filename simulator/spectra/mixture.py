"""The Rabi frequencies that one RF field gives the atoms of a real cell: by sublevel, and by place."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from daq.atoms import Transition
from simulator.spectra.settings import VaporSettings

_NUCLEAR_SPIN = {"cs": Fraction(7, 2), "rb": Fraction(5, 2)}  # rubidium-85
_HALF, _P_LEVEL = Fraction(1, 2), Fraction(3, 2)
_SLICES = 12  # of the cell

Mixture = tuple[NDArray[np.float64], NDArray[np.float64]]


def mixture(settings: VaporSettings, transition: Transition) -> Mixture:
    """Rabi frequencies over that of mj = 1/2 in the RMS field, and the share of the atoms that has each."""
    fields = _fields_along_cell(settings)
    ratios, shares = np.ones(1), np.ones(1)
    if settings.rf_polarisation_deg is not None:
        ratios = np.array(transition.sublevel_ratios)
        shares = sublevel_shares(transition, math.radians(settings.rf_polarisation_deg))
    distinct, index = np.unique(np.outer(ratios, fields).round(12), return_inverse=True)
    weights = np.bincount(index.ravel(), np.repeat(shares / len(fields), len(fields)))
    return distinct, np.asarray(weights, np.float64)


def _fields_along_cell(settings: VaporSettings) -> NDArray[np.float64]:
    """The cell holds half a period of the standing wave, which takes in all its values."""
    place = (np.arange(_SLICES) + 0.5) / _SLICES
    forward = 1 + settings.rf_gradient * (2 * place - 1)
    fields = np.abs(forward + settings.rf_standing_wave * np.exp(1j * np.pi * place))
    return np.asarray(fields / np.sqrt(np.mean(fields**2)))


def sublevel_shares(transition: Transition, angle_rad: float) -> NDArray[np.float64]:
    """The share of the signal in |mj| = 1/2, 3/2, ... along the RF, at this angle to the light's field.

    Both beams are polarised alike. They take unpolarised atoms from the top hyperfine level of the ground
    state through the top one of P3/2, and the Rydberg level's hyperfine structure is not resolved.
    """
    from scipy.linalg import expm

    spin, j = _NUCLEAR_SPIN[transition.atom], Fraction(transition.series[0][1:])
    ground, excited = spin + _HALF, spin + _P_LEVEL
    sublevels = [k - j for k in range(int(2 * j) + 1)]
    along_light = [
        sum(
            _coupled(ground, m_f, Fraction(1), Fraction(0), excited)
            * _coupled(_P_LEVEL, m, spin, m_f - m, excited)
            * _coupled(_P_LEVEL, m, Fraction(1), Fraction(0), j)
            for m_f in (k - ground for k in range(int(2 * ground) + 1))
        )
        for m in sublevels
    ]
    raising = np.diag([math.sqrt(j * (j + 1) - m * (m + 1)) for m in sublevels[:-1]], -1)
    along_rf = expm(angle_rad / 2 * (raising.T - raising)) ** 2 @ along_light
    return np.asarray(2 * along_rf[len(sublevels) // 2 :] / along_rf.sum())


def _coupled(j1: Fraction, m1: Fraction, j2: Fraction, m2: Fraction, j: Fraction) -> float:
    """The square of a Clebsch-Gordan coefficient, by Racah's formula."""
    m = m1 + m2
    if abs(m1) > j1 or abs(m2) > j2 or abs(m) > j:
        return 0.0

    def product(*values: Fraction) -> int:
        return math.prod(math.factorial(int(value)) for value in values)

    series = Fraction(0)
    for k in range(int(j1 + j2 - j) + 1):
        terms = (Fraction(k), j1 + j2 - j - k, j1 - m1 - k, j2 + m2 - k, j - j2 + m1 + k, j - j1 - m2 + k)
        if min(terms) >= 0:
            series += Fraction((-1) ** k, product(*terms))
    size = product(j + j1 - j2, j - j1 + j2, j1 + j2 - j, j + m, j - m, j1 - m1, j1 + m1, j2 - m2, j2 + m2)
    return float((2 * j + 1) * size * series**2 / product(j1 + j2 + j + 1))
