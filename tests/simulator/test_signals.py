from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.signal import find_peaks

from daq.atoms import find_transition
from daq.errors import InputError
from daq.fit import FitSettings, SweepSettings
from estimator import ArraySettings, LensSettings
from simulator import BenchSignals, SimulatorSettings
from simulator.spectra import Vapor, VaporSettings

TIMES_S = np.arange(1000) * 1e-6
DETUNING_HZ = 6.8e10 * (TIMES_S - 0.5e-3)
RABI_RAD_S = 2 * np.pi * 20e6
QUIET = {"noise": 0}
RAW = {"noise": 0, "gain_v": 1, "offset_v": 0}
CAESIUM = Vapor(VaporSettings(), find_transition("cs"), "probe")


def bench(fit=None, sweep=None, **settings):
    return BenchSignals(
        SimulatorSettings(**settings),
        ArraySettings(),
        LensSettings(),
        FitSettings(**fit or {}),
        SweepSettings(**sweep or {}),
    )


def trace(signals, rabi_rad_s=0.0, sweep=0, cell=0):
    return signals.volts_for([rabi_rad_s], cell, sweep, TIMES_S)[0]


def peaks(values):
    return find_peaks(values, prominence=0.08 * np.ptp(values))[0]


@pytest.fixture(scope="module")
def paper():
    return bench()


def test_a_trace_is_the_exact_spectrum_of_its_cell_and_sweep():
    signals = bench(detector={"noise": 0, "gain_v": 2, "offset_v": 1.5, "inverted": True})
    rabi = signals.scene.rabi_rad_s(40, 3)[:, 26]
    expected = 1.5 - 2 * CAESIUM.transmission(rabi[:, None], DETUNING_HZ[::5])
    assert signals.volts(26, 40, 3, TIMES_S)[:, ::5] == pytest.approx(expected, abs=4e-4)


def test_traces_do_not_depend_on_batches_order_or_threads(paper):
    whole = paper.volts(13, 0, 60, TIMES_S)
    fresh = bench()
    with ThreadPoolExecutor(3) as threads:
        parts = list(threads.map(lambda first: fresh.volts(13, first, 10, TIMES_S), range(50, -1, -10)))
    assert np.array_equal(np.concatenate(parts[::-1]), whole)
    assert not np.array_equal(trace(bench(seed=77)), trace(paper))


@pytest.mark.parametrize("signal", ["transmission", "chopped", "derivative"])
def test_signals_fill_most_of_a_volt_and_never_leave_it(signal):
    volts = bench(fit={"signal": signal}).volts_for(np.linspace(0, RABI_RAD_S, 200), 0, 0, TIMES_S)
    assert 0.05 < volts.min() < 0.2
    assert 0.8 < volts.max() < 0.95


def test_noise_is_white_normal_and_one_percent_of_the_peak():
    signals = bench(detector={"gain_v": 1})
    noise = np.array([signals.volts_for(np.zeros(200), cell, 0, TIMES_S) for cell in (0, 1)], np.float64)
    noise = (noise - trace(bench(detector={"gain_v": 1, "noise": 0}))) / (0.01 * CAESIUM.peak_height)
    assert [np.mean(noise**power) for power in (1, 2)] == pytest.approx([0, 1], abs=0.01)
    assert np.mean(noise**4) == pytest.approx(3, abs=0.06)
    for axis in range(3):
        assert abs(np.mean(noise * np.roll(noise, 1, axis))) < 0.01


def test_filtered_noise_keeps_its_size_and_decays_with_the_time_constant():
    volts = bench(detector={"gain_v": 1, "noise_correlation_s": 5e-6}).volts_for(np.zeros(400), 0, 0, TIMES_S)
    noise = (volts - volts.mean(axis=0, dtype=np.float64)) / (0.01 * CAESIUM.peak_height)
    assert noise.std() == pytest.approx(1, abs=0.02)
    assert noise[:, 0].std() == pytest.approx(1, abs=0.12)
    assert np.mean(noise[:, 5:] * noise[:, :-5]) == pytest.approx(np.exp(-1), abs=0.02)


def test_lock_ins_give_the_line_alone_or_its_slope():
    line = CAESIUM.line(RABI_RAD_S, DETUNING_HZ)
    assert trace(bench({"signal": "chopped"}, detector=RAW), RABI_RAD_S) == pytest.approx(line, abs=2e-4)
    slope = np.gradient(line, DETUNING_HZ) * CAESIUM.linewidth_hz
    assert trace(bench({"signal": "derivative"}, detector=RAW), RABI_RAD_S) == pytest.approx(slope, abs=2e-3)


def test_a_triangle_shows_the_line_on_both_ramps():
    signals = bench(sweep={"shape": "triangle"}, detector=QUIET, laser={"centre_hz": 3.4e6})
    assert trace(signals).reshape(2, 500).argmax(axis=1) == pytest.approx([300, 200], abs=1)


def test_the_line_drifts():
    signals = bench(detector=QUIET, laser={"drift_hz": 6.8e6, "drift_period_sweeps": 8})
    assert [trace(signals, sweep=sweep).argmax() for sweep in (0, 2, 6)] == pytest.approx(
        [500, 600, 400], abs=1
    )


def test_sidebands_show_the_true_sweep_rate():
    signals = bench(detector=QUIET, laser={"scale": 1.25, "sideband_hz": 17e6})
    assert peaks(trace(signals)) == pytest.approx([300, 500, 700], abs=1)


def test_the_fine_structure_line_lies_below_the_main_one():
    fit, sweep = {"atom": "rb", "scan": "coupling"}, {"hz_per_s": 2.5e11}
    volts = trace(bench(fit, sweep, detector=QUIET, vapor={"fine_structure_height": 0.2}))
    assert peaks(volts) == pytest.approx([500 - 77.5 / 0.25, 500], abs=1)
    assert (volts[190] - volts[-1]) / (volts[500] - volts[-1]) == pytest.approx(0.2, abs=0.01)


def test_etalon_fringes_crowd_where_the_sweep_is_fast():
    signals = bench(detector=QUIET, laser={"etalon_cell": 5, "nonlinearity": 0.2})
    ramp = peaks(trace(signals, cell=5)) / 500 - 1
    assert np.diff(34e6 * (ramp + 0.1 * ramp**2)) == pytest.approx(5e6, rel=0.02)
    assert len(peaks(trace(signals, cell=4))) == 1
    with pytest.raises(InputError, match="etalon_cell = 64"):
        bench(laser={"etalon_cell": 64})


def test_lag_delays_the_line_by_its_time_constant():
    lines = (trace(bench({"signal": "chopped"}, detector=RAW | {"lag_s": lag_s})) for lag_s in (0, 3e-5))
    prompt, late = (np.fft.rfft(line)[8] for line in lines)
    assert late / prompt == pytest.approx(1 / (1 + 2j * np.pi * 8e3 * 3e-5), rel=0.03)


def test_hum_follows_the_mains_and_fringes_the_laser():
    ripple = trace(
        bench(detector=RAW | {"hum": 0.1, "fringes": 0.05, "fringe_period_hz": 3.4e6}, mains_hz=5e3)
    )
    amplitudes = np.abs(np.fft.rfft(ripple - trace(bench(detector=RAW)))) / 500 / CAESIUM.peak_height
    assert amplitudes[[5, 20]] == pytest.approx([0.1, 0.05], rel=0.02)


def test_a_mode_hop_moves_what_follows_it_alike_in_all_cells_and_batches():
    signals, rabi = bench(detector=QUIET, laser={"mode_hop_hz": 3e6}), np.full(12, 2 * np.pi * 80e6)
    traces = signals.volts_for(rabi, 0, 0, TIMES_S)
    distances_hz = [np.ptp(DETUNING_HZ[peaks(each)[[0, -1]]]) for each in traces]
    assert set(np.round(np.array(distances_hz) / 1e6 - 47.8)) == {-3, 3}
    assert np.array_equal(traces[7], trace(signals, rabi[0], sweep=7, cell=3))
