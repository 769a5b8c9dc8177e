"""What each cell receives from a source at any angle and range.

A real lens is the ideal one behind a smooth complex screen, which may change with the angle. What no screen
explains, such as scattering among the cells, is a correction to each cell's field. Like the field itself, it
is a sum over the aperture, so it cannot change faster with the angle than the lens's width allows.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from estimator.compiled import Floats
from estimator.lens import Complexes, aperture_samples, arriving_waves, propagator
from estimator.settings import LensSettings

# A term of the screen is a Legendre polynomial across the aperture times a power of sin(angle).
TERMS = [(order, power) for power, orders in enumerate((8, 5, 4, 3)) for order in range(1, orders + 1)]
ORDERS, POWERS = np.array(TERMS).T

_EXTRAPOLATED_BEAMWIDTHS = 2  # past the known angles; from there on the screen stays as it is
_KNOT_MARGIN_BEAMWIDTHS = 3  # a correction fades slowly, so knots this far out still shape the known angles
_POWER_KNOTS_PER_BEAMWIDTH = (
    2.2  # a power has twice a field's bandwidth, and a thick lens acts a little wider
)
_COUPLED_STEPS = 24  # a row of glass cells guides a wave far along itself
_ANGLES_AT_ONCE = 512


def neighbours(x_wavelengths: Floats) -> NDArray[np.bool_]:
    """Steps x cells x cells: which cells are 0, 1, 2, ... usual spacings apart."""
    cells = len(x_wavelengths)
    steps = np.rint(np.abs(x_wavelengths[:, None] - x_wavelengths) / np.median(np.diff(x_wavelengths)))
    steps = np.maximum(steps, 1 - np.eye(cells))
    return steps == np.arange(min(cells, _COUPLED_STEPS))[:, None, None]


def coupled(x_wavelengths: Floats, coupling: Complexes) -> Complexes:
    """Cells x cells: the share of each cell's field that reaches each, by the steps between them."""
    pairs = neighbours(x_wavelengths)
    return sum(
        (share * step for share, step in zip(coupling, pairs, strict=False)),
        np.zeros(pairs.shape[1:], complex),
    )


@dataclass(frozen=True)
class Corrections:
    """The shapes from which a calibration builds the lens's screen and each cell's corrections."""

    lens: LensSettings
    known_sines: tuple[float, float]
    nearness: float  # of the emitter that was used

    def aperture_terms(self) -> Floats:
        """Terms x aperture samples."""
        across = 2 * aperture_samples(self.lens) / self.lens.aperture_wavelengths
        return np.asarray(legvander(across, ORDERS.max()).T[ORDERS], np.float64)

    def angle_terms(self, sines: Floats) -> Floats:
        """Angles x terms."""
        margin = _EXTRAPOLATED_BEAMWIDTHS / self.lens.aperture_wavelengths
        return np.clip(sines, self.known_sines[0] - margin, self.known_sines[1] + margin)[:, None] ** POWERS

    def screen(self, coefficients: Complexes, sines: Floats) -> Complexes:
        """Angles x aperture samples: what the screen passes."""
        return np.exp((self.angle_terms(sines) * coefficients) @ self.aperture_terms())

    def field_knots(self) -> Complexes:
        """Aperture samples x knots: each picks out the wave from one angle; they are a beamwidth apart."""
        samples = aperture_samples(self.lens)
        return arriving_waves(samples, self._knots(1.0), self.nearness).conj().T / len(samples)

    def power_knots(self, sines: Floats) -> Floats:
        """Angles x knots."""
        rate = _POWER_KNOTS_PER_BEAMWIDTH * self.lens.aperture_wavelengths
        return np.sinc(rate * (sines[:, None] - self._knots(_POWER_KNOTS_PER_BEAMWIDTH)))

    def _knots(self, per_beamwidth: float) -> Floats:
        (first, last), width = self.known_sines, self.lens.aperture_wavelengths
        half = np.ceil(((last - first) / 2 * width + _KNOT_MARGIN_BEAMWIDTHS) * per_beamwidth - 1e-6)
        return (first + last) / 2 + np.arange(-half, half + 1) / (per_beamwidth * width)


@dataclass(frozen=True)
class Beams:
    """A cell's power is the square of its field plus a diffuse part, whose phase nobody knows."""

    lens: LensSettings
    to_cells: Complexes  # aperture samples x cells, for the wave behind the screen
    corrections: Corrections | None = None
    screen: Complexes | None = None  # by term
    scattered: Complexes | None = None  # aperture samples x cells, for the wave as it arrives
    diffuse_weights: Floats | None = None  # knots x cells

    @classmethod
    def ideal(cls, lens: LensSettings, x_wavelengths: Floats) -> "Beams":
        """Those of the lens as it is described."""
        return cls(lens, propagator(lens, x_wavelengths))

    def fields(
        self, sines: Floats, nearnesses: Floats, precision: type[np.complexfloating] = np.complex128
    ) -> NDArray:
        """Ranges x angles x cells. The mean phase across the lens is taken out, so it is smooth in range."""
        real = np.finfo(precision).dtype
        samples, to_cells = aperture_samples(self.lens).astype(real), self.to_cells.astype(precision)
        fields = np.empty((len(nearnesses), len(sines), to_cells.shape[1]), precision)
        for first in range(0, len(sines), _ANGLES_AT_ONCE):
            part = slice(first, first + _ANGLES_AT_ONCE)
            passed = np.ones(1, precision)
            if self.corrections and self.screen is not None:
                passed = self.corrections.screen(self.screen, sines[part]).astype(precision)
            for plane, nearness in zip(fields, nearnesses.tolist(), strict=True):
                waves = arriving_waves(samples, sines[part].astype(real), nearness)
                plane[part] = (waves * passed) @ to_cells
                if self.scattered is not None:
                    plane[part] += waves @ self.scattered.astype(precision)
        mean_phases = np.pi * nearnesses * self.lens.aperture_wavelengths**2 / 12
        fields *= np.exp(-1j * mean_phases).astype(precision)[:, None, None]
        return fields

    def diffuse(self, sines: Floats) -> Floats:
        """Angles x cells."""
        if not self.corrections or self.diffuse_weights is None:
            return np.zeros((len(sines), self.to_cells.shape[1]))
        return self.corrections.power_knots(sines) @ self.diffuse_weights
