"""The recording goes on, whatever a driver, a side file or the clock does; and Ctrl-C always gets out."""

import errno
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import numpy as np
import psutil
import pytest

from daq import InstrumentError, RunError, Status
from daq.acquisition import Acquisition, Fitting, read_and_fit
from daq.capture import CaptureWriter, open_capture, recover_capture
from daq.fit import CellFitter
from daq.readout import Readout
from estimator.service import result_file
from rydaq.bench import load_bench
from rydaq.recording import new_capture
from rydaq.simulation import simulated
from tests.conftest import ROOT
from tests.mishaps import failing
from tests.waiting import wait_for

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C cannot be sent to one process")
NOISY_DRIVER = """
import os
from daq.readout import Readout
read = Readout.read
def noisy(*arguments):
    print('{"error": "é"}\\n' + "chatter " * 20_000, end="")
    os.write(2, b"\\xff" * 100_000)
    return read(*arguments)
Readout.read = noisy
"""
HANGING = """
import pathlib, threading
from daq.acquisition import {0}
original, calls = {0}.{1}, []
def hang(*arguments):
    calls.append(1)
    if len(calls) > {2}:
        pathlib.Path(__file__).with_name("hung").touch()
        threading.Event().wait()
    return original(*arguments)
{0}.{1} = hang
"""


def inject(code, folder, monkeypatch):
    """Into every Python process that is started from now on."""
    (folder / "sitecustomize.py").write_text(code, encoding="utf-8")
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(folder), str(ROOT)]))


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_a_noisy_driver_a_strange_name_and_a_failing_result_file(cli, small_bench, tmp_path, monkeypatch):
    inject(NOISY_DRIVER, tmp_path, monkeypatch)
    (folder := tmp_path / os.fsdecode(b"caf\xe9")).mkdir()
    path, write, written = folder / os.fsdecode(b"\xff.h5"), result_file.write_all, []

    def write_once(*arguments):
        written.append((failing(errno.ENOSPC) if written else write)(*arguments))

    monkeypatch.setattr(result_file, "write_all", write_once)
    (bench := folder / "bench.toml").write_text(small_bench.read_text() + '[capture]\ndirectory = "."\n')
    done = cli("run", bench, "--windows", 5, "--out", path, "--json", "--results", folder / "r.jsonl")
    assert (done.code, {line["window"] for line in done.lines} >= {0}) == (1, True), done.stderr
    assert "chatter" in done.stderr and "No space left" in done.stderr
    assert (open_capture(path).snapshots, open_capture(path).ending.outcome) == (5 * 128, "finished")


@contextmanager
def hung(folder, monkeypatch, where, *arguments):
    """A command whose acquisition hangs for good."""
    inject(HANGING.format(*where), folder, monkeypatch)
    command = [sys.executable, "-m", "rydaq", *arguments, "--simulate", "--out", folder / "run.h5"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for(lambda: (folder / "hung").exists() or process.poll() is not None)
            children = psutil.Process(process.pid).children()
            yield process
            assert not any(child.is_running() for child in children)
        finally:
            for each in [*children, process]:
                if each is process or each.is_running():
                    each.kill()


@posix_only
@pytest.mark.parametrize("command", ["run", "acquire"])
def test_a_second_ctrl_c_leaves_a_driver_that_hangs(small_bench, tmp_path, monkeypatch, command):
    with hung(tmp_path, monkeypatch, ("Readout", "read", 4), command, small_bench) as process:
        process.send_signal(signal.SIGINT)
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.5)
        process.send_signal(signal.SIGINT)
        stderr = process.communicate(timeout=60)[1]
    assert process.returncode and "rydaq recover" in stderr and "Traceback" not in stderr
    assert recover_capture(tmp_path / "run.h5").snapshots > 0


@posix_only
def test_one_ctrl_c_leaves_a_start_that_hangs(small_bench, tmp_path, monkeypatch):
    with hung(tmp_path, monkeypatch, ("CellFitter", "warm_up", 0), "run", small_bench) as process:
        process.send_signal(signal.SIGINT)
        stderr = process.communicate(timeout=60)[1]
    assert (process.returncode, "before anything was recorded" in stderr) == (0, True)
    assert not list(tmp_path.glob("run.h5*"))


def test_a_clock_that_is_set_back_leaves_the_times_even_and_is_logged(small_bench, tmp_path, monkeypatch):
    path, true_ns, setback_ns = tmp_path / "run.h5", time.time_ns, [0]
    monkeypatch.setattr(time, "time_ns", lambda: true_ns() - setback_ns[0])
    with simulated(load_bench(small_bench)) as bench:
        fitting = Fitting(CellFitter(bench.fit, bench.sweep, 16), threads=1)
        for begin in (lambda: new_capture(path, bench), lambda: CaptureWriter.resume(path)):
            with Readout(bench, 16, bench.sweep.duration_s) as readout, begin() as writer:
                acquisition = Acquisition(readout, fitting, writer)
                assert acquisition.take(5) == 5
                setback_ns[0] += 3600 * 10**9
                assert acquisition.take(5) == 5
    capture = open_capture(path)
    intervals_s = np.diff(capture.read().snapshots.time_utc_ns) / 1e9
    assert len(intervals_s) == 19 and intervals_s.min() > 1e-6 and intervals_s.max() < 300
    assert [event.seq for event in capture.events if "set back" in event.message] == [5, 10, 15]


def test_traces_outlast_a_fit_that_fails_and_their_steps_outlast_a_refit(
    cli, small_bench, tmp_path, monkeypatch
):
    with (
        simulated(load_bench(small_bench)) as bench,
        Readout(bench, 16, bench.sweep.duration_s) as readout,
        new_capture(tmp_path / "run.h5", bench, metadata={"horn": "B"}) as writer,
    ):
        fitter = CellFitter(bench.fit, bench.sweep, 16)
        monkeypatch.setattr(fitter, "fit", lambda *_: 1 / 0)
        acquisition = Acquisition(readout, Fitting(fitter, threads=1), writer)
        for labels in ({"power_dbm": -np.inf}, {}, {"angle_deg": 5}):
            writer.begin_step(**labels)
            acquisition.take(3)
    failed = open_capture(writer.path)
    assert (failed.read().snapshots.status == Status.POOR_FIT).all()
    assert any("ZeroDivisionError" in event.message for event in failed.events)
    assert cli("refit", writer.path, "--out", tmp_path / "new", "--config", small_bench).code == 0
    refitted = open_capture(tmp_path / "new/run.h5")
    batch = refitted.read().snapshots
    resolved = batch.status == Status.OK
    assert resolved.mean() > 0.5 and np.isfinite(batch.systematic_rad_s[resolved]).all()
    assert (len(refitted.steps), refitted.steps, refitted.run.metadata) == (2, failed.steps, {"horn": "B"})


def test_when_a_scope_and_the_disk_fail_both_are_told(small_bench, monkeypatch):
    scope_died = threading.Event()

    def keep(record, warnings):
        scope_died.wait()
        raise RunError("the disk is full")

    def read_once(count):
        if batches:
            return batches.pop()
        scope_died.set()
        raise InstrumentError("the scope died")

    with simulated(load_bench(small_bench)) as bench, Readout(bench, 16, bench.sweep.duration_s) as readout:
        batches = [readout.read(1)]
        monkeypatch.setattr(readout, "read", read_once)
        with pytest.raises(InstrumentError, match="the scope died\nerror: the disk is full"):
            read_and_fit(readout, Fitting(CellFitter(bench.fit, bench.sweep, 16)), 5, keep)
