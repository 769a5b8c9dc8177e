"""Learn a lineshape from an RF power sweep."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from daq.errors import InputError
from daq.fit.calibration.lineshape import MAX_REACH, Basis, Lineshape, LineshapeCalibration
from daq.fit.calibration.power_sweep import (
    PowerStep,
    Sample,
    align_blends,
    anchor_scale,
    reduce_steps,
    ripple_period,
)
from daq.fit.calibration.reference import analyse_reference
from daq.fit.calibration.regression import solve_coefficients
from daq.fit.plan import Plan, RampPlan
from daq.fit.settings import FitSettings

_WORST_MISFIT = 0.12
_MISFIT_QUANTILE = 0.9  # one odd step neither refuses a calibration nor loosens it
_PLAIN_MISFIT, _GROWTH_ORDERS = 0.01, 4  # peaks that change with the field miss the plain basis by more
_CHECKED_SWEEPS = 8
_SMALL = 0.6  # in linewidths: the splittings that show only as a widening
_CONTRADICTS, _CONTRADICTS_WIDTHS = 0.05, 0.12  # a step that is misread by more than both
_WIDE_GAP, _TOO_WIDE_GAP = 0.35, 0.7  # between steps, in arctan(splitting)


@dataclass(frozen=True)
class StepCheck:
    """How the new calibration reads a step that it was learned from."""

    power_dbm: float
    expected_hz: float
    fitted_hz: float
    misfit: float


@dataclass(frozen=True)
class LearnedLineshape:
    """One cell's lineshape, its table of checks, and warnings for the user."""

    shape: Lineshape
    checks: tuple[StepCheck, ...]
    notes: tuple[str, ...]

    @property
    def linewidth_hz(self) -> float:
        """The FWHM of the RF-off line."""
        return self.shape.rf_off.linewidth_hz


def learn_lineshape(steps: Sequence[PowerStep], settings: FitSettings) -> LearnedLineshape:
    """From one cell's sweep. Raises InputError with the reason if the sweep cannot give a calibration."""
    if any(math.isnan(step.power_dbm) or step.power_dbm == math.inf for step in steps):
        raise InputError("each RF power must be a number of dBm, or -inf for RF off")
    off = next((step for step in steps if step.power_dbm == -math.inf), None)
    if off is None:
        raise InputError("the sweep has no RF-off trace (power -inf)")
    rf_off = analyse_reference(off.detuning_hz, off.traces, settings, "the RF-off step")
    notes: list[str] = []
    samples, scale_sigma = anchor_scale(reduce_steps(steps, settings, rf_off, notes), notes)
    _check_coverage([sample.splitting for sample in samples], notes)
    align_blends(samples)
    basis = Basis(
        resolution=min(max(0.12, 1.1 * max(sample.x[1] - sample.x[0] for sample in samples)), 2.0),
        reach=min(max(np.abs(sample.x).max() for sample in samples), MAX_REACH),
        top_splitting=max(sample.splitting for sample in samples),
    )
    known = {"rf_off": rf_off, "scale_sigma": min(scale_sigma, 1.0), "ripple_period": ripple_period(samples)}
    shape, checks = _learn(basis, samples, steps, settings, known)
    if max(check.misfit for check in checks) > _PLAIN_MISFIT:
        growing = basis.model_copy(update={"growth_orders": _GROWTH_ORDERS})
        candidates = (shape, checks), _learn(growing, samples, steps, settings, known)
        shape, checks = min(candidates, key=lambda each: sum(check.misfit for check in each[1]))
    if shape.misfit > _WORST_MISFIT:
        raise InputError(
            "no one lineshape explains the steps; the optical powers or the lock changed on the way"
        )
    notes += _contradictions(checks, rf_off.linewidth_hz)
    return LearnedLineshape(shape, tuple(checks), tuple(dict.fromkeys(notes)))


def lineshape_calibration(
    learned: Sequence[LearnedLineshape | None], settings: FitSettings, per_cell: bool = False
) -> LineshapeCalibration:
    """The calibration to save: from one lineshape that all cells share, or from one per cell."""
    return LineshapeCalibration(
        atom=settings.atom,
        transition=settings.find_transition().name,
        scan=settings.scan,
        signal=settings.signal,
        per_cell=per_cell,
        shapes=tuple(cell.shape if cell else None for cell in learned),
    )


def _check_coverage(splittings: list[float], notes: list[str]) -> None:
    if min(splittings) > 0:
        raise InputError("the RF-off step is not usable")
    angles = np.arctan(np.unique(splittings))
    gap = int(np.argmax(np.diff(angles)))
    low, high = np.tan(angles[gap : gap + 2])
    problem = f"no step has a splitting between {low:.2g} and {high:.2g} linewidths"
    if angles[gap + 1] - angles[gap] > _TOO_WIDE_GAP:
        raise InputError(f"{problem}; sweep in steps of about 2 dB from 0.1 to 10 linewidths")
    if angles[gap + 1] - angles[gap] > _WIDE_GAP:
        notes.append(f"{problem}, so the calibration is less accurate there")


def _learn(
    basis: Basis,
    samples: list[Sample],
    steps: Sequence[PowerStep],
    settings: FitSettings,
    known: dict[str, Any],
) -> tuple[Lineshape, list[StepCheck]]:
    """The lineshape on this basis, and how it reads the steps."""
    coefficients = tuple(
        float(f"{value:.5g}") for value in solve_coefficients(basis, samples, known["ripple_period"])
    )
    shape = Lineshape(basis=basis, coefficients=coefficients, misfit=0.0, **known)
    width_hz = shape.rf_off.linewidth_hz
    expected = {sample.power_dbm: sample.splitting * width_hz for sample in samples}
    plans: dict[bytes, RampPlan] = {}
    checks = []
    for step in (step for step in steps if step.power_dbm in expected):
        if (axis := step.detuning_hz.tobytes()) not in plans:
            plans[axis] = plan = Plan(step.detuning_hz, settings, shape.rf_off, shape).ramps[0]
            # With the widest tolerance the template is kept for every trace, and shows how well it can do.
            plan.thresholds = plan.thresholds._replace(template_misfit=_WORST_MISFIT)
        checks.append(_check(step, expected[step.power_dbm], plans[axis]))
    small = [check for check in checks if check.expected_hz < _SMALL * width_hz and check.misfit < 1]
    errors = [(check.fitted_hz**2 - check.expected_hz**2) / width_hz**2 for check in small]
    measured = {
        "misfit": float(np.quantile([check.misfit for check in checks], _MISFIT_QUANTILE)),
        "square_sigma": math.sqrt(np.mean(np.square(errors))) if errors else _SMALL**2,
    }
    return shape.model_copy(update=measured), checks


def _check(step: PowerStep, expected_hz: float, plan: RampPlan) -> StepCheck:
    fits = plan.outcomes(step.traces[np.isfinite(step.traces).all(axis=1)][:_CHECKED_SWEEPS])
    misfit = np.median(np.where(fits["calibrated"], fits["line_misfit"], 1.0))
    fitted_hz = np.median(plan.results(fits).splitting_hz)
    return StepCheck(step.power_dbm, expected_hz, float(fitted_hz), float(misfit))


def _contradictions(checks: list[StepCheck], width_hz: float) -> list[str]:
    wrong = [
        check
        for check in checks
        if not abs(check.fitted_hz - check.expected_hz)
        < max(_CONTRADICTS * check.expected_hz, _CONTRADICTS_WIDTHS * width_hz)
    ]
    if not wrong:
        return []
    readings = "; ".join(
        f"{'RF off' if check.power_dbm == -math.inf else f'{check.power_dbm:g} dBm'} reads "
        f"{check.fitted_hz / 1e6:.3g} MHz, not {check.expected_hz / 1e6:.3g}"
        for check in wrong[:3]
    )
    return [
        f"the calibration misreads {len(wrong)} of its own {len(checks)} steps ({readings}), so do not "
        "trust it there; check those powers, hold the beams and the lock steady, and average more sweeps"
    ]
