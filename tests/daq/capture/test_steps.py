import math
from datetime import date

import h5py
import numpy as np
import pytest
import xarray

from daq import InputError
from daq.capture import CaptureSettings, CaptureWriter, RunInfo, Step, open_capture, recover_capture
from daq.run import checked_metadata
from tests.records import CELLS, as_if_killed, assert_holds, make_record, rabi_of, write_capture

STEPS = [
    Step(0, 20, {"power_dbm": -math.inf}),
    Step(20, 60, {"angle_deg": -2.5, "power_dbm": 3.0}),
    Step(80, 100, {"angle_deg": 0.0}),
]


def scan(writer, start=0, stop=100):
    labels = {60: {}} | {step.first_seq: step.labels for step in STEPS}
    for seq in range(start, stop, 20):
        if seq in labels:
            writer.begin_step(angle_deg=99)  # overruled before it got a snapshot
            writer.begin_step(**labels[seq])
        writer.append(make_record(seq, 20))


@pytest.mark.parametrize("rotate_mb", [0.01, 100])
def test_steps_and_metadata_survive_a_crash_and_the_scan_goes_on(tmp_path, rotate_mb):
    (tmp_path / "live").mkdir()
    run, settings = RunInfo(cells=CELLS, metadata={"cell": "Rb №2"}), CaptureSettings(rotate_mb=rotate_mb)
    with CaptureWriter(tmp_path / "live/run.h5", run, settings) as writer:
        scan(writer, stop=20)
        writer.log("kept")
        path = as_if_killed(writer, tmp_path / "dead")
    with CaptureWriter.resume(path, settings) as writer:
        assert writer.capture.steps == STEPS[:1]
        scan(writer, 20, 60)
    with CaptureWriter.resume(path, settings) as writer:
        writer.append(make_record(60, 20))  # not part of the step that was open
        scan(writer, 80)
        assert open_capture(path).steps == STEPS
    capture = open_capture(path)
    assert (capture.steps, capture.run, capture.complete) == (STEPS, run, True)
    assert [event.message for event in capture.events] == ["kept"]
    assert sorted(path.parent.iterdir()) == capture.parts
    assert_holds(capture, 100)
    assert not recover_capture(path).changed


def test_a_live_capture_cannot_be_resumed(tmp_path, monkeypatch):
    monkeypatch.setattr("daq.capture.recovery.WAIT_FOR_WRITER_S", 0)
    with (
        CaptureWriter(tmp_path / "run.h5", RunInfo(cells=CELLS)),
        pytest.raises(InputError, match="being wr"),
    ):
        CaptureWriter.resume(tmp_path / "run.h5")


@pytest.mark.parametrize("labels", [{"angle_deg": "left"}, {"a/b": 1}, {"first_seq": 1}])
def test_labels_are_numbers_with_plain_names(tmp_path, labels):
    with CaptureWriter(tmp_path / "run.h5", RunInfo(cells=CELLS)) as writer:
        with pytest.raises(InputError, match="labels must be numbers"):
            writer.begin_step(**labels)
        assert writer.capture.steps == []


def test_metadata_become_plain_json_or_are_refused():
    notes = {"gains": np.arange(2), "day": date(2026, 1, 2), "loss_db": math.nan, 3: ("caf\udce9",)}
    assert checked_metadata(notes) == {
        "gains": [0, 1],
        "day": "2026-01-02",
        "loss_db": None,
        "3": ["caf\\udce9"],
    }
    deep = []
    for _ in range(250):
        deep = [deep]
    for bad in ({"scope": object()}, {"deep": deep}, {"long": "x" * 2**21}, ["a list"]):
        with pytest.raises(InputError, match="metadata"):
            checked_metadata(bad)


def test_a_slice_spans_parts(tmp_path):
    capture = open_capture(write_capture(tmp_path / "run.h5", rotate_mb=0.01))
    piece = capture.read(20, 77)
    assert (piece.snapshots.first_seq, piece.truth.angles_deg.shape) == (20, (57, 2))
    np.testing.assert_array_equal(piece.snapshots.systematic_rad_s, rabi_of(np.arange(20, 77)) / 50)
    assert capture.read(100).snapshots.rabi_rad_s.shape == (0, CELLS)


def test_xarray_finds_the_axes_and_units(tmp_path):
    with CaptureWriter(tmp_path / "run.h5", RunInfo(cells=CELLS)) as writer:
        scan(writer)
    with xarray.open_dataset(writer.path, group="snapshots", engine="h5netcdf", phony_dims="access") as found:
        assert (found.rabi_rad_s.dims, found.rabi_rad_s.units) == (("seq", "cell"), "rad/s")
        assert found.rabi_rad_s.sel(seq=7, cell=2) == rabi_of(7)[2]
        assert found.time_utc_ns[1] == np.datetime64("2023-11-14T22:13:20.001")
    with h5py.File(writer.path) as file:
        assert file["steps/angle_deg"].attrs["units"] == b"degree"
        assert file["steps/power_dbm"].dims[0][0].name == "/steps/first_seq"
