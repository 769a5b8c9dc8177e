"""Runs the manual's own text."""

import csv
import re
from importlib.util import find_spec
from pathlib import Path

import pytest

import rydaq
from rydaq.bench.reference import reference_page
from simulator.scene import SceneSettings
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks_of(name, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / name).read_text("utf-8"), re.S)


def test_from_an_empty_bench_to_first_angles(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in "".join(blocks_of("first-angles.md", "sh")).splitlines():
        done = cli(*line.split()[1:])
        assert done.code == 0, (line, done.stderr)

    with Path("first.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["angle_deg"]) for row in rows] == pytest.approx([6.4] * 3, abs=0.1)
    assert [row["warnings"] for row in rows] == [""] * 3
    assert rydaq.check_scan("angles.h5").largest_error_deg > 0.2
    Path("array.json").unlink()
    check = rydaq.check_scan("check.h5")
    assert (check.largest_error_deg < 0.1, check.miscounted) == (True, 0)
    refitted = cli("replay", "first.h5", "--refit", "--json").lines
    assert [line["sources"][0]["angle_deg"] for line in refitted] == [float(row["angle_deg"]) for row in rows]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_python_page(cli, tmp_path, monkeypatch, unavailable):
    if missing := [name for name in ("qcodes", "bluesky", "xarray") if not find_spec(name)]:
        unavailable(f"{', '.join(missing)} is not installed")
    monkeypatch.chdir(tmp_path)
    assert cli("init", "--example", "lab", "lab.toml").code == 0
    names = {}
    for block in blocks_of("python.md", "python"):
        exec(block, names)
    in_cell_4 = pytest.approx([names["data"].field_v_per_m[:, 4].mean()] * 3, rel=0.01)
    assert names["qcodes_run"].get_parameter_data()["field"]["field"] == in_cell_4
    assert [each["data"]["field"][4] for each in names["documents"] if "seq_num" in each] == in_cell_4
    assert names["check"].rms_error_deg < 0.1
    assert names["at_five_degrees"].shape == (16, 12)
    assert names["fits"].rabi_rad_s[0] == pytest.approx(names["true_rabi_rad_s"], rel=0.01)
    assert names["estimate"].angles_deg == pytest.approx(SceneSettings().angles_deg, abs=0.05)
    assert names["windows"] == [0, 1, 2]


def test_the_field_probe_s_bench_file(tmp_path):
    (tmp_path / "probe.toml").write_text(blocks_of("fields.md", "toml")[0])
    findings = rydaq.check_bench(tmp_path / "probe.toml", simulate=True, sweeps=8)
    assert (findings.problems, findings.assumptions["field_probe"]) == ([], True)


def test_the_bench_file_reference_is_current():
    assert (ROOT / "docs/bench-file.md").read_text("utf-8") == reference_page()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.S)
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / (name or page.name)
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
