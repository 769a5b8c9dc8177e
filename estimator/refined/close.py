"""A second fit for sources within a beamwidth of each other, whose shares of power the mean hardly fixes.

It adds the covariance between cells where that fits (see `fading`), and a mild belief in similar powers.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from estimator.compiled import Floats
from estimator.refined.fading import cross_products, fades_independently
from estimator.refined.fit import Fit
from estimator.refined.kernels import ROW
from estimator.refined.spots import Spots
from estimator.response import BEAM

_UNEVENNESS = 0.5  # the prior spread of (p1 - p2) / (p1 + p2), which is bounded, so clear data overrule it
_CURVED = 1.25  # widens close sources' variances, which the curvature at the minimum understates
_STEPS = 12
_SETTLED = 0.1
_REFUSED_MISFIT = 12.0  # with the next, the chi-square past which the sources do not fade as supposed
_MISFIT_PER_GROUP = 6.0


@dataclass(frozen=True)
class Sharpened:
    fit: Fit
    row_variances: Floats  # by wave


def sharpen(spots: Spots, excess: float) -> Sharpened | None:
    """None if no two sources are close, or if some spot is more than one plain wave."""
    chains = spots.chains(BEAM)
    if len(chains) == len(spots.groups) or len(spots.groups) < len(spots.fit) or not spots.fit.plain:
        return None
    together, start = spots.joined(chains), np.append(spots.fit.level, spots.fit.waves[:, : ROW + 1])
    fading = [int(index) for index in fades_independently(together).nonzero()[0] if len(chains[index]) > 1]
    parameters, misfit, normal = _minimise(_Moments(spots, together, fading, excess), start)
    if fading and misfit > _REFUSED_MISFIT + _MISFIT_PER_GROUP * len(fading):
        parameters, _, normal = _minimise(_Moments(spots, together, [], excess), start)
    waves = _waves(spots.fit, parameters)
    fit = Fit(parameters[0], waves, spots.problem.evaluate(parameters[0], waves)[0], spots.fit.deviance)
    variances = np.abs(np.linalg.inv(normal).diagonal()[2::2])
    variances[[wave for group in together.groups if len(group) > 1 for wave in group]] *= _CURVED
    return Sharpened(fit, variances)


def _waves(fit: Fit, parameters: Floats) -> Floats:
    """The parameters are the floor's level, then each wave's power and row."""
    waves = fit.waves.copy()
    waves[:, : ROW + 1] = parameters[1:].reshape(len(fit), -1)
    return waves


class _Moments:
    """The mean profile, and for each fading chain the covariances of its power and its place."""

    def __init__(self, spots: Spots, together: Spots, fading: list[int], excess: float) -> None:
        self._problem = problem = spots.problem
        self._fit, self._seen = spots.fit, problem.seen(spots.fit.model)
        self._whitening = problem.whitening(spots.fit)
        self._relative = (
            problem.root_weights / (problem.data + problem.pedestals) / math.sqrt(problem.snapshots)
        )
        self._neighbours = [
            (1 + 2 * lower, 1 + 2 * upper) for group in together.groups for lower, upper in pairwise(group)
        ]
        powers, places = (readers[fading] for readers in together.readers)
        left, right = np.concatenate((powers, powers, places)), np.concatenate((powers, places, places))
        self._left, self._right, self._own = left.T, right.T, (left * right).T
        products = cross_products(problem, left, right)
        self._measured = products.sum(axis=1)

        # The mean's parts along the fit's own directions are correlated with the products; the rest is not.
        self._basis = spots.basis
        linear = problem.series(self._basis) * math.sqrt(len(problem.deviations) / problem.snapshots)
        series = np.concatenate((linear, products - self._measured[:, None] / len(problem.deviations)))
        covariance = series @ series.T
        covariance[: len(self._basis), : len(self._basis)] = problem.covariance(self._basis, excess)
        self._decorrelation = np.linalg.inv(np.linalg.cholesky(_regular(covariance))).T
        self._rest_scale = 1 / math.sqrt(1 + excess)
        residuals = problem.residuals(spots.fit) * self._rest_scale
        self.least_cost = float(residuals @ residuals)

    def __call__(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Independent residuals of unit variance, and the derivatives of what they are measured from."""
        model, jacobian = self._problem.evaluate(parameters[0], _waves(self._fit, parameters))
        means = np.concatenate((jacobian, (self._seen - model)[None])) * self._whitening
        along = means @ self._basis.T
        joint = np.concatenate((along, self._products(parameters, jacobian)), axis=1) @ self._decorrelation
        rest = (means - along @ self._basis) * self._rest_scale
        rows = np.concatenate((joint, rest, self._prior(parameters)), axis=1)
        return rows[-1], rows[:-1]

    def _products(self, parameters: Floats, jacobian: Floats) -> Floats:
        powers, scaled = parameters[1::2, None], jacobian * self._relative
        left, right = scaled @ self._left, scaled @ self._right
        unit = left[1::2] * right[1::2] - scaled[1::2] ** 2 @ self._own
        moved = (
            left[2::2] * right[1::2]
            + right[2::2] * left[1::2]
            - 2 * (scaled[1::2] * scaled[2::2]) @ self._own
        )
        rows = np.zeros((len(parameters) + 1, len(self._measured)))
        rows[1:-1:2], rows[2:-1:2] = 2 * powers * unit, powers * moved
        rows[-1] = self._measured - powers[:, 0] ** 2 @ unit
        return rows

    def _prior(self, parameters: Floats) -> Floats:
        rows = np.zeros((len(parameters) + 1, len(self._neighbours)))
        for column, (lower, upper) in enumerate(self._neighbours):
            first, second = parameters[lower], parameters[upper]
            total = first + second
            rows[lower, column], rows[upper, column] = 2 * second / total**2, -2 * first / total**2
            rows[-1, column] = (second - first) / total
        return rows / _UNEVENNESS


def _minimise(moments: _Moments, parameters: Floats) -> tuple[Floats, float, Floats]:
    """By Gauss-Newton steps, cut short where they would leave the range in which the model is linear."""
    best, cost, normal = parameters, np.inf, np.eye(len(parameters))
    step: np.ndarray = np.zeros(len(parameters))
    for _ in range(_STEPS):
        residuals, jacobian = moments(best + step)
        if residuals @ residuals >= cost:
            step = step / 3
            continue
        best, cost = best + step, float(residuals @ residuals)
        normal, gradient = _regular(jacobian @ jacobian.T), jacobian @ residuals
        step = np.linalg.solve(normal, gradient)
        if step @ gradient < _SETTLED:
            break
        step /= max(1, (-step[1::2] / best[1::2]).max() / 0.6, np.abs(step[2::2]).max() / (BEAM / 4))
    return best, cost - moments.least_cost, normal


def _regular(matrix: Floats) -> Floats:
    matrix.flat[:: len(matrix) + 1] = matrix.diagonal() * (1 + 1e-9) + 1e-100
    return matrix
