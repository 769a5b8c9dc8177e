"""The RF transitions of caesium and rubidium that ladder EIT reads out, from nS and nD levels."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from typing import Literal

from daq.errors import InputError

__all__ = ["Atom", "Scan", "Transition", "find_transition", "nearest_transition"]

Atom = Literal["cs", "rb"]
Scan = Literal["probe", "coupling"]

HBAR_J_S = 1.054571817e-34
EA0_C_M = 8.4783536255e-30
LEVELS = range(20, 121)  # the n for which the series below hold
_HZ_PER_EV = 2.417989242e14
_LIGHT_M_S = 299_792_458.0

_ROUNDED = 0.01  # how far a carrier may lie from its line: the paper's "5 GHz" is 5.044 GHz
_PRECISE = 5e-4  # a carrier that is written to four digits or more can tell the series apart
_EXACT = 1e-4  # tables of the lines differ by this much

# The level that the lasers reach, the one that the RF couples it to, and the step in n between them.
Series = tuple[str, str, int]
_USUAL: Series = ("D5/2", "P3/2", 1)


@dataclass(frozen=True)
class Transition:
    """Wavelengths are in vacuum. The dipole is that of mj = 1/2, for RF along the quantisation axis."""

    atom: Atom
    n: int
    rf_frequency_hz: float
    dipole_c_m: float
    probe_wavelength_m: float
    coupling_wavelength_m: float
    fine_structure_hz: float  # nD5/2 - nD3/2; 0 for an S level
    series: Series = _USUAL
    partner_is_lower: bool = True  # the level that the RF couples to lies below the one that the lasers reach

    @property
    def name(self) -> str:
        """Like "53D5/2-54P3/2"."""
        level, partner, step = self.series
        return f"{self.n}{level}-{self.n + step}{partner}"

    def splitting_factor(self, scan: Scan) -> float:
        """Splitting on the scanned laser's axis, in Hz, over the Rabi frequency Omega / 2 pi."""
        return self.coupling_wavelength_m / self.probe_wavelength_m if scan == "probe" else 1.0

    @property
    def field_per_rabi(self) -> float:
        """Peak field in V/m for a Rabi frequency of 1 rad/s."""
        return HBAR_J_S / self.dipole_c_m

    @property
    def neighbour_hz(self) -> float:
        """How far the other line of the fine structure lies above this one; 0 if there is none."""
        return -self.fine_structure_hz if self.series[0] == "D5/2" else self.fine_structure_hz

    @property
    def sublevel_ratios(self) -> tuple[float, ...]:
        """The Rabi frequency of mj = 1/2, 3/2, ... over that of mj = 1/2; 0 where there is no partner."""
        j, partner_j = (int(level[1]) / 2 for level in self.series[:2])
        sublevels = [k + 0.5 for k in range(int(j + 0.5))]
        larger = max(j, partner_j)
        strengths = [m if j == partner_j else math.sqrt(larger**2 - m**2) for m in sublevels]
        return tuple(strength / strengths[0] for strength in strengths)


@dataclass(frozen=True)
class _Species:
    usual_n: int
    probe_wavelength_m: float
    rydberg_ev: float  # for the reduced mass
    intermediate_binding_ev: float  # of the P3/2 level that the probe reaches
    defects: dict[str, tuple[float, float, float]]  # Rydberg-Ritz coefficients
    dipoles: dict[Series, tuple[float, float, float]]  # in e a0: the factors of n*^2, n* and 1


# Defects as in ARC 3.10.2 (Sibalic et al., Computer Physics Communications 220, 319). The dipoles are fits to
# its values, good to 0.01%. A name that leaves something open means the first series that fits it.
_SPECIES = {
    "cs": _Species(
        52,
        852.347e-9,
        13.605636964,
        2.439285035,
        {
            "S1/2": (4.0493532, 0.2391, 0.06),
            "P1/2": (3.5915871, 0.36273, 0.0),
            "P3/2": (3.5590676, 0.37469, 0.0),
            "D3/2": (2.4754562, 0.00932, -0.43498),
            "D5/2": (2.4663144, 0.01381, -0.392),
            "F5/2": (0.03341424, -0.198674, 0.28953),
            "F7/2": (0.03341424, -0.198674, 0.28953),
        },
        {
            ("D5/2", "P3/2", 1): (0.72756, 0.04435, -1.4334),
            ("D5/2", "P3/2", 2): (0.22733, -0.27659, 0.12017),
            ("D5/2", "F7/2", -2): (0.59256, 0.93425, -2.16622),
            ("D5/2", "F7/2", -3): (0.49854, -1.06177, -1.06644),
            ("D5/2", "F7/2", -1): (0.05645, -0.03078, -1.37602),
            ("S1/2", "P3/2", 0): (0.52792, 0.49032, -0.06602),
            ("S1/2", "P3/2", -1): (0.51491, -0.49828, -0.24225),
            ("S1/2", "P1/2", 0): (0.3882, 0.33502, -0.06631),
            ("S1/2", "P1/2", -1): (0.34825, -0.36046, -0.15438),
            ("D3/2", "P1/2", 1): (0.69613, 0.05353, -1.38161),
            ("D3/2", "P1/2", 2): (0.23596, -0.26649, 0.07487),
            ("D3/2", "F5/2", -2): (0.58076, 0.93662, -2.0933),
            ("D3/2", "F5/2", -3): (0.5003, -1.0456, -1.11276),
            ("D3/2", "F5/2", -1): (0.05821, -0.01536, -1.34965),
            ("D3/2", "P3/2", 1): (0.09919, 0.00543, -0.19463),
        },
    ),
    "rb": _Species(
        53,
        780.241e-9,
        13.605605222,
        2.588077465,
        {
            "S1/2": (3.1311804, 0.1784, 0.0),
            "P1/2": (2.6548849, 0.29, 0.0),
            "P3/2": (2.6416737, 0.295, 0.0),
            "D3/2": (1.34809171, -0.60286, 0.0),
            "D5/2": (1.34646572, -0.596, 0.0),
            "F5/2": (0.0165192, -0.085, 0.0),
            "F7/2": (0.0165437, -0.086, 0.0),
        },
        {
            ("D5/2", "P3/2", 1): (0.66315, 0.13849, -1.66255),
            ("D5/2", "P3/2", 2): (0.38687, -0.26266, 0.15199),
            ("D5/2", "F7/2", -1): (0.65257, 0.77625, -2.46285),
            ("D5/2", "F7/2", -2): (0.41858, -1.09172, -1.02567),
            ("S1/2", "P3/2", 0): (0.52843, 0.49013, -0.08449),
            ("S1/2", "P3/2", -1): (0.51438, -0.49844, -0.23377),
            ("S1/2", "P1/2", 0): (0.37979, 0.34208, -0.06799),
            ("S1/2", "P1/2", -1): (0.35734, -0.35601, -0.15809),
            ("D3/2", "P1/2", 1): (0.6328, 0.138, -1.60055),
            ("D3/2", "P1/2", 2): (0.38112, -0.25097, 0.12434),
            ("D3/2", "F5/2", -1): (0.64516, 0.77145, -2.4266),
            ("D3/2", "F5/2", -2): (0.41567, -1.08075, -1.03116),
            ("D3/2", "P3/2", 1): (0.09035, 0.01875, -0.22662),
        },
    ),
}
_NAME = re.compile(r"(\d{1,3})([SD](?:\d/2)?)(?:(?:-|->|\N{EN DASH})(\d{1,3})([PF](?:\d/2)?))?")


@cache
def find_transition(atom: str, name: str | None = None) -> Transition:
    """The transition named like "53D", "60S" or "53D5/2-52F7/2". The default is 52D for Cs and 53D for Rb."""
    species = _species(atom)
    if name is None:
        return _transition(atom, species.usual_n, _USUAL)
    match = _NAME.fullmatch(name.upper().replace(" ", ""))
    if match and (n := int(match[1])) in LEVELS:
        for series in species.dipoles:
            level, partner, step = series
            partner_fits = match[3] is None or (int(match[3]) == n + step and partner.startswith(match[4]))
            if level.startswith(match[2]) and partner_fits:
                return _transition(atom, n, series)
    known = ", ".join(f"n{a}-{f'(n{step:+})' if step else 'n'}{b}" for a, b, step in species.dipoles)
    raise InputError(
        f"transition = {name!r} is not known; allowed: {known}, with n from {LEVELS[0]} to {LEVELS[-1]}, "
        "written like '53D', '60S' or '53D5/2-54P3/2' (for any other line, give its dipole moment)"
    )


def nearest_transition(atom: str, frequency_hz: float) -> Transition:
    """The transition that an RF frequency matches, or else the nearest line nD5/2-(n+1)P3/2."""
    usual = (each for each in _all_transitions(atom) if each.series == _USUAL)
    return matching_transition(atom, frequency_hz) or min(
        usual, key=lambda each: abs(each.rf_frequency_hz - frequency_hz)
    )


def matching_transition(atom: str, frequency_hz: float) -> Transition | None:
    """The line that a frequency stands for, to the digits that it is written with; None if none is within 1%.

    The series lie so close together that a round number fits several, so the usual series comes first.
    """
    last_digit_hz = 10.0 ** int(Decimal(f"{frequency_hz:.9g}").normalize().as_tuple().exponent)
    as_written = max(last_digit_hz / 2 / frequency_hz, _EXACT)

    def mismatch(transition: Transition) -> float:
        return abs(transition.rf_frequency_hz / frequency_hz - 1)

    for tolerance in (as_written, _ROUNDED) if as_written <= _PRECISE else (_ROUNDED,):
        if near := [each for each in _all_transitions(atom) if mismatch(each) <= tolerance]:
            return min(near, key=lambda each: (each.series != _USUAL, mismatch(each)))
    return None


def _species(atom: str) -> _Species:
    if atom not in _SPECIES:
        raise InputError(f"atom = {atom!r} is not known; allowed: {', '.join(_SPECIES)}")
    return _SPECIES[atom]


@cache
def _all_transitions(atom: str) -> list[Transition]:
    return [_transition(atom, n, series) for series in _species(atom).dipoles for n in LEVELS]


def _transition(atom: str, n: int, series: Series) -> Transition:
    species, (level, partner, step) = _SPECIES[atom], series

    def effective_n(n: int, level: str) -> float:
        defect, second, fourth = species.defects[level]
        return n - defect - second / (n - defect) ** 2 - fourth / (n - defect) ** 4

    def binding_hz(n: int, level: str) -> float:
        return species.rydberg_ev * _HZ_PER_EV / effective_n(n, level) ** 2

    size, (square, linear, constant) = effective_n(n, level), species.dipoles[series]
    rise_hz = binding_hz(n, level) - binding_hz(n + step, partner)
    return Transition(
        atom="cs" if atom == "cs" else "rb",
        n=n,
        rf_frequency_hz=abs(rise_hz),
        dipole_c_m=(square * size**2 + linear * size + constant) * EA0_C_M,
        probe_wavelength_m=species.probe_wavelength_m,
        coupling_wavelength_m=_LIGHT_M_S
        / (species.intermediate_binding_ev * _HZ_PER_EV - binding_hz(n, level)),
        fine_structure_hz=binding_hz(n, "D3/2") - binding_hz(n, "D5/2") if level[0] == "D" else 0.0,
        series=series,
        partner_is_lower=rise_hz < 0,
    )
