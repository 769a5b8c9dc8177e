"""A line at 2 V of the ramp must be found there, however the ramp runs."""

from pathlib import Path

import numpy as np
import pytest

from daq.errors import InputError
from daq.traces import TraceFile, against_ramp, read_traces

PHASE = np.linspace(0, 1, 3000)


def line(volts):
    return 1 / (1 + ((volts - 2) / 0.1) ** 2)


def scope(*channels, names=("CH1", "CH2", "CH3")):
    """With noise, and the steps of 8 bits over 8 V."""
    volts = np.array(channels) + np.random.default_rng(0).normal(0, 0.02, np.shape(channels))
    values = np.round(32 * volts).reshape(len(channels), -1, len(PHASE)) / 32
    return TraceFile(Path("a.csv"), "text", "time_s", PHASE, names[: len(channels)], values)


RAMPS = {
    "rising": (5 * PHASE, ""),
    "falling": (5 - 5 * PHASE, ""),
    "resting at both ends": (np.clip(8 * PHASE - 1.5, 0, 5), ""),
    "charging": (7 * (1 - np.exp(-1.25 * PHASE)), ""),
    "sawtooth, cut at both ends": (5 * ((1.5 * PHASE + 0.7) % 1), ""),
    "sawtooth with a flyback": (np.interp(PHASE, [0, 0.1, 0.85, 1], [4, 0, 5, 0]), ""),
    "triangle": (5 - 10 * abs(PHASE - 0.5), "holds 2 ramps"),
    "many triangles": (10 * abs((3.2 * PHASE + 0.3) % 1 - 0.5), "holds 6 ramps"),
    "sine": (2.5 - 2.5 * np.cos(7 * PHASE), "holds 2 ramps"),
}


@pytest.mark.parametrize(("ramp", "warning"), RAMPS.values(), ids=RAMPS)
def test_ramp_is_found_and_becomes_the_axis(ramp, warning):
    traces = against_ramp(scope(4 * line(ramp), ramp, 3.0 * (np.gradient(ramp) > 0)))
    assert (traces.axis_kind, traces.channels) == ("ramp_v", ("CH1", "CH3"))
    assert np.ptp(traces.axis) > 4.5
    np.testing.assert_allclose(traces.values[0, 0], 4 * line(traces.axis), atol=0.2)
    taken, *others = traces.warnings
    assert "CH2 runs like a ramp" in taken and warning in " ".join(others) and bool(warning) == bool(others)


def test_fringes_are_not_taken_for_the_ramp():
    assert against_ramp(scope(3 * np.sin(40 * PHASE), 5 * PHASE)).channels == ("CH1",)


def test_of_two_ramps_the_named_one_is_taken():
    channels = line(5 * PHASE), 5 * PHASE, 4 * PHASE
    with pytest.raises(InputError, match="--ramp-channel"):
        against_ramp(scope(*channels))
    assert against_ramp(scope(*channels), "3").channels == ("CH1", "CH2")
    assert against_ramp(scope(*channels, names=("pd", "PZT monitor", "power"))).channels == ("pd", "power")


@pytest.mark.parametrize(
    ("ramp", "message"),
    [
        (4 * line(5 * PHASE), "does not rise or fall steadily"),
        ([5 * PHASE, 5 * PHASE + 1], "from sweep to sweep"),
    ],
    ids=["a spectrum", "untriggered"],
)
def test_what_is_no_ramp_is_refused(ramp, message):
    with pytest.raises(InputError, match=message):
        against_ramp(scope(ramp, ramp), "CH2")


NOISY = 5 * PHASE + np.random.default_rng(1).normal(0, 0.01, len(PHASE))
TABLES = {
    "first": ("Piezo Voltage (V),signal", [5 * PHASE, line(5 * PHASE)]),
    "last, falling, in millivolts": ("signal,ramp_mV", [line(5 - 5 * PHASE), 5e3 - 5e3 * PHASE]),
    "bent, in steps": ("Ramp (V),signal", [np.round(4 * PHASE + PHASE**2, 2), line(4 * PHASE + PHASE**2)]),
    "measured": ("Scan output (V),signal", [NOISY, line(5 * PHASE)]),
    "there and back": ("PZT,signal", [RAMPS["triangle"][0], line(RAMPS["triangle"][0])]),
}


def saved(tmp_path, heading, columns):
    np.savetxt(tmp_path / "a.csv", np.transpose(columns), delimiter=",", header=heading, comments="")
    return read_traces(tmp_path / "a.csv")


@pytest.mark.parametrize(("heading", "columns"), TABLES.values(), ids=TABLES)
def test_a_column_headed_as_the_ramp_is_the_axis(tmp_path, heading, columns):
    traces = saved(tmp_path, heading, columns)
    assert (traces.axis_kind, traces.channels) == ("ramp_v", ("signal",))
    np.testing.assert_allclose(traces.values[0, 0], line(traces.axis), atol=0.01)


@pytest.mark.parametrize("heading", ["", "x,y", "Voltage (V),signal (V)"])
def test_a_column_that_is_not_headed_so_serves_when_asked(tmp_path, heading):
    traces = against_ramp(saved(tmp_path, heading, [5 * PHASE, line(5 * PHASE)]))
    assert traces.axis_kind == "ramp_v" and not any(" time" in note for note in traces.warnings)
    np.testing.assert_allclose(traces.values[0, 0], line(traces.axis), atol=1e-6)


def test_beside_a_time_the_ramp_stays_a_channel(tmp_path):
    traces = saved(tmp_path, "t (s),Ramp (V),signal", [PHASE, 5 * PHASE, line(5 * PHASE)])
    assert (traces.axis_kind, traces.channels) == ("time_s", ("Ramp", "signal"))
