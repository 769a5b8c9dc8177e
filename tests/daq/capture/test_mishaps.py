"""Other programs, other systems and careless hands, while a capture is written or read."""

import errno
import os
import shutil
import stat
import subprocess
import sys

import h5py
import pytest

from daq import InputError, RunError, safe_files
from daq.capture import CaptureSettings, CaptureWriter, RunInfo, open_capture, recover_capture, recovery
from tests.mishaps import failing, hold
from tests.records import CELLS, as_if_killed, assert_holds, make_record, write_capture

posix_only = pytest.mark.skipif(
    sys.platform == "win32", reason="Windows deletes no open file, and has no flock"
)


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(safe_files, "HELD_PATIENCE_S", 0.05)
    monkeypatch.setattr(recovery, "WAIT_FOR_WRITER_S", 0)
    (tmp_path / "live").mkdir()
    return tmp_path / "live/run.h5"


@posix_only
@pytest.mark.parametrize("then", ["append", "read", "close"])
def test_files_that_are_deleted_under_the_writer_come_back(path, tmp_path, then, caplog):
    with CaptureWriter(path, RunInfo(cells=CELLS)) as writer:
        writer.append(make_record(0, 1100))
        for file in list(path.parent.iterdir()):
            file.unlink()
        if then == "append":
            writer.append(make_record(1100, 5))
            assert recover_capture(as_if_killed(writer, tmp_path / "dead")).snapshots == 1105
        if then == "read":
            assert_holds(writer.capture, 1100)
    assert_holds(open_capture(path), 1105 if then == "append" else 1100)
    assert "is put back" in caplog.text and list(path.parent.iterdir()) == [path]


@posix_only
def test_a_journal_that_is_gone_for_good_is_not_called_safe(path):
    with (
        pytest.raises(RunError, match="journal is gone"),
        CaptureWriter(path, RunInfo(cells=CELLS)) as writer,
    ):
        writer.append(make_record(0, 5))
        shutil.rmtree(path.parent)


@posix_only
def test_a_deleted_lock_file_does_not_let_recovery_in(path):
    with CaptureWriter(path, RunInfo(cells=CELLS), CaptureSettings(rotate_mb=0.01)) as writer:
        for seq in (0, 25):
            writer.append(make_record(seq, 25))
        path.with_name("run.h5.lock").unlink()
        for name in ("run.h5", "run.part0002.h5"):
            assert not open_capture(path.with_name(name)).needs_recovery
            with pytest.raises(InputError, match="still being written"):
                recover_capture(path.with_name(name))
        writer.append(make_record(50, 25))
    assert_holds(open_capture(path), 75)


@pytest.mark.parametrize("rotate_mb", [0.01, 100])
@pytest.mark.parametrize(
    ("name", "writable", "left"), [("run.h5", True, 0), ("run.h5", False, 1), ("run.h5.journal", True, 1)]
)
def test_a_file_that_a_viewer_holds_stops_nothing(path, monkeypatch, caplog, rotate_mb, name, writable, left):
    with monkeypatch.context() as patch:
        with CaptureWriter(path, RunInfo(cells=CELLS), CaptureSettings(rotate_mb=rotate_mb)) as writer:
            refusals = hold(patch, name, writable=writable)
            for seq in (0, 25, 50):
                writer.append(make_record(seq, 25))
        assert refusals and len(list(path.parent.glob("*.journal"))) == left == bool(caplog.text)
        assert open_capture(path).complete
        assert_holds(open_capture(path), 75)
    assert recover_capture(path).changed == bool(left)
    assert open_capture(path).complete and sorted(path.parent.iterdir()) == open_capture(path).parts
    with h5py.File(path) as file:
        assert len(file["snapshots/seq"]) == (25 if rotate_mb < 1 else 75)


def test_a_failure_of_the_hdf5_library_stops_nothing_and_both_troubles_are_told(path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(h5py.Group, "create_dataset", lambda *_, **__: int("broken"))
        with (
            pytest.raises(RunError, match=r"the scope died; .*broken.*rydaq recover"),
            CaptureWriter(path, RunInfo(cells=CELLS), CaptureSettings(rotate_mb=0.01)) as writer,
        ):
            for seq in range(0, 100, 25):
                writer.append(make_record(seq, 25))
            raise RunError("the scope died")
    assert not recover_capture(path).warnings
    assert_holds(open_capture(path), 100)


@posix_only
@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_share_without_locks_or_folder_sync_records_with_warnings(path, monkeypatch, caplog, code):
    import fcntl

    def on_the_share(original, code, applies):
        return lambda file, *more: (failing(code) if applies(os.fstat(file)) else original)(file, *more)

    def is_our_lock(status):
        return any(os.path.samestat(status, lock.stat()) for lock in path.parent.glob("*.lock"))

    monkeypatch.setattr(fcntl, "flock", on_the_share(fcntl.flock, code, is_our_lock))
    monkeypatch.setattr(os, "fsync", on_the_share(os.fsync, errno.EINVAL, lambda s: stat.S_ISDIR(s.st_mode)))
    monkeypatch.setattr(shutil, "disk_usage", failing(errno.ENOSYS))
    with CaptureWriter(path, RunInfo(cells=CELLS)) as writer:
        writer.append(make_record(0, 5))
        with pytest.raises(InputError, match="still being written"):
            recover_capture(path)
    assert "no file locks" in caplog.text and "cannot be synced" in caplog.text
    assert len(open_capture(path).events) == 2 and list(path.parent.iterdir()) == [path]
    assert_holds(open_capture(path), 5)


@posix_only
def test_macos_gets_its_full_sync(path, monkeypatch):
    import fcntl

    synced_bytes = []
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    with CaptureWriter(path, RunInfo(cells=CELLS)) as writer, monkeypatch.context() as patch:
        patch.setattr(
            fcntl, "fcntl", lambda file, command: synced_bytes.append((command, os.fstat(file).st_size))
        )
        writer.append(make_record(0, 5))
        assert synced_bytes == [(51, path.with_name("run.h5.journal").stat().st_size)]


def test_a_capture_that_is_open_elsewhere_is_not_called_corrupt(path, monkeypatch):
    write_capture(path)
    with h5py.File(path):  # as in the user's notebook
        assert_holds(open_capture(path), 100)
    code = "import h5py, sys; file = h5py.File(sys.argv[1], 'r+'); print(flush=True); input(); file.close()"
    with subprocess.Popen(
        [sys.executable, "-c", code, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as editor:
        editor.stdout.readline()
        with pytest.raises(InputError, match="open in another program"):
            open_capture(path)
        editor.communicate(b"\n")
    monkeypatch.setattr(h5py, "File", failing(errno.EACCES))
    with pytest.raises(InputError, match=r"cannot be read.*another program may have it open"):
        open_capture(path)
