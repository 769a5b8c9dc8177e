import csv
import subprocess
import sys

import numpy as np
import pytest

import rydaq
from tests.conftest import ROOT
from tests.rydaq.lab_benches import PROBE, PROBE_V_PER_M, write


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    path = write(tmp_path_factory.mktemp("probe") / "bench.toml", PROBE)
    with rydaq.connect(path, simulate=True, changes={"acquisition.batch_sweeps": 4}) as connected:
        yield connected


@pytest.fixture(scope="module")
def recorded(bench, tmp_path_factory):
    return bench.record(
        tmp_path_factory.mktemp("run") / "run.h5", 10, {"cell": "A7", "oven_c": np.float32(40)}
    )


def test_importing_and_help_load_nothing_heavy():
    script = (
        "import sys, rydaq.cli; print(rydaq.__version__, *{'numba', 'h5py', 'pydantic'} & {*sys.modules})"
    )
    version, *heavy = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert (version[0].isdigit(), heavy) == (True, [])


def test_a_script_named_daq_is_told_why_it_fails(tmp_path):
    script = write(tmp_path / "daq.py", "import rydaq\nrydaq.load('run.h5')")
    failure = subprocess.run([sys.executable, script], capture_output=True, text=True).stderr
    assert "daq.py hides rydaq's package" in failure


def test_every_public_name_exists_and_is_documented():
    assert [name for name in rydaq.__all__ if not getattr(rydaq, name).__doc__] == []
    assert (ROOT / "rydaq/py.typed").exists()


@pytest.mark.parametrize("count", [1, 7])
def test_measure_gives_exactly_that_many_fields(bench, count):
    data = bench.measure(count)
    assert data.rabi_rad_s.shape == (count, 2)
    assert data.field_v_per_m == pytest.approx(np.full((count, 2), PROBE_V_PER_M), rel=0.01)
    assert len(np.unique(data.field_v_per_m)) == 2 * count


@pytest.mark.parametrize("count", [0, -1, 2.5, True, None])
def test_a_bad_count_is_refused(bench, count):
    with pytest.raises(rydaq.InputError, match="whole number"):
        bench.measure(count)


def test_a_field_probe_has_no_angles(bench):
    with pytest.raises(rydaq.InputError, match="field probe"):
        next(bench.estimates())


def test_the_bench_measures_again_after_a_failure(bench, recorded):
    with pytest.raises(rydaq.InputError, match="never overwritten"):
        bench.record(recorded.path, 1)
    assert len(bench.measure(2)) == 2


@pytest.mark.parametrize(
    "rows", [slice(2, 7), slice(None, None, -3), slice(-2, None), slice(5, 5), slice(1, 99, 4)]
)
def test_slices_are_numpy_s(recorded, rows):
    assert np.array_equal(recorded[rows].rabi_rad_s, recorded.rabi_rad_s[rows])
    assert np.array_equal(recorded[rows].snapshot, np.arange(10)[rows])
    assert f"{len(recorded[rows])} snapshots x 2 cells" in repr(recorded[rows])


def test_tables_hold_the_same_numbers(recorded):
    pytest.importorskip("xarray")
    data = rydaq.load(recorded.path, 3)
    dataset, frame = data.to_xarray(), data.to_pandas()
    assert dataset.attrs == data.metadata == {"cell": "A7", "oven_c": 40}
    assert dataset.field_v_per_m.units == "V/m"
    assert dataset.field_v_per_m.sel(snapshot=4, cell=1) == recorded.field_v_per_m[4, 1]
    assert frame.loc[(4, 1), ["field_v_per_m", "status"]].tolist() == [recorded.field_v_per_m[4, 1], "ok"]
    assert sum(len(sweeps.volts) for sweeps in data.traces(0)) == 7


def test_a_released_capture_loads():
    data = rydaq.load(ROOT / "tests/fixtures/capture-v1.h5")
    assert data.field_v_per_m.shape == (len(data), data.cells) and np.isfinite(data.field_v_per_m).any()


def test_export_writes_a_row_per_snapshot_and_keeps_an_earlier_file(cli, recorded):
    assert cli("export", recorded.path).code == 0
    with recorded.path.with_suffix(".csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["field_v_per_m_1"]) for row in rows] == pytest.approx(recorded.field_v_per_m[:, 1])
    assert (rows[0]["time_s"], rows[9]["snapshot"], rows[9]["status_0"]) == ("0.000000", "9", "ok")
    assert cli("export", recorded.path).code == 2
    assert cli("export", recorded.path, "--out", recorded.path, "--force").code == 2
