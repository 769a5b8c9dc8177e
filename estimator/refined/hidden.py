"""Sources that share one spot: which spot, and how far apart they may be."""

from functools import cached_property

import numpy as np

from estimator.compiled import Floats
from estimator.refined.fading import fades_like_several, fading_depths, pair_likelihood
from estimator.refined.spots import Spots
from estimator.response import BEAM

_HALF_GAPS = BEAM * np.geomspace(1e-4, 0.5, 120)
_POWER_EVIDENCE = 26.0  # twice the power counts for as much as a split that is just significant
_LONE_DISCOUNT = 0.4  # a lone source is a laboratory's commonest scene
_SUSPICIOUS_SIGMAS = 3.7


class Widths:
    """How much wider than a lone source's each spot is, as a variance in rows^2."""

    def __init__(self, spots: Spots, excess: float) -> None:
        problem, self._spots = spots.problem, spots
        whitening = problem.whitening(spots.fit)
        bends = (
            problem.response.curvatures(spots.rows, spots.fit.planes[spots.leaders])
            * whitening
            * spots.powers[:, None]
            / 2
        )
        bends -= bends @ spots.basis.T @ spots.basis
        readers = bends / (np.vecdot(bends, bends)[:, None] + 1e-100)
        self._widths = readers @ problem.residuals(spots.fit)
        self._errors = np.sqrt(problem.variances(readers, excess)) + 1e-12

    @cached_property
    def suspects(self) -> list[bool]:
        """Which spots look like a pair, though not clearly enough to be split."""
        wide = self._widths > _SUSPICIOUS_SIGMAS * self._errors
        if wide.any():
            wide &= self._widths - self._spots.smears() > _SUSPICIOUS_SIGMAS * self._errors
        return list(wide | fades_like_several(self._spots))

    def hiding_odds(self) -> Floats:
        """The odds that each spot hides a second source, if others are as common as those already found."""
        spots, (low, high) = self._spots, self._spots.problem.optics.view_rows
        widths, errors = (self._widths - spots.smears())[:, None], self._errors[:, None]
        ratios = np.exp(np.minimum((widths**2 - (_HALF_GAPS**2 - widths) ** 2) / (2 * errors**2), 50))
        others = len(spots.groups) - _LONE_DISCOUNT
        chances = others * 4 * np.gradient(_HALF_GAPS) / max(high - low, BEAM)  # on either side
        return ratios @ chances * pair_likelihood(spots)

    def share_out(self, hosts: list[int], missing: int) -> list[int]:
        """How many sources each spot holds: extra ones go where it is bright, wide, or fades like several."""
        depths, errors = fading_depths(self._spots)
        wideness = np.maximum(self._widths / self._errors, 0) ** 2
        members = np.ones(len(depths), int)
        for _ in range(missing):
            evidence = _POWER_EVIDENCE * np.log(self._spots.powers / members) + wideness / members
            evidence += np.maximum((1 / members - depths) / errors - 1, 0) ** 2
            members[hosts[int(evidence[hosts].argmax())]] += 1
        return members.tolist()

    def spread_out(self, spot: int, members: int) -> tuple[Floats, float]:
        """The members' offsets from the spot in rows, and their variance, with every gap equally likely."""
        misses = ((_HALF_GAPS**2 - self._widths[spot]) / self._errors[spot]) ** 2
        belief = _HALF_GAPS * np.exp((misses.min() - misses) / 2)  # the factor allows for the geometric grid
        belief /= belief.sum()
        mean, mean_square = belief @ _HALF_GAPS, belief @ _HALF_GAPS**2
        if members == 1:
            return np.zeros(1), float(mean_square)
        pattern = np.linspace(-1, 1, members)
        unequal_powers = mean_square / 8
        return mean * pattern / pattern.std(), float(mean_square - mean**2 + unequal_powers)
