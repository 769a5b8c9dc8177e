"""What every command shares: help, logging, --json and the last word on an error."""

import subprocess
import sys

import pytest

from rydaq.cli.app import TASKS, build_command
from rydaq.terminal import warn
from tests.conftest import ROOT
from tests.rydaq.lab_benches import PROBE, write

CAPTURE = ROOT / "tests/fixtures/capture-v1.h5"
CHATTY_LIBRARY = """
import atexit, os, sys
import daq.drivers
from rydaq.__main__ import main

def describe(original=daq.drivers.describe_drivers):
    print("from Python")
    os.write(1, b"from C\\n")
    os.system("echo from a child")
    atexit.register(print, "at exit")
    return original()

daq.drivers.describe_drivers = describe
sys.argv[1:] = ["drivers", "--json"]
main()
"""


def test_help_lists_every_command_under_a_task(cli):
    assert sorted(name for names in TASKS.values() for name in names) == sorted(build_command().commands)
    shown = cli("--help").stdout
    assert all(f"{task}:" in shown for task in TASKS) and "--install-completion" in shown


def test_nothing_that_a_library_prints_reaches_json():
    done = subprocess.run([sys.executable, "-c", CHATTY_LIBRARY], capture_output=True, text=True, check=True)
    assert done.stdout and all(line.startswith('{"') for line in done.stdout.splitlines())
    assert [line.strip() for line in done.stderr.splitlines()] == [
        "from Python",
        "from C",
        "from a child",
        "at exit",
    ]


def test_tracebacks_are_kept_for_those_who_ask(cli, tmp_path):
    missing, log = tmp_path / "missing.toml", tmp_path / "log.txt"
    assert "Traceback" not in cli("doctor", missing, "--log", log).stderr
    assert "Traceback" in log.read_text() and "missing.toml" in log.read_text()
    assert "Traceback" in cli("-v", "doctor", missing).stderr
    assert "Traceback" not in cli("doctor", missing).stderr


def test_the_log_holds_the_instruments_traffic(cli, tmp_path):
    done = cli("doctor", write(tmp_path / "b.toml", PROBE), "--simulate", "--log", tmp_path / "log.txt")
    assert (done.code, "*IDN?" in done.stderr) == (0, False)
    assert "*IDN?" in (tmp_path / "log.txt").read_text()


def test_a_warning_is_not_repeated_at_once(cli, monkeypatch):
    monkeypatch.setattr("daq.drivers.describe_drivers", lambda: [warn(text) for text in "aba"][:0])
    assert cli("drivers", "--json").stderr.split() == ["warning:", "a", "warning:", "b"]


def test_lack_of_memory_is_one_line(cli, monkeypatch):
    import numpy as np

    monkeypatch.setattr("daq.drivers.describe_drivers", lambda: np.empty(2**58, np.uint8))
    done = cli("drivers")
    assert (done.code, done.stderr.count("\n"), "not enough free memory" in done.stderr) == (1, 1, True)


@pytest.mark.parametrize("command", ["report", "export"])
def test_a_failed_write_leaves_no_partial_file(cli, tmp_path, command):
    resource = pytest.importorskip("resource")
    assert cli(command, CAPTURE, "--out", tmp_path / "whole").code == 0
    before, limits = (tmp_path / "whole").read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2, limits[1]))
    try:
        codes = [cli(command, CAPTURE, "--out", tmp_path / name, "--force").code for name in ("new", "whole")]
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert codes == [1, 1]
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"whole": before}
