import json
from pathlib import Path

import numpy as np
import pytest

from daq.capture import Record
from daq.errors import InputError
from daq.snapshot import SnapshotBatch
from estimator import (
    ArraySettings,
    EstimatorSettings,
    LensSettings,
    Solver,
    calibrate_array,
    estimate_angles,
    learn_background,
)
from rydaq.bench import load_bench
from rydaq.recording import new_capture
from simulator.scene import Scene, SceneSettings
from tests.estimator.closed_form import amplitudes, snapshots
from tests.estimator.trials import ARRAY, LENS, run, scattered, simulated, tags

FIXTURES = Path(__file__).parent.parent / "fixtures"
FLAWS = {"propagation": "exact", "gain_error": 0.1, "defocus": 0.02}
SMALL_ARRAY = ArraySettings(cells=16)
SMALL_LENS = LensSettings(aperture_wavelengths=10, focal_length_wavelengths=15)
SMALL_FLAWS = {"gain_error": 0.1, "defocus": 0.05, "deaf_cells": (2,)}
SMALL_ANGLES_DEG = np.linspace(-14, 14, 8)


def small_table(*angles_deg, seed=0, count=2048):
    settings = SceneSettings(seed=seed, angles_deg=angles_deg, snr_db=10, **SMALL_FLAWS)
    return Scene(settings, SMALL_ARRAY, SMALL_LENS).rabi_rad_s(0, count)


@pytest.fixture(scope="module")
def small_survey():
    return [small_table(angle_deg, seed=seed + 1) for seed, angle_deg in enumerate(SMALL_ANGLES_DEG)]


def test_calibration_restores_an_imperfect_bench_and_notices_when_it_is_stale(tmp_path):
    rng, angles_deg, path = np.random.default_rng(0), np.linspace(-15, 15, 30), tmp_path / "array.json"
    recordings = [simulated(**FLAWS)(rng, [angle_deg]) for angle_deg in angles_deg]
    result = calibrate_array(recordings, angles_deg, ARRAY, LENS)
    result.calibration.save(path)
    assert result.warnings == ()
    assert result.calibration.distance_wavelengths == pytest.approx(52 * 1.02, abs=0.1)
    assert result.calibration.left_out_rms_deg < 0.012 < 0.3 < result.errors_before_deg.std()

    (ideal,) = run(150, scattered(3, 2), simulated(), sources=3)
    (after,) = run(150, scattered(3, 2), simulated(**FLAWS), calibration=path)
    assert after.rmse_rad < 2 * ideal.rmse_rad
    assert 0.92 <= after.coverage <= 0.98
    assert after.warned["any"] <= 0.02
    for paper_solver in run(
        20, scattered(3, 3), simulated(**FLAWS), calibration=path, methods=("sic", "nnlasso")
    ):
        assert paper_solver.rmse_rad < 1e-3
    (stale,) = run(5, scattered(3, 2), simulated(bench_seed=1, **FLAWS), calibration=path)
    assert stale.warned["poor fit"] == 1


def test_a_lens_unlike_any_setting_is_learned(tmp_path):
    """A shorter focus, a narrower aperture, and an array off its axis."""
    rng, angles_deg, path = np.random.default_rng(0), np.linspace(-14, 14, 15), tmp_path / "array.json"

    def table(*angles_deg):
        power = 50 * np.sum(amplitudes(angles_deg, SMALL_ARRAY.x_wavelengths + 0.2, 8.5, 14) ** 2, axis=0) + 1
        return np.sqrt(power * rng.exponential(size=(4096, 16)))

    calibrate_array(
        [table(angle) for angle in angles_deg], angles_deg, SMALL_ARRAY, SMALL_LENS
    ).calibration.save(path)
    estimate = estimate_angles(table(-9, 5.5), lens=SMALL_LENS, calibration=path)
    assert estimate.angles_deg == pytest.approx([-9, 5.5], abs=0.06)


@pytest.mark.parametrize(
    ("angles_deg", "complaint"),
    [
        (-SMALL_ANGLES_DEG, "reverse the angles' sign"),
        ([-14, -10, -6, -2, 2, 6, 10, -12], "given as -12 degrees has its spot at 1"),
        (np.radians(SMALL_ANGLES_DEG), "has its spot at"),
        ([1, 1, 1, 1, 2, 2, 2, 2], "at least 8 different angles, not 2"),
        ([1, 2], "8 recordings but 2 angles"),
    ],
)
def test_wrong_angles_are_refused(small_survey, angles_deg, complaint):
    with pytest.raises(InputError, match=complaint):
        calibrate_array(small_survey, angles_deg, SMALL_ARRAY, SMALL_LENS)


@pytest.mark.parametrize("method", ["refined", "sic", "nnlasso"])
def test_a_background_removes_the_lo_spot(method, tmp_path):
    rng, flaws, path = (
        np.random.default_rng(0),
        {"lo_angle_deg": 5.0, "lo_ripple": 0.3},
        tmp_path / "off.json",
    )
    learn_background(simulated(4096, **flaws)(rng, [])).save(path)
    table = simulated(**flaws)(rng, [-8.0, 3.0])
    assert estimate_angles(table, method).angles_deg == pytest.approx([-8, 3, 5], abs=0.15)
    estimate = estimate_angles(table, method, background=path)
    assert estimate.angles_deg == pytest.approx([-8, 3], abs=0.06)
    assert not estimate.warnings


def test_the_noise_of_a_short_background_invents_nothing(tmp_path):
    learn_background(snapshots(np.random.default_rng(1), [], count=64)).save(tmp_path / "off.json")
    (result,) = run(30, scattered(2, 2), background=tmp_path / "off.json")
    assert result.right_count == 1
    assert result.warned["any"] < 0.1


def test_files_of_version_1_still_open():
    files = {
        "calibration": FIXTURES / "array-calibration-v1.json",
        "background": FIXTURES / "background-v1.json",
    }
    estimate = estimate_angles(small_table(-7.0, 8.0), lens=SMALL_LENS, **files)
    assert estimate.angles_deg == pytest.approx([-7, 8], abs=0.15)
    assert estimate.warnings == ("masked cells: 2 (faulty when calibrated)",)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"version": 3}, "format version 3, and this rydaq reads up to version 2"),
        ({"format": "rydaq background"}, "is not a rydaq array calibration"),
        ({"gains": [1.0]}, "do not all describe 16 cells"),
        ({"lens": {}}, "lens.aperture_wavelengths = 40.0, not 10"),
    ],
)
def test_a_wrong_calibration_is_refused(change, complaint, tmp_path):
    content = json.loads((FIXTURES / "array-calibration-v1.json").read_text(encoding="utf-8"))
    (tmp_path / "wrong.json").write_text(json.dumps(content | change), encoding="utf-8")
    with pytest.raises(InputError, match=complaint):
        Solver(SMALL_ARRAY, SMALL_LENS, EstimatorSettings(calibration=tmp_path / "wrong.json"))


def write_dictionary(path, angles_deg, power):
    if path.suffix == ".npz":
        np.savez(path, angles_deg=angles_deg, power=power)
    else:
        np.savetxt(
            path, np.column_stack((angles_deg, power)), delimiter=",", header="angle_deg,cells", comments=""
        )
    return LensSettings(dictionary=path)


@pytest.mark.parametrize("name", ["spots.npz", "spots.csv"])
def test_a_measured_dictionary_replaces_the_lens(name, tmp_path):
    angles_deg, x = np.arange(17, -17.1, -0.25), 0.9 * ARRAY.x_wavelengths + 0.3
    lens = write_dictionary(tmp_path / name, angles_deg, 7e-3 * amplitudes(angles_deg, x) ** 2)
    table = snapshots(np.random.default_rng(0), [-8.1, 3.33], x=x)
    for method, tolerance_deg in (("refined", 0.02), ("sic", 0.1), ("nnlasso", 0.05)):
        estimate = estimate_angles(table, method, lens=lens)
        assert estimate.angles_deg == pytest.approx([-8.1, 3.33], abs=tolerance_deg)
        assert "poor fit" not in tags(estimate)


@pytest.mark.parametrize(("delimiter", "point"), [(";", ","), ("\t", "."), (" ", ".")])
def test_a_dictionary_may_be_saved_by_a_spreadsheet(delimiter, point, tmp_path):
    angles_deg = np.arange(-16, 16.1, 0.25)
    rows = np.column_stack((angles_deg, amplitudes(angles_deg) ** 2))
    lines = ["Spots", "angle", *(delimiter.join(f"{value:.6f}" for value in row) for row in rows)]
    (tmp_path / "spots.csv").write_text("\n".join(lines).replace(".", point), encoding="utf-16")
    solver = Solver(ARRAY, LensSettings(dictionary=tmp_path / "spots.csv"), EstimatorSettings())
    assert solver.spots([3.1]) == pytest.approx(amplitudes(3.1) ** 2, abs=0.07)


@pytest.mark.parametrize(
    ("step_deg", "spoil", "complaint"),
    [
        (1.0, lambda power: power, "too coarse"),
        (0.25, lambda power: power.T, "powers of shape"),
        (0.25, lambda power: 10 * np.log10(power), "not in dB"),
        (0.25, lambda power: power + 0j, "not the complex field"),
        (0.25, lambda power: power.astype(object), "holds pickled Python objects"),
    ],
)
def test_an_unusable_dictionary_is_refused(step_deg, spoil, complaint, tmp_path):
    angles_deg = np.arange(-16, 16.1, step_deg)
    lens = write_dictionary(tmp_path / "spots.npz", angles_deg, spoil(amplitudes(angles_deg) ** 2))
    with pytest.raises(InputError, match=complaint):
        Solver(ARRAY, lens, EstimatorSettings())


def test_the_commands_calibrate_from_tables(cli, small_bench, small_survey, tmp_path):
    files = [tmp_path / f"at-{index}.npy" for index in range(8)]
    for file, table in zip(files, small_survey, strict=True):
        np.save(file, table)
    np.save(tmp_path / "off.npy", small_table(seed=20))
    np.save(tmp_path / "two.npy", small_table(-7.0, 8.0))
    config, array, off = ("--config", small_bench, "--json"), tmp_path / "array.json", tmp_path / "off.json"

    (learned,) = cli("calibrate", "array", *files, "--angles-deg", "-14:14:4", "--out", array, *config).lines
    assert learned["left_out_rms_deg"] < learned["before_rms_deg"] / 3
    assert learned["faulty_cells"] == [2]
    assert (
        cli("calibrate", "background", tmp_path / "off.npy", "--out", off, *config).lines[0]["snapshots"]
        == 2048
    )
    files_used = ("--calibration", array, "--background", off, "--window", 2048, "--method", "refined")
    (line,) = cli("estimate", tmp_path / "two.npy", *files_used, *config).lines
    assert [source["angle_deg"] for source in line["sources"]] == pytest.approx([-7, 8], abs=0.15)

    pairs = [f"{file}={angle_deg}" for file, angle_deg in zip(files, SMALL_ANGLES_DEG, strict=True)]
    for arguments, complaint in [
        ((*pairs, "--out", array, *config), "exists already"),
        ((*pairs, "--out", tmp_path / "new.json"), "has 16 cells, but array.cells is 64"),
        ((*files, "--out", tmp_path / "new.json"), "has no angle"),
        ((*files, "--angles", "1,2", "--out", tmp_path / "new.json"), "8 files, but"),
    ]:
        outcome = cli("calibrate", "array", *arguments)
        assert (outcome.code, complaint in outcome.stderr) == (2, True)


def test_a_background_is_learned_from_a_capture(cli, small_bench, tmp_path):
    table = small_table(count=600)
    with new_capture(tmp_path / "off.h5", load_bench(small_bench)) as capture:
        for first in (0, 300):
            batch = SnapshotBatch.from_rabi(table[first : first + 300], first)
            capture.append(Record(batch, batch.rabi_rad_s, (), None))
    assert cli("calibrate", "background", tmp_path / "off.h5", "--out", tmp_path / "off.json").code == 0
    stored = json.loads((tmp_path / "off.json").read_text(encoding="utf-8"))
    assert stored["power"] == pytest.approx(np.mean(table.astype(float) ** 2, axis=0))
