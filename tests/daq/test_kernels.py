"""The cache of compiled kernels, tried on a small one in processes of their own."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import numpy as np
from daq.kernels import kernel

@kernel
def twice(value):
    return 2 * value

def double(values):
    values[0] = twice(values[0])

values = np.array([21.0])
compiled = kernel(double, notice="Compiling.")
compiled(values)
compiled(np.ones(1, np.int8))
print(values[0])
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM, "utf-8")

    def run(**variables):
        inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        environment = inherited | {"PYTHONPATH": os.pathsep.join(sys.path)} | variables
        done = subprocess.run([sys.executable, tmp_path / "program.py"], env=environment, capture_output=True)
        assert (done.returncode, done.stdout.strip()) == (0, b"42.0"), done.stderr
        return done.stderr.decode()

    return run


def test_a_first_start_says_that_it_compiles_and_a_damaged_cache_is_compiled_anew(run, tmp_path):
    assert "Compiling." in run()
    assert run() == ""
    code = min(tmp_path.glob("__pycache__/*.nbc"))
    content = code.read_bytes()
    code.write_bytes(content[:300] + bytes(2000) + content[2300:])
    assert "Compiling." in run()


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is moved by an XDG variable")
def test_no_folder_can_be_written(run, tmp_path):
    (tmp_path / "__pycache__").write_bytes(b"")  # a file in the folder's place stops even root
    assert "NUMBA_CACHE_DIR" in run(XDG_CACHE_HOME=str(tmp_path / "__pycache__" / "cache"))
