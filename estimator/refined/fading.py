"""What the covariance between cells adds to their mean.

When each source fades on its own and each cell sees its own polarisation, two different cells covary by the
sum over sources of the product of that source's powers in them. A close pair's mean shows how its power is
shared only at third order in its gap; this covariance shows it at first order.
"""

import math

import numpy as np
from numpy.typing import NDArray

from estimator.compiled import Floats
from estimator.refined.problem import Problem
from estimator.refined.spots import Spots
from estimator.response import BEAM

FEWEST_SNAPSHOTS = 200  # products of powers have such heavy tails that fewer misjudge their variance

_OWN_POLARISATION = 0.2  # the excess variance below which all cells may share one polarisation
_LONE_ERROR, _PAIR_ERROR = 4.5, 2.4  # of the excess variance from one snapshot, for one source and for two
_UNSHARED = 0.22  # the excess variance, not common to the cells, that shows a multiplexer


def shows_fading(problem: Problem) -> bool:
    """Whether the sources fade, and the window is long enough to show how."""
    return problem.fades and len(problem.deviations) >= FEWEST_SNAPSHOTS


def cross_products(problem: Problem, left: Floats, right: Floats) -> Floats:
    """Pairs of directions x snapshots: the products of the projections, less each cell's with itself."""
    return problem.series(left) * problem.series(right) - problem.own_products(left, right)


def joint_fading(spots: Spots, first: list[int], second: list[int]) -> tuple[Floats, Floats]:
    """Of each first and second spot, with its error: 0 for two sources, 1 for two parts of one spot."""
    left, right = spots.readers[0][first], spots.readers[0][second]
    measured, errors = _summed_products(spots.problem, left, right)
    if_apart = -(left * right) @ (spots.shapes**2).sum(axis=0)  # or as little as 0, behind a multiplexer
    span = np.maximum(1 - 2 * (left * right * spots.shapes[first] * spots.shapes[second]).sum(axis=1), 1e-3)
    return (measured - np.maximum(if_apart, 0)) / span, errors / span + 1e-12


def excess_variance(spots: Spots) -> Floats:
    """How much more than noise each spot's cells vary, in units of what one Rayleigh source adds.

    It is 1 / n for n equal sources with a polarisation per cell, and 0 if all cells share one.
    """
    problem = spots.problem
    expected = (spots.shapes / np.where(problem.used, problem.root_weights, 1.0)) ** 2
    return expected @ (problem.relative_variance - 1) / (np.vecdot(expected, expected) + 1e-300)


def fades_independently(spots: Spots) -> NDArray[np.bool_]:
    """Which spots may follow the law above. With one polarisation, close sources add up to a single one."""
    return (excess_variance(spots) > _OWN_POLARISATION) & shows_fading(spots.problem)


def fading_depths(spots: Spots) -> tuple[Floats, Floats]:
    """Each spot's relative variance common to its cells, 1 / n for n equal sources, and its error.

    It is 1 where the law does not hold. Cells read in different sweeps also have less in common, but each
    of them then varies as much as ever.
    """
    excess, readers = excess_variance(spots), spots.readers[0]
    candidates = fades_independently(spots) & (excess < 0.8)
    least_errors = np.full(len(excess), 2 / math.sqrt(len(spots.problem.deviations)))
    if not candidates.any():
        return np.ones(len(excess)), least_errors
    measured, errors = _summed_products(spots.problem, readers, readers)
    whole = np.maximum(1 - ((readers * spots.shapes) ** 2).sum(axis=1), 1e-3)
    depths = measured / whole
    unshared = excess - depths
    simultaneous = unshared[spots.powers > spots.powers.max() / 3].mean() < _UNSHARED
    lawful = candidates & (depths > 0.2) & (unshared < _UNSHARED) & simultaneous
    return np.where(lawful, depths, 1.0), np.maximum(errors / whole, least_errors)


def fades_like_several(spots: Spots) -> NDArray[np.bool_]:
    depths, errors = fading_depths(spots)
    return depths < 1 - 5 * errors


def pair_likelihood(spots: Spots) -> Floats:
    """How much likelier each spot's variance is from two sources than from one."""
    excess, problem = excess_variance(spots), spots.problem
    if not shows_fading(problem):
        return np.ones(len(excess))
    root = math.sqrt(len(problem.deviations))
    lone, pair = (
        np.minimum(excess - 1, 0) * root / _LONE_ERROR,
        np.maximum(excess - 0.5, 0) * root / _PAIR_ERROR,
    )
    ratios = np.exp(np.clip((lone**2 - pair**2) / 2, -5, 3)) * _LONE_ERROR / _PAIR_ERROR
    # Spots that overlap can share a hidden source between them, which neither then shows clearly.
    crowded = (np.abs(spots.rows[:, None] - spots.rows) < 2 * BEAM).sum(axis=1) > 1
    return np.where(excess > _OWN_POLARISATION, np.maximum(ratios, crowded), 1.0)


def _summed_products(problem: Problem, left: Floats, right: Floats) -> tuple[Floats, Floats]:
    products = cross_products(problem, left, right) * problem.snapshots
    sums = products.sum(axis=1)
    return sums, np.sqrt(np.abs(np.vecdot(products, products) - sums**2 / products.shape[1]))
