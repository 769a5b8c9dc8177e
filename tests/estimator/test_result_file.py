import errno
import os

import pytest

from daq import RunError, safe_files
from estimator.service.result_file import ResultFile
from tests.mishaps import failing, hold


def add(file, window):
    file.write("run", [{"window": window}], {"next": window + 1})


def test_a_held_bookmark_stops_nothing_and_the_file_still_resumes(tmp_path, monkeypatch):
    path = tmp_path / "results.jsonl"
    with ResultFile(path, "settings") as file:
        add(file, 0)
    with monkeypatch.context() as patch:
        refusals = hold(patch, "results.jsonl.resume", for_s=0.2)
        with ResultFile(path, "settings") as file:
            patch.setattr(safe_files, "HELD_PATIENCE_S", 0)
            hold(patch, "results.jsonl.resume")
            add(file, 1)
    assert refusals and path.read_text() == '{"window": 0}\n{"window": 1}\n'
    with ResultFile(path, "settings") as file:
        add(file, file.checkpoint("run")["next"])
    assert path.read_text() == '{"window": 0}\n{"window": 1}\n'
    assert sorted(file.name for file in tmp_path.iterdir()) == ["results.jsonl", "results.jsonl.resume"]


def test_a_failed_write_leaves_only_whole_lines(tmp_path, monkeypatch):
    with pytest.raises(RunError, match="No space left"), ResultFile(tmp_path / "r.jsonl", "settings") as file:
        add(file, 0)
        monkeypatch.setattr(os, "fsync", failing(errno.ENOSPC))
        add(file, 1)
    assert (tmp_path / "r.jsonl").read_text() == '{"window": 0}\n'
