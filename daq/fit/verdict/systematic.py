"""What the lineshape leaves open about a splitting that was measured without a calibration."""

import math

from daq.fit.engine.compiling import inner
from daq.fit.engine.workspace import PENALTY, READING, TRIAL, UNEXPLAINED, VALUE, Work
from daq.fit.model.parts import CENTRE, SUBLEVELS, UNEVEN, WIDTH_RATIO
from daq.fit.search.criterion import INDEPENDENT, area_ratio, mean_distance
from daq.fit.search.parameters import half_width_of
from daq.fit.verdict.noise import Residual

# A peak may be a blend of sublevels. Their centroid lies inside mj = 1/2 by up to half the distance between
# them, which is taken as two sigma; a centre line shows that they are there, and makes it one and a half.
_BLEND, _BLEND_WITH_CENTRE = 0.22, 0.29  # of 1 - ratio
_BLEND_SHOWS = 5.7  # the splitting, in FWHMs of a peak, from which one narrow peak cannot be a blend
_SKEWED = 0.08  # a misfit that a blend would leave, where the fit could not part it
# A centre line can hide between peaks that have barely parted, and draws them inward. In FWHMs of a peak:
_HIDDEN_CENTRE, _CENTRE_PER_MISFIT, _CENTRE_SHOWS = 0.24, 2.0, 1.9
_PARTED_BLEND = 0.14  # where the fit has parted them, it may still have taken uneven RF for sublevels
_PULL = 0.1  # the error of the pull: in squared FWHMs, over twice the squared splitting
_MISFIT_MODES = 4.0  # errors of shape are smooth: they count as this many independent values, not as bins
_RIVAL_TEMPERATURE = 3.0  # for the same reason, a difference in score is worth less than it says
_LEFT_BY_CORRECTION = 0.25
_LEAST = 0.002


@inner
def systematic_error(
    work: Work, residual: Residual, splitting: float, unit_variance: float, corrected: bool
) -> float:
    """One sigma, in bins. `unit_variance` is that of the splitting for unit white noise."""
    parts, width, ratios = work.parts[TRIAL], 2 * half_width_of(work), work.hints.inner_ratios
    gap = 1 - (ratios[1] or ratios[0] or 1.0)
    if parts & SUBLEVELS:
        blend = _PARTED_BLEND * gap
    elif parts & CENTRE:
        blend = _BLEND_WITH_CENTRE * gap
    else:
        hidden = 1.0 if parts & UNEVEN or work.crowded else _fading(splitting / width / _BLEND_SHOWS)
        blend = _BLEND * gap * max(hidden, min((residual.misfit / _SKEWED) ** 2, 1.0))
    centre = 0.0
    if work.hints.centre_line and not parts & CENTRE:
        # Without baseline, correlated noise counts as misfit and says nothing of a hidden line.
        centre = (_HIDDEN_CENTRE + (0.0 if work.crowded else _CENTRE_PER_MISFIT * residual.misfit)) * width
        centre *= _fading(splitting / width / _CENTRE_SHOWS)
    pull = _PULL * width * width / (splitting * splitting)
    # Unequal areas overstate the splitting by ratio^2 / 8, and by more if a strong probe has evened them out.
    detuning = area_ratio(work) ** 2 / 8 * (_LEFT_BY_CORRECTION if corrected else 1.0)
    relative = blend * blend + pull * pull + detuning * detuning + _LEAST * _LEAST
    unexplained = work.floor + residual.misfit * residual.misfit * residual.line_energy
    unsteady = width * work.parameters[VALUE, WIDTH_RATIO] / 2
    shape = unexplained * unit_variance / _MISFIT_MODES + centre * centre
    return math.sqrt(relative * splitting * splitting + shape + unsteady * unsteady + _rivals_variance(work))


@inner
def _fading(x: float) -> float:
    """From 1 to 0 about x = 1, as steeply as a third derivative of the line begins to show."""
    return 1 / (1 + x**6)


@inner
def _rivals_variance(work: Work) -> float:
    """How far the other pairs that were fitted lie from the best, each weighted by its score."""
    rivals, own, weights, squares = work.rivals, mean_distance(work), 1e-9, 0.0
    for k in range(work.rival_count if work.rival_count > 1 else 0):
        score = INDEPENDENT * math.log(rivals[k, UNEXPLAINED] + work.floor) + rivals[k, PENALTY]
        weight = math.exp(min(work.score[TRIAL] - score, 0.0) / 2 / _RIVAL_TEMPERATURE)
        weights, squares = weights + weight, squares + weight * (rivals[k, READING] - own) ** 2
    return squares / weights
