import json
import tempfile
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from daq import InputError, SnapshotBatch, Waveforms
from daq.capture import CaptureSettings, CaptureWriter, Record, RunInfo, open_capture
from tests.conftest import ROOT
from tests.records import CELLS, assert_holds, assert_same, codes_of, make_record, rabi_of, write_capture
from tests.waiting import wait_for


def test_plain_h5py_reads_the_documented_layout(tmp_path):
    path = write_capture(tmp_path / "run.h5", files={"fit.calibration.json": b'{"a": 1}'})
    assert [file.name for file in tmp_path.iterdir()] == ["run.h5"]
    with h5py.File(path) as file:
        assert (file.attrs["format_version"], file.attrs["complete"], file.attrs["outcome"]) == (
            1,
            True,
            b"finished",
        )
        assert json.loads(file["instruments"][0]) == {"scope": "ACME,1"}
        assert file["files/fit.calibration.json"][:].tobytes() == b'{"a": 1}'
        np.testing.assert_array_equal(file["snapshots/seq"], np.arange(100))
        np.testing.assert_array_equal(file["snapshots/rabi_rad_s"], rabi_of(np.arange(100)))
        scaling = file["traces/scaling"][70, 2]
        volts = file["traces/cell_0002"][70] * scaling["volts_per_code"] + scaling["offset_v"]
        np.testing.assert_allclose(volts, codes_of(70, 2) * 0.004 - 0.1)


def test_the_stored_version_1_capture_opens_whole():
    capture = open_capture(ROOT / "tests/fixtures/capture-v1.h5")
    assert (capture.format_version, capture.complete, capture.files) == (1, True, {"note.txt": b"kept"})
    assert_holds(capture, 10, systematic=False)


@st.composite
def runs(draw):
    cells, first_seq, records = draw(st.integers(1, 3)), 0, []
    finite = st.floats(-1e6, 1e6)
    for count in draw(st.lists(st.integers(1, 40), max_size=4)):
        floats = arrays(np.float32, (count, cells))
        status = draw(arrays(np.uint8, (count, cells), elements=st.integers(0, 8)))
        times, together = draw(arrays(np.int64, count)), draw(arrays(np.bool_, count))
        codes = arrays(
            st.sampled_from(["u1", "i1", "u2", "i2", "i4", "f4", "f8"]),
            st.tuples(st.just(count), st.integers(1, 90)),
        )
        trace = st.builds(Waveforms, codes, finite, finite, finite, finite, *[st.none() | finite] * 3)
        waveforms = tuple(draw(st.none() | trace) for _ in range(cells))
        batch = SnapshotBatch(first_seq, times, draw(floats), draw(floats), status, together)
        records.append(Record(batch, draw(floats), waveforms))
        first_seq += count
    return cells, records


@pytest.mark.filterwarnings("ignore:invalid value encountered in cast")  # signalling NaNs
@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(runs(), st.sampled_from([0.01, 100]))
def test_any_records_come_back_from_journal_and_hdf5(run, rotate_mb):
    cells, records = run

    def check(capture):
        assert capture.snapshots == sum(map(len, records))
        for record in records:
            first_seq, found = record.snapshots.first_seq, 0
            for piece in capture.records(first_seq, record.snapshots.next_seq):
                assert_same(piece, record.rows(found, found + len(piece)))
                found += len(piece)
            assert found == len(record)

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.h5")
        with CaptureWriter(path, RunInfo(cells=cells), CaptureSettings(rotate_mb=rotate_mb)) as writer:
            for record in records:
                writer.append(record)
            check(open_capture(path))
        check(open_capture(path))


def test_traces_can_be_left_out(tmp_path):
    capture = open_capture(write_capture(tmp_path / "run.h5", traces=False))
    assert not capture.has_traces
    np.testing.assert_array_equal(
        SnapshotBatch.join(list(capture.batches())).rabi_rad_s, rabi_of(np.arange(100))
    )


def test_a_rotated_capture_reads_as_one_even_when_renamed(tmp_path):
    write_capture(tmp_path / "run.h5", batches=6, rotate_mb=0.02)
    for file in list(tmp_path.iterdir()):
        file.rename(tmp_path / file.name.replace("run", "lens [a]"))
    capture = open_capture(tmp_path / "lens [a].h5")
    assert len(capture.parts) == len(list(tmp_path.iterdir())) > 2
    assert_holds(capture, 150)


def test_a_reader_of_a_live_capture_outlasts_the_journal(tmp_path):
    path = tmp_path / "run.h5"
    with CaptureWriter(path, RunInfo(cells=CELLS)) as writer:
        writer.append(make_record(0, 10))
        writer.append(make_record(10, 10))
        writer.log("scope-1 is away")
        live = open_capture(path)
        reading = live.records()
        assert_same(next(reading), make_record(0, 10))
        assert (live.complete, live.ending, live.needs_recovery) == (False, None, False)
        writer.append(make_record(20, 10))
    assert_same(next(reading), make_record(10, 10))
    assert next(reading, None) is None
    assert_holds(open_capture(path), 30)
    assert [(event.seq, event.message) for event in open_capture(path).events] == [(20, "scope-1 is away")]


@pytest.mark.parametrize("name", ["run.h5", "run.h5.journal", "run.part0002.h5"])
def test_nothing_is_overwritten(tmp_path, name):
    (tmp_path / name).write_text("precious")
    with pytest.raises(InputError, match="never overwritten"):
        write_capture(tmp_path / "run.h5")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(name, "precious")]


def test_a_gap_in_sequence_numbers_is_refused(tmp_path):
    with (
        CaptureWriter(tmp_path / "run.h5", RunInfo(cells=CELLS)) as writer,
        pytest.raises(InputError, match="takes snapshot 0"),
    ):
        writer.append(make_record(1, 5))


def test_a_name_needs_no_suffix(tmp_path):
    assert_holds(open_capture(write_capture(tmp_path / "run", rotate_mb=0.02)), 100)


def test_a_record_that_grows_after_the_copy_has_begun(tmp_path):
    with CaptureWriter(tmp_path / "run.h5", RunInfo(cells=CELLS)) as writer:
        writer.append(make_record(0, 2500))
        wait_for(lambda: [file for file in tmp_path.glob("*partial") if file.stat().st_size > 400_000])
        writer.append(make_record(2500, 700, points=80))
    lengths = []
    for record in open_capture(tmp_path / "run.h5").records():
        points = 50 if len(lengths) < 2500 else 80
        assert_same(record, make_record(len(lengths), len(record), points=points))
        lengths += [points] * len(record)
    assert len(lengths) == 3200


def test_a_scene_without_sources(tmp_path):
    record = make_record(0, 5)
    record = replace(record, truth=replace(record.truth, angles_deg=np.empty((5, 0))))
    with CaptureWriter(tmp_path / "run.h5", RunInfo(cells=CELLS)) as writer:
        writer.append(record)
    assert_same(next(open_capture(tmp_path / "run.h5").records()), record)
