"""Calibration on lenses that no thin screen describes, and on uneven measured beams."""

import json
from pathlib import Path

import numpy as np
import pytest

from daq.errors import InputError
from estimator import ArrayCalibration, ArraySettings, LensSettings, calibrate_array, estimate_angles
from tests.estimator import steady, thick_lens
from tests.estimator.steady import SURVEY_DEG, apart, horns, lone
from tests.estimator.trials import run

FIXTURE = Path(__file__).parent.parent / "fixtures" / "array-calibration-v2.json"


@pytest.fixture(params=["biconvex", "full-wave"])
def bench(request):
    """The array, the lens as described, the true field and the horn's range."""
    if request.param == "biconvex":
        return thick_lens.ARRAY, thick_lens.LENS, thick_lens.true_field(), thick_lens.RANGE_M
    field = steady.tabulated_field(request.getfixturevalue("shared_data") / "full-wave" / "ptfe.npz")
    return steady.THICK_ARRAY, steady.THICK_LENS, field, 100 * steady.WAVELENGTH_M


def test_a_calibration_learns_a_thick_lens(bench, tmp_path):
    range_m = bench[-1]
    keys, on_bench = steady.calibrated(tmp_path / "array.json", *bench)
    (before,) = run(8, lone, on_bench(range_m), **keys | {"calibration": None})
    assert (before.right_count, before.warned["poor fit"], before.rmse_deg > 0.3) == (1, 1, True)

    (one,) = run(150, lone, on_bench(range_m), **keys)
    assert one.right_count >= 0.98
    assert one.rmse_deg < 0.012
    assert 0.88 <= one.coverage <= 0.99
    assert one.warned["any"] <= 0.05

    (two,) = run(30, apart(3, 10), on_bench(range_m, count=128), **keys)
    assert (two.right_count, two.rmse_deg < 0.05) == (1, True)

    for range_key in (None, "auto"):
        (farther,) = run(30, lone, on_bench(1.5 * range_m), **keys | {"range_m": range_key})
        assert farther.right_count >= 0.9
        assert (farther.rmse_deg < 0.2, farther.silently_wrong) == (True, 0)

    (coherent,) = run(40, apart(3, 10), on_bench(range_m, coherent=True), **keys)
    assert coherent.right_count >= 0.95
    assert (coherent.counted.rmse_deg < 0.5, coherent.silently_wrong) == (True, 0)


@pytest.mark.parametrize("stated", [False, True])
def test_a_near_horn_calibrates_whether_or_not_its_range_is_given(stated, tmp_path):
    bench, field = steady.scaled_bench(24)
    keys, on_bench = steady.calibrated(
        tmp_path / "array.json", **bench, field=field, range_m=2.0, stated=stated
    )
    (same,) = run(10, lone, on_bench(2.0), **keys)
    assert (same.right_count, same.warned["any"], same.rmse_deg < 0.03) == (1, 0, True)
    (moved,) = run(5, lone, on_bench(3.0), **keys | {"range_m": "auto"})
    assert [one.sources[0].range_m for one in moved.estimates] == pytest.approx([3] * 5, rel=0.03)


def test_a_calibration_that_is_worse_than_none_is_refused():
    """Seven angles are labelled a quarter too wide, so what they teach is wrong for the eighth."""
    (bench, field), rng = steady.scaled_bench(16), np.random.default_rng(0)
    angles_deg = np.array([-3.0, -2, -1, 0, 1, 2, 3, 14])
    recordings = [horns(field=field)(rng, [angle_deg]) for angle_deg in angles_deg]
    labels_deg = angles_deg * np.where(angles_deg < 10, 1.25, 1)
    with pytest.raises(
        InputError, match=r"refused: tested on angles that it did not see.*no calibration misses"
    ):
        calibrate_array(recordings, labels_deg, **bench)


def test_a_perfect_bench_is_no_worse_for_a_calibration(tmp_path):
    (bench, field), rng = steady.scaled_bench(16), np.random.default_rng(0)
    recordings = [horns(field=field)(rng, [angle_deg]) for angle_deg in SURVEY_DEG]
    calibrate_array(recordings, SURVEY_DEG, **bench).calibration.save(tmp_path / "array.json")
    (without,) = run(60, lone, horns(field=field), **bench)
    (with_it,) = run(60, lone, horns(field=field), **bench, calibration=tmp_path / "array.json")
    assert with_it.rmse_deg < 1.1 * without.rmse_deg


def test_a_file_of_version_2_still_opens():
    field = thick_lens.true_field()(7.3, thick_lens.RANGE_M)
    table = steady.sweeps(np.random.default_rng(0), field)
    estimate = estimate_angles(table, array=thick_lens.ARRAY, lens=thick_lens.LENS, calibration=FIXTURE)
    assert estimate.angles_deg == pytest.approx([7.3], abs=0.015)
    assert not estimate.warnings


def test_corrections_of_the_wrong_size_are_refused(tmp_path):
    content = json.loads(FIXTURE.read_text(encoding="utf-8"))
    content["field_corrections"][3].pop()
    (tmp_path / "cut.json").write_text(json.dumps(content), encoding="utf-8")
    with pytest.raises(InputError, match=r"its corrections are not \d+ for each of 28 cells"):
        ArrayCalibration.load(tmp_path / "cut.json")


def test_the_dim_side_of_a_dictionary_is_in_view(tmp_path):
    def power(angles_deg):
        beams = np.sinc(4 * (np.sin(np.radians(angles_deg))[:, None] - np.linspace(-0.8, 0.8, 24))) ** 2
        return (beams + 0.01) * 10 ** np.tanh(np.reshape(angles_deg, (-1, 1)) / 10)

    angles_deg = np.arange(-55.0, 56)
    np.savez(tmp_path / "beams.npz", angles_deg=angles_deg, power=power(angles_deg))
    bench = {"array": ArraySettings(cells=24), "lens": LensSettings(dictionary=tmp_path / "beams.npz")}

    def one_sweep(rng, truth):
        return np.sqrt(power(truth)) * rng.normal(1, 0.05, 24)

    (result,) = run(30, lambda rng: rng.uniform(-48, 48, 1), one_sweep, **bench, field_of_view_deg=50)
    assert (result.right_count, result.warned["any"], result.rmse_deg < 0.3) == (1, 0, True)


def test_the_reference_beams(cli, shared_data):
    folder = shared_data / "beams"
    lines = cli("estimate", folder / "snapshots.npy", "--config", folder / "bench.toml", "--json").lines
    found = [[source["angle_deg"] for source in line["sources"]] for line in lines]
    assert np.array(found) == pytest.approx(np.loadtxt(folder / "true_angles_deg.txt")[:, None], abs=0.3)


@pytest.mark.parametrize(
    "name", ["reference", "cells_reversed", "angle_in_radians", "en_dash_minus", "notes_column"]
)
def test_typed_dictionaries_keep_the_angles_sign(cli, shared_data, name):
    folder = shared_data / "typed"
    keys = ("--set", "array.cells=8", "--set", f"lens.dictionary={folder / f'dict_{name}.csv'}", "--json")
    (line,) = cli(
        "estimate", folder / "snapshots_source_at_plus10.csv", *keys, "--sources", 1, "--window", 64
    ).lines
    assert line["sources"][0]["angle_deg"] == pytest.approx(10, abs=0.2)
