"""Recovery from journals that are damaged anywhere. The framing is parsed here from docs/formats.md."""

import json
import shutil
import struct
import zlib

import numpy as np
import pytest

from daq import InputError, Status
from daq.capture import CaptureWriter, RunInfo, open_capture, recover_capture
from tests.conftest import ROOT
from tests.records import CELLS, as_if_killed, assert_holds, assert_same, make_record, write_capture

ROWS, BATCHES = 4, 6


def frames_of(content):
    """(offset, header, end) of each frame."""
    offset, prefix_bytes = 16, {b"1": 20, b"2": 24}[content[14:15]]
    while offset < len(content):
        header_bytes, _, array_bytes, _ = struct.unpack_from("<IIQI", content, offset)
        header_end = offset + prefix_bytes + header_bytes
        yield offset, json.loads(content[offset + prefix_bytes : header_end]), header_end + array_bytes
        offset = header_end + array_bytes


def as_version_1(content):
    pieces = [b"rydaq journal 1\n"]
    for offset, header, end in list(frames_of(content))[1:]:
        header_bytes, _, array_bytes, array_crc = struct.unpack_from("<IIQI", content, offset)
        header = {key: value for key, value in header.items() if key not in ("version", "step")}
        text = json.dumps(header, separators=(",", ":")).encode()
        pieces += [struct.pack("<IIQI", len(text), zlib.crc32(text), array_bytes, array_crc), text]
        pieces.append(content[offset + 24 + header_bytes : end])
    return b"".join(pieces)


@pytest.fixture(scope="module")
def journals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("live")
    with CaptureWriter(folder / "run.h5", RunInfo(cells=CELLS), files={"note.txt": b"kept"}) as writer:
        for batch in range(BATCHES):
            writer.begin_step(angle_deg=batch // 2)
            writer.append(make_record(batch * ROWS, ROWS))
        content = (folder / "run.h5.journal").read_bytes()
    return {1: as_version_1(content), 2: content}


def recovered(folder, content):
    """The recovery, the batches that came back whole, and whether the journal was kept. Nothing is wrong."""
    folder.mkdir()
    (folder / "run.h5.journal").write_bytes(content)
    recovery, whole = recover_capture(folder / "run.h5"), set()
    capture = open_capture(folder / "run.h5")
    labels = {seq: step.labels for step in capture.steps for seq in range(step.first_seq, step.next_seq)}
    assert (np.diff(capture.read().snapshots.time_utc_ns) > 0).all()
    for seq in range(0, capture.snapshots, ROWS):
        (found,), expected = capture.records(seq, seq + ROWS), make_record(seq, ROWS)
        gap = next((gap for gap in capture.gaps if gap.first_seq <= seq < (gap.next_seq or 0)), None)
        if gap is None:
            assert_same(found, expected)
            whole.add(seq // ROWS)
        elif gap.traces_only:
            np.testing.assert_array_equal(found.snapshots.rabi_rad_s, expected.snapshots.rabi_rad_s)
            assert not any(found.waveforms)
        else:
            assert (found.snapshots.status == Status.MISSING).all()
            assert np.isnan(found.snapshots.rabi_rad_s).all()
            continue
        assert not labels or labels[seq] == {"angle_deg": seq // ROWS // 2}
    kept = [file.read_bytes() for file in folder.glob("*.damaged")]
    assert kept in ([], [content]) and not list(folder.glob("*.journal"))
    return recovery, whole, bool(kept)


def flipped(content, offset, bit=0):
    return content[:offset] + bytes([content[offset] ^ 1 << bit]) + content[offset + 1 :]


@pytest.mark.parametrize("version", [1, 2])
def test_flips_and_cuts_anywhere_cost_only_the_batches_that_they_hit(journals, version, tmp_path):
    content, random = journals[version], np.random.default_rng(version)
    frames = list(frames_of(content))
    starts = [offset for offset, header, _ in frames if header["kind"] == "traces"]
    spans = list(zip(starts, [*starts[1:], len(content)], strict=True))
    for trial in range(24):
        first = starts[0] if version == 1 else 0  # version 1 has its start frame only once
        at = int(random.integers(first, len(content)))
        if trial % 2:  # the framing is a small target, and the one that matters
            at = frames[random.integers(1, len(frames))][0] + int(random.integers(30))
        length = int(random.integers(1, 1500)) if at >= starts[0] else 1
        way = ("flip", "flip", "flip", "zeros", "cut out", "cut off")[trial // 2 % 6]
        damaged, stop = {
            "flip": (flipped(content, at, int(random.integers(8))), at + 1),
            "zeros": ((content[:at] + bytes(length) + content[at + length :])[: len(content)], at + length),
            "cut out": (content[:at] + content[at + length :], at + length),
            "cut off": (content[: max(at, starts[0])], len(content)),
        }[way]
        recovery, whole, kept = recovered(tmp_path / str(trial), damaged)
        untouched = {batch for batch, (start, end) in enumerate(spans) if end <= at or start >= stop}
        assert whole >= untouched, (way, at)
        looks_torn = way == "cut off" or (way == "cut out" and stop > starts[-1])  # as after any crash
        if not looks_torn and damaged != content:
            assert kept and recovery.warnings, (way, at)
            assert (recovery.lost and recovery.gaps) or len(whole) == BATCHES, (way, at)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("frame", [0, -1])
def test_a_flip_in_a_frames_sizes_loses_nothing(journals, version, frame, tmp_path):
    offset = list(frames_of(journals[version]))[frame][0]
    for byte in (0, 2, 9):
        recovery, whole, kept = recovered(tmp_path / str(byte), flipped(journals[version], offset + byte))
        assert (len(whole), kept, recovery.lost) == (BATCHES, True, False)


def test_one_flipped_bit_in_the_only_start_of_version_1_is_mended(journals, tmp_path):
    content, random = journals[1], np.random.default_rng(0)
    recovered(tmp_path / "sound", content)
    header_end = 36 + struct.unpack_from("<I", content, 16)[0]
    for trial, (at, bit) in enumerate(
        [(20, 3), (36, 0), (header_end - 1, 7), *random.integers(0, (header_end, 8), (6, 2))]
    ):
        recovery, whole, kept = recovered(tmp_path / str(trial), flipped(content, int(at), int(bit)))
        assert (len(whole), kept, recovery.lost) == (BATCHES, True, False)
        assert open_capture(tmp_path / f"{trial}/run.h5").run == open_capture(tmp_path / "sound/run.h5").run


def test_a_journal_whose_only_start_is_unreadable_is_left_as_it_is(journals, tmp_path):
    (tmp_path / "run.h5.journal").write_bytes(content := flipped(flipped(journals[1], 100), 101))
    with pytest.raises(InputError, match="corrupt at its start"):
        recover_capture(tmp_path / "run.h5")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [content]


def test_the_command_says_what_is_missing_and_fails(journals, cli, tmp_path):
    end = [end for _, header, end in frames_of(journals[2]) if header["kind"] == "fits"][1]
    (tmp_path / "run.h5.journal").write_bytes(flipped(journals[2], end - 1))
    done = cli("recover", tmp_path / "run.h5", "--json")
    assert "snapshots 4 to 7 are missing" in done.stderr
    assert (done.code, done.lines[0]["snapshots"]) == (1, 20)
    facts = cli("inspect", tmp_path / "run.h5", "--json").lines[0]
    assert (facts["snapshots"], facts["lost_snapshots"], facts["complete"]) == (20, 4, False)


def test_a_damaged_placeholder_does_not_stand_in_the_way(tmp_path):
    (tmp_path / "live").mkdir()
    with CaptureWriter(tmp_path / "live/run.h5", RunInfo(cells=CELLS)) as writer:
        writer.append(make_record(0, 5))
        path = as_if_killed(writer, tmp_path / "dead")
    path.write_bytes(flipped(path.read_bytes(), 100))
    assert "is made anew" in recover_capture(path).warnings[0]
    assert_holds(open_capture(path), 5)


@pytest.mark.parametrize("more", [0, 5])
def test_a_damaged_journal_does_not_replace_the_part_that_it_resumed(tmp_path, more):
    (tmp_path / "live").mkdir()
    before = write_capture(tmp_path / "live/run.h5", batches=1).read_bytes()
    with CaptureWriter.resume(tmp_path / "live/run.h5") as writer:
        writer.append(make_record(25, more))
        path = as_if_killed(writer, tmp_path / "dead")
    journal = path.with_name("run.h5.journal")
    journal.write_bytes(flipped(journal.read_bytes(), 3000))
    assert recover_capture(path).snapshots == 25 + more
    assert before in [file.read_bytes() for file in path.parent.iterdir()]


def test_the_stored_version_2_journal_recovers_to_the_stored_capture(tmp_path):
    shutil.copy(ROOT / "tests/fixtures/interrupted-v2.h5.journal", tmp_path)
    assert not recover_capture(tmp_path / "interrupted-v2.h5").warnings
    for path in (tmp_path / "interrupted-v2.h5", ROOT / "tests/fixtures/scan-v1.h5"):
        capture = open_capture(path)
        assert_holds(capture, 10)
        assert [step.labels for step in capture.steps] == [{"power_dbm": -np.inf}, {"angle_deg": 2.5}]
        assert (capture.run.metadata, capture.files) == ({"operator": "A"}, {"note.txt": b"kept"})
