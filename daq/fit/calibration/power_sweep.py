"""An RF power sweep, reduced to one aligned trace and one splitting per step."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from daq.errors import InputError
from daq.fit.calibration.lineshape import MAX_REACH, PARTED_SCALE_SIGMA, Reference
from daq.fit.engine.workspace import CENTRE_GUESSED, OFF_RESONANCE, OK, POOR_FIT, UNRESOLVED, Doubles
from daq.fit.model.parts import CENTRE, SUBLEVELS, UNEVEN
from daq.fit.plan import Plan, RampPlan
from daq.fit.samples.window import MARGIN_WIDTHS
from daq.fit.settings import FitSettings
from daq.snapshot import Status

_ANCHOR_FROM = 1.5  # linewidths from which a step's own splitting tells the scale
_OWN_SPLITTING_FROM, _OWN_SYSTEMATIC = 4.0, 0.015  # with which it is better known than the generator's power
_OFF_THE_LAW = 0.08  # beyond twice a step's systematic error
_LAWFUL_SHARE = 2 / 3
_TOP_STEPS = 3  # the widest splittings, which show best what the peaks consist of
_PULL_SIGMA, _BLEND_PULL_SIGMA = 0.15, 1.0  # of what the fit leaves of the pull, in squared linewidths
_DELAY_PER_LAG = 0.65  # of a line's middle
_BLENDED_BELOW, _MOST_SHIFT = 2.0, 1.0  # in linewidths
_SAME_PERIOD = 0.05
_BINS_PER_WIDTH = 10


@dataclass(frozen=True)
class PowerStep:
    """Sweeps of one cell at one RF power. Only differences in power matter; -inf is RF off."""

    power_dbm: float
    detuning_hz: Doubles
    traces: Doubles  # sweeps x points; NaN marks a clipped or missing sample


@dataclass
class Sample:
    """The mean trace of one ramp of one step. Lengths are in linewidths, from the line's centre."""

    power_dbm: float
    x: Doubles
    signal: Doubles
    terms: int  # of the background
    status: int  # this and the rest are as most of its sweeps have it
    parts: int
    splitting: float
    sigma: float
    systematic: float
    area_ratio: float  # the logarithm, of the lower peak over the upper
    ripple_period: float  # 0 if there is none


def reduce_steps(
    steps: Sequence[PowerStep], settings: FitSettings, rf_off: Reference, notes: list[str]
) -> list[Sample]:
    """The steps that are of use, each about its RF-off position."""
    samples = list(_usable_samples(steps, settings, rf_off, notes))
    if sum(sample.status == OFF_RESONANCE for sample in samples) >= _TOP_STEPS:
        notes.append(
            "the peaks are unequal, so the RF is off resonance; the calibration holds for this RF "
            "frequency only"
        )
        for sample in samples:
            if sample.status != UNRESOLVED:  # the areas balance about the RF-off position
                sample.x = sample.x + sample.splitting / 2 * math.tanh(sample.area_ratio / 2)
                sample.splitting /= math.cosh(sample.area_ratio / 2)
    return samples


def _usable_samples(
    steps: Sequence[PowerStep], settings: FitSettings, rf_off: Reference, notes: list[str]
) -> Iterator[Sample]:
    for step in steps:
        for plan in Plan(step.detuning_hz, settings, rf_off).ramps:
            plan.hints["centre_trust"] = CENTRE_GUESSED  # the line may drift from step to step
            sums, fits, _ = plan.fit_chunk(step.traces)
            usable = np.isin(fits["status"], (OK, UNRESOLVED, OFF_RESONANCE, POOR_FIT))
            if usable.mean() > 0.5:
                yield _mean_sample(step, plan, sums[usable], fits[usable], rf_off)
            else:
                status = Status(int(np.bincount(fits["status"][~usable]).argmax()))
                notes.append(f"the step at {step.power_dbm:g} dBm is left out: {status.word}")


def _mean_sample(
    step: PowerStep, plan: RampPlan, sums: np.ndarray, fits: np.ndarray, rf_off: Reference
) -> Sample:
    step_hz, points = plan.ramp.step_hz, plan.ramp.points
    width, direction = rf_off.linewidth_hz / abs(step_hz), 1 if step_hz > 0 else -1
    typical = {name: float(np.median(fits[name])) for name in fits.dtype.names or ()}
    gains = fits["scale"] * fits["sign"] * abs(step_hz) ** plan.hints["derivative"][0]
    traces = np.diff(sums.astype(np.float64)) * gains[:, None]
    seen = fits["centre"] + _DELAY_PER_LAG * fits["lag"]  # alike whether or not a sweep's fit found the lag
    drifts = np.rint(seen - np.median(seen)).astype(int)
    aligned = np.take_along_axis(traces, np.clip(np.arange(points) + drifts[:, None], 0, points - 1), axis=1)
    size = max(int(width / _BINS_PER_WIDTH), 1)
    x, signal = (
        values[: points // size * size].reshape(-1, size).mean(axis=1)[::direction]
        for values in (direction * (np.arange(points) - typical["centre"]) / width, aligned.mean(axis=0))
    )
    signal[1:-1] -= np.diff(signal, 2) * (1 - size**-2) / 24  # undo the blur of binning
    farthest = max((abs(offset_hz) for offset_hz, _ in rf_off.neighbours), default=0.0) / rf_off.linewidth_hz
    margin = MARGIN_WIDTHS + 1
    near = np.abs(x) < max(typical["splitting"] / width / 2 + margin, min(farthest + margin, MAX_REACH))
    return Sample(
        power_dbm=step.power_dbm,
        x=x[near],
        signal=signal[near],
        terms=int(typical["terms"]),
        status=int(np.bincount(fits["status"]).argmax()),
        parts=int(np.bincount(fits["parts"] & (SUBLEVELS | UNEVEN | CENTRE)).argmax()),
        splitting=typical["splitting"] / width,
        sigma=typical["sigma"] / width / math.sqrt(len(fits)),
        systematic=typical["systematic"] / width,
        area_ratio=direction * typical["area_ratio"],
        ripple_period=typical["ripple_period"] / width,
    )


def align_blends(samples: list[Sample]) -> None:
    """Centre each blended step on the next stronger one, which looks nearly the same.

    The fit's own centre of a blend depends on the parts that it chose, and so jumps from step to step.
    """
    blends = sorted(
        (each for each in samples if each.splitting < _BLENDED_BELOW), key=lambda each: -each.splitting
    )
    grid, shifts = np.linspace(-3, 3, 121), np.linspace(-_MOST_SHIFT, _MOST_SHIFT, 201)
    for stronger, sample in itertools.pairwise(blends):
        wanted = np.interp(grid, stronger.x, stronger.signal)
        wanted -= np.polyval(np.polyfit(grid, wanted, 2), grid)
        matches = np.interp(grid + shifts[:, None], sample.x, sample.signal) @ wanted
        sample.x = sample.x - shifts[matches.argmax()]


def ripple_period(samples: list[Sample]) -> float:
    """The period of a ripple that most steps show, or 0. In a few, the fit has only mended a line's shape."""
    periods = np.array([sample.ripple_period for sample in samples])
    typical = float(np.median(periods))
    return typical if np.mean(np.abs(periods - typical) <= _SAME_PERIOD * typical) > 0.5 else 0.0


def anchor_scale(samples: list[Sample], notes: list[str]) -> tuple[list[Sample], float]:
    """Give every sample its true splitting: the root of its power, scaled to the resolved ones.

    The second result is the relative error of that scale.
    """
    anchors = [
        each
        for each in samples
        if each.status in (OK, OFF_RESONANCE)
        and each.splitting > _ANCHOR_FROM
        and math.isfinite(each.power_dbm)
    ]
    if len({sample.power_dbm for sample in anchors}) < 2:
        raise InputError(
            f"fewer than two steps show a splitting above {_ANCHOR_FROM} linewidths inside the sweep, so the "
            "scale cannot be anchored; add stronger steps"
        )
    top_dbm = max(sample.power_dbm for sample in anchors)

    def root_power(sample: Sample) -> float:
        return 10 ** ((sample.power_dbm - top_dbm) / 20)

    def is_lawful(sample: Sample, scale: float) -> bool:
        expected = scale * root_power(sample)
        return abs(sample.splitting - expected) < _OFF_THE_LAW * expected + 2 * sample.systematic

    rough_scale = float(np.median([sample.splitting / root_power(sample) for sample in anchors]))
    lawful = sorted(
        (each for each in anchors if is_lawful(each, rough_scale)), key=lambda each: -each.splitting
    )
    if len(lawful) < _LAWFUL_SHARE * len(anchors):
        raise InputError(
            "the splittings do not grow as the root of the RF power; check that the powers are in dB and in "
            "the order of the traces, and that no amplifier saturates"
        )
    # Where sublevels blend, a step reads their centroid. It must not be mixed with those that part them.
    showing = [bool(each.parts & SUBLEVELS) for each in lawful[:_TOP_STEPS]]
    parted = showing[0] or sum(showing) > len(showing) / 2
    alike = [each for each in lawful if bool(each.parts & SUBLEVELS) == parted]
    scale, excess = _fit_law(alike, np.array([root_power(each) ** 2 for each in alike]))
    kept = []
    for sample in samples:
        expected = scale * root_power(sample)
        if expected > 2 * _ANCHOR_FROM and not is_lawful(sample, scale):
            notes.append(
                f"the step at {sample.power_dbm:g} dBm is left out: its splitting does not match its power"
            )
            continue
        own = expected > _OWN_SPLITTING_FROM and sample.systematic < _OWN_SYSTEMATIC * expected
        own &= sample.status == OK and not parted
        sample.splitting = math.sqrt(sample.splitting**2 - excess) if own else expected
        kept.append(sample)
    scale_sigma = math.hypot(alike[0].sigma, alike[0].systematic) / alike[0].splitting
    # Uneven RF that shows in step after step is no blend, unless a centre line says that sublevels are there.
    return kept, min(scale_sigma, PARTED_SCALE_SIGMA) if parted or alike[0].parts == UNEVEN else scale_sigma


def _fit_law(anchors: list[Sample], powers: Doubles) -> tuple[float, float]:
    """measured^2 = scale^2 * power + excess, where the excess is what is left of the peaks' pull."""
    measured, sigmas = np.array([(each.splitting, each.sigma) for each in anchors]).T
    # Beside noise: the generator's steps, and the part of the pull that fades faster than the excess.
    errors = 2 * measured * np.sqrt(sigmas**2 + (0.001 * measured) ** 2 + (0.05 / measured**2) ** 2)
    prior = _BLEND_PULL_SIGMA if anchors[0].parts & (SUBLEVELS | UNEVEN) else _PULL_SIGMA
    design = np.vstack([np.column_stack([powers, np.ones(len(powers))]) / errors[:, None], [0, 1 / prior]])
    square, excess = np.linalg.lstsq(design, np.append(measured**2 / errors, 0), rcond=None)[0]
    return math.sqrt(square), float(excess)
