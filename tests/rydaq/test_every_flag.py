"""Every flag of every command, in a command that succeeds. What the flags do is tested elsewhere."""

import shlex
from pathlib import Path

import numpy as np
import pytest

from rydaq import load_bench
from rydaq.cli.app import build_command
from rydaq.examples import example_path
from simulator.scene import Scene
from tests.benches import exit_code, launch
from tests.daq.fit.cells import cell, gaussians, noisy, write_csv
from tests.rydaq.lab_benches import ATOMS, PROBE, write
from tests.waiting import free_port, wait_for

RB = "--atom rb --scan coupling --transition 53D --signal transmission"
TIME = "--shape ramp --start-s 0 --stop-s 0.002"
HALF = "--shape ramp --start-s 0 --stop-s 0.001"
RAMP = "--hz-per-v 8e7 --ramp-channel CH3"
ESTIMATOR = "--config lab.toml --method refined --sources 1 --window 8 --hop 16 --set simulator.seed=2"
PAGE = "--web --web-port {port}"
SCAN = "scan lab.toml --simulate --angles-deg -14:14:2 --snapshots 4 --out angles.h5"
TABLES = " ".join(f"{index}.npy" for index in range(15))
STEPS = " ".join(f"step{index}.csv" for index in range(14))
# In order: later ones read what earlier ones wrote.
COMMANDS = f"""
--version
--show-completion
--install-completion
-v --log root.log drivers --json
init --example lab lab.toml
keygen keys --json
doctor probe.toml --simulate --sweeps 2 --transcript t.jsonl --set estimator.window=4 --json
acquire probe.toml --simulate --snapshots 8 --linger 0 --out off.h5 --set simulator.rf=off --json
scan probe.toml --simulate --powers-dbm -30:6:3 --snapshots 4 --out powers.h5 --set simulator.seed=2
{SCAN}
calibrate array angles.h5 --config lab.toml --set estimator.window=4 --out a.json --json
calibrate array {TABLES} --angles-deg -14:14:2 --config lab.toml --out b.json
calibrate background angles.h5 --config lab.toml --out background.json --json
calibrate lineshape powers.h5 --per-cell --config probe.toml --out line.json --json
calibrate axis scope.csv --channel CH1 --etalon-fsr-hz 1e7 {TIME} --config probe.toml --out axis.json --json
calibrate axis scope.csv --channel CH1 --etalon-fsr-hz 1e7 {RAMP}
calibrate axis markers.csv --channel CH1 --sideband-hz 3e7 {RB}
calibrate axis markers.csv --channel CH2 --fine-structure-hz 6e7 {RB}
calibrate lineshape powers.h5 --channel 0 --axis axis.json --out shared.json
calibrate lineshape powers.npz --powers-dbm off,-24:12:3 {RB} {HALF} --hz-per-s 8e10 --out one.json
calibrate lineshape {STEPS} --powers-dbm off,-24:12:3 {RB} {RAMP} --channel CH1 --out ramp.json
{SCAN} --calibration a.json --plot c.svg --json
fit scope.csv --channel CH2 {RB} {TIME} --hz-per-s 8e10 --dipole-ea0 1700 --line-centre-hz 0 --plot fit.png
fit scope.csv --channel CH2 {RAMP} --config probe.toml --json
fit scope.csv --channel CH2 {RB} --axis axis.json
fit powers.npz {RB} --hz-per-s 8e10 --reference off.npz
fit powers.npz --config probe.toml --calibration line.json --cell 1
import usb --config one.toml --set fit.atom=rb --files *.csv --channel CH2 --order snapshots {RAMP} --out u.h5
import usb --channel CH2 --dry-run --json
inspect powers.h5 --verify --json
recover powers.h5 --json
report powers.h5 --out powers.html --force --set estimator.window=4 --json
export powers.h5 --out fields.csv --force --set fit.transition=52D --json
estimate angles.h5 {ESTIMATOR} --calibration a.json --background background.json --results e.csv --json
replay off.h5 --refit --speed 0 --config probe.toml --results r.csv {PAGE} --json
replay angles.h5 {ESTIMATOR}
refit powers.h5 --out refitted --config probe.toml --calibration line.json --workers 1 --json
refit off.h5 --out refitted --scheduler {{scheduler}}
study profile --trials 1 --out s --config lab.toml --set estimator.window=8 --seed 2 --workers 1 --json
study field --trials 1 --out s --method sic --spectra --scheduler {{scheduler}}
run lab.toml --simulate --calibration a.json --windows 1 --out r --results l --set {{stream}} {PAGE} --json
demo --windows 1 --seed 2 --out demo.h5 --results demo.csv --set estimator.window=8 {PAGE} --json
""".strip().splitlines()
ACQUIRE = "acquire probe.toml --simulate --windows 1 --out served.h5 --set {stream}"
FOLLOW = "listen probe.toml --follow --set {stream} --json"
LISTEN = f"listen probe.toml --windows 1 --connect {{endpoint}} --results l.csv {PAGE}"
SIMULATE = "simulate probe.toml --set simulator.seed=2 --json"


def flags_of(command, path=()):
    """Each flag as (command, its spellings). -v and --log are the same options on every command."""
    for option in command.params:
        if option.opts[0].startswith("-") and not (path and option.name in ("verbosity", "log")):
            yield " ".join(path), option.opts
    for name, child in getattr(command, "commands", {}).items():
        yield from flags_of(child, (*path, name))


def test_no_flag_is_left_out():
    lines = [line.replace("-v --log root.log ", "") for line in COMMANDS]
    lines += [ACQUIRE, FOLLOW, LISTEN, SIMULATE]
    assert [
        f"{name} {spellings[0]}"
        for name, spellings in flags_of(build_command())
        if not any(
            line.startswith(name) and {*spellings} & {*line.split()} for line in (lines if name else COMMANDS)
        )
    ] == []


@pytest.fixture
def places(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "probe.toml", PROBE)
    endpoint = f"tcp://127.0.0.1:{free_port()}"
    return {"endpoint": endpoint, "stream": f"stream.endpoint={endpoint}", "port": free_port()}


def write_saved_files():
    times_s = np.linspace(0, 2e-3, 1500)
    hz = 8e10 * (times_s - 1e-3)
    channels = [np.cos(np.pi * hz / 1e7) ** 8, gaussians(hz, (1, -15e6, 5e6), (1, 15e6, 5e6))]
    Path("usb").mkdir()
    for name in ("scope.csv", "usb/shot1.csv", "usb/shot2.csv"):
        write_csv(
            Path(name), times_s, np.array([*noisy(np.array(channels)), hz / 8e7]).T, "Time (s),CH1,CH2,CH3"
        )
    markers = [
        gaussians(hz, (0.3, -3e7, 4e6), (1, 0, 4e6), (0.3, 3e7, 4e6)),
        gaussians(hz, (0.3, -3e7, 4e6), (1, 3e7, 4e6)),
    ]
    write_csv(Path("markers.csv"), times_s, noisy(np.array(markers)).T, "Time (s),CH1,CH2")
    vapor = cell("rb", "coupling")
    widths = [0, *(1e7 * 10 ** (np.arange(-24, 13, 3) / 20) / vapor.linewidth_hz)]
    np.savez("powers.npz", time_s=times_s / 2, transmission=noisy(vapor.traces(widths, hz / 2)))
    for index, trace in enumerate(noisy(vapor.traces(widths, hz / 2))):
        write_csv(Path(f"step{index}.csv"), times_s, np.array([trace, hz / 16e7]).T, "Time (s),CH1,CH3")
    np.savez("off.npz", time_s=times_s / 2, transmission=noisy(vapor.traces([0], hz / 2)))
    write(Path("one.toml"), ATOMS, "channels = { 1 = 0 }\n[array]\ncells = 1")
    bench = load_bench(example_path("lab"))
    scene = Scene(bench.scene(), bench.array, bench.lens)
    for index in range(15):
        scene.steer(angle_deg=2 * index - 14)
        np.save(f"{index}.npy", scene.rabi_rad_s(16 * index, 16))


def test_commands_that_end_by_themselves(cli, places, tmp_path, monkeypatch):
    from tests.cluster import local_cluster

    # Completion is installed into the shell's start-up file, which must not be the real one.
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    monkeypatch.setattr("shellingham.detect_shell", lambda: ("bash", "bash"))
    write_saved_files()
    failures = []
    with local_cluster(1, processes=False) as cluster:
        for line in COMMANDS:
            done = cli(*shlex.split(line.format(scheduler=cluster.scheduler_address, **places)))
            if done.code or ("--json" in line and not done.lines):
                failures.append(f"{line}\n{done.stderr[-400:]}")
    assert not failures, "\n".join(failures)


def test_commands_that_wait_for_others(cli, places):
    for name in ("follow", "simulate"):
        Path(f"{name}.out").touch()
    lines = {"acquire": ACQUIRE, "simulate": SIMULATE}
    started = {name: launch(Path(name).absolute(), *absolute(line, places)) for name, line in lines.items()}
    try:
        started["follow"] = launch(Path("follow").absolute(), *absolute(FOLLOW, places))
        for name in ("follow", "simulate"):
            wait_for(lambda name=name: "}" in Path(f"{name}.out").read_text() or not started[name].is_alive())
            started[name].terminate()
        assert [exit_code(process) for process in started.values()] == [0, 0, 0]
        Path("served.h5").unlink()
        started["acquire"] = launch(Path("acquire").absolute(), *absolute(ACQUIRE, places))
        assert "V/m" in cli(*absolute(LISTEN, places)).stdout
    finally:
        for process in started.values():
            process.kill()


def absolute(line, places):
    """A launched process does not start in the test's folder."""
    words = shlex.split(line.format(**places))
    return [Path(word).absolute() if word.endswith((".toml", ".h5")) else word for word in words]
