"""A bench with the flaws of a real one, as a user meets it."""

import pytest

from daq.fit import LineshapeCalibration
from rydaq.examples import example_path
from tests.daq.fit.cells import cell, noisy, write_csv


@pytest.mark.parametrize(
    ("keys", "code", "words"),
    [
        (
            ["detector.fringes=0.06", "detector.lag_s=2e-5"],
            0,
            ["every 7 MHz", "tilt the cell", "lags by 0.0"],
        ),
        (["laser.mode_hop_hz=5e6"], 1, ["mode-hops", "narrow the sweep"]),
    ],
)
def test_the_doctor_names_the_flaw_and_its_cure(cli, small_bench, keys, code, words):
    options = [part for key in keys for part in ("--set", f"simulator.{key}")]
    outcome = cli("doctor", small_bench, "--simulate", "--sweeps", 64, "--json", *options)
    advice = " ".join(outcome.lines[-1]["problems"] + outcome.lines[-1]["notes"])
    assert outcome.code == code and all(word in advice for word in words), advice


def test_a_power_scan_is_all_that_a_lineshape_needs(cli, tmp_path):
    scan, out = tmp_path / "scan.h5", tmp_path / "lineshape.json"
    assert cli("scan", example_path("lab"), "--simulate", "--powers-dbm", "-36:2:2", "--out", scan).code == 0
    outcome = cli("calibrate", "lineshape", scan, "--out", out, "--json")
    assert outcome.code == 0, outcome.stderr
    (summary,) = outcome.lines
    assert len(summary["steps"]) >= 18 and not summary["warnings"]
    assert LineshapeCalibration.load(out).atom == "rb"


def test_the_field_is_called_a_guess_until_the_transition_is_named(cli, tmp_path):
    trace = write_csv(tmp_path / "trace.csv", cell().axis(), noisy(cell().traces(4, cell().axis())[0]))
    command = ["fit", trace, "--atom", "cs", "--scan", "probe"]
    assert "guess" in cli(*command).stderr
    named, other = cli(*command, "--transition", "60S").stderr, cli(*command, "--dipole-ea0", 900).stderr
    assert "60S1/2-60P3/2" in named and "guess" not in named + other and "52D" not in named + other


def test_a_transition_that_the_carrier_chooses_is_announced(cli, tmp_path):
    trace = write_csv(tmp_path / "trace.csv", cell().axis(), noisy(cell().traces(4, cell().axis())[0]))
    (tmp_path / "bench.toml").write_text("[array]\ncarrier_hz = 6.945e9\n", "utf-8")
    outcome = cli("fit", trace, "--config", tmp_path / "bench.toml", "--json")
    assert outcome.stderr.count("47D5/2-48P3/2, which array.carrier_hz matches") == 1
    (line,) = outcome.lines
    assert line["field_v_per_m"] == pytest.approx(line["rabi_rad_s"] / 1.1605e8, rel=1e-3)
