"""Batches are sized by the trigger's period and the read-out's speed, which are measured."""

import pytest

from daq import InstrumentError
from daq.drivers import Transcript, play_back
from daq.readout import ReadoutSettings
from daq.readout.pace import Pace
from tests.daq.drivers.benches import assert_true_to_the_source, connected, instrument


def settled(period_s, read_s, overhead_s=0.0):
    """The batch sizes on a bench with these times a sweep, and the period that was measured."""
    pace, sizes = Pace(ReadoutSettings(), 1e-3), []
    for _ in range(8):
        sweeps = pace.sweeps(0.0)
        if (acquiring_s := (sweeps - 0.5) * period_s) > pace.wait_s(sweeps):
            assert pace.is_trial(sweeps)
            pace.note_overdue()
        else:
            pace.note_batch(sweeps, acquiring_s, overhead_s + sweeps * read_s)
            sizes.append(sweeps)
    return sizes, pace.period_s


@pytest.mark.parametrize(
    ("period_s", "read_s", "overhead_s", "size"),
    [
        (0.002, 1e-4, 0.01, 512),
        (0.1, 1e-3, 0, 20),
        (0.002, 0.2, 0, 10),
        (0.002, 0.01, 1, 100),
        (0.9, 0, 0, 2),
    ],
)
def test_neither_half_of_a_batch_outlasts_batch_s(period_s, read_s, overhead_s, size):
    sizes, measured_s = settled(period_s, read_s, overhead_s)
    assert 0.9 * size <= sizes[-1] <= max(sizes) <= size
    assert measured_s == pytest.approx(period_s)


def test_period_just_under_the_timeout_needs_no_setting():
    assert settled(4.5, 0)[0] == [1, 2, 1, 1, 1, 1, 1]


def test_first_batch_follows_the_drivers_guess():
    assert Pace(ReadoutSettings(), 1e-3).sweeps(0.5) == 4


def test_slow_trigger_of_unknown_period_is_measured(tmp_path):
    keys = {"real_time": {"period_s": 0.3, "latency_s": 0}, "trigger": {"timeout_s": 0.8}}
    with (
        (tmp_path / "t.jsonl").open("w", encoding="utf-8") as file,
        connected(instrument("keysight"), transcript=Transcript(file), **keys) as (bench, readout),
    ):
        batches = [readout.read(8) for _ in range(2)]
        assert [(len(each), each.warnings) for each in batches] == [(1, ()), (2, ())]
        assert_true_to_the_source(bench, batches[-1], [0, 1])
        assert readout.period_s > 0.15
    playback = play_back(tmp_path / "t.jsonl")["unit"]
    assert (playback.error, playback.agrees, len(playback.waveforms)) == (None, True, 2)


def test_missing_trigger_names_the_key_of_its_timeout():
    with (
        connected(instrument("keysight"), faults=[{"kind": "no-trigger"}], trigger={"timeout_s": 0.05}) as (
            _,
            readout,
        ),
        pytest.raises(InstrumentError, match=r"no trigger.*trigger\.timeout_s sets the wait"),
    ):
        readout.read(8)


def test_slow_read_out_makes_batches_small():
    keys = {"real_time": {"latency_s": 0, "link_bytes_per_s": 4e4}, "trigger": {"period_s": 0.01}}
    with connected(instrument("keysight"), acquisition={"batch_sweeps": 64, "batch_s": 0.3}, **keys) as (
        _,
        readout,
    ):
        assert max(len(readout.read(64)) for _ in range(3)) <= 6  # of 2 kB each


def test_first_batch_that_is_cut_short_is_no_fault_and_stays_one_sweep_in_every_cell(tmp_path):
    entries = instrument("keysight", model="HD304MSO"), instrument("keysight", name="other", first_cell=2)
    with (
        (tmp_path / "t.jsonl").open("w", encoding="utf-8") as file,
        connected(*entries, gated=True, real_time={}, transcript=Transcript(file)) as (bench, readout),
    ):
        sweeps = readout.read(8)
        assert (len(sweeps) <= 3, sweeps.warnings, sweeps.same_sweep) == (True, (), True)  # 0.6 s each
        assert_true_to_the_source(bench, sweeps, [0, 1, 2, 3])
    playback = play_back(tmp_path / "t.jsonl")["unit"]
    assert (playback.error, playback.agrees) == (None, True)


def test_slow_trigger_behind_a_gate_needs_no_period():
    entries = instrument("keysight"), instrument("keysight", name="other", first_cell=2)
    keys = {"real_time": {"period_s": 0.5, "latency_s": 0}, "trigger": {"timeout_s": 1}}
    with connected(*entries, gated=True, **keys) as (bench, readout):
        sweeps = readout.read(8)
        assert (len(sweeps), sweeps.warnings) == (1, ())
        assert not sweeps.same_sweep  # the burst that was given up may still run
        assert_true_to_the_source(bench, sweeps, [0, 1, 2, 3])
