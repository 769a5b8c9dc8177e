"""The waves in one window, by the quick search where it is enough and else by the full one."""

import math

import numpy as np
from numpy.typing import NDArray

from estimator.optics import Optics
from estimator.profile import Profile
from estimator.refined.counting import SIDELOBE_ROWS, Found, detection_threshold
from estimator.refined.exploration import explore
from estimator.refined.fading import fades_like_several
from estimator.refined.outliers import without_outliers
from estimator.refined.pricing import plane_price
from estimator.refined.problem import Problem
from estimator.refined.proposals import merged
from estimator.refined.search import search_plainly
from estimator.refined.spots import Spots
from estimator.response import BEAM

_TOUCHING_ROWS = 1.5 * BEAM
_SIDELOBE_RATIO = 3.0  # of power


def find_waves(
    optics: Optics, profile: Profile, used: NDArray[np.bool_], count: int | None, most: int
) -> Found:
    """Cells that disagree with all the others are left out of the result's problem."""
    problem = Problem(optics, profile, used)
    if not problem.fades or optics.range_m == "auto":
        return without_outliers(problem, profile, lambda one: explore(one, count, most))
    plain = without_outliers(problem, profile, lambda one: search_plainly(one, count, most))
    if plain.misfit.significant:
        return without_outliers(plain.problem, profile, lambda one: explore(one, count, most))
    if (
        _may_be_near(plain, count)
        and np.isfinite((full := explore(plain.problem, count, most)).fit.planes).any()
    ):
        return full
    return plain


def _may_be_near(found: Found, count: int | None) -> bool:
    """Whether neighbouring waves may as well be one that is out of focus."""
    problem, fit = found.problem, found.fit
    if not problem.response.planes.count or len(fit) <= (count or 1):
        return False
    # The parts of one blurred spot touch each other, or are faint ones in the sidelobes of the brightest.
    order = np.argsort(fit.rows)
    gaps, ratios = np.diff(fit.rows[order]), np.abs(np.diff(np.log(fit.powers[order])))
    if not np.any((gaps < _TOUCHING_ROWS) | ((gaps < SIDELOBE_ROWS) & (ratios > math.log(_SIDELOBE_RATIO)))):
        return False
    spots = Spots.apart(problem, fit)
    chains = spots.chains(SIDELOBE_ROWS)
    for index, chain in enumerate(chains):
        if len(chain) > 1:
            one = problem.fit(fit.level, merged(problem, fit, spots.leaders[chain].tolist()))
            saved = (len(chain) - 1) * detection_threshold(problem) - plane_price(problem)
            if one.deviance - fit.deviance < saved and not fades_like_several(spots.joined(chains))[index]:
                return True
    return False
