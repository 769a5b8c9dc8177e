"""The order in which a calibration learns: the lens near each spot, the rest of the array, then each cell.

Powers do not show phases, so the fit has many minima. Several starts are followed, and the evidence decides.
"""

import math
from dataclasses import replace
from operator import attrgetter

import numpy as np

from estimator.beams import Beams
from estimator.calibration.lens_fit import LensFit, Survey
from estimator.settings import ArraySettings, LensSettings

_FIRST_DEFOCUS_RAD = (
    -1.0,
    0.3,
    1.0,
    2.0,
)  # an ideal focus is a saddle, and a real one may lie to either side
_REACHES = (3, 4, 5, 6, 8, 10, 13, 17, math.inf)  # in cells from the spot
_SPOT_SHARE = 0.25  # of the peak; a spot that is out of focus is fitted whole from the start
_FINALISTS = 3
_HOPELESS_RATIO = 1.5  # of the best start's cost
_SIMPLE_FIELD_FLAW = 0.01  # where the lens alone comes this near, no other start can do notably better
_LENS_ROUNDS, _CELL_ROUNDS = 3, 14  # of learning the priors, before and after the cells may be corrected
_STEPS = 5
_DEAF_GAIN = 0.1  # of the usual gain


def learn_lens(
    survey: Survey, array: ArraySettings, lens: LensSettings, nearness: float, range_known: bool
) -> LensFit:
    """Its survey leaves out the cells that hear no emitter."""
    survey = _without_deaf_cells(survey, Beams.ideal(lens, array.x_wavelengths), nearness)
    # Cells are usually placed where the emitter comes to a focus, which is a second guess at its range.
    in_focus = max(1 / lens.focal_length_wavelengths - 1 / lens.array_plane_wavelengths, 0.0)
    guesses = [nearness] if range_known or not in_focus else [nearness, in_focus]
    starts = [
        LensFit.start(survey, chosen, array.x_wavelengths, guess, range_known, defocus_rad)
        for guess in guesses
        for chosen in (lens.model_copy(update={"propagation": name}) for name in ("paraxial", "exact"))
        for defocus_rad in _FIRST_DEFOCUS_RAD
    ]
    for reach in _REACHES:
        starts = sorted((_within(start, survey, reach) for start in starts), key=attrgetter("cost"))
        starts = [start for start in starts if start.cost <= _HOPELESS_RATIO * starts[0].cost]
        # Starts that have met are one.
        starts = [
            start for start, better in zip(starts, [None, *starts], strict=False) if not start.same_as(better)
        ]
    finalists = []
    for start in starts[:_FINALISTS]:
        lens_alone = _with_priors(start.improved(3 * _STEPS), _LENS_ROUNDS)
        finalists.append(_with_priors(lens_alone.with_corrections(), _CELL_ROUNDS).improved(3 * _STEPS))
        if lens_alone.flaws.field < _SIMPLE_FIELD_FLAW:
            break
    return min(finalists, key=attrgetter("surprise"))


def _without_deaf_cells(survey: Survey, ideal: Beams, nearness: float) -> Survey:
    """Those that a spot passes over, and that hardly notice."""
    expected = np.abs(ideal.fields(survey.sines, np.array([nearness]))[0].T) ** 2
    highest = np.where(survey.usable, survey.power, 0).max(axis=1)
    swings = highest - np.where(survey.usable, survey.power, highest[:, None]).min(axis=1)
    passed = (expected.max(axis=1) > _SPOT_SHARE * expected.max()) & survey.usable.any(axis=1)
    gains = swings / expected.max(axis=1)
    deaf = passed & (gains < _DEAF_GAIN * np.median(gains[passed] if passed.any() else 0))
    return replace(survey, usable=survey.usable & ~deaf[:, None])


def _within(fit: LensFit, survey: Survey, reach: float) -> LensFit:
    """Fitted to the cells within this reach of each spot. Working outward carries the phases along."""
    spots = np.where(survey.usable, survey.power, 0).argmax(axis=0)
    near = np.abs(np.arange(len(survey.power))[:, None] - spots) <= reach
    near |= survey.power > survey.power.max(axis=0) * _SPOT_SHARE
    return replace(fit, survey=replace(survey, usable=survey.usable & near)).improved(_STEPS)


def _with_priors(fit: LensFit, rounds: int) -> LensFit:
    for _ in range(rounds):
        fit = fit.improved(_STEPS).with_learned_spreads()
    return fit
