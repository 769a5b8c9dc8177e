"""`fit`, `calibrate axis` and `import` on traces whose axis is the ramp voltage, at about 20 MHz per volt."""

from pathlib import Path

import h5py
import numpy as np
import pytest

from daq.capture import open_capture

RB = ("--atom", "rb", "--scan", "coupling")
VOLTS = np.linspace(46, 54, 1200)
HZ_PER_V = ("--hz-per-v", 20e6)
MARKERS = ("--etalon-fsr-hz", 15e6, "--channel", "etalon")


def channels(volts, bend=0.0, splitting_hz=32e6):
    """An etalon of 15 MHz, and a doublet at 50 V."""
    detuning_hz = 20e6 * (volts - 50) * (1 + bend * (volts - 50))
    doublet = sum(1 / (1 + ((detuning_hz - side * splitting_hz / 2) / 3e6) ** 2) for side in (-1, 1))
    noise = np.random.default_rng(0).normal(0, 0.005, (2, len(volts)))
    return np.cos(np.pi * detuning_hz / 15e6) ** 8 + noise[0], doublet + noise[1]


def save(path, heading, *columns):
    np.savetxt(path, np.transpose(columns), "%.7g", ",", header=heading, comments="")
    return path


def piezo_scan(path, volts=VOLTS, **options):
    return save(path, "Piezo Voltage (V),etalon (V),probe (V)", volts, *channels(volts, **options))


def splitting_hz(cli, path, *options):
    outcome = cli("fit", path, *RB, "--channel", "probe", *options, "--json")
    assert [line["status"] for line in outcome.lines] == ["ok"], outcome.stderr
    return outcome.lines[0]["splitting_hz"]


@pytest.fixture
def scope_record(tmp_path):
    """One and a half teeth of a sawtooth, with 8-bit steps, in an oscilloscope's HDF5 file."""
    volts = 46 + 8 * ((np.linspace(0, 1.5, 2400) + 0.7) % 1)
    ramp = np.round(25 * (volts + np.random.default_rng(1).normal(0, 0.02, len(volts)))) / 25
    with h5py.File(tmp_path / "scope.h5", "w") as file:
        file.update(dict(zip(("etalon", "probe"), channels(volts), strict=True), CH3=ramp, dt=1e-5))
    return tmp_path / "scope.h5"


def test_a_column_or_a_channel_with_a_stated_tuning(cli, tmp_path, scope_record):
    column = piezo_scan(tmp_path / "a.csv")
    reference = piezo_scan(tmp_path / "off.csv", VOLTS + 0.5, splitting_hz=0)
    for path, options in (
        (column, HZ_PER_V),
        (column, ("--hz-per-v", -20e6)),
        (column, (*HZ_PER_V, "--reference", reference)),
        (scope_record, HZ_PER_V),
        (scope_record, (*HZ_PER_V, "--ramp-channel", 3, "--start-s", 0.004, "--stop-s", 0.022)),
    ):
        assert splitting_hz(cli, path, *options) == pytest.approx(32e6, rel=0.01), options
    assert cli("inspect", scope_record, "--json").lines[0]["channels"] == ["CH3", "etalon", "probe"]


def test_a_measured_tuning_corrects_a_bent_piezo(cli, tmp_path):
    scan, axis = piezo_scan(tmp_path / "a.csv", bend=0.03), tmp_path / "axis.json"
    (ramp,) = cli("calibrate", "axis", scan, *MARKERS, "--out", axis, "--json").lines
    assert [ramp["hz_per_v"], ramp["start_v"], ramp["nonlinearity"]] == pytest.approx([20e6, 46, 0.24], 0.03)
    assert splitting_hz(cli, scan, "--axis", axis) == pytest.approx(32e6, rel=0.005)
    elsewhere = cli("fit", piezo_scan(tmp_path / "b.csv", VOLTS + 6), *RB, "--axis", axis)
    assert elsewhere.code == 2 and "leaves the calibrated range" in elsewhere.stderr
    timed = save(tmp_path / "c.csv", "time (ms),probe", VOLTS, channels(VOLTS)[1])
    assert "one channel with the ramp voltage" in cli("fit", timed, *RB, "--axis", axis).stderr


def test_a_ramp_calibration_of_version_1_opens(cli, tmp_path):
    axis = Path(__file__).parents[1] / "fixtures" / "ramp-v1.json"
    assert splitting_hz(cli, piezo_scan(tmp_path / "a.csv", bend=0.03), "--axis", axis) == pytest.approx(
        32e6, rel=0.005
    )


def test_the_markers_check_a_stated_tuning(cli, scope_record):
    for stated, doubted in ((20e6, False), (30e6, True)):
        outcome = cli("calibrate", "axis", scope_record, *MARKERS, "--hz-per-v", stated, "--json")
        assert outcome.lines[0]["hz_per_v"] == pytest.approx(20e6, rel=0.005)
        assert ("but --hz-per-v is" in outcome.stderr) == doubted
    assert "MHz/V" in cli("calibrate", "axis", scope_record, *MARKERS, "--ramp-channel", "CH3").stdout


def test_import_by_the_ramp_passes_over_its_own_capture(cli, tmp_path, scope_record):
    for name in ("first.h5", "second.h5"):
        options = (*HZ_PER_V, "--ramp-channel", "CH3", "--channel", "probe", "--out", tmp_path / name)
        outcome = cli("import", tmp_path, *options, "--set", "estimator.sources=1")
        assert outcome.code == 0, outcome.stderr
        (record,) = open_capture(tmp_path / name).records()
        np.testing.assert_allclose(record.splitting_hz, [[32e6]], 0.01)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ((), "--hz-per-v"),
        (("--hz-per-s", 1e9), "--hz-per-v"),
        (("--hz-per-s", 1e9, *HZ_PER_V), "not both"),
        (("--hz-per-v", 0), "must not be 0"),
        (("--hz-per-v", "nan"), "must not be 0"),
        (("--ramp-channel", "probe"), "needs --hz-per-v"),
        ((*HZ_PER_V, "--start-s", 0), "do not apply"),
    ],
)
def test_mistakes_are_named(cli, tmp_path, options, reason):
    outcome = cli("fit", piezo_scan(tmp_path / "a.csv"), *RB, *options)
    assert outcome.code == 2 and reason in outcome.stderr


def test_a_laser_controller_s_export(cli, shared_data):
    lines = cli("fit", shared_data / "typed" / "trace_piezo_axis.csv", *RB, *HZ_PER_V, "--json").lines
    assert [line["status"] == "ok" for line in lines] == [True, False]
    assert lines[0]["splitting_hz"] == pytest.approx(32e6, rel=0.01)
