"""What the doctor takes a bench to be, as data and in words."""

from dataclasses import asdict
from typing import Any

import numpy as np

from rydaq.bench import Bench
from rydaq.doctor.physics import LensGeometry, line_frequency_hz


def assumptions_of(bench: Bench) -> dict[str, Any]:
    """As in the doctor's JSON. `lens` is None for a field probe, and for a measured dictionary."""
    wavelength_mm, lens = bench.array.wavelength_m * 1e3, LensGeometry.of(bench)
    return {
        "atom": bench.fit.atom,
        "scan": bench.fit.scan,
        "transition": bench.fit.describe_transition(),
        "transition_hz": line_frequency_hz(bench),
        "carrier_hz": bench.array.carrier_hz,
        "wavelength_mm": wavelength_mm,
        "x_mm": (bench.array.x_wavelengths * wavelength_mm).tolist(),
        "field_probe": bench.is_field_probe,
        "lens": lens and asdict(lens),
        "range_m": bench.estimator.range_m,
    }


def in_words(facts: dict[str, Any]) -> dict[str, str]:
    """A line for each subject."""
    x_mm, lens, line_hz, range_m = facts["x_mm"], facts["lens"], facts["transition_hz"], facts["range_m"]
    cells = f"{len(x_mm)}"
    if len(x_mm) > 1:
        cells += f", from {x_mm[0]:.1f} to {x_mm[-1]:.1f} mm, about {np.median(np.diff(x_mm)):.1f} mm apart"
    words = {
        "atom": f"{facts['atom'].title()}, with the {facts['scan']} laser scanned",
        "transition": facts["transition"] + (f", at {line_hz / 1e9:.4f} GHz" if line_hz else ""),
        "carrier": f"{facts['carrier_hz'] / 1e9:g} GHz, a wavelength of {facts['wavelength_mm']:.2f} mm",
        "cells": cells,
    }
    if lens is None:
        probe = "not used: this bench is a field probe, and gives V/m but no angles"
        return words | {"lens": probe if facts["field_probe"] else "as in lens.dictionary"}
    ranges = {None: "far away, or as in the array calibration", "auto": "at ranges that are measured"}
    where = ranges.get(range_m, f"at {range_m} m")
    return words | {
        "lens": "{aperture_mm:.0f} mm wide, focal length {focal_length_mm:.0f} mm, {distance_mm:.0f} mm from "
        "the cells".format(**lens),
        "beamwidth": "{beamwidth_deg:.2g} degrees, a spot of {spot_width_mm:.0f} mm".format(**lens),
        "field of view": "spots fall on the cells from {:.1f} to {:.1f} degrees".format(
            *lens["field_of_view_deg"]
        ),
        "far field": f"beyond {lens['far_field_m']:.3g} m; sources are {where}",
    }
