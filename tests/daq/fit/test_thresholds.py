"""Each threshold has a case that comes out right with it, and wrong once it is out of the way."""

import math
from pathlib import Path

import numpy as np
import pytest

from daq import Status
from daq.fit import FitSettings, LineshapeCalibration
from daq.fit.model.parts import LINE, PAIR
from daq.fit.plan import Plan
from daq.fit.thresholds import Thresholds
from tests.daq.fit.cells import cell, gaussians, noisy

RB = FitSettings(atom="rb", scan="coupling")
X = np.linspace(-100e6, 100e6, 1000)
STRONG = ("rb", "probe", 1, 10)
CASES = {}


def without(**off):
    def register(case):
        CASES.update({name: (value, case) for name, value in off.items()})
        return case

    return register


class Fit:
    def __init__(self, **changes):
        self.thresholds = Thresholds(**changes)

    def __call__(self, x, traces, settings=RB, calibrated=False):
        fixture = Path(__file__).parents[2] / "fixtures" / "lineshape-v1.json"
        shape = LineshapeCalibration.load(fixture).shapes[0] if calibrated else None
        (plan,) = Plan(x, settings, None, shape).ramps
        plan.thresholds, self.step_hz = self.thresholds, plan.ramp.step_hz
        return plan.outcomes(np.atleast_2d(traces))

    def of(self, vapor, splittings, calibrated=False, **noise):
        return self(
            vapor.axis(), noisy(vapor.traces(splittings, vapor.axis()), **noise), vapor.settings, calibrated
        )

    def lines(self, *lines, x=X, level=0.005):
        return self(x, noisy(np.tile(gaussians(x, *lines), (20, 1)), level=level))


def all_are(outcomes, status):
    return np.all(outcomes["status"] == status)


def walks(points, count):
    return np.linspace(-34e6, 34e6, points), np.random.default_rng(1).standard_normal((count, points)).cumsum(
        1
    )


@without(price=0)
def noise_buys_no_parts(fit):
    return np.mean(fit.of(cell(), np.full(100, 3), correlation=0.9)["parts"] == LINE | PAIR) > 0.8


@without(shape_error=0)
def nor_does_the_error_of_the_shape(fit):
    return np.all(fit.of(cell(), [2, 3, 5], level=1e-4)["parts"] == LINE | PAIR)


@without(detuning_price=0)
def a_d32_line_is_no_detuned_peak(fit):
    return all_are(fit.lines((1, 0, 8e6), (0.25, -40e6, 8e6)), Status.UNRESOLVED)


@without(tallest_neighbour=10)
def a_tall_line_is_no_d32_line(fit):
    return Status.OFF_RESONANCE in fit.lines((1, 10e6, 8e6), (0.55, -30e6, 5e6))["status"]


@without(wing_error=0)
def sharp_edges_are_no_shoulders(fit):
    return all_are(fit.of(cell(*STRONG), np.zeros(30)), Status.UNRESOLVED)


@without(least_uneven=0)
def a_flat_top_is_no_uneven_field(fit):
    found_hz = fit.of(cell(*STRONG), np.full(10, 2))["splitting"] * fit.step_hz
    return np.allclose(found_hz / cell(*STRONG).linewidth_hz, 2, rtol=0.01)


@without(crowded=math.inf)
def a_pair_that_fills_the_sweep_is_found(fit):
    x = np.linspace(-64e6, 44e6, 88)
    found = fit.lines((0.48, -33e6, 34e6), (0.42, 16e6, 34e6), x=x, level=0.02)
    near = np.isclose(found["splitting"] * fit.step_hz, 49e6, rtol=0.05)
    return np.mean(near & (found["status"] == Status.OK)) >= 0.9


@without(evidence=0, evidence_per_parameter=0)
def a_random_walk_is_no_pair(fit):
    return Status.OK not in fit(*walks(300, 1500))["status"]


@without(short_evidence=0)
def a_short_one_seldom_is(fit):
    return np.mean(fit(*walks(90, 500))["status"] == Status.OK) < 0.02


@without(faintest_line=0)
def a_bare_doppler_dip_has_no_line(fit):
    x = np.linspace(-200e6, 150e6, 1000)
    return all_are(fit(x, gaussians(x, (-0.5, 0, 380e6)), FitSettings()), Status.FLAT)


@without(worst_misfit=math.inf)
def a_stray_dip_spoils_the_fit(fit):
    return all_are(fit.lines((1, -15e6, 8e6), (1, 15e6, 8e6), (-0.35, 60e6, 14e6)), Status.POOR_FIT)


@without(tallest_ripple=math.inf)
def a_sinusoid_is_no_pair(fit):
    return (
        Status.OK not in fit(cell().axis(), noisy(np.sin(np.linspace(0, 60, 1000))), FitSettings())["status"]
    )


@without(largest_step=math.inf)
def a_jump_spoils_it_too(fit):
    trace = gaussians(X, (1, -15e6, 8e6), (1, 15e6, 8e6)) + 0.1 * (X > 40e6)
    return all_are(fit(X, noisy(trace, level=0.005)), Status.POOR_FIT)


@without(least_valley=-1)
def a_flat_top_is_no_pair(fit):
    return all_are(fit.lines((1, -3e6, 8e6), (1, 3e6, 8e6)), Status.UNRESOLVED)


@without(least_pair=0)
def a_faint_satellite_is_no_peak(fit):
    return all_are(fit.lines((1, 0, 8e6), (0.1, 20e6, 8e6)), Status.UNRESOLVED)


@without(unequal_areas=math.inf)
def unequal_peaks_are_detuned(fit):
    return all_are(fit.lines((1, -10e6, 8e6), (0.6, 20e6, 8e6)), Status.OFF_RESONANCE)


@without(unequal_widths=math.inf)
def a_stretched_peak_spoils_the_fit(fit):
    return all_are(fit.lines((1, -15e6, 6.5e6), (1, 15e6, 9.5e6)), Status.POOR_FIT)


@without(edge_widths=0)
def a_peak_without_its_flank_is_out_of_the_sweep(fit):
    return all_are(fit.lines((1, -97e6, 8e6), (1, 97e6, 8e6)), Status.OUT_OF_SWEEP)


@without(lost_partner=math.inf)
def a_lone_line_far_out_is_half_of_a_pair(fit):
    return all_are(fit.lines((1, 80e6, 8e6)), Status.OUT_OF_SWEEP)


@without(template_misfit=math.inf, uncalibrated_from=0)
def another_cell_does_not_pass_for_the_calibrated_one(fit):
    return all_are(fit.of(cell("cs", "probe", 2, 4), [1.2], calibrated=True), Status.POOR_FIT)


@without(least_splitting=0)
def a_trace_cleaner_than_its_calibration_is_no_splitting(fit):
    return all_are(fit.of(cell(), [0.06], calibrated=True, level=1e-4), Status.UNRESOLVED)


@pytest.mark.parametrize("name", Thresholds._fields)
def test_the_threshold_is_needed(name):
    value, comes_out_right = CASES[name]
    assert comes_out_right(Fit())
    assert not comes_out_right(Fit(**{name: value}))
