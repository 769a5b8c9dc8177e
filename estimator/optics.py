"""What the estimator believes of a bench: the spots, the floor, and how well it knows them."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from daq.errors import InputError
from estimator.beams import Beams
from estimator.calibration.files import ArrayCalibration, load_background, load_calibration
from estimator.calibration.measured import load_dictionary
from estimator.compiled import Floats
from estimator.lens import aperture_samples, nearness_of
from estimator.noise import Flaws
from estimator.response import PLANE_RAD, Planes, Response, Rows
from estimator.settings import ArraySettings, EstimatorSettings, LensSettings, RangeSetting

_MARGIN_BEAMWIDTHS = 10  # past the field of view, so that a source out there is explained and not mislocated
_STEEPEST_SINE = 0.995
_NUMERICAL_FLAWS = Flaws(gain=0.002, field=2e-4)  # of a computed spot
_UNCALIBRATED_FIELD_FLAW = 0.12  # about what a thick lens among glass cells shows
_CALIBRATED_FIELD_FLAW = 0.04  # about what a source at another range, or a stray wave, adds
_NOTABLE_PHASE_DOUBT = 0.005  # less is lost in the read-out noise
_ON_THE_ARRAY = 0.15  # a modelled spot is on the array while some cell gets this share of the usual peak
_MEASURED_SIGNAL = 1e-3  # a dictionary's beams may differ by far more, so there only this little is no signal
_NEAREST_APERTURES = 1.5  # nearer than this many lens widths, no horn lights a lens evenly
_WIDEST_FOCUS_RAD = 24.0  # at the lens's edge; so far out of focus, a spot is thirty beamwidths wide
_RANGE_SIGMAS = 3.0
# Multiplications spent on tabulating other ranges: about a second's worth, or more if the user asks for them.
_UNASKED_WORK, _ASKED_WORK = 3e9, 1e11
_MOST_RANGED_VALUES = 2**26


@dataclass(frozen=True)
class Optics:
    response: Response
    floor: Floats  # the shape of the mean power with no source; its mean is 1
    floor_error: Floats  # relative, per cell
    flaws: Flaws  # how far the spots may be off
    view_rows: tuple[float, float]  # sources between these rows of the response are reported
    wavelength_m: float
    range_m: RangeSetting  # as the user gave it
    warnings: tuple[str, ...]
    faulty_cells: tuple[int, ...] = ()  # found while calibrating
    calibrated_nearness: float = 0.0
    nearness_error: float = 0.0  # of all planes alike, when the calibration had to guess its own range
    plausible_field_flaw: float = _UNCALIBRATED_FIELD_FLAW  # beyond it, another source is the likelier cause
    phase_doubt: float = 0.0  # the rms field whose phase the calibration had to guess, over the peak

    @property
    def guesses_phases(self) -> bool:
        """Whether interference, and sources at other ranges, are modelled only roughly."""
        return self.phase_doubt > _NOTABLE_PHASE_DOUBT


def load_optics(array: ArraySettings, lens: LensSettings, settings: EstimatorSettings) -> Optics:
    """From the calibration, the dictionary or the lens's description, whichever the settings name."""
    view_deg, range_m = settings.field_of_view_deg, settings.range_m
    if not lens.present:
        raise InputError("lens.present is false, so this bench measures fields and no angles")
    if settings.calibration and lens.dictionary:
        raise InputError("estimator.calibration and lens.dictionary each replace the lens; set only one")
    if settings.calibration:
        optics = _stored_optics(load_calibration(settings.calibration, array, lens), view_deg, range_m)
    elif lens.dictionary:
        if range_m == "auto":
            raise InputError(
                'estimator.range_m = "auto" needs a model of the lens, but lens.dictionary holds one range; '
                "leave out either, or use rydaq calibrate array"
            )
        response = load_dictionary(lens.dictionary, array.cells)
        optics = _plain_optics(response, _lit_deg(response, _MEASURED_SIGNAL), array, view_deg, range_m)
    else:
        optics = _ideal_optics(array, lens, view_deg, range_m)
    if not settings.background:
        return optics
    background = load_background(settings.background, array)
    return replace(
        optics,
        floor=np.array(background.power) / np.mean(background.power),
        floor_error=np.array(background.relative_error),
        faulty_cells=(*optics.faulty_cells, *background.faulty_cells),
    )


def calibrated_optics(
    calibration: ArrayCalibration, field_of_view_deg: float, range_m: RangeSetting = None, ranged: bool = True
) -> Optics:
    """Unless `ranged`, sources are sought at the expected range alone."""
    array, lens = calibration.array, calibration.lens
    nearness, error = calibration.nearness_per_wavelength, calibration.nearness_error_per_wavelength
    if isinstance(range_m, float):
        stated = nearness_of(range_m, array, lens)
        # Where the calibration guessed its range, the user's is taken to be the same one if it can be.
        nearness = nearness if abs(stated - nearness) < _RANGE_SIGMAS * error else stated
    grid, lowest = _grid(lens, field_of_view_deg), min(nearness - _RANGE_SIGMAS * error, 0.0)
    planes = _planes(array, lens, grid, nearness, lowest, range_m) if ranged else Planes()
    response = Response.of_beams(calibration.beams(), grid, nearness, planes)
    (first_deg, last_deg), lit_deg = calibration.known_angles_deg, _lit_deg(response, _ON_THE_ARRAY)
    seen_deg = (min(lit_deg[0], first_deg), max(lit_deg[1], last_deg))
    optics = _plain_optics(response, seen_deg, array, field_of_view_deg, range_m)
    low_deg, high_deg = response.angles_deg(optics.view_rows)
    warnings = optics.warnings
    if max(first_deg - low_deg, high_deg - last_deg) > 2 * response.beamwidth_deg:
        warnings += (
            f"calibration range: the calibration saw only {first_deg:g} to {last_deg:g} degrees, and is "
            "extrapolated beyond them",
        )
    return replace(
        optics,
        floor=np.array(calibration.floor),
        flaws=Flaws(*np.maximum(optics.flaws, (calibration.model_error, calibration.field_error)).tolist()),
        faulty_cells=calibration.faulty_cells,
        calibrated_nearness=calibration.nearness_per_wavelength,
        nearness_error=error,
        plausible_field_flaw=_CALIBRATED_FIELD_FLAW,
        phase_doubt=float(np.sqrt(2 * np.mean(np.square(calibration.field_corrections or [0.0])))),
        warnings=warnings,
    )


_stored_optics = lru_cache(maxsize=2)(calibrated_optics)


@lru_cache(maxsize=4)
def _ideal_optics(array: ArraySettings, lens: LensSettings, view_deg: float, range_m: RangeSetting) -> Optics:
    nearness, grid = nearness_of(None if range_m == "auto" else range_m, array, lens), _grid(lens, view_deg)
    planes = _planes(array, lens, grid, nearness, 0.0, range_m)
    response = Response.of_beams(Beams.ideal(lens, array.x_wavelengths), grid, nearness, planes)
    return _plain_optics(response, _lit_deg(response, _ON_THE_ARRAY), array, view_deg, range_m)


def _plain_optics(
    response: Response,
    seen_deg: tuple[float, float],
    array: ArraySettings,
    view_deg: float,
    range_m: RangeSetting,
) -> Optics:
    """With a flat floor. The view holds the angles that are both asked for and seen."""
    low_deg, high_deg = seen_deg
    warnings = []
    if min(-low_deg, high_deg) < view_deg - response.beamwidth_deg / 4:
        warnings.append(
            f"field of view: the cells see only {low_deg:.1f} to {high_deg:.1f} degrees, but "
            f"estimator.field_of_view_deg is {view_deg:g}; angles beyond them cannot be trusted"
        )
    reach_deg = view_deg + response.beamwidth_deg / 10  # a source at the edge must not come and go
    low_row, high_row = response.rows([max(low_deg, -reach_deg), min(high_deg, reach_deg)]).tolist()
    flat, view_rows = np.ones(array.cells), (low_row, high_row)
    return Optics(
        response, flat, 0 * flat, _NUMERICAL_FLAWS, view_rows, array.wavelength_m, range_m, tuple(warnings)
    )


def _lit_deg(response: Response, least_share: float) -> tuple[float, float]:
    """The outermost angles from which some cell gets this share of the usual peak."""
    brightest = response.table.max(axis=1)
    usual_peak = np.median(brightest[brightest >= _ON_THE_ARRAY * brightest.max()])
    low_deg, high_deg = response.angles_deg(np.flatnonzero(brightest >= least_share * usual_peak)[[0, -1]])
    return float(low_deg), float(high_deg)


def _grid(lens: LensSettings, field_of_view_deg: float) -> Rows:
    beamwidth = 1 / lens.aperture_wavelengths
    reach = min(math.sin(math.radians(field_of_view_deg)) + _MARGIN_BEAMWIDTHS * beamwidth, _STEEPEST_SINE)
    return Rows(beamwidth, (-reach, reach))


def _planes(
    array: ArraySettings,
    lens: LensSettings,
    grid: Rows,
    nearness: float,
    lowest: float,
    range_m: RangeSetting,
) -> Planes:
    """The ranges to tabulate, around the expected one: as many as are useful and affordable."""
    step = PLANE_RAD / (math.pi * (lens.aperture_wavelengths / 2) ** 2)
    values = len(grid.sines(array.cells)) * array.cells
    work = _ASKED_WORK if range_m == "auto" else _UNASKED_WORK
    spare = len(Planes(count=1).nearnesses()) - 1
    affordable = min(work / len(aperture_samples(lens)), _MOST_RANGED_VALUES) // values - spare
    most = int(min(affordable, _WIDEST_FOCUS_RAD / PLANE_RAD))
    if most < 2:
        if range_m == "auto":
            raise InputError(
                'this bench is too large for estimator.range_m = "auto"; give the range in metres'
            )
        return Planes()
    first = max(lowest, nearness - most * step / 2)
    last = max(1 / (_NEAREST_APERTURES * lens.aperture_wavelengths), nearness + step)
    return Planes(first, step, min(math.ceil((last - first) / step), most))
