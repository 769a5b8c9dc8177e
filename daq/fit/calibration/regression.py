"""The coefficients of a lineshape, from the steps of a power sweep."""

import math

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import block_diag

from daq.fit.calibration.lineshape import Basis
from daq.fit.calibration.power_sweep import Sample
from daq.fit.engine.workspace import Doubles

_ROUNDS = 3
_LEAST_SCALE = 0.1  # of a group's prior
_SMOOTH_FREEDOM = 4.0
_LEAST_NOISE = 7e-4  # of the RF-off height: no trace is trusted further, or the model would wiggle to meet it
_GAIN_SCATTER, _CENTRE_STEP = 0.1, 0.05


def solve_coefficients(basis: Basis, samples: list[Sample], ripple_period: float) -> Doubles:
    """Regularised least squares. Each trace has its own background, ripple, gain and centre."""
    off = min(samples, key=lambda sample: sample.splitting)
    height = np.ptp(off.signal[np.abs(off.x) < 2])
    traces = [_Trace(sample, height, ripple_period) for sample in samples]
    shapes, group = _shapes_of_prior(basis)
    smooth = (group % 2 == 0) & (group < group.max())
    coefficients, scales = np.zeros(len(shapes)), np.ones(group.max() + 1)
    for round_ in range(_ROUNDS):
        designs, targets = zip(*(trace.linearise(basis, coefficients) for trace in traces), strict=True)
        design = np.vstack(designs)
        products, pull = shapes.T @ (design.T @ design) @ shapes, shapes.T @ (design.T @ np.hstack(targets))
        for _ in range(3 if round_ else 1):
            covariance = np.linalg.inv(products + np.diag(scales[group] ** -2))
            solution = covariance @ pull
            # Each group gets the freedom that the data ask for (MacKay's evidence rule).
            determined = np.bincount(group, 1 - np.diag(covariance) / scales[group] ** 2)
            if round_:
                scales = np.sqrt(
                    (np.bincount(group, solution**2) + 0.5 * _LEAST_SCALE**2) / (determined + 0.5)
                )
        # Those scales suit the traces, but shrink what RF changes in them, and so small splittings read low.
        loosened = scales[group] * np.where(smooth, _SMOOTH_FREEDOM, 1.0)
        coefficients = shapes @ np.linalg.solve(products + np.diag(loosened**-2), pull)
        for trace in traces:
            trace.update(coefficients)
        typical_gain = np.median([trace.gain for trace in traces])
        coefficients *= typical_gain
        for trace in traces:
            trace.gain /= typical_gain
    return coefficients


def _shapes_of_prior(basis: Basis) -> tuple[Doubles, np.ndarray]:
    """Columns of coefficients that are independent and of unit size beforehand, and the group of each.

    Most change is smooth and symmetric. With groups of its own it is not shrunk along with the noisy detail.
    Smooth and detailed groups alternate, and the last is the fixed part.
    """
    *peaks, fixed = basis.prior()
    blocks, sizes = [], []
    for prior in peaks:
        knots = np.abs(np.arange(len(prior)) - len(prior) // 2)
        smooth = np.exp(-0.5 * (np.subtract.outer(knots, np.arange(0, knots.max(), 2.5)) / 2.5) ** 2)
        smooth[:, 1:] += np.exp(-0.5 * (np.add.outer(knots, np.arange(2.5, knots.max(), 2.5)) / 2.5) ** 2)
        blocks.append(prior[:, None] * np.hstack([smooth, 0.3 * np.eye(len(prior))]))
        sizes += [smooth.shape[1], len(prior)]
    return block_diag(*blocks, np.diag(fixed)), np.repeat(np.arange(len(sizes) + 1), [*sizes, len(fixed)])


class _Trace:
    """One sample, with the parameters that belong to it alone."""

    def __init__(self, sample: Sample, height: float, ripple_period: float) -> None:
        self.gain, self._centre = 1.0, 0.0
        self._sample, self._signal = sample, sample.signal / height
        self._noise = max(1.48 * np.median(np.abs(np.diff(self._signal, 4))) / math.sqrt(70), _LEAST_NOISE)
        self._background = legvander(np.linspace(-1, 1, len(sample.x)), sample.terms - 1)
        if ripple_period:  # of any phase, and with a slope for the error of its period
            wave = np.exp(2j * np.pi * sample.x / ripple_period)[:, None] * self._background[:, :2]
            self._background = np.hstack([self._background, wave.real, wave.imag])

    def linearise(self, basis: Basis, coefficients: Doubles) -> tuple[Doubles, Doubles]:
        """Weighted rows and targets for the coefficients, with this trace's own parameters projected out."""
        functions = basis.design(self._sample.x - self._centre, self._sample.splitting)
        shape = functions @ coefficients
        own = np.column_stack([shape, -self.gain * np.gradient(shape, self._sample.x), self._background])
        priors = np.eye(2, own.shape[1]) / [[_GAIN_SCATTER], [_CENTRE_STEP]]
        self._own, self._triangle = np.linalg.qr(np.vstack([own / self._noise, priors]))
        self._design = np.pad(functions * (self.gain / self._noise), ((0, 2), (0, 0)))
        self._target = np.append(self._signal / self._noise, [(1 - self.gain) / _GAIN_SCATTER, 0])
        return self._design - self._own @ (self._own.T @ self._design), self._target

    def update(self, coefficients: Doubles) -> None:
        """Move this trace's own parameters to suit new coefficients."""
        step = np.linalg.solve(self._triangle, self._own.T @ (self._target - self._design @ coefficients))
        self.gain = max(self.gain + step[0], 0.3 * self.gain)
        self._centre += np.clip(step[1], -0.2, 0.2)
