"""The studies that show one scene: the field behind the lens, and the solvers at work on one window."""

import numpy as np

from estimator import field_map, lens_field, nnlasso, sic
from simulator.studies.receivers import LensCells
from simulator.studies.setup import Setup
from simulator.studies.study import Report, Row, Study, Trials

_PLANES_TO_THE_CELLS = 104
_DEPTH_OVER_CELLS = 1.5
_MOST_POINTS_ACROSS = 200


class Field(Study):
    """The mean intensity of the last source alone, and of all. They fade apart, so their intensities add."""

    def report(self, setup: Setup, trials: Trials) -> Report:
        """The field behind the lens."""
        lens, scene = setup.lens, setup.simulator
        planes = np.arange(int(_DEPTH_OVER_CELLS * _PLANES_TO_THE_CELLS) + 1)
        z = planes * lens.array_plane_wavelengths / _PLANES_TO_THE_CELLS
        half_width = 1.1 * max(lens.aperture_wavelengths / 2, np.abs(setup.array.x_wavelengths).max())
        maps, summary = [], []
        for angle_deg in scene.angles_deg:
            x, field = field_map(lens, angle_deg, z, half_width)
            maps.append(np.abs(field) ** 2)
            summary.append(
                {
                    "angle_deg": angle_deg,
                    "focus_x_wavelengths": x[maps[-1][_PLANES_TO_THE_CELLS].argmax()],
                    "paraxial_x_wavelengths": -lens.array_plane_wavelengths * np.sin(np.radians(angle_deg)),
                }
            )
        totals = {1: maps[-1], setup.sources: np.tensordot(setup.source_powers, maps, 1)}
        kept = slice(None, None, len(x) // _MOST_POINTS_ACROSS + 1)
        rows = [
            {"sources": sources, "z_wavelengths": depth, "x_wavelengths": place, "intensity": intensity}
            for sources, total in totals.items()
            for depth, plane in zip(z.tolist(), total / total.max(), strict=True)
            for place, intensity in zip(x[kept].tolist(), plane[kept].tolist(), strict=True)
        ]
        return Report(rows, summary)


class OneWindow(Study):
    """One window of the scene as the set-up gives it. Powers are over the largest of the measured profile."""

    def report(self, setup: Setup, trials: Trials) -> Report:
        """One window's mean power, with each solver's stages."""
        true_deg = np.array(setup.simulator.angles_deg)
        cells = LensCells(setup)
        dictionary = cells.solver.dictionary
        power = cells.power(0, true_deg)
        power /= np.nanmax(power)
        lasso = nnlasso(dictionary, power, setup.sources, setup.estimator)
        stages = sic(dictionary, power, setup.sources)
        atoms = np.abs(lens_field(setup.array, setup.lens, true_deg)) ** 2
        by_cell = {"measured": power[None], "atom": atoms, "sic_residual": stages.residuals}
        by_angle = {"nnlasso_weight": lasso.weights[None], "sic_similarity": stages.similarity}
        rows: list[Row] = [
            {
                "quantity": quantity,
                "curve": number,
                "cell": None,
                "angle_deg": None,
                axis: place,
                "value": value,
            }
            for axis, places, quantities in (
                ("cell", range(len(power)), by_cell),
                ("angle_deg", dictionary.angles_deg.tolist(), by_angle),
            )
            for quantity, curves in quantities.items()
            for number, curve in enumerate(curves)
            for place, value in zip(places, curve.tolist(), strict=True)
        ]
        summary = [
            {
                "method": method,
                "angles_deg": sorted(map(float, found)),
                "true_angles_deg": sorted(true_deg.tolist()),
            }
            for method, found in (("sic", stages.angles_deg), ("nnlasso", lasso.angles_deg))
        ]
        return Report(rows, summary)
