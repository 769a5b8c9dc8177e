"""Every driver, on every family that it claims, delivers the volts that went into the emulator."""

import numpy as np
import pytest
import pyvisa

from daq import InputError, InstrumentError
from daq.readout import Readout, ReadoutSettings
from tests.daq.drivers.benches import (
    CELLS,
    DURATION_S,
    FAMILIES,
    SCOPES,
    assert_true_to_the_source,
    connected,
    emulated,
    instrument,
)


@pytest.mark.parametrize(("driver", "model", "sync_channel", "batch", "code_bytes"), FAMILIES)
def test_family_delivers_consecutive_sweeps(driver, model, sync_channel, batch, code_bytes):
    entry = instrument(driver, model=model, trigger_channel=4 if sync_channel else None)
    with connected(entry, gated=True, acquisition={"batch_s": 100}) as (bench, readout):
        assert model.upper() in readout.identities["unit"].upper()
        next_sweep = 0
        for asked in (100, 1, 3):
            sweeps = readout.read(asked)
            assert len(sweeps) == min(asked, batch)
            assert bench.last_sweeps()[0] == next_sweep
            assert sweeps.waveforms[0].codes.itemsize == code_bytes
            assert len(sweeps.warnings) == (model == "SDS5104X" and not next_sweep)  # its least depth is 125k
            assert_true_to_the_source(bench, sweeps, [0, 1])
            next_sweep += len(sweeps)


@pytest.mark.parametrize("driver", SCOPES)
@pytest.mark.parametrize(
    "keys",
    [{"sample_bits": 8, "readout": "frames"}, {"sample_bits": 16, "points": 4000}, {"readout": "single"}],
    ids=["bytes by frame", "long words", "unsegmented"],
)
def test_transfer_choices(driver, keys):
    with connected(instrument(driver, **keys), trigger={"slope": "falling"}) as (bench, readout):
        sweeps = readout.read(3)
        assert len(sweeps) == (1 if keys.get("readout") == "single" else 3)
        assert sweeps.waveforms[0].codes.shape[1] >= 0.75 * keys.get("points", 1000)
        assert_true_to_the_source(bench, sweeps, [0, 1])


@pytest.mark.parametrize("driver", SCOPES)
def test_range_is_applied_and_what_leaves_it_is_marked_clipped(driver):
    with connected(instrument(driver, range_v=(0.4, 0.6))) as (_, readout):
        waveforms = readout.read(2).waveforms[0]
    clipped = (waveforms.codes <= waveforms.clip_low) | (waveforms.codes >= waveforms.clip_high)
    assert 0.3 < clipped.mean() < 0.9
    assert 0.36 < waveforms.volts[~clipped].min() < 0.405
    assert 0.595 < waveforms.volts[~clipped].max() < 0.64


@pytest.mark.parametrize(("driver", "model"), [("rigol", "DHO1074"), ("siglent", "SDS2104X Plus")])
def test_long_record_is_read_in_parts(driver, model):
    entry = instrument(driver, model=model, points=1_000_000, channels={1: 0})
    with connected(entry) as (bench, readout):
        sweeps = readout.read(1)
        assert sweeps.waveforms[0].codes.shape == (1, 1_000_000)
        assert_true_to_the_source(bench, sweeps, [0])


@pytest.mark.parametrize(
    ("driver", "model", "limit"),
    [("keysight", "DSOX1204G", 32), ("siglent", "SDS2104X Plus", 100), ("rohde-schwarz", "RTB2002", 1)],
)
def test_batch_is_limited_to_what_the_memory_holds(driver, model, limit):
    entry = instrument(driver, model=model, channels={1: 0})
    with connected(entry, acquisition={"batch_sweeps": 1024, "batch_s": 100}) as (bench, readout):
        sweeps = readout.read(1024)
        assert len(sweeps) == limit
        assert_true_to_the_source(bench, sweeps, [0])


@pytest.mark.parametrize("options", [{}, {"rate_is_total": True}])
def test_free_running_stream_is_cut_into_sweeps(options):
    entry = instrument("dataq", model="DI-4108", range_v=(0, 1), options=options)
    with connected(entry, trigger={"slope": "falling", "period_s": 0.015}) as (bench, readout):
        sweeps = readout.read(5)
        assert len(sweeps) == 5
        assert sweeps.waveforms[0].volts_per_code == 1 / 32768
        assert_true_to_the_source(bench, sweeps, [0, 1])


def test_digitizer_that_runs_at_another_rate_is_found_out():
    shares_its_rate = instrument("dataq", options={"rate_is_total": True})
    with emulated(shares_its_rate, trigger={"period_s": 0.02}) as bench:
        unaware = bench.settings.instruments[0].model_copy(update={"options": {}})
        settings = bench.settings.model_copy(update={"instruments": (unaware,)})
        with (
            Readout(settings, CELLS, DURATION_S) as readout,
            pytest.raises(InstrumentError, match="rate_is_total"),
        ):
            readout.read(3)


def test_power_meters_take_turns_with_their_laser():
    meters = [instrument("stepped-photodetector", name, cell) for cell, name in enumerate("ab")]
    with connected(*meters) as (bench, readout):
        first, second = readout.read(8), readout.read(8)
        assert len(second) == 1
        assert not second.same_sweep
        assert not np.array_equal(first.waveforms[0].codes, second.waveforms[0].codes)
        assert_true_to_the_source(bench, second, [0, 1])


def test_settings_left_by_another_client_do_not_matter():
    mess = ":WAV:FORM WORD;:WAV:UNS 0;:WAV:BYT MSBF;:WAV:POIN 100;:ACQ:TYPE PEAK;:WAV:SEGM:ALL ON;:NONSENSE"
    with emulated(instrument("keysight")) as bench:
        with pyvisa.ResourceManager("@py").open_resource(bench.settings.instruments[0].resource) as other:
            other.read_termination = other.write_termination = "\n"
            other.write(mess)
            assert other.query(":ACQ:TYPE?") == "PEAK"
        with Readout(bench.settings, CELLS, DURATION_S) as readout:
            assert_true_to_the_source(bench, readout.read(4), [0, 1])


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        (instrument("rigol", model="DS1054Z"), "no external trigger input.*trigger_channel"),
        (instrument("keysight", channels={5: 0}), "CHANnel5:DISPlay.*suffix out of range"),
        (instrument("keysight", setup_commands=[":CHAN1:BWL ON", ":CHAN1:NOPE 1"]), "':CHAN1:NOPE 1'.*-113"),
        (instrument("keysight", setup_commands=[":ACQ:TYPE PEAK"]), "min/max pairs"),
        (instrument("tektronix", setup_commands=["ACQ:MOD ENV"]), "min/max pairs"),
        (instrument("tektronix", setup_commands=["NOPE 1"]), "'NOPE 1'.*113"),
        (instrument("dataq", model="DI-1100", channels={8: 0}), "no channel 8"),
    ],
)
def test_what_the_instrument_cannot_do_is_named(entry, words):
    with (
        pytest.raises(InstrumentError, match=words),
        connected(entry, acquisition={"timeout_s": 0.5}) as (_, readout),
    ):
        readout.read(1)


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        (instrument("keysigth"), "not installed; allowed are dataq, keysight"),
        (instrument("keysight", options={"a": 1}), "options does not apply"),
        (instrument("dataq", trigger_channel=None), "trigger_channel must"),
        (instrument("dataq", options={"rate_is_total": "yes"}), "only rate_is_total"),
        (instrument("dataq", resource="ASRL3::INSTR"), "must be a serial port"),
        (instrument("stepped-photodetector", stepping=None), "needs a stepping table"),
        (instrument("stepped-photodetector", channels={2: 0}), "only channel 1"),
    ],
)
def test_settings_that_a_driver_cannot_serve_are_refused_before_connecting(entry, words):
    with pytest.raises(InputError, match=f"'unit'.*{words}"):
        Readout(ReadoutSettings.model_validate({"instruments": [entry]}), CELLS, DURATION_S)
