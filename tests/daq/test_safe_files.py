import errno
import os
import sys

import pytest

from daq import InputError, RunError, safe_files
from daq.safe_files import atomic_write
from tests.mishaps import failing, hold


@pytest.fixture
def path(tmp_path):
    (tmp_path / "report.html").write_text("old")
    return tmp_path / "report.html"


def write(path, **options):
    with atomic_write(path, **options) as file:
        file.write(b"new")


def contents(folder):
    return [file.read_text() for file in folder.iterdir()]


def test_a_failure_leaves_the_old_file_and_nothing_else(path, monkeypatch):
    with pytest.raises(ZeroDivisionError), atomic_write(path) as file:
        file.write(bytes(1 // 0))
    with pytest.raises(InputError, match="not overwritten"):
        write(path, overwrite=False)
    with pytest.raises(InputError, match="does not exist"):
        write(path.parent / "absent/report.html")
    monkeypatch.setattr(os, "fsync", failing(errno.ENOSPC))
    with pytest.raises(RunError, match=r"report\.html: No space left"):
        write(path)
    assert contents(path.parent) == ["old"]


def test_a_short_hold_is_waited_out_and_a_long_one_is_named(path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(safe_files, "HELD_PATIENCE_S", 0.05)
        hold(patch, path.name)
        with pytest.raises(RunError, match="another program may have it open"):
            write(path)
    refusals = hold(monkeypatch, path.name, for_s=0.2)
    write(path)
    assert refusals and contents(path.parent) == ["new"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs links and modes")
def test_a_link_and_a_mode_are_kept(path):
    path.chmod(0o600)
    (link := path.with_name("latest.html")).symlink_to(path)
    write(link)
    assert (link.is_symlink(), path.read_text(), path.stat().st_mode & 0o777) == (True, "new", 0o600)
