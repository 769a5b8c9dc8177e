import json
from pathlib import Path

import numpy as np
import pytest

from daq import Status
from daq.atoms import find_transition
from daq.errors import InputError
from daq.fit import CellFitter, FitSettings, SweepSettings, fit_traces, learn_lineshape
from simulator.spectra import Vapor, VaporSettings
from tests.daq.fit.cells import (
    POWERS_DBM,
    SWEEP_SPLITTINGS,
    calibrated,
    cell,
    gaussians,
    noisy,
    power_steps,
    write_csv,
)

FIXTURES = Path(__file__).parents[2] / "fixtures"
UNSEEN = np.geomspace(0.2, 18, 60)


def assert_calibrated_accuracy(results, found, true=UNSEEN):
    assert set(results.status) == {Status.OK} and results.calibrated.all()
    np.testing.assert_array_less(np.abs(found - true), np.maximum(0.03, 0.01 * true))


def test_unseen_splittings_on_another_axis_gain_sign_and_background(calibrated_settings):
    vapor = cell()
    x = vapor.axis(-11, 13, 1300)
    traces = vapor.traces(UNSEEN, x - 0.4 * vapor.linewidth_hz) + np.linspace(0, 0.6, len(x))
    results = fit_traces(x, 3 - 0.2 * noisy(traces), calibrated_settings)
    assert_calibrated_accuracy(results, vapor.splittings(results))


def test_a_saturating_probe_calibrated_with_drift_in_centre_and_gain(tmp_path):
    vapor, random = cell("rb", "coupling", 8, 3), np.random.default_rng(3)
    x = vapor.axis()
    sweep = [vapor.traces(s, x - random.uniform(-0.5, 0.5) * vapor.linewidth_hz)[0] for s in SWEEP_SPLITTINGS]
    sweep = -noisy(np.array(sweep), seed=4) * random.normal(1, 0.02, (len(sweep), 1))
    settings = calibrated(vapor.settings, power_steps(x, sweep, POWERS_DBM + 17), tmp_path / "rb.json")
    results = fit_traces(x, noisy(vapor.traces(UNSEEN, x)), settings)
    assert_calibrated_accuracy(results, vapor.splittings(results))


def test_a_cell_with_a_centre_peak_a_neighbour_and_widening_peaks(tmp_path):
    x, width_hz, true = np.linspace(-190e6, 170e6, 900), 20e6, np.geomspace(0.4, 6, 25)

    def traces(splittings):
        pair = [[(0.3 / (1 + 0.03 * s), k * s / 2, 1 + 0.03 * s) for k in (-1, 1)] for s in splittings]
        return np.array([gaussians(x / width_hz, *lines, (0.4, 0, 1), (0.2, -3.9, 0.9)) for lines in pair])

    steps = power_steps(x, noisy(traces(SWEEP_SPLITTINGS), level=0.002))
    settings = calibrated(FitSettings(atom="rb", scan="coupling"), steps, tmp_path / "real.json")
    results = fit_traces(x, noisy(traces(true), seed=1, level=0.005), settings)
    assert_calibrated_accuracy(results, results.splitting_hz / width_hz, true)


def test_rf_off_is_unresolved_with_next_to_no_power(calibrated_settings):
    vapor = cell()
    results = fit_traces(vapor.axis(), noisy(vapor.traces(np.zeros(500), vapor.axis())), calibrated_settings)
    assert set(results.status) == {Status.UNRESOLVED}
    assert np.mean(vapor.splittings(results) ** 2) < 0.003


@pytest.mark.parametrize("correlation", [0, 0.8])
@pytest.mark.parametrize("splitting", [0.3, 4])
def test_the_interval_covers_95_percent(calibrated_settings, splitting, correlation):
    vapor = cell()
    traces = noisy(vapor.traces(np.full(2000, splitting), vapor.axis()), correlation=correlation)
    results = fit_traces(vapor.axis(), traces, calibrated_settings)
    assert (
        0.92
        < np.mean(np.abs(results.rabi_rad_s - results.rabi_rad_s.mean()) < 1.96 * results.sigma_rad_s)
        < 0.98
    )


def test_other_beam_powers_are_noticed(calibrated_settings):
    other = cell("cs", "probe", 5, 4)
    results = fit_traces(other.axis(), noisy(other.traces([0, 0.4, 6], other.axis())), calibrated_settings)
    assert results.status.tolist() == [Status.POOR_FIT, Status.POOR_FIT, Status.OK]
    assert not results.calibrated.any()
    assert other.splittings(results)[2] == pytest.approx(6, rel=0.01)


def test_a_reference_shows_that_the_line_has_widened(calibrated_settings, tmp_path):
    def with_reference(name, vapor):
        x = vapor.axis(-9, 11, 700)
        off = write_csv(tmp_path / name, x, noisy(vapor.traces(0, x)[0]))
        return calibrated_settings.model_copy(update={"reference": off})

    x, trace = cell().axis(), noisy(cell().traces(0.3, cell().axis()))
    assert fit_traces(x, trace, with_reference("same.csv", cell())).calibrated.all()
    stale = with_reference("wider.csv", cell("cs", "probe", 1, 4.25))
    with pytest.raises(InputError, match="Calibrate again"):
        fit_traces(x, trace, stale)
    with pytest.raises(InputError, match="Calibrate again"):
        CellFitter(stale, SweepSettings(), 4)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"atom": "rb"}, "atom = cs, not rb"),
        ({"scan": "coupling"}, "scan = probe, not coupling"),
        ({"signal": "derivative"}, "signal = transmission, not derivative"),
        ({"transition": "47D"}, "transition = 52D5/2-53P3/2, not 47D5/2-48P3/2"),
    ],
)
def test_a_calibration_of_another_bench_is_refused(calibrated_settings, change, reason):
    with pytest.raises(InputError, match=reason):
        CellFitter(calibrated_settings.model_copy(update=change), SweepSettings(), 4)


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda c: c | {"version": 3}, "format version 3"),
        (lambda c: c | {"format": "rydaq-axis"}, "not a rydaq-lineshape calibration"),
        (lambda c: [c], "not a rydaq-lineshape calibration"),
        (lambda c: c | {"per_cell": True}, "cells = 1, not 4"),
        (lambda c: c | {"shapes": [c["shapes"][0] | {"coefficients": [1.0]}]}, "damaged: shapes.0"),
    ],
)
def test_a_foreign_newer_or_damaged_file_is_refused(calibrated_settings, tmp_path, damage, reason):
    path = tmp_path / "changed.json"
    path.write_text(json.dumps(damage(json.loads(calibrated_settings.calibration.read_bytes()))), "utf-8")
    with pytest.raises(InputError, match=reason):
        CellFitter(FitSettings(calibration=path), SweepSettings(), 4)


@pytest.mark.parametrize(
    ("rows", "powers_dbm", "reason"),
    [
        (slice(1, None), POWERS_DBM, "no RF-off trace"),
        (slice(0, 12), POWERS_DBM, "scale cannot be anchored"),
        (slice(None), POWERS_DBM / 2, "do not grow as the root"),
        ([0, 18, 20, 22], POWERS_DBM, "no step has a splitting between 0 and 5"),
    ],
)
def test_a_sweep_that_cannot_calibrate_says_why(rows, powers_dbm, reason):
    vapor = cell()
    traces = noisy(vapor.traces(SWEEP_SPLITTINGS, vapor.axis()))
    with pytest.raises(InputError, match=reason):
        learn_lineshape(power_steps(vapor.axis(), traces[rows], powers_dbm[rows]), vapor.settings)


def test_format_version_1_still_opens():
    vapor = cell()
    settings = vapor.with_settings(calibration=FIXTURES / "lineshape-v1.json")
    results = fit_traces(vapor.axis(), noisy(vapor.traces(UNSEEN, vapor.axis())), settings)
    assert_calibrated_accuracy(results, vapor.splittings(results))


def test_format_version_2_still_opens():
    """It is of a cell with sublevels, RF at 30 degrees, and fringes."""
    vapor = Vapor(VaporSettings(rf_polarisation_deg=30), find_transition("cs"), "probe")
    x, true = cell().axis(points=500), np.array([0.5, 3, 8]) * cell().rabi_per_linewidth
    traces = noisy(vapor.line(true[:, None], x) / vapor.peak_height + 0.03 * np.cos(x / 1.1e6))
    results = fit_traces(x, traces, FitSettings(calibration=FIXTURES / "lineshape-v2.json"))
    assert results.calibrated.all() and set(results.status) == {Status.OK}
    np.testing.assert_allclose(results.rabi_rad_s, true, rtol=0.025)
    np.testing.assert_allclose(results.systematic_rad_s / true, 0.026, rtol=0.1)
