import csv
import json
import re
from dataclasses import replace

import numpy as np
import pytest

import rydaq
from daq import SnapshotBatch, Status
from estimator.service.fields import FieldWindows, WindowFields
from rydaq.examples import example_path
from rydaq.live.result_table import field_text
from tests.rydaq.lab_benches import PROBE, PROBE_V_PER_M, write


def noisy(snapshots, cells, sigma=0.1):
    batch = SnapshotBatch.from_rabi(np.random.default_rng(1).normal(5, sigma, (snapshots, cells)))
    return replace(batch, sigma_rad_s=np.full_like(batch.rabi_rad_s, sigma))


@pytest.mark.parametrize("snapshots", [1, 64])
def test_error_bars_cover_the_truth_two_times_in_three(snapshots):
    fields = WindowFields.of(noisy(snapshots, 2000), field_per_rabi=2.0)
    assert np.mean(np.abs(fields.field_v_per_m - 10) < fields.error_v_per_m) == pytest.approx(0.68, abs=0.04)


def test_averaging_does_not_shrink_a_systematic_error():
    batch = noisy(1000, 1)
    fields = WindowFields.of(replace(batch, systematic_rad_s=0.05 * batch.rabi_rad_s), 1.0)
    assert fields.error_v_per_m == pytest.approx([0.25], rel=0.01)
    assert field_text(fields, 0) == "5.00 +/-0.25"


def test_weak_and_spoilt_cells_are_not_shown_as_values():
    batch = noisy(10, 3)
    batch.status[:, 0], batch.status[:, 1], batch.status[:2, 2] = (
        Status.UNRESOLVED,
        Status.FLAT,
        Status.CLIPPED,
    )
    batch.rabi_rad_s[:2, 2] = 1e6
    fields = WindowFields.of(batch, 1.0)
    assert re.fullmatch(
        r"<5\.\d\|flat\|[45]\.\d+ \+/-0\.\d+\?", "|".join(field_text(fields, cell) for cell in range(3))
    )
    assert fields.to_json()["field_status"] == ["unresolved", "flat", "clipped"]


@pytest.mark.parametrize(("window", "hop"), [(8, 8), (8, 3), (4, 11)])
@pytest.mark.parametrize("cut", [1, 5, 40])
def test_windows_do_not_depend_on_the_batches(window, hop, cut):
    batch, windows = noisy(40, 2), FieldWindows(1.0, window, hop)
    found = [each for start in range(0, 40, cut) for each in windows.push(batch.rows(start, start + cut))]
    expected = [
        np.sqrt(np.mean(batch.rabi_rad_s[s : s + window] ** 2, axis=0)) for s in range(0, 41 - window, hop)
    ]
    assert np.array([each.field_v_per_m for each in found]) == pytest.approx(np.array(expected))


@pytest.fixture(scope="module")
def probe_capture(tmp_path_factory):
    folder = tmp_path_factory.mktemp("probe")
    with rydaq.connect(write(folder / "bench.toml", PROBE), simulate=True) as bench:
        return bench.record(folder / "run.h5", 24).path


def test_a_probe_shows_volts_per_metre_everywhere(cli, probe_capture, tmp_path):
    shown = cli("replay", probe_capture, "--results", tmp_path / "r.csv").stdout
    assert "V/m" in shown and "no source" not in shown
    in_terminal = list(map(float, re.findall(r"cell \d: (\S+) \+/-", shown)))
    with (tmp_path / "r.csv").open(newline="") as file:
        in_results = [float(row["field_v_per_m"]) for row in csv.DictReader(file)]
    in_json = [
        field for line in cli("estimate", probe_capture, "--json").lines for field in line["field_v_per_m"]
    ]
    assert in_terminal + in_results + in_json == pytest.approx([PROBE_V_PER_M] * 18, rel=0.01)
    page = rydaq.write_report(probe_capture, tmp_path / "r.html").read_text("utf-8")
    assert float(re.search(r'id="fields">.*?<td>1<td>(.*?)<', page, re.S)[1]) == pytest.approx(
        PROBE_V_PER_M, rel=0.01
    )
    assert "Angles" not in page


def test_fields_are_of_the_run_s_atoms_whatever_the_estimator_s_file_says(cli, probe_capture, tmp_path):
    config = write(tmp_path / "other.toml", "[array]\ncells = 2\n[estimator]\nwindow = 24\n")
    for command in ("replay", "estimate"):
        (line,) = cli(command, probe_capture, "--config", config, "--json").lines
        assert line["field_v_per_m"] == pytest.approx([PROBE_V_PER_M] * 2, rel=0.01)


def test_an_array_with_no_lens_is_a_probe_and_one_with_a_lens_shows_its_peak(cli, tmp_path):
    for present, shown in ((False, r"cell \d+: \d"), (True, "V/m in cell 4")):
        with rydaq.connect(example_path("lab"), simulate=True, changes={"lens.present": present}) as bench:
            path = bench.record(tmp_path / f"{present}.h5", 16).path
        (line,) = cli("estimate", path, "--json").lines
        assert (line["method"] == "field", len(line["field_v_per_m"])) == (not present, 12)
        assert re.search(shown, cli("estimate", path).stdout)


def test_a_probe_s_results_resume(cli, probe_capture, tmp_path):
    for _ in range(2):
        assert cli("estimate", probe_capture, "--results", tmp_path / "r.jsonl").code == 0
    assert [json.loads(line)["window"] for line in (tmp_path / "r.jsonl").read_text().splitlines()] == [
        0,
        1,
        2,
    ]
