"""Files saved by real oscilloscopes, against values that were read from them by other means."""

import json

import numpy as np
import pytest

from daq.errors import InputError
from daq.traces import describe_traces, read_traces


@pytest.fixture(scope="module")
def exports(shared_data):
    return shared_data / "scope-exports"


def test_every_export_has_its_listed_values(exports):
    lines = (exports / "SOURCES.md").read_text(encoding="utf-8").splitlines()
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]
    listed = [row for row in rows if len(row) == 7 and (exports / row[0]).is_file()]
    assert len(listed) == len(list(exports.iterdir())) - 1
    for name, samples, channels, dt_s, t0_s, first, last in listed:
        found = describe_traces(exports / name)
        sizes = [int(word) for word in samples.split() if word.isdigit()]
        assert [found["samples"], found["sweeps"]] == [*sizes, 1][:2], name
        assert found["channels"] == channels.split(", "), name
        assert [found["dt_s"], found["axis_range"][0]] == pytest.approx(
            [float(dt_s), float(t0_s)], 1e-5, 0
        ), name
        for key, volts in (("first_volts", first), ("last_volts", last)):
            assert found[key] == pytest.approx([float(word) for word in volts.split(",")], 1e-5, 0), name
        assert len(found["warnings"]) == ("cut" in name), name


@pytest.mark.parametrize("name", ["lecroy_wr64xi_sequence.trc", "tek_math_envelope.isf"])
def test_binary_samples_agree_with_another_reader(exports, name):
    from RigolWFM import Wfm

    expected = Wfm.from_file(str(exports / name)).channels[0].volts
    if name.endswith("isf"):
        expected = expected.reshape(-1, 2).mean(axis=1)
    np.testing.assert_allclose(read_traces(exports / name).values.ravel(), expected, atol=1e-7)


@pytest.mark.parametrize("name", ["lecroy_wr64xi_sequence.trc", "tek_math_envelope.isf"])
def test_binary_cut_anywhere_is_refused_as_truncated(exports, tmp_path, name):
    data = (exports / name).read_bytes()
    for size in (*range(20, 700, 7), len(data) // 2, len(data) - 4):
        (tmp_path / name).write_bytes(data[:size])
        with pytest.raises(InputError, match="is truncated"):
            read_traces(tmp_path / name)


def test_npz_gives_one_sweep_a_row(shared_data):
    path = shared_data / "rydiqule" / "cs_probe_scan.npz"
    traces = read_traces(path)
    with np.load(path) as arrays:
        np.testing.assert_array_equal(traces.values[0], arrays["transmission"])
        np.testing.assert_array_equal(traces.axis, arrays["detuning_hz"])


def test_every_laboratory_file_has_its_listed_values(shared_data):
    folder = shared_data / "lab-files"
    for name, expected in json.loads((folder / "expected.json").read_text())["files"].items():
        traces = read_traces(folder / name)
        assert traces.channels == tuple(expected["channels"]), name
        assert traces.values.shape[1:] == (expected.get("n_segments", 1), expected["n_samples"]), name
        found = {"dt_s": traces.dt_s, "t0_s": traces.axis[0]}
        found |= {"first_volts": traces.values[:, 0, 0], "last_volts": traces.values[:, -1, -1]}
        found["first_index_above_1p6_volts"] = (traces.values[0] > 1.6).argmax(axis=1)
        found["first_index_below_5_volts"] = (traces.values[0, 0] < 5).argmax()
        for key in found.keys() & expected.keys():
            np.testing.assert_allclose(found[key], expected[key], 1e-6, err_msg=f"{name}: {key}")
        if "volts_p5_p95" in expected:  # the file lacks its scale, so the warning's bounds must hold
            levels = np.percentile(traces.values, [5, 95], axis=(1, 2)).T
            assert "15% and a division off" in traces.warnings[0]
            np.testing.assert_allclose(np.diff(levels), np.diff(expected["volts_p5_p95"]), rtol=0.15)
            np.testing.assert_allclose(levels, expected["volts_p5_p95"], atol=1.0)  # at 1 V a division
        assert bool(traces.warnings) == name.startswith(("rigol", "owon")), name


def test_typed_traces(shared_data):
    lock_in = read_traces(shared_data / "typed" / "trace_lockin_drifting_frequency.csv")
    assert (lock_in.channels, len(lock_in.axis), lock_in.dt_s) == (("R",), 200, pytest.approx(1e-3))
    labview = read_traces(shared_data / "typed" / "trace_no_x_column.lvm")
    assert (len(labview.axis), labview.dt_s) == (400, pytest.approx(25e-6))
