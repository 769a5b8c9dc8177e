"""What the lineshape leaves open about a splitting that was measured without a calibration."""

import math

from daq.fit.engine.compiling import inner
from daq.fit.engine.workspace import PENALTY, READING, TRIAL, UNEXPLAINED, VALUE, Work
from daq.fit.model.parts import CENTRE, SUBLEVELS, UNEVEN, WIDTH_RATIO
from daq.fit.search.criterion import INDEPENDENT, area_ratio, mean_distance
from daq.fit.search.starts import half_width_of
from daq.fit.verdict.noise import Residual

# A peak may be a blend of sublevels. Their centroid lies inside mj = 1/2 by up to half the distance between
# them, which is taken as two sigma; a centre line shows that they are there, and makes it one and a half.
_BLEND, _BLEND_WITH_CENTRE = 0.22, 0.29  # of 1 - ratio
_BLEND_SHOWS = 5.7  # the splitting, in FWHMs of a peak, from which one narrow peak cannot be a blend
_PARTED_BLEND = 0.14  # where the fit has parted them, it may still have taken uneven RF for sublevels
_PULL = 0.1  # the error of the pull: in squared FWHMs, over twice the squared splitting
_MISFIT_MODES = 4.0  # errors of shape are smooth: they count as this many independent values, not as bins
_RIVAL_TEMPERATURE = 3.0  # for the same reason, a difference in score is worth less than it says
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
        blend = _BLEND * gap / (1.0 if parts & UNEVEN else 1 + (splitting / width / _BLEND_SHOWS) ** 6.0)
    pull = _PULL * width * width / (splitting * splitting)
    # Unequal areas overstate the splitting by ratio^2 / 8, and by more if a strong probe has evened them out.
    detuning = area_ratio(work) ** 2.0 / (32 if corrected else 8)
    relative = blend * blend + pull * pull + detuning * detuning + _LEAST * _LEAST
    unexplained = work.floor + residual.misfit * residual.misfit * residual.line_energy
    unsteady = width * work.parameters[VALUE, WIDTH_RATIO] / 2
    shape = unexplained * unit_variance / _MISFIT_MODES
    return math.sqrt(relative * splitting * splitting + shape + unsteady * unsteady + _rivals_variance(work))


@inner
def _rivals_variance(work: Work) -> float:
    """How far the other pairs that were fitted lie from the best, each weighted by its score."""
    rivals, own, weights, squares = work.rivals, mean_distance(work), 1e-9, 0.0
    for k in range(work.rival_count if work.rival_count > 1 else 0):
        score = INDEPENDENT * math.log(rivals[k, UNEXPLAINED] + work.floor) + rivals[k, PENALTY]
        weight = math.exp(min(work.score[TRIAL] - score, 0.0) / 2 / _RIVAL_TEMPERATURE)
        weights, squares = weights + weight, squares + weight * (rivals[k, READING] - own) ** 2
    return squares / weights
