"""The whole chain, as a user runs it."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest

from daq.capture import open_capture
from tests.benches import exit_code, launch
from tests.waiting import wait_for

RYDAQ = [sys.executable, "-m", "rydaq"]


def lines_of(path):
    return [
        json.loads(line) for line in Path(path).read_text().splitlines(keepends=True) if line.endswith("\n")
    ]


def angles_of(line):
    return [source["angle_deg"] for source in line["sources"]]


def test_a_real_bench_is_rehearsed_on_emulators_and_marked_so(cli, tmp_path):
    bench, path = tmp_path / "bench.toml", tmp_path / "run.h5"
    cli("init", "--example", "multiplexer", bench)
    assert "[simulator]" not in bench.read_text()
    settings = ["--set", "stream.endpoint=tcp://127.0.0.1:0", "--set", "estimator.window=128"]
    run = cli("run", bench, "--simulate", "--windows", 1, "--out", path, "--json", *settings)
    assert run.code == 0, run.stderr
    assert angles_of(run.lines[0]) == pytest.approx([-8.05, 3.04, 9.96], abs=0.15)
    assert open_capture(path).run.simulated


def test_the_demo_finds_the_sources_and_replays_identically(cli, tmp_path):
    path = tmp_path / "demo.h5"
    demo = cli("demo", "--windows", 1, "--seed", 5, "--out", path, "--json")
    assert demo.code == 0, demo.stderr
    assert [(line["window"], line["method"]) for line in demo.lines] == [
        (0, "refined"),
        (0, "sic"),
        (0, "nnlasso"),
    ]
    for line in demo.lines:
        assert line["true_angles_deg"] == [-8.05, 3.04, 9.96]
        assert angles_of(line) == pytest.approx([-8.05, 3.04, 9.96], abs=0.15)
    for command in (["replay"], ["replay", "--refit"], ["estimate"]):
        assert cli(*command, path, "--json").stdout == demo.stdout

    facts = cli("inspect", path, "--json", "--verify").lines[0]
    assert [facts[key] for key in ("snapshots", "cells", "complete", "format_version")] == [1024, 64, True, 1]
    assert len(facts["instruments"]) == 16 and facts["same_sweep"]
    with h5py.File(path) as file:
        resolved = file["snapshots/status"][:] == 0
        ratio = file["snapshots/rabi_rad_s"][:][resolved] / file["truth/rabi_rad_s"][:][resolved]
    assert (
        resolved.mean() > 0.6 and np.median(np.abs(ratio - 1)) < 0.1
    )  # so fits and truth are of the same sweeps

    kept = path.stat().st_mtime_ns
    again = cli("demo", "--out", path)
    assert (again.code, "never overwritten" in again.stderr, path.stat().st_mtime_ns) == (2, True, kept)


def test_the_parts_run_apart_and_late_listeners_miss_nothing(cli, small_bench, tmp_path):
    path = tmp_path / "run.h5"
    unserved = cli("acquire", small_bench, "--out", path)
    assert (unserved.code, "rydaq simulate" in unserved.stderr, path.exists()) == (1, True, False)

    simulator = launch(tmp_path / "simulate", "simulate", small_bench, "--json")
    try:
        wait_for(lambda: (tmp_path / "simulate.out").exists() and lines_of(tmp_path / "simulate.out"))
        acquisition = launch(tmp_path / "acquire", "acquire", small_bench, "--windows", 3, "--out", path)
        wait_for(lambda: path.exists() and open_capture(path).complete)
        heard = cli("listen", small_bench, "--json")
        assert (heard.code, exit_code(acquisition)) == (0, 0)
    finally:
        simulator.terminate()
    assert exit_code(simulator) == 0
    assert [line["window"] for line in heard.lines] == [0, 0, 0, 1, 1, 1, 2, 2, 2]
    assert angles_of(heard.lines[0]) == pytest.approx(heard.lines[0]["true_angles_deg"], abs=0.5)
    assert cli("replay", path, "--json").stdout == heard.stdout


def test_a_restarted_acquisition_is_a_new_run(cli, small_bench, tmp_path):
    results = tmp_path / "results.jsonl"
    listener = launch(
        tmp_path / "listen",
        "listen",
        small_bench,
        "--follow",
        "--results",
        results,
        "--set",
        "stream.timeout_s=1",
    )
    for name in ("first.h5", "second.h5"):  # a window and a half each
        assert (
            cli("acquire", small_bench, "--simulate", "--snapshots", 192, "--out", tmp_path / name).code == 0
        )
    listener.terminate()
    assert exit_code(listener) == 0
    runs = [open_capture(tmp_path / name).run.run_id for name in ("first.h5", "second.h5")]
    first, second = (line for line in lines_of(results) if line["method"] == "refined")
    assert [(line["run_id"], line["window"], line["first_seq"]) for line in (first, second)] == [
        (run, 0, 0) for run in runs
    ]
    assert angles_of(first) == angles_of(second)  # the same seed


@pytest.fixture
def running(small_bench, tmp_path):
    """`rydaq run` with no end, once it has printed an estimate; and its acquisition process."""
    command = [
        *RYDAQ,
        "run",
        small_bench,
        "--json",
        "--out",
        tmp_path / "run.h5",
        "--set",
        "stream.timeout_s=1",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as parent:
        assert json.loads(parent.stdout.readline())["window"] == 0
        (child,) = psutil.Process(parent.pid).children()
        yield parent, child
        parent.kill()


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C cannot be sent to one process")
def test_ctrl_c_closes_the_capture(running, tmp_path):
    parent, child = running
    for process in (child, parent):  # a terminal signals both
        process.send_signal(signal.SIGINT)
    stderr = parent.communicate(timeout=90)[1]
    capture = open_capture(tmp_path / "run.h5")
    assert (parent.returncode, has_ended(child), "Traceback" in stderr) == (0, True, False)
    assert (capture.complete, capture.ending.reason) == (True, "Ctrl-C")


def test_a_dead_estimator_leaves_no_orphan(running, tmp_path):
    parent, child = running
    parent.kill()
    wait_for(lambda: has_ended(child))
    assert open_capture(tmp_path / "run.h5").complete


def test_a_dead_acquisition_ends_the_run_and_commands_name_the_cure(running, cli, tmp_path):
    (parent, child), path = running, tmp_path / "run.h5"
    live = cli("inspect", path, "--json").lines[0]
    assert (live["outcome"], live["complete"]) == ("recording", False)
    assert cli("replay", path, "--json").lines[0]["window"] == 0
    child.kill()
    stderr = parent.communicate(timeout=90)[1]
    assert (parent.returncode, "rydaq recover" in stderr, "Traceback" in stderr) == (1, True, False)
    for command in (["replay"], ["estimate"], ["inspect"], ["report", "--out", tmp_path / "report.html"]):
        assert "rydaq recover" in cli(*command, path).stderr
    assert cli("recover", path, "--json").lines[0]["snapshots"] >= live["snapshots"]
    assert cli("inspect", path, "--json").lines[0]["complete"] is False
    assert cli("replay", path).code == 0


def test_run_with_keys_admits_its_own_estimator(cli, small_bench, tmp_path):
    assert [cli("keygen", tmp_path / name).code for name in ("bench", "desk")] == [0, 0]
    keys = [
        f"stream.server_secret_key={tmp_path / 'bench.key_secret'}",
        f"stream.allowed_clients=['{tmp_path / 'desk.key'}']",
    ]
    done = cli(
        "run", small_bench, "--windows", 1, "--out", tmp_path / "run.h5", "--set", keys[0], "--set", keys[1]
    )
    assert (done.code, done.stdout.count("refined"), "(truth)" in done.stdout) == (0, 1, True)
    secret = (tmp_path / "bench.key_secret").read_text().split('"')[-2]
    assert secret.encode() not in (tmp_path / "run.h5").read_bytes()


@pytest.mark.parametrize("command", ["run", "acquire"])
def test_an_open_bind_stops_the_start(cli, small_bench, tmp_path, command):
    # Not an address of this host, so nothing could be bound even if the guard failed.
    done = cli(
        command,
        small_bench,
        "--out",
        tmp_path / "run.h5",
        "--set",
        "stream.endpoint=tcp://no-such-interface:5557",
    )
    assert (done.code, "rydaq keygen" in done.stderr, (tmp_path / "run.h5").exists()) == (2, True, False)
