"""The unknowns of a calibration, and the mean powers that they predict for one emitter at known angles.

At angle j, cell m reads  gain_m * (power_j * (|field_m|^2 + diffuse_m) + level_j * floor_m),  where the field
is that of the screened lens at x_m + shift_m, plus the cell's own scattered field.
"""

from dataclasses import dataclass

import numpy as np

from estimator.beams import Corrections, coupled, neighbours
from estimator.compiled import Floats
from estimator.lens import Complexes, aperture_samples, arriving_waves, propagator
from estimator.settings import LensSettings

# Powers, levels, the distance, gains and the floor are logarithms. A cell's own blocks are cells x unknowns.
SHARED = ("powers", "levels", "distance", "nearness", "amplitude", "phase", "coupling")
OWN = ("gains", "shifts", "floor", "scattered", "diffuse")
Blocks = dict[str, Floats]

_NEARNESS_STEP = 1e-7


@dataclass(frozen=True)
class LensModel:
    lens: LensSettings
    x_wavelengths: Floats
    known_sines: tuple[float, float]
    first_nearness: float  # from which the unknown one counts
    values: Blocks
    likeness: Complexes  # of the ideal spot to itself, 1, 2, ... steps along the array

    @property
    def coupling(self) -> Complexes:
        """By steps from 0. It leaves the ideal spot's own share at 1, so that the model keeps its scale."""
        shares = self.values["coupling"].view(np.complex128)
        return np.append(1 - shares @ self.likeness, shares)

    @property
    def corrections(self) -> Corrections:
        """The shapes that the values weigh."""
        return Corrections(
            self.lens, self.known_sines, self.first_nearness + float(self.values["nearness"][0])
        )

    @property
    def screen(self) -> Complexes:
        """By term."""
        return self.values["amplitude"] + 1j * self.values["phase"]

    @property
    def distance_wavelengths(self) -> float:
        """From the lens to the cells."""
        return self.lens.array_plane_wavelengths * float(np.exp(self.values["distance"].clip(-1, 1))[0])

    def predict(self, sines: Floats) -> tuple[Floats, Floats, Floats]:
        """The power as cells x angles, and on a third axis its derivatives by shared and own unknowns."""
        values, corrections, samples = self.values, self.corrections, aperture_samples(self.lens)
        lens = self.lens.model_copy(update={"distance_wavelengths": self.distance_wavelengths})
        to_cells, to_slopes, to_depths = propagator(lens, self.x_wavelengths + values["shifts"][:, 0], True)
        bare, coupling = to_cells, coupled(self.x_wavelengths, self.coupling)
        to_cells, to_depths = to_cells @ coupling, to_depths @ coupling
        arriving, nearer = (
            arriving_waves(samples, sines, corrections.nearness + step) for step in (0, _NEARNESS_STEP)
        )
        screen = corrections.screen(self.screen, sines)
        waves, field_knots, power_knots = (
            arriving * screen,
            arriving @ corrections.field_knots(),
            corrections.power_knots(sines),
        )
        fields = (waves @ to_cells).T + values["scattered"].view(np.complex128) @ field_knots.T
        strength = np.exp(values["powers"] + values["gains"])
        spots = strength * (np.abs(fields) ** 2 + values["diffuse"] @ power_knots.T)
        floors = np.exp(values["levels"] + values["floor"] + values["gains"])

        by_field = 2 * strength * fields.conj()
        by_term = ((waves * corrections.aperture_terms()[:, None]) @ to_cells).T * corrections.angle_terms(
            sines
        )
        by_term *= by_field[..., None]
        by_distance, by_nearness, by_shift = (
            (by_field * change.T).real[..., None]
            for change in (
                waves @ to_depths * self.distance_wavelengths,
                (nearer - arriving) * screen @ to_cells / _NEARNESS_STEP,
                waves @ to_slopes,
            )
        )
        each_angle = np.eye(len(sines))
        shared = [spots[..., None] * each_angle, floors[..., None] * each_angle, by_distance, by_nearness]
        uncoupled = waves @ bare
        moved = np.array([uncoupled @ step for step in neighbours(self.x_wavelengths)]).T
        by_coupling = by_field[..., None] * (moved[..., 1:] - moved[..., :1] * self.likeness)
        shared += [by_term.real, -by_term.imag, np.ascontiguousarray(by_coupling.conj()).view(np.float64)]
        by_scattered = np.ascontiguousarray((by_field[..., None] * field_knots).conj()).view(np.float64)
        own = [(spots + floors)[..., None], by_shift, floors[..., None], by_scattered]
        own += [strength[..., None] * power_knots]
        return spots + floors, np.concatenate(shared, axis=2), np.concatenate(own, axis=2)


def joined(blocks: Blocks) -> tuple[Floats, Floats]:
    """The shared unknowns, and the own ones as cells x unknowns."""
    return np.concatenate([blocks[name] for name in SHARED]), np.hstack([blocks[name] for name in OWN])


def parted(shared: Floats, own: Floats, like: Blocks) -> Blocks:
    """The inverse of `joined`."""
    blocks: Blocks = {}
    for names, whole in ((SHARED, shared), (OWN, own)):
        ends = np.cumsum([like[name].shape[-1] for name in names])
        blocks |= {
            name: part.copy() for name, part in zip(names, np.split(whole, ends[:-1], axis=-1), strict=True)
        }
    return blocks
