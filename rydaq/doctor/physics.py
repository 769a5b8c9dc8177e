"""What a bench file claims about the atoms, the lens and the cells, and whether that can be true."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from daq.atoms import nearest_transition
from rydaq.bench import Bench
from rydaq.terminal import warn

_NOMINAL_CARRIER_ERROR = 0.01  # a carrier that only sets the wavelength may be rounded, as the paper's is
_GENERATOR_ERROR_HZ = 20e6  # a few linewidths, and more than the error of a computed line
_LEAST_SHARE_OF_VIEW = 0.2  # 16 cells behind the paper's lens see a quarter, and work there
_LEAST_F_NUMBER = 0.25  # a spot cannot be much narrower than half a wavelength
_MOST_GAP_IN_SPOTS = 2.0  # a spot is dark one width to either side of its middle
_STAGE_ERROR_SHARE, _STAGE_ERROR_WAVELENGTHS = 0.01, 0.05
_MM_PER_STAGE_UNIT = (1.0, 10.0, 1e3, 1e-3, 25.4)


@dataclass(frozen=True)
class LensGeometry:
    """A thin lens in front of the cells. The field names are those of the doctor's JSON."""

    aperture_mm: float
    focal_length_mm: float
    distance_mm: float
    spot_width_mm: float
    beamwidth_deg: float
    field_of_view_deg: tuple[float, float]  # the angles whose spots fall on the cells
    far_field_m: float

    @classmethod
    def of(cls, bench: Bench) -> Self | None:
        """None for a field probe, and where a measured dictionary stands for the lens."""
        if bench.is_field_probe or bench.lens.dictionary:
            return None
        lens, wavelength_m, range_m = bench.lens, bench.array.wavelength_m, bench.estimator.range_m
        width, distance = lens.aperture_wavelengths, lens.array_plane_wavelengths
        defocus = 1 / lens.focal_length_wavelengths - 1 / distance
        if range_m == "auto":  # some range is in focus, if the cells are behind the focal plane
            defocus = min(defocus, 0.0)
        elif range_m is not None:
            defocus -= wavelength_m / range_m
        spot = math.hypot(distance / width, width * distance * defocus)
        low_deg, high_deg = np.degrees(np.arctan(-bench.array.x_wavelengths[[-1, 0]] / distance)).tolist()
        mm = 1e3 * wavelength_m
        return cls(
            aperture_mm=width * mm,
            focal_length_mm=lens.focal_length_wavelengths * mm,
            distance_mm=distance * mm,
            spot_width_mm=spot * mm,
            beamwidth_deg=math.degrees(1 / width),
            field_of_view_deg=(low_deg, high_deg),
            far_field_m=2 * width**2 * wavelength_m,
        )


def line_frequency_hz(bench: Bench) -> float | None:
    """None if the bench gives a dipole moment and names no line."""
    is_known = bench.fit.transition is not None or bench.fit.dipole_ea0 is None
    return bench.fit.find_transition().rf_frequency_hz if is_known else None


def physics_problems(bench: Bench) -> list[str]:
    """What cannot be true of a working bench."""
    return [*_carrier_problems(bench), *_lens_problems(bench), *_stage_problems(bench)]


def silent_defaults(bench: Bench) -> list[str]:
    """Where a real bench has become the paper's, because its file does not say otherwise."""
    if bench.simulator is not None:
        return []
    notes, fit, lens = [], bench.fit, bench.lens
    if unstated := [
        f"{key} = {getattr(fit, key)!r}" for key in ("atom", "scan") if key not in fit.model_fields_set
    ]:
        notes.append(
            f"[fit] is missing or incomplete, so the paper's {' and '.join(unstated)} is assumed. If your "
            "bench differs, every field is wrong: state atom and scan under [fit]."
        )
    if not _states_lens(bench) and (geometry := LensGeometry.of(bench)):
        notes.append(
            f"[lens] is missing, so the paper's is assumed: {geometry.aperture_mm:.0f} mm wide, with a focal "
            f"length of {lens.focal_length_wavelengths:g} wavelengths. If yours differs, every angle is "
            "wrong: describe it, or write present = false under [lens] to measure fields only."
        )
    if not _carrier_matters(bench) and _misses(bench.array.carrier_hz, line_frequency_hz(bench)):
        notes.append("array.carrier_hz is not stated, so lengths in mm are shown for the paper's 5 GHz.")
    return notes


def warn_of_physics(bench: Bench) -> None:
    """What the doctor would say of the bench file, as warnings that stop nothing."""
    for message in (*physics_problems(bench), *silent_defaults(bench)):
        warn(message)


def _states_lens(bench: Bench) -> bool:
    return not bench.lens.model_fields_set.isdisjoint(("aperture_wavelengths", "focal_length_wavelengths"))


def _carrier_matters(bench: Bench) -> bool:
    is_stated = "carrier_hz" in bench.array.model_fields_set
    return is_stated or bench.generator is not None or bench.estimator.range_m is not None


def _misses(carrier_hz: float, line_hz: float | None) -> bool:
    return line_hz is not None and abs(carrier_hz / line_hz - 1) > _NOMINAL_CARRIER_ERROR


def _carrier_problems(bench: Bench) -> list[str]:
    line_hz, carrier_hz, generator = line_frequency_hz(bench), bench.array.carrier_hz, bench.generator
    if line_hz is None:
        return []
    line = f"the transition {bench.fit.describe_transition()}, which is at {line_hz / 1e9:.4f} GHz"
    if _carrier_matters(bench) and _misses(carrier_hz, line_hz):
        nearest = nearest_transition(bench.fit.atom, carrier_hz)
        return [
            f"The carrier, array.carrier_hz = {carrier_hz / 1e9:g} GHz, misses {line}. Check fit.atom and "
            f"fit.transition; this atom's nearest line is {nearest.name} at "
            f"{nearest.rf_frequency_hz / 1e9:.4f} GHz."
        ]
    sent_hz = generator.frequency_hz or carrier_hz if generator and generator.driver != "manual" else line_hz
    if abs(sent_hz - line_hz) > _GENERATOR_ERROR_HZ:
        return [
            f"A scan would set the generator to {sent_hz / 1e9:g} GHz, which misses {line}. Set "
            "generator.frequency_hz to the resonance."
        ]
    return []


def _lens_problems(bench: Bench) -> list[str]:
    geometry = LensGeometry.of(bench)
    if geometry is None or not _states_lens(bench):
        return []
    x_mm = bench.array.x_wavelengths * bench.array.wavelength_m * 1e3
    span_mm, gap_mm, spot_mm = np.ptp(x_mm), np.median(np.diff(x_mm)), geometry.spot_width_mm
    view_deg, (low_deg, high_deg) = bench.estimator.field_of_view_deg, geometry.field_of_view_deg
    seen_share = (min(high_deg, view_deg) - max(low_deg, -view_deg)) / (2 * view_deg)
    if geometry.focal_length_mm < _LEAST_F_NUMBER * geometry.aperture_mm:
        trouble = "No lens focuses so steeply"
    elif spot_mm > span_mm:
        trouble = f"Its spots are {spot_mm:.0f} mm wide, and dwarf the array of {span_mm:.0f} mm"
    elif seen_share < _LEAST_SHARE_OF_VIEW:
        trouble = (
            f"Its spots miss the array unless the source is between {low_deg:.2g} and {high_deg:.2g} "
            f"degrees, but estimator.field_of_view_deg is {view_deg:g}"
        )
    elif gap_mm > _MOST_GAP_IN_SPOTS * spot_mm:
        trouble = f"Its spots are {spot_mm:.0f} mm wide, and miss the cells, which are {gap_mm:.0f} mm apart"
    else:
        return []
    return [
        f"The lens is {geometry.aperture_mm:.0f} mm wide, with a focal length of "
        f"{geometry.focal_length_mm:.0f} mm, and {geometry.distance_mm:.0f} mm from the cells. {trouble}. "
        "Was a length in mm typed as wavelengths? Every length has a key in mm, like lens.focal_length_mm."
    ]


def _stage_problems(bench: Bench) -> list[str]:
    stage = bench.selector
    if stage is None or stage.unit == "switch" or len(stage.positions) < 2 or not bench.instruments:
        return []
    if any(isinstance(position, str) for position in stage.positions):
        return []
    positions = np.array(stage.positions, np.float64)
    step = float(np.median(np.abs(np.diff(positions))))
    if stage.unit is None and step in (1, stage.cell_step) and (positions % 1 == 0).all():
        return []  # a multiplexer's channels
    cells = min(bench.instruments[0].channels.values()) + np.array(bench.cell_offsets)
    wavelength_mm = bench.array.wavelength_m * 1e3
    x_mm = bench.array.x_wavelengths[cells] * wavelength_mm
    travel_mm, travel = x_mm - x_mm[0], (positions - positions[0]) * np.sign(positions[-1] - positions[0])
    scales = {"mm": [1.0], "steps": [travel_mm[-1] / travel[-1]], None: _MM_PER_STAGE_UNIT}[stage.unit]
    allowed_mm = max(_STAGE_ERROR_SHARE * travel_mm[-1], _STAGE_ERROR_WAVELENGTHS * wavelength_mm)
    if any(np.abs(scale * travel - travel_mm).max() <= allowed_mm for scale in scales):
        return []
    advice = "" if stage.unit else ' If they are not lengths, set selector.unit to "steps" or "switch".'
    return [
        f"The stage's positions contradict the cells' spacing: selector.positions span {travel[-1]:g} in "
        f"steps of about {step:g}, but [array] spans {travel_mm[-1]:.1f} mm in steps of about "
        f"{np.median(np.diff(x_mm)):.1f} mm. Give selector.positions_mm alone, and the cells "
        f"follow it.{advice}"
    ]
