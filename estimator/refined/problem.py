"""One window as a fitting problem: its data, its weights, and its noise as the snapshots show it.

Vectors over cells are whitened: divided by the standard deviation that the weights suppose.
"""

import copy
import math
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from estimator.compiled import Floats
from estimator.health import median
from estimator.noise import CONSTANT, LINEAR, SQUARE, Flaws, MeanPowers, learn_flaws, variance_at, weigh_all
from estimator.optics import Optics
from estimator.profile import Profile
from estimator.refined.fit import Fit, Misfit
from estimator.refined.kernels import descend, evaluate, free_parameters, orthonormalise, standardise

_PRIOR_SNAPSHOTS = 6  # a short window borrows this many snapshots' worth of belief in independent cells
_PROBES = 12
_SETTLED = 0.005  # a fall in deviance that is not worth another step
_SETTLED_SHARE = 1e-4
_MEDIAN_LOSS = 4.0  # a trend that is drawn through medians wastes all but one in this many readings
_MOST_GAIN_FLAW = 0.25  # more would let a fit ignore the bright cells, which hold the angles
_NO_FLAWS = Flaws(0.0, 0.0)


class Problem:
    """Its weights allow for noise, for the flaws that the optics admit to, and for any `learned` ones."""

    def __init__(self, optics: Optics, profile: Profile, used: NDArray[np.bool_]) -> None:
        self.optics, self.response, self.used = optics, optics.response, used
        self.cells, self.snapshots = int(used.sum()), profile.snapshots
        self.powers = powers = MeanPowers.of(profile, used)
        self.unit, self.data, self.fades = powers.unit, powers.values, powers.fades
        self.relative_variance = profile.relative_variance
        self.floor_guess = median((self.data / optics.floor)[used]) or 1e-9
        response = self.response
        self._tables = (response.table, response.diffuse, response.home_fields, response.fields, optics.floor)

        floor_share = np.minimum(self.floor_guess * optics.floor / (self.data + 1e-300), 1)
        self._known = powers.sampling.copy()
        self._known[SQUARE] += powers.systematic + powers.clipping + optics.flaws.gain**2
        self._known[SQUARE] += (floor_share * optics.floor_error) ** 2
        self._known[LINEAR] += 2 * optics.flaws.field**2
        self._known[CONSTANT] += optics.flaws.field**4 + powers.leeway

        # deviations.T @ deviations is the covariance of the means, each over its value.
        sample, counts = profile.sample, np.maximum(profile.counts, 1)
        self._trust = (len(sample) - 1) / (len(sample) - 1 + _PRIOR_SNAPSHOTS)
        self.deviations = np.empty(sample.shape, np.float32)
        scales = used * np.sqrt(self.snapshots / len(sample) / (counts * np.maximum(counts - 1, 1)))
        standardise(
            sample, 1 / np.where(self.data > 0, self.data * self.unit, np.inf), scales, self.deviations
        )
        self._own_variances = used * self.relative_variance / counts
        self._weigh(_NO_FLAWS)

    def _weigh(self, learned: Flaws) -> None:
        self.learned, powers = learned, self.powers
        weights, self.pedestals = weigh_all(self.data, self._known, *learned)
        self.root_weights = np.sqrt(weights) * self.used
        self._targets = np.array([powers.lows, powers.highs, self.pedestals, self.root_weights])
        precisions = (self.root_weights / (self.data + self.pedestals)) ** 2
        self._scales = np.sqrt(precisions) * self.data
        leeway, sampling = powers.leeway * precisions, variance_at(self.data, powers.sampling) * precisions
        self._sharp_cells = self.cells - float(leeway.sum())
        self.known_share = float(variance_at(self.data, self._known) @ precisions) / self.cells
        # The whitened variance that the sample's covariance does not show; a misfit owes none to the leeway.
        self._scatter = np.maximum(self.used - self._trust * sampling - leeway, 0)
        stray = learned.field**2 * (2 * self.data + learned.field**2) * precisions
        self._doubt = self._scatter + leeway + (self.response.oversampling - 1) * stray

    def with_flaws_of(self, fit: Fit) -> "Problem":
        """The same, with weights that allow for all that this fit misses."""
        used, seen = self.used, self.seen(fit.model)
        freedom = max(self._sharp_cells - 1 - len(fit.places), 1.0)
        squares = (seen - fit.model) ** 2 * max(self._sharp_cells / freedom, 1.0)
        between = (seen + np.maximum(fit.model, 0)) / 2
        most_gain = _MOST_GAIN_FLAW if self.snapshots > 1 else math.inf  # one sweep's fading looks the same
        learned = learn_flaws(between[used], self._known[:, used].copy(), squares[used], most_gain)
        return self.with_flaws(Flaws(*learned))

    def with_flaws(self, learned: Flaws) -> "Problem":
        """The same, with weights that allow for these too."""
        if learned == self.learned:
            return self
        flawed = copy.copy(self)
        flawed._weigh(learned)
        return flawed

    def fit(self, level: float, start: Floats) -> Fit:
        """The nearest minimum to these waves."""
        waves, model = start.copy(), np.empty(len(self.data))
        settled = _SETTLED * max(self.known_share, _SETTLED)
        level, deviance = descend(self._tables, self._targets, level, waves, model, settled, _SETTLED_SHARE)
        return Fit(level, waves, model, deviance)

    def evaluate(self, level: float, waves: Floats) -> tuple[Floats, Floats]:
        """The model, and its derivatives as parameters x cells; neither is whitened."""
        model = np.empty(len(self.data))
        jacobian = np.empty((1 + len(free_parameters(waves)), len(model)))
        evaluate(self._tables, level, waves, model, jacobian)
        return model, jacobian

    def seen(self, model: Floats) -> Floats:
        """The mean powers nearest to a model that the readings allow."""
        return np.minimum(np.maximum(model, self.powers.lows), self.powers.highs)

    def whitening(self, fit: Fit) -> Floats:
        """What whitens a change of this fit's model."""
        return self.root_weights / (np.maximum(fit.model, 0) + self.pedestals)

    def residuals(self, fit: Fit) -> Floats:
        """Whitened."""
        return (self.seen(fit.model) - fit.model) * self.whitening(fit)

    def jacobian(self, fit: Fit) -> Floats:
        """Whitened."""
        return self.evaluate(fit.level, fit.waves)[1] * self.whitening(fit)

    def series(self, directions: Floats) -> Floats:
        """Directions x snapshots: what each snapshot adds to the noise along whitened directions."""
        return ((directions * self._scales).astype(np.float32) @ self.deviations.T).astype(np.float64)

    @cached_property
    def _squares(self) -> NDArray[np.float32]:
        return np.square(self.deviations)

    def own_products(self, left: Floats, right: Floats) -> Floats:
        """The part of the product of two series that each cell makes with itself."""
        return (left * right * self._scales**2).astype(np.float32) @ self._squares.T

    def covariance(self, directions: Floats, excess: float = 0.0) -> Floats:
        """Of the data's projections on whitened directions, whatever the cells have in common."""
        series = self.series(directions)
        return self._trust * (series @ series.T) + (directions * (self._doubt + excess)) @ directions.T

    def variances(self, directions: Floats, excess: float = 0.0) -> Floats:
        """The diagonal of `covariance`."""
        series = self.series(directions)
        return self._trust * np.vecdot(series, series) + directions**2 @ (self._doubt + excess)

    def freedom(self, fit: Fit) -> float:
        """How many independent readings the size of the weights rests on, by Satterthwaite's rule."""
        by_sweeps = max(self._sharp_cells * (self.snapshots - 1) / _MEDIAN_LOSS, self._sharp_cells, 1.0)
        by_residual = max(self._sharp_cells - 1 - len(fit.places), 1.0)
        known = min(self.known_share, 1.0)
        return 1 / (known**2 / by_sweeps + (1 - known) ** 2 / by_residual)

    def misfit(self, fit: Fit) -> Misfit:
        """The expected deviance is the trace of the residuals' covariance."""
        basis = orthonormal(self.jacobian(fit))
        freedom = self._sharp_cells - len(basis)
        total = self._trust * float(self._own_variances @ self._scales**2) + float(self._scatter.sum())
        series = self.series(basis)
        fitted = self._trust * float(np.vdot(series, series)) + float((basis**2 @ self._scatter).sum())
        expected = max(total - fitted, 1e-5 * total, 1e-9)
        spread = expected * math.sqrt(2 / max(freedom, 1))  # the least it can be, that of independent cells
        if fit.deviance > expected + spread:
            spread = max(spread, self._deviance_spread(basis))
        spread = math.hypot(spread, expected * math.sqrt(2 / max(self.freedom(fit), 1)))
        return Misfit(max(fit.deviance, 0.0), expected, spread, freedom)

    def _deviance_spread(self, basis: Floats) -> float:
        """Random probes give the norm of the residuals' covariance in a time that is linear in the cells."""
        probes = _probes(len(self.data)) * self.used
        probes -= probes @ basis.T @ basis
        images = self._trust * self._scales * (self.series(probes).astype(np.float32) @ self.deviations)
        images = images + probes * self._scatter
        images -= images @ basis.T @ basis
        return math.sqrt(2 * np.vdot(images, images) / _PROBES)


def duals(directions: Floats) -> Floats:
    """Rows whose products with a whitened vector are its least-squares coefficients on the directions."""
    lengths = np.sqrt(np.vecdot(directions, directions))[:, None] + 1e-150
    units = directions / lengths
    return np.linalg.solve(units @ units.T + 1e-12 * np.eye(len(units)), units) / lengths


def orthonormal(directions: Floats) -> Floats:
    """A basis of the same space."""
    basis = directions.copy()
    orthonormalise(basis)
    return basis


@cache
def _probes(cells: int) -> Floats:
    return np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, cells))
