"""Learns an array calibration from one emitter at known angles, and tests it on angles left out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from daq.errors import InputError
from estimator.calibration.files import ArrayCalibration
from estimator.calibration.learning import learn_lens
from estimator.calibration.lens_fit import LensFit, Survey
from estimator.compiled import Floats, one_blas_thread
from estimator.health import find_faults, median
from estimator.lens import nearness_of
from estimator.noise import SQUARE, Flaws, MeanPowers
from estimator.optics import Optics, calibrated_optics, load_optics
from estimator.profile import Profile, Snapshots
from estimator.refined.exploration import explore
from estimator.refined.problem import Problem
from estimator.settings import ArraySettings, EstimatorSettings, LensSettings, RangeSetting

_FOLDS = 10
_LEFT_OUT_STEPS = 12
_FEWEST_ANGLES = 8
_FEWEST_CELLS = 4
_NOTABLE_MISFIT = 0.05
# On a perfect bench a calibration only adds its own noise, for which these two leave room.
_WORSE_RATIO, _NEGLIGIBLE_BEAMWIDTHS = 1.1, 0.002
_USELESS_BEAMWIDTHS = 0.5


@dataclass(frozen=True)
class CalibrationResult:
    calibration: ArrayCalibration
    errors_before_deg: Floats  # of each recording's angle, as found with no calibration
    errors_left_out_deg: Floats  # as found with a calibration that saw nothing of that angle
    warnings: tuple[str, ...]


@one_blas_thread()
def calibrate_array(
    recordings: Sequence[Snapshots],
    angles_deg: ArrayLike,
    array: ArraySettings,
    lens: LensSettings,
    on_progress: Callable[[float], None] = lambda share: None,
    range_m: RangeSetting = None,
) -> CalibrationResult:
    """Each recording is of one emitter at the angle given for it; their powers may differ.

    All are at one range, which is learned too unless it is given. A calibration that would do worse than
    none is refused with an InputError.
    """
    angles = np.asarray(angles_deg, np.float64).ravel()
    profiles = [Profile.of(recording) for recording in recordings]
    _check(profiles, angles, array)
    lens = lens.model_copy(update={"dictionary": None})
    reach_deg = min(float(np.abs(angles).max()) + 1, 80)
    settings = EstimatorSettings(field_of_view_deg=reach_deg, range_m=None if range_m == "auto" else range_m)
    nominal, survey = load_optics(array, lens, settings), _survey(profiles, angles, array)
    found = np.array([_lone_source(nominal, *one) for one in zip(profiles, survey.usable.T, strict=True)])
    if np.isnan(found[:, 0]).any():
        raise InputError(
            f"the recording at {angles[np.isnan(found[:, 0])][0]:g} degrees shows no clear emitter"
        )
    beamwidth_deg = nominal.response.beamwidth_deg
    _check_order(angles, found[:, 0], beamwidth_deg)

    stated = settings.range_m
    nearness = (
        nearness_of(stated, array, lens) if isinstance(stated, float) else float(np.median(found[:, 1]))
    )
    fit = learn_lens(survey, array, lens, nearness, stated is not None)
    on_progress(0.5)
    calibration = _stored(fit, array, lens, fit.remaining_flaws(), stated is None and fit.nearness_error)
    left_out, folds = np.empty(len(angles)), np.unique(angles, return_inverse=True)[1] % _FOLDS
    for fold in np.unique(folds):
        rest = replace(fit, survey=replace(fit.survey, usable=fit.survey.usable & (folds != fold)))
        flaws = Flaws(calibration.model_error, calibration.field_error)
        without = _stored(rest.improved(_LEFT_OUT_STEPS), array, lens, flaws, 0.0)
        optics = calibrated_optics(without, reach_deg, ranged=False)
        for index in np.flatnonzero(folds == fold):
            left_out[index] = (
                _lone_source(optics, profiles[index], fit.survey.usable[:, index])[0] - angles[index]
            )
        on_progress(0.5 + 0.5 * (fold + 1) / (folds.max() + 1))
    before = found[:, 0] - angles
    _check_worth(angles, before, left_out, beamwidth_deg)
    calibration = calibration.model_copy(update={"left_out_rms_deg": _rms(left_out)})
    return CalibrationResult(
        calibration, before, left_out, _doubts(calibration, angles, left_out, beamwidth_deg)
    )


def _check(profiles: list[Profile], angles_deg: Floats, array: ArraySettings) -> None:
    if len(profiles) != len(angles_deg):
        raise InputError(f"there are {len(profiles)} recordings but {len(angles_deg)} angles")
    if not np.all(np.abs(angles_deg) < 80):
        raise InputError("every angle must lie between -80 and 80 degrees")
    if len(np.unique(angles_deg)) < _FEWEST_ANGLES:
        raise InputError(
            f"a calibration needs at least {_FEWEST_ANGLES} different angles, not "
            f"{len(np.unique(angles_deg))}; about 30 across the field of view are best"
        )
    for profile, angle_deg in zip(profiles, angles_deg, strict=True):
        if len(profile.counts) != array.cells:
            raise InputError(
                f"the recording at {angle_deg:g} degrees has {len(profile.counts)} cells, but array.cells "
                f"is {array.cells}"
            )


def _check_order(angles_deg: Floats, found_deg: Floats, beamwidth_deg: float) -> None:
    """A lens that is off moves the spots smoothly; a wrong label does not."""
    steps = angles_deg[:, None] - angles_deg
    slope = np.median((found_deg[:, None] - found_deg)[steps > 0] / steps[steps > 0])
    if slope < -0.5:
        raise InputError(
            "the spots move against the angles: reverse the angles' sign or the order of the cells "
            "(a positive angle lights a low-numbered cell)"
        )
    offsets = found_deg - slope * angles_deg
    strays = np.abs(offsets - np.median(offsets)) > beamwidth_deg
    if strays.any() or not 0.7 < slope < 1.4:
        worst = int(np.argmax(np.abs(found_deg - angles_deg) * (strays if strays.any() else 1)))
        raise InputError(
            f"the recording given as {angles_deg[worst]:g} degrees has its spot at {found_deg[worst]:.1f}; "
            "check its angle, that one emitter was on and in view, and [array] and [lens]"
        )


def _check_worth(angles_deg: Floats, before_deg: Floats, left_out_deg: Floats, beamwidth_deg: float) -> None:
    allowed_deg = max(_WORSE_RATIO * _rms(before_deg), _NEGLIGIBLE_BEAMWIDTHS * beamwidth_deg)
    if _rms(left_out_deg) <= min(allowed_deg, _USELESS_BEAMWIDTHS * beamwidth_deg):
        return
    worst = angles_deg[np.nan_to_num(np.abs(left_out_deg), nan=np.inf).argmax()]
    verdict = f"misses them by {_rms(left_out_deg):.2g} degrees rms"
    raise InputError(
        f"the calibration is refused: tested on angles that it did not see, it "
        f"{'loses the emitter' if np.isnan(left_out_deg).any() else verdict}, where no calibration misses by "
        f"{_rms(before_deg):.2g}. The worst is the recording at {worst:g} degrees. Check the angles, keep "
        f"the room unchanged, and record at steps of {beamwidth_deg / 3:.2g} degrees or less"
    )


def _survey(profiles: list[Profile], angles_deg: Floats, array: ArraySettings) -> Survey:
    usable = np.ones((len(profiles), array.cells), bool)
    for good, profile, angle_deg in zip(usable, profiles, angles_deg, strict=True):
        good[[*find_faults(profile), *array.masked_cells]] = False
        if good.sum() < _FEWEST_CELLS:
            raise InputError(f"the recording at {angle_deg:g} degrees has only {good.sum()} usable cells")
    means = [MeanPowers.of(profile, good) for profile, good in zip(profiles, usable, strict=True)]
    units = np.array([one.unit for one in means])
    units /= np.median(units)
    power, lows, highs, sampling, systematic, clipping = (
        np.stack([getattr(one, name) for one in means], axis=-1)
        for name in ("values", "lows", "highs", "sampling", "systematic", "clipping")
    )
    variances = sampling * units ** np.arange(3)[:, None, None]
    variances[SQUARE] += clipping
    sines = np.sin(np.radians(angles_deg))
    return Survey(sines, power * units, lows * units, highs * units, variances, systematic, usable.T)


def _stored(
    fit: LensFit, array: ArraySettings, lens: LensSettings, flaws: Flaws, nearness_error: float
) -> ArrayCalibration:
    model, values = fit.model, fit.model.values
    floor, gains = np.exp(values["floor"] + values["gains"])[:, 0], values["gains"][:, 0]
    silent = np.flatnonzero(~fit.survey.usable.any(axis=1)).tolist()
    content = {
        "array": array,
        "lens": lens,
        "propagation": model.lens.propagation,
        "distance_wavelengths": model.distance_wavelengths,
        "screen": np.column_stack((values["amplitude"], values["phase"])).tolist(),
        "gains": np.exp(gains - np.median(gains)).tolist(),
        "shifts_wavelengths": values["shifts"][:, 0].tolist(),
        "floor": (floor / floor.mean()).tolist(),
        "faulty_cells": sorted(set(silent) - set(array.masked_cells)),
        "known_angles_deg": np.degrees(np.arcsin(model.known_sines)).round(9).tolist(),
        "model_error": flaws.gain,
        "field_error": flaws.field,
        "left_out_rms_deg": 0.0,
        "nearness_per_wavelength": model.corrections.nearness,
        "nearness_error_per_wavelength": float(nearness_error),
        "coupling": model.coupling.view(np.float64).reshape(-1, 2).tolist(),
        "field_corrections": values["scattered"].round(7).tolist(),
        "power_corrections": values["diffuse"].round(7).tolist(),
    }
    try:
        return ArrayCalibration.model_validate(content)
    except ValidationError as error:
        raise InputError(
            f"the calibration is refused: no plausible {error.errors()[0]['loc'][0]} explains these "
            "recordings. Check [array] and [lens], the angles, and that one emitter was on"
        ) from error


def _lone_source(optics: Optics, profile: Profile, usable: np.ndarray) -> tuple[float, float]:
    """The angle and the nearness of the one wave that explains most; NaN if there is none."""
    fit, response = explore(Problem(optics, profile, usable), count=1, most=1).fit, optics.response
    if not len(fit):
        return math.nan, math.nan
    plane = response.home_plane if np.isnan(fit.planes[0]) else fit.planes[0]
    return float(response.angles_deg(fit.rows)[0]), float(response.planes.nearness(plane))


def _rms(errors: Floats) -> float:
    return math.sqrt(np.mean(errors**2))


def _doubts(
    calibration: ArrayCalibration, angles_deg: Floats, left_out_deg: Floats, beamwidth_deg: float
) -> tuple[str, ...]:
    warnings = []
    if calibration.faulty_cells:
        warnings.append(f"masked cells: {', '.join(map(str, calibration.faulty_cells))} saw no emitter")
    if calibration.peak_error > _NOTABLE_MISFIT:
        warnings.append(
            f"poor fit: the cells' powers are known only to {calibration.peak_error:.0%}; record "
            "for longer, and look for reflections, a second emitter or drift"
        )
    widest_step = np.diff(np.unique(angles_deg)).max()
    if widest_step > 2 * beamwidth_deg:
        warnings.append(f"sparse angles: a step of {widest_step:g} degrees leaves some cells without a spot")
    strays = np.abs(left_out_deg) > max(8 * median(np.abs(left_out_deg)), beamwidth_deg / 20)
    if strays.any():
        listed = ", ".join(f"{angle:g}" for angle in angles_deg[strays])
        warnings.append(f"stray angles: the others disagree with the recordings at {listed} degrees")
    return tuple(warnings)
