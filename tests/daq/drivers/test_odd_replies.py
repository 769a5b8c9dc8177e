"""Scopes that answer a little otherwise than their manuals say, or know less."""

import itertools
import re
from contextlib import closing
from dataclasses import replace

import pytest

from daq import InstrumentError
from daq.drivers import Setup, Transcript, load_driver, play_back
from simulator.emulators.scpi import ScpiDevice
from tests.daq.drivers.benches import (
    DURATION_S,
    SCOPES,
    assert_true_to_the_source,
    connected,
    emulated,
    instrument,
)


@pytest.fixture
def alter(monkeypatch):
    """Pass every reply through a function of the command and the reply."""
    answer = ScpiDevice._answer
    return lambda change: monkeypatch.setattr(
        ScpiDevice, "_answer", lambda self, line: change(line.strip(), answer(self, line))
    )


def assert_it_delivers(driver, transcript=None, **entry_keys):
    entry = instrument(driver, channels={1: 0}, trigger_channel=4, **entry_keys)
    keys = {"acquisition": {"batch_s": 100, "timeout_s": 2}, "trigger": {"period_s": 0.02}}
    with connected(entry, transcript=transcript, **keys) as (bench, readout):
        for asked in (1, 3):
            sweeps = readout.read(asked)
            assert (len(sweeps), sweeps.warnings) == (asked, ())
            assert_true_to_the_source(bench, sweeps, [0])


@pytest.mark.parametrize("driver", ["tektronix", "siglent"])
def test_block_with_no_line_end(driver, alter, tmp_path):
    alter(lambda _, reply: reply[:-1] if reply.startswith(b"#") else reply)
    with (tmp_path / "t.jsonl").open("w", encoding="utf-8") as file:
        assert_it_delivers(driver, Transcript(file))
    playback = play_back(tmp_path / "t.jsonl")["unit"]
    assert (playback.error, playback.agrees) == (None, True)


def test_line_end_is_never_taken_for_the_last_sample(alter):
    alter(lambda _, reply: reply[:-2] + b"\n" if reply.startswith(b"#") else reply)
    with (
        connected(instrument("keysight"), acquisition={"timeout_s": 0.5}) as (_, readout),
        pytest.raises(InstrumentError, match="broke off"),
    ):
        readout.read(1)


@pytest.mark.parametrize("answers", [(b"0\n", b"0\n", b"1\n"), (b"0\n",)])
def test_completion_query_that_answers_zero_instead_of_waiting(answers, alter, monkeypatch):
    monkeypatch.setattr("daq.drivers.conversation._BUSY_PATIENCE_S", 0.05)
    turns = itertools.cycle(answers)
    alter(lambda command, reply: next(turns) if command == "*OPC?" else reply)
    assert_it_delivers("rigol")


@pytest.mark.parametrize("tail", [bytes(range(20, 250)), b"MKJJIIJKK"])
def test_identity_that_comes_on_the_tail_of_a_broken_block(tail, alter):
    tails = iter([tail])
    alter(lambda _, reply: next(tails, b"") + reply)
    assert_it_delivers("rigol")


def test_error_queue_without_quotation_marks(alter):
    alter(lambda command, reply: reply.replace(b'"', b"") if "ERR" in command else reply)
    assert_it_delivers("keysight")


@pytest.mark.parametrize("driver", SCOPES)
def test_scope_that_lacks_the_optional_commands(driver, monkeypatch):
    optional = re.compile(r"\*WAI|:?(CHANnel|CH)4:(SCA|OFFS|POS)|:ACQuire:POINts\?")
    answer = ScpiDevice._answer
    monkeypatch.setattr(
        ScpiDevice, "_answer", lambda self, line: answer(self, "UNKNOWN" if optional.match(line) else line)
    )
    assert_it_delivers(driver, setup_commands=["*CLS"])


def test_first_read_out_that_is_slower_than_guessed_ends_at_batch_s(alter):
    frames = []
    alter(lambda command, reply: frames.append(command) or reply if command.endswith("DATA?") else reply)
    with emulated(instrument("keysight", readout="frames")) as bench:
        setup = Setup(bench.settings.instruments[0], DURATION_S, clock=lambda: 0.3 * len(frames))
        with closing(load_driver("keysight")(replace(setup, batch_s=2.0))) as driver:
            driver.connect()
            driver.arm(8)
            assert driver.finished()
            assert [len(each) for each in driver.fetch().values()] == [3, 3]
            assert (len(frames), driver.unread_sweeps) == (6, 5)
