"""Fits a lens model to a survey, and learns from the data how far each kind of unknown may stray.

The ideal lens is the prior. Its widths follow MacKay's evidence update, so a bench that needs no correction
gains no noise from estimating one, and a cell is corrected only as far as the known angles support.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimator.beams import ORDERS, POWERS, TERMS, Beams, Corrections, neighbours
from estimator.calibration.lens_model import Blocks, LensModel, joined, parted
from estimator.calibration.regression import Regression
from estimator.compiled import Floats
from estimator.noise import CONSTANT, SQUARE, Flaws, learn_flaws, variance_at, weigh_all
from estimator.settings import LensSettings

_SETTLED = 0.5  # in deviance
_LOOSE = 10.0  # the prior spread of a logarithm that the data alone decide
_FIXED = 1e-12
_SCREEN_SPREAD = 1.0  # radians or nepers, for the lower orders at the widest angle
_FOCUS_SPREAD_RAD = 3.0  # at the lens's edge, of an emitter whose range is not given
_COUPLING_SPREAD = 0.2  # between neighbours; it falls with distance as a cylindrical wave does
_LEAST_SPREAD = 1e-6
_DIFFUSE_SHARE = 0.4  # the power that a field error adds in a sidelobe, over that error
_NOTABLE_FIELD_FLAW = 0.002
_LARGEST_STEP = 1.5  # of a logarithm; a floor near zero would otherwise leap
_FIRST_FLAWS = Flaws(gain=0.1, field=0.05)
_LEAST_FLAWS = Flaws(gain=0.001, field=1e-4)
_LEARNED = ("gains", "shifts", "floor", "amplitude", "phase", "coupling", "scattered", "diffuse")


@dataclass(frozen=True)
class Survey:
    """One emitter at known angles. Arrays are cells x angles, in units of the usual peak."""

    sines: Floats
    power: Floats
    lows: Floats
    highs: Floats
    variances: Floats  # 3 x cells x angles, as in `noise`
    systematic: Floats  # the relative variance that the readings admit to, of which much may repeat
    usable: np.ndarray


@dataclass(frozen=True)
class LensFit:
    survey: Survey
    model: LensModel
    spreads: Blocks  # of each value's prior, which is centred on zero
    flaws: Flaws = _FIRST_FLAWS  # what the model misses from one angle to the next, beyond the noise
    unrepeated: float = 1.0  # the share of the readings' systematic variance that the model does not follow

    @classmethod
    def start(
        cls,
        survey: Survey,
        lens: LensSettings,
        x_wavelengths: Floats,
        nearness: float,
        range_known: bool,
        defocus_rad: float,
    ) -> LensFit:
        """Of the lens alone, with the cells' corrections still held at zero."""
        cells, angles = survey.power.shape
        known_sines = (float(survey.sines.min()), float(survey.sines.max()))
        corrections = Corrections(lens, known_sines, nearness)
        screen = _SCREEN_SPREAD * np.where(ORDERS <= 4, 2.0, 0.2) / np.abs(survey.sines).max() ** POWERS
        focus = (
            _FIXED if range_known else _FOCUS_SPREAD_RAD / (math.pi * (lens.aperture_wavelengths / 2) ** 2)
        )
        spreads = {
            "powers": np.full(angles, _LOOSE),
            "levels": np.full(angles, _LOOSE),
            "distance": np.array([0.1]),
        }
        spreads |= {"nearness": np.array([focus]), "amplitude": screen / 4, "phase": screen}
        spreads |= {
            name: np.full((cells, 1), spread)
            for name, spread in (("gains", 0.3), ("shifts", 0.03), ("floor", 0.5))
        }
        ideal = Beams.ideal(lens, x_wavelengths).fields(survey.sines, np.array([nearness]))[0]
        likeness = np.array([np.vdot(ideal, ideal @ step) for step in neighbours(x_wavelengths)])
        spreads["coupling"] = np.repeat(_COUPLING_SPREAD / np.sqrt(np.arange(1, len(likeness))), 2)
        spreads["scattered"] = np.full((cells, 2 * corrections.field_knots().shape[1]), _FIXED)
        spreads["diffuse"] = np.full((cells, corrections.power_knots(survey.sines).shape[1]), _FIXED)
        values = {name: np.zeros_like(spread) for name, spread in spreads.items()}
        values["phase"][TERMS.index((2, 0))] = defocus_rad
        seen = np.where(survey.usable, survey.power + 1e-9, np.nan)
        values["levels"] = np.log(np.nanquantile(seen, 0.1, axis=0))
        values["powers"] = np.log(
            np.nansum(seen, axis=0) / np.sum(survey.usable * np.abs(ideal.T) ** 2, axis=0)
        )
        model = LensModel(lens, x_wavelengths, known_sines, nearness, values, likeness[1:] / likeness[0])
        return cls(survey, model, spreads)

    def with_corrections(self) -> LensFit:
        """From now on, each cell may take up what the lens alone has missed."""
        field = max(self.flaws.field, self.flaws.gain / 10)
        opened = {
            name: np.full_like(self.spreads[name], spread)
            for name, spread in (("scattered", field), ("diffuse", field**2))
        }
        return replace(self, spreads=self.spreads | opened)

    @cached_property
    def cost(self) -> float:
        """The deviance plus the priors."""
        ratios, weights = self._ratios, self._weights[0]
        strays = sum(
            float(np.sum((value / self.spreads[name]) ** 2)) for name, value in self.model.values.items()
        )
        return float(np.nan_to_num(2 * np.sum(weights * (ratios - 1 - np.log(ratios))) + strays, nan=np.inf))

    @cached_property
    def surprise(self) -> float:
        """Minus twice the log of the evidence. Unlike the cost, it compares fits whose priors differ."""
        (weights, pedestals), usable = self._weights, self.survey.usable
        variances = (self.survey.power + pedestals)[usable] ** 2 / weights[usable]
        return self.cost + float(np.log(variances).sum()) + self._regression(0.0).complexity

    def same_as(self, other: LensFit | None) -> bool:
        """Whether two fits to one survey have reached the same minimum, as far as their costs tell."""
        alike = other is not None and other.model.lens == self.model.lens
        return other is not None and alike and abs(other.cost - self.cost) < 2 * _SETTLED

    def improved(self, steps: int) -> LensFit:
        """By Levenberg-Marquardt."""
        best, damping = self, 0.0
        for _ in range(steps):
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                trial = best._stepped(damping)
                fall = best.cost - trial.cost
            best, damping = (trial, damping / 5) if fall > 0 else (best, 10 * damping + 1)
            if abs(fall) < _SETTLED + 1e-4 * best.cost:
                break
        return best

    def with_learned_spreads(self) -> LensFit:
        """Narrow or widen the priors, and the flaws, to what the data support."""
        regression, spreads = self._regression(0.0), dict(self.spreads)
        determined = parted(*regression.determined, like=spreads)
        for name in _LEARNED:
            if spreads[name].max() > _FIXED:
                variance = np.sum((self.model.values[name] / spreads[name]) ** 2) / max(
                    determined[name].sum(), 1e-6
                )
                spreads[name] = np.maximum(spreads[name] * np.clip(np.sqrt(variance), 0.2, 3), _LEAST_SPREAD)
        power, (gain, field) = self.survey.power, self.flaws
        parts = [
            (gain * power) ** 2,
            field**2 * (2 * power + field**2),
            self.unrepeated * self.survey.systematic * power**2,
        ]
        shares = np.array(parts) * self._weights[0] / (power + self._weights[1]) ** 2
        seen, due = (
            np.tensordot(shares, values, 2) + 1e-30 for values in (self._residuals**2, regression.freedom)
        )
        factors = np.clip(seen / due, 0.05, 20)
        flaws = Flaws(*np.maximum(self.flaws * np.sqrt(factors[:2]), _LEAST_FLAWS).tolist())
        # A narrow prior reopens too slowly to take up what is still missed.
        if spreads["diffuse"].max() > _FIXED and flaws.field > _NOTABLE_FIELD_FLAW:
            spreads["diffuse"] = np.maximum(spreads["diffuse"], _DIFFUSE_SHARE * flaws.field)
        return replace(self, spreads=spreads, flaws=flaws, unrepeated=min(self.unrepeated * factors[2], 1.0))

    def remaining_flaws(self) -> Flaws:
        """How far the model's powers may be off for a new source between the known angles."""
        survey, regression = self.survey, self._regression(0.0)
        order = np.argsort(survey.sines)
        following = np.empty_like(order)
        following[order] = np.append(order[1:], order[-2])
        powers, _, by_own = self.model.predict((survey.sines + survey.sines[following]) / 2)
        powers, used = np.maximum(powers, 0), survey.usable
        scales = 1 / powers.max(axis=0)
        variances = regression.own_variances(by_own * joined(self.spreads)[1][:, None]) * scales**2
        # The shared unknowns, but for each recording's power and floor, spread their error over the readings.
        shared = regression.determined[0][2 * len(order) :].sum() / np.count_nonzero(used)
        # Beside a recording's own noise, so that an error which is lost in it counts for nothing.
        noise = survey.variances * scales ** np.arange(3)[:, None, None]
        noise[CONSTANT] += ((survey.highs - survey.lows) * scales) ** 2 / 12
        variances += (1 + 2 * shared) * variance_at(powers * scales, noise)
        learned = learn_flaws((powers * scales)[used], noise[:, used].copy(), variances[used], math.inf)
        return Flaws(*np.hypot(learned, self.flaws).tolist())

    @property
    def nearness_error(self) -> float:
        """One sigma. A lens that focuses off its drawing may hide as much of the emitter's nearness."""
        off_drawing = 1 / self.model.distance_wavelengths - 1 / self.model.lens.array_plane_wavelengths
        variances = parted(
            self._regression(0.0).shared_covariance.diagonal(), joined(self.spreads)[1], self.spreads
        )
        return math.hypot(math.sqrt(variances["nearness"][0]) * self.spreads["nearness"][0], off_drawing)

    @cached_property
    def _prediction(self) -> tuple[Floats, Floats, Floats]:
        return self.model.predict(self.survey.sines)

    @cached_property
    def _weights(self) -> tuple[Floats, Floats]:
        """With the pedestals."""
        survey, variances = self.survey, self.survey.variances.copy()
        variances[SQUARE] += self.unrepeated * survey.systematic
        variances[CONSTANT] += (survey.highs - survey.lows) ** 2 / 12
        both = weigh_all(survey.power.ravel(), variances.reshape(3, -1), *self.flaws).reshape(
            2, *survey.power.shape
        )
        return both[0] * survey.usable, both[1]

    @cached_property
    def _ratios(self) -> Floats:
        power, pedestals = self._prediction[0], self._weights[1]
        seen = np.clip(power, self.survey.lows, self.survey.highs)
        return np.where(self.survey.usable, (seen + pedestals) / (np.maximum(power, 0) + pedestals), 1.0)

    @property
    def _residuals(self) -> Floats:
        return np.sqrt(self._weights[0]) * (self._ratios - 1)

    def _derivatives(self, damping: float) -> tuple[Floats, Floats]:
        (power, by_shared, by_own), (weights, pedestals) = self._prediction, self._weights
        whitening = (np.sqrt(weights / (1 + damping)) / (np.maximum(power, 0) + pedestals))[..., None]
        shared, own = joined(self.spreads)
        return by_shared * whitening * shared, by_own * whitening * own[:, None]

    def _regression(self, damping: float) -> Regression:
        return Regression(*self._derivatives(damping))

    def _stepped(self, damping: float) -> LensFit:
        """Damping narrows the priors, and draws their centres toward the present values."""
        by_shared, by_own = self._derivatives(damping)
        values, spreads, root = joined(self.model.values), joined(self.spreads), math.sqrt(1 + damping)
        shared, own = (value / spread / root for value, spread in zip(values, spreads, strict=True))
        readings = self._residuals + by_shared @ shared + np.vecdot(by_own, own[:, None])
        solved = Regression(by_shared, by_own).solve(readings)
        moved = [
            value + np.clip((new - old) * spread / root, -largest, largest)
            for value, spread, old, new in zip(values, spreads, (shared, own), solved, strict=True)
            for largest in [np.maximum(_LARGEST_STEP, spread * (spread != _LOOSE))]
        ]
        return replace(self, model=replace(self.model, values=parted(moved[0], moved[1], self.spreads)))
