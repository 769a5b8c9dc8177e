import json
import os
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import pytest

from rydaq.cli import main
from tests.benches import write_small_bench

ROOT = Path(__file__).parent.parent


def pytest_addoption(parser):
    parser.addoption("--resource", help="VISA or serial address of a real instrument, for the hardware tests")
    parser.addoption("--driver", help="name of that instrument's driver")


def pytest_sessionstart(session):
    """In a fresh clone, compile the kernels once, and not under the first tests' time limits."""
    if not hasattr(session.config, "workerinput") and not session.config.option.collectonly:
        import_module("tests.warm_start")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """A logged file name that is not UTF-8 cannot be sent from a worker as it is."""
    report = yield
    report.sections = [
        (name, text.encode(errors="backslashreplace").decode()) for name, text in report.sections
    ]
    return report


@pytest.fixture(scope="session")
def unavailable():
    """Call with a reason when something that CI provides is absent: skips, but fails when CI=true."""
    return pytest.fail if os.environ.get("CI") == "true" else pytest.skip


@pytest.fixture(scope="session")
def shared_data(unavailable):
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        unavailable("the reference data in ../shared are absent")
    return folder


@dataclass
class Outcome:
    code: int
    stdout: str
    stderr: str

    @property
    def lines(self):
        return [json.loads(line) for line in self.stdout.splitlines()]


@pytest.fixture
def cli(capfd):
    """Run a rydaq command in this process."""

    def run(*arguments):
        capfd.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Outcome(stopped.value.code or 0, *capfd.readouterr())

    return run


@pytest.fixture
def small_bench(tmp_path):
    """A simulated bench of 16 cells on four scopes, on free ports, with sources at -7 and 8 degrees."""
    return write_small_bench(tmp_path / "bench.toml")
