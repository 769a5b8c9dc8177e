import os
import shutil
import subprocess
import sys
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

from daq import InputError, RunError
from daq.capture import CaptureSettings, CaptureWriter, RunInfo, open_capture, recover_capture, recovery
from tests.conftest import ROOT
from tests.records import CELLS, as_if_killed, assert_holds, make_record, write_capture


@pytest.fixture
def interrupted(tmp_path):
    """The files as they stood while the writer had acknowledged 30 snapshots."""
    (tmp_path / "live").mkdir()
    with CaptureWriter(tmp_path / "live/run.h5", RunInfo(cells=CELLS)) as writer:
        for first_seq in (0, 10, 20):
            writer.append(make_record(first_seq, 10))
        return as_if_killed(writer, tmp_path / "dead")


def journal_of(path):
    return path.with_name(path.name + ".journal")


def test_recovery_gives_a_plain_file_marked_interrupted(interrupted, caplog):
    with pytest.raises(InputError, match="rydaq recover"):
        open_capture(interrupted)
    assert recover_capture(interrupted).changed
    assert list(interrupted.parent.iterdir()) == [interrupted] and "left out" not in caplog.text
    assert_holds(open_capture(interrupted), 30)
    with h5py.File(interrupted) as file:
        assert (file.attrs["outcome"], file.attrs["complete"]) == (b"interrupted", False)
    before = interrupted.read_bytes()
    assert not recover_capture(interrupted).changed
    assert interrupted.read_bytes() == before


def test_the_stored_version_1_journal_recovers(tmp_path):
    shutil.copy(ROOT / "tests/fixtures/interrupted-v1.h5.journal", tmp_path)
    recover_capture(tmp_path / "interrupted-v1.h5")
    assert_holds(open_capture(tmp_path / "interrupted-v1.h5"), 10, systematic=False)


@pytest.mark.parametrize("lost_bytes", [1, 100, 1200, 1600, 3000])
def test_a_half_written_record_is_left_out(interrupted, lost_bytes, caplog):
    journal = journal_of(interrupted)
    journal.write_bytes(journal.read_bytes()[:-lost_bytes])
    assert recover_capture(interrupted).warnings == ()
    assert "from snapshot 20 on, are left out" in caplog.text
    assert_holds(open_capture(interrupted), 20)


def test_another_runs_file_is_not_replaced(interrupted, tmp_path):
    other = write_capture(tmp_path / "other.h5", batches=1).read_bytes()
    interrupted.write_bytes(other)
    with pytest.raises(InputError, match="does not belong"):
        recover_capture(interrupted)
    assert interrupted.read_bytes() == other


def test_a_placeholder_without_its_journal_says_so(interrupted):
    journal_of(interrupted).unlink()
    with pytest.raises(InputError, match=r"run\.h5\.journal, which has them, is not beside it"):
        recover_capture(interrupted)


def test_a_live_capture_is_left_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(recovery, "WAIT_FOR_WRITER_S", 0)
    with CaptureWriter(tmp_path / "run.h5", RunInfo(cells=CELLS)) as writer:
        with pytest.raises(InputError, match="still being written"):
            recover_capture(tmp_path / "run.h5")
        writer.append(make_record(0, 5))
    assert_holds(open_capture(tmp_path / "run.h5"), 5)


def test_append_returns_only_after_the_sync(tmp_path, monkeypatch):
    with CaptureWriter(tmp_path / "run.h5", RunInfo(cells=CELLS)) as writer:
        seen, sync = [], os.fsync

        def watch(descriptor):
            seen.append((writer.capture.snapshots, os.fstat(descriptor).st_size))
            sync(descriptor)

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", watch)
            writer.append(make_record(0, 5))
        assert seen == [(0, journal_of(writer.path).stat().st_size)]  # all written, nothing yet offered


def test_the_writer_stops_while_there_is_room_to_close(tmp_path, monkeypatch):
    def free(folder):
        return SimpleNamespace(free=300_000 - sum(file.stat().st_size for file in tmp_path.iterdir()))

    monkeypatch.setattr(shutil, "disk_usage", free)
    with pytest.raises(RunError, match="nearly full"):
        write_capture(tmp_path / "run.h5", batches=100, min_free_mb=0.05)
    capture = open_capture(tmp_path / "run.h5")
    assert (capture.ending.outcome, capture.complete) == ("stopped", True)
    assert capture.snapshots >= 200
    assert_holds(capture, capture.snapshots)
    with pytest.raises(RunError, match="nearly full"):
        CaptureWriter(tmp_path / "next.h5", RunInfo(cells=CELLS), CaptureSettings(min_free_mb=1))
    assert list(tmp_path.iterdir()) == [tmp_path / "run.h5"]


WRITE_UNTIL_FULL = """
import resource, sys
from daq import RunError
from daq.capture import CaptureWriter, RunInfo
from tests.records import make_record
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[2]),) * 2)
try:
    with CaptureWriter(sys.argv[1], RunInfo(cells=4)) as writer:
        for seq in range(0, 10**6, 20):
            writer.append(make_record(seq, 20))
except RunError as error:
    print(seq, error)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs RLIMIT_FSIZE")
@pytest.mark.parametrize("limit_bytes", [20_000, 300_001])
def test_a_failed_write_loses_nothing_acknowledged(tmp_path, limit_bytes):
    path = tmp_path / "run.h5"
    command = [sys.executable, "-B", "-c", WRITE_UNTIL_FULL, path, str(limit_bytes)]
    done = subprocess.run(
        command, cwd=ROOT, capture_output=True, text=True, check=True
    )  # HDF5 must not crash
    acknowledged, message = done.stdout.split(" ", 1)
    assert "File too large" in message
    assert journal_of(path).exists() == ("rydaq recover" in message)
    recover_capture(path)
    assert not open_capture(path).complete
    assert_holds(open_capture(path), int(acknowledged))
    assert np.isclose(int(acknowledged), limit_bytes / 400, rtol=0.4)


@pytest.fixture
def small_disk(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=2m", "rydaq-test", tmp_path]
    if sys.platform != "linux" or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small file system needs Linux and root")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def test_a_disk_that_another_program_fills(small_disk):
    path, ballast = small_disk / "run.h5", small_disk / "ballast"
    settings = CaptureSettings(min_free_mb=0)
    with (
        pytest.raises(RunError, match=r"No space left.*rydaq recover"),
        CaptureWriter(path, RunInfo(cells=CELLS), settings) as writer,
    ):
        writer.append(make_record(0, 500))
        ballast.write_bytes(bytes(shutil.disk_usage(small_disk).free))
        writer.append(make_record(500, 500))
    with pytest.raises(RunError, match="Nothing is lost"):
        recover_capture(path)
    ballast.unlink()
    recover_capture(path)
    assert_holds(open_capture(path), 500)
    assert not open_capture(path).complete
