"""Spectra from an independent solver (rydiqule), and measured rubidium traces.

The traces are from github.com/brianholloway/AT_and_TDME_Extraction (MIT licence).
"""

import numpy as np
import pytest

from daq import Status
from daq.fit import FitSettings, fit_traces
from daq.fit.calibration.reference import analyse_reference
from tests.daq.fit.cells import calibrated, noisy, power_steps

# The span of the published splitting and of model-labelled Gaussian and Lorentzian fits, in MHz.
MEASURED = {"rb53d_m2dbm": (36.9, 46.5), "rb53d_p5dbm": (88.6, 90.9), "rb85d_m6dbm": (48.0, 55.7)}


@pytest.fixture(params=["probe", "coupling"])
def solved(request, shared_data):
    """Settings, axis, traces at 1% noise, true Rabi frequencies, and the Rabi frequency of one linewidth."""
    with np.load(shared_data / "rydiqule" / f"cs_{request.param}_scan.npz") as data:
        height = np.max(data["transmission"][0] - data["background_transmission"])
        traces = noisy(data["transmission"] / height)
        return (
            FitSettings(scan=request.param),
            data["detuning_hz"],
            traces,
            data["rabi_rad_s"],
            2 * np.pi * 4.705e6,
        )


def test_rydiqule_spectra_uncalibrated(solved):
    settings, x, traces, true, linewidth = solved
    results = fit_traces(x, traces, settings)
    assert results.status[0] == Status.UNRESOLVED and set(results.status[true > 0.8 * linewidth]) == {
        Status.OK
    }
    for least, tolerance in ((2, 0.05), (5, 0.01)):
        chosen = true >= least * linewidth
        np.testing.assert_allclose(results.rabi_rad_s[chosen], true[chosen], rtol=tolerance)


def test_rydiqule_spectra_calibrated_on_a_third_of_them(solved, tmp_path):
    settings, x, traces, true, linewidth = solved
    rows = np.unique([np.abs(true - true[-1] * 10 ** (-step / 10)).argmin() for step in range(22)])
    steps = power_steps(x, traces[[0, *rows]], [-np.inf, *(20 * np.log10(true[rows]) - 170)])
    results = fit_traces(x, traces, calibrated(settings, steps, tmp_path / "lineshape.json"))
    chosen = true >= 0.2 * linewidth
    assert results.status[0] == Status.UNRESOLVED and set(results.status[chosen]) == {Status.OK}
    error = np.abs(results.rabi_rad_s - true)
    np.testing.assert_array_less(error[chosen], np.maximum(0.03 * linewidth, 0.01 * true[chosen]))


@pytest.mark.parametrize("with_reference", [False, True])
@pytest.mark.parametrize("name", [*MEASURED, "rb53d_rf_off", "rb85d_rf_off"])
def test_measured_traces_either_way_up(name, with_reference, shared_data):
    folder = shared_data / "measured"
    x, trace = np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1).T
    reference = folder / f"{name[:5]}_rf_off.csv" if with_reference else None
    results = fit_traces(
        x, [trace, 2 - 5 * trace], FitSettings(atom="rb", scan="coupling", reference=reference)
    )
    assert set(results.status) == {Status.OK if name in MEASURED else Status.UNRESOLVED}
    if name in MEASURED:
        low, high = MEASURED[name]
        assert np.all((0.95e6 * low < results.splitting_hz) & (results.splitting_hz < 1.05e6 * high))


@pytest.mark.parametrize("name", ["rb85d_m6dbm", "rb85d_rf_off"])
def test_noisier_cropped_copies_of_coarse_traces_are_right_or_say_so(name, shared_data):
    x, trace = np.loadtxt(shared_data / "measured" / f"{name}.csv", delimiter=",", skiprows=1).T
    low, high = MEASURED.get(name, (0, 0))
    statuses = []
    for seed in range(100):
        kept = slice(seed % 5, len(x) - seed // 5 % 5)
        copy = noisy(trace, seed, correlation=0.5)[kept]
        result = fit_traces(x[kept], copy, FitSettings(atom="rb", scan="coupling"))
        assert result.status[0] != Status.OK or 0.9e6 * low < result.splitting_hz[0] < 1.05e6 * high
        statuses.append(result.status[0])
    assert statuses.count(Status.OK if name in MEASURED else Status.UNRESOLVED) >= 90


def test_a_measured_reference_keeps_a_d32_line_that_is_only_a_shoulder(shared_data):
    x, trace = np.loadtxt(shared_data / "measured" / "rb85d_rf_off.csv", delimiter=",", skiprows=1).T
    reference = analyse_reference(x, trace[None], FitSettings(atom="rb", scan="coupling"), "RF off")
    assert [offset_hz for offset_hz, _ in reference.neighbours] == [pytest.approx(-19.6e6, rel=0.1)]
