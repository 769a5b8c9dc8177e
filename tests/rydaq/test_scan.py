import io
import math
import os
import signal
import sys
from contextlib import nullcontext, suppress

import numpy as np
import pytest

import rydaq
from daq.capture import open_capture
from rydaq.examples import example_path
from rydaq.simulation import Simulation
from tests.benches import exit_code, launch
from tests.rydaq.lab_benches import GENERATOR, PROBE, PROBE_V_PER_M, TURNTABLE, lab_text, write
from tests.waiting import wait_for

OFF = -math.inf


@pytest.fixture
def emulated(tmp_path):
    """A probe with a generator and a turntable, whose emulators outlive the command that drives them."""
    path = write(tmp_path / "bench.toml", PROBE, GENERATOR, TURNTABLE)
    with Simulation(rydaq.load_bench(path)) as simulation:
        bench = simulation.bench
        addresses = {
            "instruments.0": bench.instruments[0],
            "generator": bench.generator,
            "turntable": bench.turntable,
        }
        simulation.arguments = ["scan", path, "--out", tmp_path / "scan.h5"]
        simulation.arguments += [f"--set={key}.resource={each.resource}" for key, each in addresses.items()]
        yield simulation


def rf_is_on(simulation):
    return bool(simulation.stimulus["generator"].values["output"])


def steps_of(path):
    return [
        (step.labels.get("angle_deg"), step.labels.get("power_dbm"), step.snapshots)
        for step in rydaq.load(path).steps
    ]


def test_a_power_scan_labels_the_fields_that_it_made(cli, emulated, tmp_path):
    done = cli(*emulated.arguments, "--powers-dbm", "-4:4:4", "--snapshots", 3)
    assert (done.code, "Step 4 of 4: 4 dBm" in done.stderr, rf_is_on(emulated)) == (0, True, False)
    assert steps_of(tmp_path / "scan.h5") == [(None, power, 3) for power in (OFF, -4, 0, 4)]
    data = rydaq.load(tmp_path / "scan.h5")
    assert (data.status[:3] == rydaq.Status.UNRESOLVED).all()
    expected = PROBE_V_PER_M * 10 ** (data.labels["power_dbm"][3:] / 20)
    assert data.field_v_per_m[3:, 0] == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(
    ("steps", "named"),
    [
        (["--powers-dbm", "0,2,5.5"], "max_power_dbm"),
        (["--angles-deg", "0:21:1"], "max_angle_deg"),
        ([], "nothing"),
    ],
)
def test_the_whole_plan_is_checked_before_the_first_step(cli, emulated, tmp_path, steps, named):
    done = cli(*emulated.arguments, *steps)
    assert (done.code, named in done.stderr) == (2, True)
    assert [device.acquisitions for device in emulated.stimulus.values()] == [0, 0]
    assert not list(tmp_path.glob("scan*"))


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_an_interrupted_scan_resumes(cli, emulated, tmp_path, name):
    arguments, table = (
        [*emulated.arguments, "--angles-deg", "1:4:1", "--snapshots", 2],
        emulated.stimulus["turntable"],
    )
    is_moving = table._is_moving
    table._is_moving = lambda: table.acquisitions == 3 or is_moving()  # the third move never ends
    process = launch(tmp_path / "log", *arguments)
    wait_for(lambda: table.acquisitions >= 3 or not process.is_alive())
    os.kill(process.pid, getattr(signal, name))
    if name == "SIGTERM":
        assert (exit_code(process), rf_is_on(emulated)) == (1, False)
        assert "the same command resumes" in (tmp_path / "log.err").read_text()
    process.join()
    assert cli(*arguments, "--snapshots", 3).code == 2
    assert cli(*arguments, "--set=fit.scan=probe").code == 2
    assert (cli(*arguments).code, rf_is_on(emulated)) == (0, False)
    assert table.acquisitions == 5
    assert steps_of(tmp_path / "scan.h5") == [(None, OFF, 16), *((angle, 0, 2) for angle in (1, 2, 3, 4))]
    assert rydaq.load(tmp_path / "scan.h5").complete


def test_a_generator_that_stays_on_is_told_loudly(cli, tmp_path):
    fault = '[[simulator.emulators.faults]]\ninstrument = "generator"\nkind = "ignored-setting"\nafter = 4\n'
    bench = write(tmp_path / "bench.toml", PROBE, GENERATOR, fault)
    done = cli("scan", bench, "--simulate", "--powers-dbm", "0,1", "--out", tmp_path / "scan.h5")
    assert (done.code, "error: THE RF MAY STILL BE ON" in done.stderr) == (1, True)
    assert "SOUR:POW 1" in done.stderr
    assert [power for _, power, _ in steps_of(tmp_path / "scan.h5")] == [OFF, 0]


def test_a_step_is_taken_again_when_a_scope_drops_out(tmp_path):
    fault = {"instrument": "middle", "kind": "disconnect", "after": 3, "times": 1}
    with rydaq.connect(example_path("lab"), True, {"simulator.emulators.faults": [fault]}) as bench:
        data = bench.scan(tmp_path / "scan.h5", "-2:2:1", snapshots=2)
    whole = (data.status != rydaq.Status.MISSING).all(axis=1)
    assert not whole.all()
    assert data.labels["angle_deg"][whole][-10:].tolist() == [-2, -2, -1, -1, 0, 0, 1, 1, 2, 2]


def test_functions_stand_in_and_the_rf_goes_off_when_one_fails(tmp_path):
    powers, angles, limits = [], [], '[generator]\ndriver = "manual"\nmax_power_dbm = 0\n'

    def turn(angle_deg):
        angles.append(angle_deg)
        if len(angles) == 2:
            raise ZeroDivisionError

    with rydaq.connect(write(tmp_path / "bench.toml", PROBE, limits), simulate=True) as bench:
        stand_ins = {"generator": powers.append, "turntable": turn}
        with pytest.raises(rydaq.InputError, match="max_power_dbm"):
            bench.scan(tmp_path / "scan.h5", powers_dbm=[1], **stand_ins)
        with pytest.raises(ZeroDivisionError):
            bench.scan(tmp_path / "scan.h5", np.arange(2), -3, 2, **stand_ins)
        assert powers == [None, -3, None]
        bench.scan(tmp_path / "scan.h5", np.arange(2), -3, 2, **stand_ins)
    assert (powers[3:], angles) == ([-3, None], [0, 1, 1])
    assert steps_of(tmp_path / "scan.h5") == [(None, OFF, 16), (0, -3, 2), (1, -3, 2)]


def test_ctrl_c_ends_a_scan_although_swallowed_and_never_cuts_the_rf_off_short(tmp_path):
    powers = []

    def set_power(power_dbm):
        if power_dbm == 0 or len(powers) > 1:
            with suppress(KeyboardInterrupt) if power_dbm == 0 else nullcontext():
                signal.raise_signal(signal.SIGINT)
        powers.append(power_dbm)

    with rydaq.connect(write(tmp_path / "bench.toml", PROBE), simulate=True) as bench:
        with pytest.raises(KeyboardInterrupt):
            bench.scan(tmp_path / "scan.h5", powers_dbm=[0, 1], snapshots=1, generator=set_power)
        assert (powers, len(bench.measure(1))) == ([None, 0, None], 1)


def test_without_instruments_the_user_makes_each_step(cli, emulated, tmp_path, monkeypatch):
    write(tmp_path / "bench.toml", PROBE)
    arguments = [*emulated.arguments[:5], "--angles-deg", "-2,2", "--snapshots", 1]
    monkeypatch.setattr(sys, "stdin", io.StringIO("\n"))
    unanswered = cli(*arguments)
    assert (unanswered.code, "nobody answered" in unanswered.stderr) == (1, True)
    assert steps_of(tmp_path / "scan.h5") == [(-2, None, 1)]
    monkeypatch.setattr(sys, "stdin", io.StringIO("\n"))
    done = cli(*arguments)
    assert (done.code, done.stderr.count("Please put the source at 2 degrees")) == (0, 1)
    assert "switch the RF off by hand" in done.stderr


def test_a_simulated_scan_has_one_source_and_a_steady_power(tmp_path):
    fading = write(
        tmp_path / "bench.toml", PROBE.replace("test_field_dbm = 6", "angles_deg = [-5, 5]"), GENERATOR
    )
    with rydaq.connect(fading, simulate=True) as bench:
        turned = bench.scan(tmp_path / "angles.h5", [2], snapshots=1, turntable=print)
        stepped = bench.scan(tmp_path / "powers.h5", powers_dbm=[5], snapshots=4)
    assert open_capture(turned.path).read(16).truth.angles_deg.tolist() == [[2]]
    assert stepped.field_v_per_m[4:, 0] == pytest.approx([PROBE_V_PER_M * 10 ** (-1 / 20)] * 4, rel=0.02)


def test_the_check_shows_a_turntable_that_is_not_where_the_lens_points(cli, tmp_path):
    """Cells drawn 10 mm from where they are, 345 mm behind the lens, move every angle by atan(10 / 345)."""
    bench = write(tmp_path / "lab.toml", lab_text().replace("gain_error", "#"))
    arguments = [
        "scan",
        bench,
        "--simulate",
        "--angles-deg",
        "-6,0,6",
        "--out",
        tmp_path / "scan.h5",
        "--json",
    ]
    *steps, summary = cli(*arguments).lines
    assert [step["known_angle_deg"] for step in steps] == [-6, 0, 6]
    assert summary["largest_error_deg"] < 0.4 and (tmp_path / "scan.errors.png").stat().st_size
    shifted = {"array.positions_mm": np.arange(-110, 111, 20) + 10}
    errors = [step.error_deg for step in rydaq.check_scan(tmp_path / "scan.h5", changes=shifted).steps]
    assert np.mean(errors) == pytest.approx(-math.degrees(math.atan(10 / 345)), abs=0.3)
