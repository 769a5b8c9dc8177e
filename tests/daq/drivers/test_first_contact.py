"""What users report of real instruments, on emulators that keep time. test_matrix.py has more."""

from contextlib import closing

import numpy as np
import pytest

from daq import InstrumentError
from daq.drivers import Setup, Transcript, play_back
from daq.drivers.scpi import Scpi
from daq.drivers.stepped_photodetector import SteppedPhotodetector
from simulator.emulators.keysight import KeysightEmulator
from simulator.emulators.scope import ScopeEmulator
from simulator.emulators.tektronix import TektronixEmulator
from simulator.emulators.values import Rejected
from tests.daq.drivers.benches import (
    DURATION_S,
    SCOPES,
    Ripples,
    assert_true_to_the_source,
    connected,
    emulated,
    instrument,
)

BRISK = {"latency_s": 0, "link_bytes_per_s": 1e9, "period_s": 0.011, "quirk_delay_factor": 0.02}
PATIENT = {"timeout_s": 600}  # longer than a test may take


@pytest.mark.parametrize(
    ("driver", "model"),
    [
        ("keysight", "DSO-X 2024A"),
        ("tektronix", "MSO54"),
        ("rigol", "DHO804"),
        ("rigol", "MSO5074"),
        ("siglent", "SDS814X HD"),
        ("siglent", "SDS2104X HD"),
        ("rohde-schwarz", "RTB2004"),
        ("dataq", "DI-1100"),
    ],
)
def test_quirky_model_that_somebody_else_has_used(driver, model, tmp_path):
    entry = instrument(driver, model=model, trigger_channel=4, range_v=(0, 1))
    keys = {"real_time": BRISK | {"start": "used"}, "trigger": {"period_s": 0.011}}
    with (
        (tmp_path / "t.jsonl").open("w", encoding="utf-8") as file,
        connected(entry, transcript=Transcript(file), **keys) as (bench, readout),
    ):
        for asked in (4, 1, 4, 4):
            sweeps = readout.read(asked)
            assert sweeps.warnings == ()
            assert_true_to_the_source(bench, sweeps, [0, 1])
    playback = play_back(tmp_path / "t.jsonl")["unit"]
    assert (playback.error, playback.agrees) == (None, True)


@pytest.mark.parametrize("start", ["factory", "used"])
def test_power_meter_as_it_might_be_found(start):
    with connected(instrument("stepped-photodetector"), real_time=BRISK | {"start": start}) as (
        bench,
        readout,
    ):
        assert_true_to_the_source(bench, readout.read(1), [0])


def test_power_meter_is_given_the_time_for_its_averages(monkeypatch):
    delays_s = iter([0.6])  # only the first reading is slow
    monkeypatch.setattr("simulator.emulators.source.Wiring.quirk_s", lambda *_: next(delays_s, 0))
    entry = instrument("stepped-photodetector", points=16)
    entry["stepping"] = entry["stepping"] | {"averages": 200}
    with emulated(entry, real_time=BRISK) as bench:
        setup = Setup(bench.settings.instruments[0], DURATION_S, timeout_s=0.4)
        with closing(SteppedPhotodetector(setup)) as driver:
            driver.connect()
            assert np.isfinite(driver.fetch()[1].volts).all()


@pytest.mark.parametrize("driver", SCOPES)
def test_sweep_that_is_over_before_the_first_poll_is_new_and_not_waited_for(driver, monkeypatch):
    monkeypatch.setattr("simulator.emulators.source.Wiring._sweeps_over", lambda _: 2**40)
    entry = instrument(driver, channels={1: 0})
    with connected(entry, real_time=BRISK | {"period_s": 1e-4, "quirks": False}, acquisition=PATIENT) as (
        bench,
        readout,
    ):
        for asked in (1, 1, 2, 2):
            assert_true_to_the_source(bench, readout.read(asked), [0])


@pytest.mark.parametrize("driver", SCOPES)
def test_slow_arming_never_gives_the_sweep_before(driver, monkeypatch):
    arm = ScopeEmulator.arm
    monkeypatch.setattr(
        ScopeEmulator,
        "arm",
        lambda self, n, ago_s=0: arm(self, n, ago_s) if ago_s > 0 else self.arm_slowly(n, 5),
    )
    keys = {"real_time": BRISK, "acquisition": {"reject_repeats": False}}
    with connected(instrument(driver, channels={1: 0}), **keys) as (bench, readout):
        firsts = [0]
        for asked in (1, 1, 2, 2):
            assert_true_to_the_source(bench, readout.read(asked), [0])
            firsts.append(bench.last_sweeps()[0])
    assert (np.diff(firsts) > 0).all()


def test_arming_that_empties_the_memory_during_a_look_at_it_is_no_failure(monkeypatch):
    arm, curve = ScopeEmulator.arm, TektronixEmulator._curve

    def arm_now(self):
        monkeypatch.setattr(ScopeEmulator, "arm", arm)
        if self.poll_running() or self.acquisitions:
            return curve(self)
        arm(self, 1)
        raise Rejected(-2244, "Source waveform is not active")

    arm_now.headers = curve.headers
    monkeypatch.setattr(ScopeEmulator, "arm", lambda *_: None)
    monkeypatch.setattr(TektronixEmulator, "_curve", arm_now)
    with connected(instrument("tektronix", channels={1: 0})) as (bench, readout):
        assert_true_to_the_source(bench, readout.read(1), [0])


def test_frame_that_lags_is_read_again_where_waiting_does_not_cure_it(monkeypatch):
    monkeypatch.setattr(Scpi, "wait_until_done", lambda _: None)
    entry = instrument("rigol", channels={1: 0})
    with connected(entry, real_time=BRISK, acquisition={"batch_sweeps": 20, "batch_s": 100}) as (
        bench,
        readout,
    ):
        assert_true_to_the_source(bench, readout.read(20), [0])


@pytest.mark.parametrize(("copy", "words"), [(4, "number 3 and number 5"), (10, "previous sweep again")])
def test_sweep_that_repeats_anywhere_is_never_delivered(copy, words):
    class Stuttering(Ripples):
        def volts(self, cell, first_sweep, count, times_s):
            numbers = [2 if each == copy else each for each in range(first_sweep, first_sweep + count)]
            return np.concatenate([Ripples().volts(cell, each, 1, times_s) for each in numbers])

    with (
        connected(instrument("keysight"), source=Stuttering()) as (_, readout),
        pytest.raises(InstrumentError, match=words),
    ):
        readout.read(8)
        readout.read(8)


def test_rigol_that_sends_one_frame_of_memory_goes_on_with_single_sweeps():
    with connected(instrument("rigol", points=4000), real_time=BRISK) as (bench, readout):
        sweeps = readout.read(4)
        assert (len(sweeps), sweeps.warnings) == (1, ())
        assert_true_to_the_source(bench, sweeps, [0, 1])


def test_setup_commands_can_mend_a_refused_setting(monkeypatch):
    def limit_by_probe(self, text):
        return min(float(text), self.get("CHANnel#:PROBe", 4))

    monkeypatch.setattr(KeysightEmulator, "limited_level", limit_by_probe)
    with pytest.raises(InstrumentError, match=r"LEVel 1\.5.*reads back"), connected(instrument("keysight")):
        pass
    with connected(instrument("keysight", setup_commands=[":CHAN4:PROB 10"])) as (bench, readout):
        assert_true_to_the_source(bench, readout.read(2), [0, 1])


def test_depth_far_above_the_wish_is_reported_once():
    entry = instrument("siglent", channels={1: 0}, setup_commands=[":ACQ:MDEP 100k"])
    with connected(entry, real_time=BRISK) as (_, readout):
        (note,) = readout.notes
        assert note.startswith("unit: it records 100,000 points a sweep, where points = 1000")
        assert [readout.read(1).warnings for _ in range(2)] == [(note,), ()]


def test_depth_that_cannot_be_read_stops_the_start():
    fault = {"kind": "ignored-setting", "command": ":ACQ:MDEP"}
    with (
        pytest.raises(InstrumentError, match=r"250,000,000 points.*setup_commands"),
        connected(instrument("siglent", model="SDS5104X"), faults=[fault]),
    ):
        pass


def test_setting_that_is_lost_once_is_sent_again():
    fault = {"kind": "ignored-setting", "command": ":WAV:WIDT", "times": 1}
    with connected(instrument("siglent", model="SDS2104X HD"), faults=[fault]) as (_, readout):
        assert readout.read(1).waveforms[0].codes.itemsize == 2
