"""Records whose every value follows from its sequence number, so that any copy can be checked."""

import shutil

import numpy as np

from daq import SnapshotBatch, Waveforms
from daq.capture import CaptureSettings, CaptureWriter, Record, RunInfo
from daq.snapshot import Truth
from tests.waiting import wait_for

CELLS, POINTS = 4, 50


def rabi_of(seq, cells=CELLS):
    return (1e7 * (2 + np.sin(np.add.outer(0.37 * np.asarray(seq), 1.9 * np.arange(cells))))).astype(
        np.float32
    )


def codes_of(seq, cell, points=POINTS):
    return (np.add.outer(7 * np.asarray(seq) + 31 * cell, 3 * np.arange(points)) % 251).astype(np.uint8)


def make_record(first_seq, count, cells=CELLS, points=POINTS, systematic=True):
    seq = np.arange(first_seq, first_seq + count)
    rabi = rabi_of(seq, cells)
    status = (np.add.outer(seq, np.arange(cells)) % 2).astype(np.uint8)
    batch = SnapshotBatch(
        first_seq,
        1_700_000_000 * 10**9 + seq * 10**6,
        rabi,
        rabi / 100,
        status,
        seq % 3 > 0,
        rabi / 50 if systematic else None,
    )
    waveforms = tuple(
        Waveforms(codes_of(seq, c, points), 0.0, 1e-6, 0.004, -0.1, 1, 255, 0) for c in range(cells)
    )
    return Record(batch, rabi / 10, waveforms, Truth(np.tile([-8.0, 3.0], (count, 1)), rabi + 64))


def write_capture(path, batches=4, rows=25, cells=CELLS, points=POINTS, files=None, **settings):
    run = RunInfo(
        cells=cells, bench={"array": {"cells": cells}}, instruments={"scope": "ACME,1"}, simulated=True
    )
    with CaptureWriter(path, run, CaptureSettings(**settings), files) as writer:
        for index in range(batches):
            writer.append(make_record(index * rows, rows, cells, points))
    return path


def as_if_killed(writer, folder):
    """A copy of a live capture's files, once its earlier parts are finished. Gives the copy's path."""
    wait_for(lambda: len(list(writer.path.parent.glob("*.journal"))) == 1)
    shutil.copytree(writer.path.parent, folder, ignore=shutil.ignore_patterns("*.lock", "*partial"))
    return folder / writer.path.name


def assert_same(found, expected):
    assert found.snapshots.first_seq == expected.snapshots.first_seq
    for name in ("time_utc_ns", "rabi_rad_s", "sigma_rad_s", "status", "same_sweep", "systematic_rad_s"):
        np.testing.assert_array_equal(
            getattr(found.snapshots, name), getattr(expected.snapshots, name), strict=True
        )
    np.testing.assert_array_equal(found.splitting_hz, expected.splitting_hz)
    assert (found.truth is None) == (expected.truth is None)
    if expected.truth is not None:
        np.testing.assert_array_equal(found.truth.angles_deg, expected.truth.angles_deg)
        np.testing.assert_array_equal(found.truth.rabi_rad_s, expected.truth.rabi_rad_s)
    for got, wanted in zip(found.waveforms, expected.waveforms, strict=True):
        assert (got is None) == (wanted is None)
        if wanted is not None:
            np.testing.assert_array_equal(got.codes, wanted.codes, strict=True)
            assert vars(got) | {"codes": None} == vars(wanted) | {"codes": None}


def assert_holds(capture, snapshots, points=POINTS, systematic=True):
    """The capture has exactly the first `snapshots` of make_record's rows."""
    seen = 0
    for record in capture.records():
        assert_same(record, make_record(seen, len(record), capture.run.cells, points, systematic))
        seen += len(record)
    assert seen == snapshots == capture.snapshots
