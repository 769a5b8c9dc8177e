"""The flaws of real cells and benches, from the simulator's physics and from an outside solver."""

import math
from functools import cache

import numpy as np
import pytest

from benchmarks.fit_sets import FlawedSet, measured_trace, score, steady_sets
from daq import Status, Waveforms
from daq.atoms import find_transition
from daq.fit import CellFitter, FitSettings, SweepSettings, fit_traces, learn_lineshape
from estimator import ArraySettings, LensSettings
from simulator import BenchSignals, SimulatorSettings
from simulator.spectra import Vapor, VaporSettings
from simulator.spectra.table import interpolated_line
from tests.daq.fit.cells import calibrated, cell, gaussians, noisy, power_steps

SWEEP, TIMES_S = SweepSettings(), np.arange(1000) * 1e-6
STEPS = np.append(0, 10 ** (np.arange(-14, 1, 1.0) / 8) * 10)  # in linewidths


@cache
def signals(**keys):
    sections = {}
    for key, value in keys.items():
        section, _, name = key.partition("__")
        sections.update({section: sections.get(section, {}) | {name: value} if name else value})
    return BenchSignals(SimulatorSettings(**sections), ArraySettings(), LensSettings(), FitSettings(), SWEEP)


def recorded(splittings, **keys):
    volts = signals(**keys).volts_for(np.asarray(splittings) * cell().rabi_per_linewidth, 0, 0, TIMES_S)
    return Waveforms(volts, 0.0, 1e-6)


def assert_honest(results, true_rad_s, widths):
    flawed = FlawedSet("", None, None, None, true_rad_s, None, widths, None)
    found = score([(flawed, results)])
    assert found["wrong"] <= 0.02 and found["right"] >= 0.92 and found["limits"] >= 0.95
    assert found["rf_off_ok"] == 0
    return found


@pytest.mark.parametrize(
    ("flaw", "parts_from"),  # in linewidths. Beside a tall centre line, the peaks part late
    [({"rf_polarisation_deg": 0}, 2), ({"rf_polarisation_deg": 90}, 2.5), ({"rf_standing_wave": 0.25}, 2)],
    ids=str,
)
def test_sublevels_and_uneven_rf_with_fringes(flaw, parts_from, tmp_path):
    settings = FitSettings(atom="rb", scan="coupling", transition="40D")
    vapor = Vapor(
        VaporSettings(probe_rabi_hz=2e6, coupling_rabi_hz=5e6, **flaw), find_transition("rb"), "coupling"
    )
    x, true = np.linspace(-11, 11, 900) * vapor.linewidth_hz, math.tau * vapor.linewidth_hz * STEPS
    lines = np.array([interpolated_line(vapor, rabi, x[-1])(x) for rabi in true]) / vapor.peak_height

    def traces(repeats, level):
        phases = np.random.default_rng(repeats).uniform(0, math.tau, (repeats * len(lines), 1))
        return noisy(
            np.tile(lines, (repeats, 1)) + 0.04 * np.sin(2 * x / vapor.linewidth_hz + phases), level=level
        )

    truth = np.tile(true, 10), np.tile(STEPS, 10)
    plain = assert_honest(fit_traces(x, traces(10, 0.01), settings), truth[0], truth[1] * 2 / parts_from)
    assert plain["sigma"] < 0.06
    steps = power_steps(x, traces(1, 0.003), [-math.inf, *(20 * np.log10(STEPS[1:]))])
    results = fit_traces(x, traces(10, 0.01), calibrated(settings, steps, tmp_path / "lineshape.json"))
    found = assert_honest(results, *truth)
    assert found["sigma"] < 0.03 and found["within_5"] > 0.95 and results.calibrated.mean() > 0.95


@pytest.mark.parametrize(
    ("keys", "flaw", "size"),
    [
        ({"detector__hum": 0.1, "mains_hz": 5e3}, "ripple_period_s", 2e-4),
        ({"detector__fringes": 0.06}, "ripple_period_hz", 7e6),
        ({"detector__lag_s": 2e-5}, "lag_s", 2e-5),
    ],
)
def test_ripple_and_lag_are_measured_and_do_no_harm(keys, flaw, size):
    widths = np.tile(STEPS, 4)
    fitter, waveforms = CellFitter(FitSettings(), SWEEP, 1), recorded(widths, **keys)
    assert (
        assert_honest(fitter.fit(waveforms, 0), widths * cell().rabi_per_linewidth, widths)["within_5"] == 1
    )
    flaws = fitter.flaws(waveforms, 0)
    assert flaws[flaw] == pytest.approx(size, rel=0.1)
    assert not {"mode_hops", "frequency_hum", "changing_field"} & flaws.keys()


def changing_field(field):
    """Sweeps in which the splitting is 6 linewidths times field(time from 0 to 1, a random number)."""
    levels = np.linspace(0, 9, 91)
    table, phase = cell().traces(levels, SWEEP.detuning_hz(TIMES_S)), TIMES_S / TIMES_S[-1]
    rows = [np.rint(60 * field(phase, draw)).astype(int) for draw in np.random.default_rng(0).random(48)]
    return Waveforms(noisy(np.array([table[row, np.arange(len(row))] for row in rows])), 0.0, 1e-6)


UNSTEADY = {
    "hops": (lambda: recorded(np.full(48, 4), laser__mode_hop_hz=7e6), "mode_hops"),
    "hum": (lambda: recorded(np.full(48, 6), laser__hum_hz=0.6e6, mains_hz=5e3), "frequency_hum"),
    "fading": (lambda: changing_field(lambda t, u: 1 + 0.3 * np.sin(math.tau * (t + u))), "changing_field"),
    "gated": (lambda: changing_field(lambda t, u: (t > 0.25 + 7 * u % 0.5) == (u > 0.5)), "changing_field"),
}


@pytest.mark.parametrize("name", UNSTEADY)
def test_what_changes_within_a_sweep_is_flagged_in_some_and_named_from_many(name):
    record, flaw = UNSTEADY[name]
    fitter, waveforms = CellFitter(FitSettings(), SWEEP, 1), record()
    assert np.mean(fitter.fit(waveforms, 0).status >= Status.OFF_RESONANCE) > 0.1
    assert list(fitter.flaws(waveforms, 0)) == [flaw]


def test_a_sound_bench_shows_no_flaw_though_its_sources_fade_and_its_line_drifts():
    waveforms = recorded(np.random.default_rng(0).rayleigh(2, 256), laser__drift_hz=3e6)
    assert CellFitter(FitSettings(), SWEEP, 1).flaws(waveforms, 0) == {}


@pytest.mark.parametrize("period", [2, 5, 8])
def test_the_crests_of_a_strong_ripple_are_no_pair(period):
    x, widths = cell().axis(), np.tile([0, 0.4, 3, 6], 12)
    phases = np.linspace(0, math.tau, len(widths))[:, None]
    traces = noisy(
        cell().traces(widths, x) + 0.15 * np.sin(math.tau * x / cell().linewidth_hz / period + phases)
    )
    assert_honest(fit_traces(x, traces, cell().settings), widths * cell().rabi_per_linewidth, widths)


def test_an_unnamed_transition_loses_no_peak_to_the_default_d32_line():
    x = np.linspace(-150e6, 150e6, 900)
    trace = noisy(gaussians(x, (0.55, -39e6, 10e6), (0.5, 39e6, 10e6), (0.15, -27e6, 10e6)))
    result = fit_traces(x, trace, FitSettings(atom="rb", scan="coupling"))
    assert result.status[0] == Status.OK and result.splitting_hz[0] == pytest.approx(78e6, rel=0.02)


@pytest.mark.parametrize(("splitting_hz", "status"), [(0, Status.UNRESOLVED), (30e6, Status.OK)])
def test_the_tall_d52_line_beside_a_d32_level_is_no_peak(splitting_hz, status):
    x = np.linspace(-80e6, 130e6, 1000)
    pair = [(0.1, side * splitting_hz / 2, 8e6) for side in (-1, 1)]
    trace = noisy(gaussians(x, *pair, (1, 77.5e6, 8e6)), level=0.003)
    result = fit_traces(x, trace, FitSettings(atom="rb", scan="coupling", transition="53D3/2"))
    assert result.status[0] == status and abs(result.centre_hz[0]) < 1e6
    assert result.splitting_hz[0] == pytest.approx(splitting_hz, abs=4e6 if status else 6e5)


def test_a_calibration_warns_when_it_misreads_its_own_steps():
    vapor, powers = cell(), [-math.inf, *(20 * np.log10(STEPS[1:]))]
    traces = noisy(vapor.traces(STEPS, vapor.axis()), level=0.003)
    assert not learn_lineshape(power_steps(vapor.axis(), traces, powers), vapor.settings).notes
    traces[[5, 6]] = traces[[6, 5]]
    (note,) = learn_lineshape(power_steps(vapor.axis(), traces, powers), vapor.settings).notes
    assert "of its own 16 steps" in note


@pytest.mark.parametrize("named", [True, False])
def test_the_flawed_sets_of_an_outside_solver(shared_data, named):
    fitted = []
    for each in steady_sets():
        settings = each.settings if named else each.settings.model_copy(update={"transition": None})
        fitted.append((each, fit_traces(each.detuning_hz, each.traces, settings)))
    found = score(fitted)
    assert found["wrong"] <= 0.02 and found["right"] >= 0.92 and found["limits"] >= 0.95
    assert found["sigma"] <= 0.06 and found["rf_off_ok"] == 0
    for each, results in fitted:
        if each.name.startswith("clean"):
            total = np.hypot(results.sigma_rad_s, results.systematic_rad_s) / results.rabi_rad_s
            assert total[each.widths >= 5].max() <= 0.02


def test_a_measured_blend_reads_the_same_under_added_noise(shared_data):
    x, trace = measured_trace("rb53d_m2dbm")
    results = fit_traces(
        x, noisy(np.tile(trace, (100, 1)), level=0.005), FitSettings(atom="rb", scan="coupling")
    )
    assert set(results.status) == {Status.OK} and np.ptp(results.splitting_hz) < 1.5e6
    total_hz = np.hypot(results.sigma_rad_s, results.systematic_rad_s) / math.tau
    for other_reading_hz in (36.9e6, 46.5e6):  # the authors', and that of Lorentzians
        assert np.all(np.abs(results.splitting_hz - other_reading_hz) < 2 * total_hz)
