import html
import re

import numpy as np
import pytest

from daq.capture import CaptureWriter, Record, RunInfo, open_capture
from daq.snapshot import SnapshotBatch, Status, Truth
from rydaq.bench import load_bench
from rydaq.report import findings
from simulator.scene import Scene, SceneSettings
from tests.rydaq.doublets import doublet_waveforms

MARKUP = "<script>alert(1)</script> $x^$ {{ 7 * 7 }}"
BENCH = ["estimator.window=128", "estimator.sources=2"]


def write_capture(path, snapshots, traces=False):
    bench = load_bench(None, BENCH)
    rabi = Scene(SceneSettings(angles_deg=(-8.0, 3.0)), bench.array, bench.lens).rabi_rad_s(
        0, max(snapshots, 1)
    )
    batch = SnapshotBatch.from_rabi(rabi)
    batch.status[::2, 9] = Status.CLIPPED
    waveforms = (doublet_waveforms(np.full(len(rabi), 2e7)),) * 64 if traces else ()
    run = RunInfo(cells=64, bench=bench.model_dump(mode="json"), instruments={MARKUP: MARKUP})
    with CaptureWriter(path, run) as writer:
        writer.log(MARKUP)
        truth = Truth(np.tile([-8.0, 3.0], (len(rabi), 1)), rabi)
        writer.append(Record(batch, rabi, waveforms, truth).rows(0, snapshots))
    return run


def test_report_is_one_page_with_the_runs_facts(cli, tmp_path):
    run = write_capture(tmp_path / "run.h5", 256, traces=True)
    assert cli("report", tmp_path / "run.h5", "--out", tmp_path / "r.html").code == 0
    page = (tmp_path / "r.html").read_text(encoding="utf-8")

    angles = [float(text.replace("\N{MINUS SIGN}", "-")) for text in re.findall(r"<td><b>(.*?)</b>", page)]
    last = cli("estimate", tmp_path / "run.h5", "--json").lines[-1]
    assert angles == [round(source["angle_deg"], 3) for source in last["sources"]]
    assert angles == pytest.approx([-8, 3], abs=0.2)
    assert "trouble in cells 9." in page and re.search(r"<td>9<td>[\d.]+<td>128<td>128\n", page)
    assert run.run_id in page and "<th>window<td>128" in page
    links = re.findall(r'(?:src|href)="(.{0,22})', page)
    assert links == ["data:image/png;base64,"] * 5
    assert "<script" not in page and page.count(html.escape(MARKUP)) == 3


@pytest.mark.parametrize("snapshots", [0, 20])
def test_short_capture_says_why_it_has_no_angles(cli, tmp_path, snapshots):
    write_capture(tmp_path / "run.h5", snapshots)
    assert cli("report", tmp_path / "run.h5").code == 0
    assert "shorter than one window of 128" in (tmp_path / "run.html").read_text(encoding="utf-8")


def test_nothing_is_overwritten_unasked(cli, tmp_path):
    write_capture(tmp_path / "run.h5", 0)
    (tmp_path / "run.html").write_text("mine", encoding="utf-8")
    assert cli("report", tmp_path / "run.h5").code == 2
    assert (tmp_path / "run.html").read_text(encoding="utf-8") == "mine"
    assert cli("report", tmp_path / "run.h5", "--force", "--out", tmp_path / "run.h5").code == 2
    assert cli("report", tmp_path / "run.h5", "--force").code == 0


def test_long_run_is_thinned_evenly(tmp_path, monkeypatch):
    monkeypatch.setattr(findings, "MAX_WINDOWS", 4)
    write_capture(tmp_path / "run.h5", 14 * 128)
    found = findings.CaptureDigest(open_capture(tmp_path / "run.h5"), load_bench(None, BENCH), lambda _: None)
    (history,) = found.histories.values()
    assert ([moment.window for moment in history.moments], history.last.window) == ([0, 4, 8, 12], 13)
