"""A capture of four parts, some of which are not there."""

import shutil

import numpy as np
import pytest

from daq import InputError, Status
from daq.capture import CaptureSettings, CaptureWriter, RunInfo, open_capture, recover_capture
from tests.records import CELLS, as_if_killed, assert_holds, make_record, rabi_of, write_capture

NAMES = ["run.h5", "run.part0002.h5", "run.part0003.h5", "run.part0004.h5"]


@pytest.fixture
def killed(tmp_path):
    """Its last part is a journal."""
    (tmp_path / "live").mkdir()
    with CaptureWriter(
        tmp_path / "live/run.h5", RunInfo(cells=CELLS), CaptureSettings(rotate_mb=0.01)
    ) as writer:
        for part in range(4):
            writer.begin_step(angle_deg=part // 2)
            writer.append(make_record(25 * part, 25))
        return as_if_killed(writer, tmp_path / "dead")


@pytest.mark.parametrize("lost", [[0], [1], [1, 2]])
def test_the_others_recover_and_open_and_the_gap_is_told(killed, lost, tmp_path, caplog):
    for part in lost:
        killed.with_name(NAMES[part]).rename(tmp_path / NAMES[part])
    start, stop = 25 * lost[0], 25 * lost[-1] + 25
    recovery = recover_capture(killed)
    assert (recovery.snapshots, recovery.lost) == (100 - 25 * len(lost), False)
    capture = open_capture(killed)
    assert f"snapshots {start} to {stop - 1} are missing: {NAMES[lost[0]]}" in recovery.warnings[0]
    assert recovery.warnings[0] in caplog.text
    batch, expected = capture.read().snapshots, rabi_of(np.arange(100))
    expected[start:stop] = np.nan
    np.testing.assert_array_equal(batch.rabi_rad_s, expected)
    assert (batch.status[start:stop] == Status.MISSING).all() and (np.diff(batch.time_utc_ns) > 0).all()
    for part in lost:
        (tmp_path / NAMES[part]).rename(killed.with_name(NAMES[part]))
    assert_holds(open_capture(killed), 100)


def test_each_part_recovers_and_opens_alone(killed, tmp_path):
    run_ids = set()
    for part, name in enumerate(NAMES):
        (tmp_path / name).mkdir()
        for file in killed.parent.glob(f"{name}*"):
            shutil.copy(file, tmp_path / name)
        assert recover_capture(tmp_path / name / name).snapshots == 25
        capture = open_capture(tmp_path / name / name)
        np.testing.assert_array_equal(capture.read().snapshots.rabi_rad_s, rabi_of(25 * part + np.arange(25)))
        assert (capture.first_seq, capture.complete, capture.ending is None) == (25 * part, False, False)
        assert [(s.first_seq, s.next_seq, s.labels) for s in capture.steps] == [
            (0, 25, {"angle_deg": part // 2})
        ]
        run_ids.add(capture.run.run_id)
    assert len(run_ids) == 4  # or a result file would take one part for the other


@pytest.mark.parametrize("fault", ["truncated", "of another run"])
def test_a_part_that_cannot_be_used_is_a_gap(killed, tmp_path, fault):
    part = killed.with_name(NAMES[1])
    part.write_bytes(
        part.read_bytes()[:999] if fault == "truncated" else write_capture(tmp_path / "x.h5").read_bytes()
    )
    (gap,) = recover_capture(killed).gaps
    assert (gap.first_seq, gap.next_seq, fault in gap.reason) == (25, 50, True)


def test_a_missing_end_is_told_and_cannot_be_resumed(tmp_path):
    path = write_capture(tmp_path / "run.h5", rotate_mb=0.01)
    (tmp_path / NAMES[3]).unlink()
    capture = open_capture(path)
    assert (capture.snapshots, capture.complete) == (75, False)
    assert (
        str(capture.gaps[0]) == "any snapshots from 75 on are missing: run.part0004.h5 is not in the folder"
    )
    for name in NAMES[:2]:
        with pytest.raises(InputError, match="not all of its capture"):
            CaptureWriter.resume(tmp_path / name)
