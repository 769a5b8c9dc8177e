"""Bayesian linear regression in which some unknowns are shared by all cells, and the rest are one cell's own.

Readings and unknowns are both whitened, so the noise and every prior have unit variance. Each cell's own
unknowns are folded into the covariance of its readings, which keeps the cost linear in the cells.
"""

from functools import cached_property

import numpy as np

from estimator.compiled import Floats


class Regression:
    def __init__(self, shared: Floats, own: Floats) -> None:
        """From the derivatives of the readings, each as cells x readings x unknowns."""
        self._own = own
        self._precision = np.linalg.inv(np.eye(own.shape[1]) + own @ own.mT)
        self._weighed = self._precision @ shared
        normal = np.tensordot(shared, self._weighed, ((0, 1), (0, 1))) + np.eye(shared.shape[2])
        scales = normal.diagonal() ** -0.5
        self.shared_covariance = np.linalg.inv(normal * scales * scales[:, None]) * scales * scales[:, None]

    def solve(self, readings: Floats) -> tuple[Floats, Floats]:
        """The likeliest shared unknowns, and the own ones as cells x unknowns."""
        shared = self.shared_covariance @ np.tensordot(readings, self._weighed, 2)
        residuals = np.vecdot(self._precision, readings[:, None]) - self._weighed @ shared
        return shared, np.vecdot(self._own.mT, residuals[:, None])

    @cached_property
    def _leftover(self) -> Floats:
        return self._precision - self._weighed @ self.shared_covariance @ self._weighed.mT

    @property
    def freedom(self) -> Floats:
        """Cells x readings: the share of each reading's noise that stays in the residual."""
        return np.diagonal(self._leftover, axis1=1, axis2=2)

    @property
    def determined(self) -> tuple[Floats, Floats]:
        """How far the data fix each shared unknown and each own one, from 0 to 1."""
        own = (self._own * (self._leftover @ self._own)).sum(axis=1)
        return 1 - self.shared_covariance.diagonal(), own

    @property
    def complexity(self) -> float:
        """Twice the logarithm of how far the data have narrowed the priors."""
        return -float(
            np.linalg.slogdet(self._precision)[1].sum() + np.linalg.slogdet(self.shared_covariance)[1]
        )

    def own_variances(self, others: Floats) -> Floats:
        """What the own unknowns leave open of other readings, whose derivatives by them are given."""
        overlaps = others @ self._own.mT
        return np.maximum(np.vecdot(others, others) - np.vecdot(overlaps @ self._precision, overlaps), 0)
