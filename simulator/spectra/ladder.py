"""The steady state of a four-level ladder, averaged over a thermal vapor's velocities in closed form.

The levels are ground, intermediate, the Rydberg level, and the one that the RF couples to it.
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from daq.atoms import Transition
from simulator.spectra.settings import VaporSettings

_LEVELS = 4
_BOLTZMANN_J_PER_K = 1.380649e-23
_ATOMIC_MASS_KG = 1.66053906660e-27
_CHUNK = 2048  # systems solved at once, to bound the memory


@dataclass(frozen=True)
class _Species:
    mass_u: float
    intermediate_decay_hz: float


_SPECIES = {"cs": _Species(132.905, 5.22e6), "rb": _Species(84.912, 6.07e6)}
# Those of Cs 52D and 53P. Transit is tens of times faster, so other levels' values would not show.
_RYDBERG_LIFETIMES_S = (52.7e-6, 114.8e-6)


def _ket_bra(row: int, column: int) -> NDArray[np.complex128]:
    operator = np.zeros((_LEVELS, _LEVELS), np.complex128)
    operator[row, column] = 1
    return operator


def _hermitian_basis() -> NDArray[np.complex128]:
    """Orthonormal, so that the master equation is real. The coherences that feel a velocity come first."""
    basis = []
    for row, column in combinations(range(_LEVELS), 2):
        element = _ket_bra(row, column) / math.sqrt(2)
        basis += [element + element.T, 1j * (element - element.T)]
    return np.array(basis + [_ket_bra(level, level) for level in range(_LEVELS)])


_BASIS = _hermitian_basis()
_MOVING = 10  # all coherences but that of the two Rydberg levels
_ABSORPTION = 1  # the imaginary part of the probe coherence
_POPULATIONS = 12  # the first of them


def _in_basis(images: NDArray[np.complex128]) -> NDArray[np.float64]:
    return np.einsum("aij,bji->ab", _BASIS, images).real


def _commutator(hamiltonian: NDArray[np.complex128]) -> NDArray[np.float64]:
    return _in_basis(-1j * (hamiltonian @ _BASIS - _BASIS @ hamiltonian))


def _drive(lower: int) -> NDArray[np.float64]:
    return _commutator((_ket_bra(lower, lower + 1) + _ket_bra(lower + 1, lower)) / 2)


def _detune(first_level: int) -> NDArray[np.float64]:
    """A field above resonance lowers, in the rotating frame, its upper level and all that follow it."""
    return _commutator(-np.diag(np.arange(_LEVELS) >= first_level).astype(np.complex128))


def _jump(start: int, end: int) -> NDArray[np.float64]:
    jump, occupied = _ket_bra(end, start), _ket_bra(start, start)
    return _in_basis(jump @ _BASIS @ jump.T - (occupied @ _BASIS + _BASIS @ occupied) / 2)


class Ladder:
    """Counter-propagating beams in a vapor. All frequencies are in Hz, the Rabi frequencies too."""

    def __init__(self, vapor: VaporSettings, transition: Transition) -> None:
        species = _SPECIES[transition.atom]
        self._fixed = (
            vapor.probe_rabi_hz * _drive(0)
            + vapor.rf_detuning_hz * (-1 if transition.partner_is_lower else 1) * _detune(3)
            + species.intermediate_decay_hz * _jump(1, 0)
            + vapor.transit_hz * sum(_jump(level, 0) for level in range(_LEVELS))
            + vapor.dephasing_hz * (_jump(2, 2) + _jump(3, 3))
            + (_jump(2, 1) / _RYDBERG_LIFETIMES_S[0] + _jump(3, 0) / _RYDBERG_LIFETIMES_S[1]) / math.tau
        )
        self._swept = np.array([_detune(1), _detune(2), _drive(1), _drive(2)])
        speed_m_s = math.sqrt(
            2 * _BOLTZMANN_J_PER_K * vapor.temperature_k / (species.mass_u * _ATOMIC_MASS_KG)
        )
        self._doppler = speed_m_s * (
            _detune(2) / transition.coupling_wavelength_m - _detune(1) / transition.probe_wavelength_m
        )
        self._doppler_sigma_hz = speed_m_s / math.sqrt(2) / transition.probe_wavelength_m
        coherence_decay_hz = species.intermediate_decay_hz / 2 + vapor.transit_hz
        saturation = (
            vapor.probe_rabi_hz**2 / coherence_decay_hz / (species.intermediate_decay_hz + vapor.transit_hz)
        )
        self._saturated_half_width_hz = coherence_decay_hz * math.sqrt(1 + saturation)

    def doppler_dip(self, probe_hz: ArrayLike) -> NDArray[np.float64]:
        """The absorption with the coupling beam off, over its value on resonance: a Voigt profile."""
        from scipy.special import voigt_profile

        widths_hz = self._doppler_sigma_hz, self._saturated_half_width_hz
        return voigt_profile(probe_hz, *widths_hz) / voigt_profile(0.0, *widths_hz)

    def absorption(
        self, probe_hz: ArrayLike, coupling_hz: ArrayLike, coupling_rabi_hz: ArrayLike, rf_rabi_hz: ArrayLike
    ) -> NDArray[np.float64]:
        """The probe's absorption, up to a constant, at these two detunings. The arguments broadcast."""
        swept = np.stack(np.broadcast_arrays(probe_hz, coupling_hz, coupling_rabi_hz, rf_rabi_hz), axis=-1)
        rows = swept.reshape(-1, len(self._swept)).astype(np.float64)
        result = np.empty(len(rows))
        for start in range(0, len(rows), _CHUNK):
            result[start : start + _CHUNK] = self._average(rows[start : start + _CHUNK])
        return result.reshape(swept.shape[:-1])

    def _average(self, swept: NDArray[np.float64]) -> NDArray[np.float64]:
        """At velocity v the state is (1 + v G)^-1 times that at rest, so each eigenvalue of G is one pole."""
        from scipy.special import wofz

        system = self._fixed + np.einsum("nk,kab->nab", swept, self._swept)
        system[:, _POPULATIONS] = np.arange(len(_BASIS)) >= _POPULATIONS  # the populations add up to 1
        sides = np.column_stack([self._doppler[:, :_MOVING], np.arange(len(_BASIS)) == _POPULATIONS])
        solved = np.linalg.solve(system, sides[None])[:, :_MOVING]
        values, vectors = np.linalg.eig(solved[..., :_MOVING])
        weights = vectors[:, _ABSORPTION] * np.linalg.solve(vectors, solved[..., _MOVING:])[..., 0]
        # The mean of 1 / (1 + v * value) under exp(-v^2) is even in the value: take the upper half plane.
        poles = 1 / np.where(values == 0, 1e-30, values).astype(np.complex128)
        poles = np.where(poles.imag < 0, -poles, poles)
        return np.sum(weights * -1j * math.sqrt(math.pi) * poles * wofz(poles), axis=1).real
