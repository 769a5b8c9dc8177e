"""Calibrates the array and its background from captures, scans and snapshot tables."""

import math
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

import estimator
from daq.capture import Capture, Step, is_capture, open_capture
from daq.errors import InputError
from daq.ranges import OFF_DBM, parse_values
from daq.traces import read_angle_list, read_snapshot_table, read_text
from estimator import Background, CalibrationResult, learn_background
from estimator.profile import Profile
from rydaq.bench import Bench, find_bench
from rydaq.live.running import warn_if_partial
from rydaq.spectra.setup import check_new
from rydaq.terminal import warn

Config = str | Path | Bench | None

_SPOT_OVER_FLOOR = 3
_BACKGROUND_WINDOWS = 4  # a background this long adds only an eighth to the noise of an estimate
_PLAIN_LIST = r"[-+\N{MINUS SIGN}\d\s.,:eE]*"


@dataclass(frozen=True)
class ArraySurvey:
    """What `calibrate_array` learned, with the file and the known angle of each recording."""

    result: CalibrationResult
    files: tuple[Path, ...]
    angles_deg: tuple[float, ...]


def calibrate_array(
    files: str | Path | Sequence[str | Path],
    out: str | Path,
    angles_deg: Sequence[float] | None = None,
    config: Config = None,
    overrides: Sequence[str] = (),
    on_progress: Callable[[float], None] = lambda share: None,
) -> ArraySurvey:
    """Learn the lens and cells from one emitter at known angles, and write the calibration to `out`.

    The files are angle scans, or else one recording for each of `angles_deg`. The settings are those of
    `config`, or else those in the captures.
    """
    check_new(Path(out))
    paths = [Path(file) for file in ([files] if isinstance(files, str | Path) else files)]
    if angles_deg is not None and len(angles_deg) != len(paths):
        raise InputError(f"there are {len(paths)} files, but --angles-deg gives {len(angles_deg)} angles")
    if angles_deg is None:
        recordings = [(path, *step) for path in paths for step in _angle_steps(path)]
    else:
        recordings = [(path, angle, _profile(path)) for path, angle in zip(paths, angles_deg, strict=True)]
    if not recordings:
        raise InputError("there are no recordings to calibrate from")
    bench = _common_bench(paths, config, overrides)
    for path, _, profile in recordings:
        _check_cells(path, len(profile.counts), bench)
    sources, angles, profiles = zip(*recordings, strict=True)
    array, lens, settings = bench.for_angles()
    result = estimator.calibrate_array(profiles, angles, array, lens, on_progress, settings.range_m)
    result.calibration.save(out)
    for warning in result.warnings:
        warn(warning)
    return ArraySurvey(result, sources, angles)


def calibrate_background(file: str | Path, out: str | Path, config: Config = None) -> Background:
    """Learn each cell's floor from a recording with the emitters off, or from a scan's RF-off step."""
    check_new(Path(out))
    path = Path(file)
    bench, learned = _common_bench([path], config, ()), learn_background(_quiet_profile(path))
    if config is not None:
        _check_cells(path, len(learned.power), bench)
    learned.save(out)
    if learned.faulty_cells:
        warn(f"masked cells: {', '.join(map(str, learned.faulty_cells))} are dead, stuck or without readings")
    if max(learned.power) > _SPOT_OVER_FLOOR * np.median(learned.power):
        warn(f"spot: cell {np.argmax(learned.power)} is bright; unless that is the LO, an emitter was on")
    if learned.snapshots < (wanted := _BACKGROUND_WINDOWS * bench.estimator.window):
        warn(f"short background: its noise enters every estimate; {wanted} snapshots or more are better")
    return learned


@contextmanager
def background_file(path: Path) -> Iterator[Path]:
    """A background calibration as it is, or one made on the spot from a recording."""
    if not (is_capture(path) or path.suffix.lower() in (".npy", ".csv")):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="rydaq-") as folder:
        learned = Path(folder, f"{path.name}.json")
        learn_background(_quiet_profile(path)).save(learned)
        yield learned


def pair_with_angles(arguments: Sequence[str], listed: str | None) -> tuple[list[Path], list[float] | None]:
    """From FILE=ANGLE arguments, from files and a list of their angles, or from scans, which need none."""
    if listed is not None or not any("=" in one and not Path(one).is_file() for one in arguments):
        paths = [path for argument in arguments for path in _matching(argument)]
        return paths, None if listed is None else _listed_angles(listed)
    pairs = [argument.rpartition("=") for argument in arguments]
    angles_deg = []
    for argument, (name, _, angle) in zip(arguments, pairs, strict=True):
        values = parse_values(angle, argument) if name else []
        if len(values) != 1:
            raise _no_angle(argument)
        angles_deg += values
    return [Path(name) for name, _, _ in pairs], angles_deg


def _profile(path: Path) -> Profile:
    if not is_capture(path):
        return Profile.of(read_snapshot_table(path, warn=warn))
    with _opened(path) as capture:
        if len({step.labels["angle_deg"] for step in capture.steps if "angle_deg" in step.labels}) > 1:
            raise InputError(
                f"{path} is a scan of several angles, which it knows itself; give it without any"
            )
        return Profile.of(capture.batches())


def _quiet_profile(path: Path) -> Profile:
    if not is_capture(path) or not open_capture(path).steps:
        return _profile(path)
    with _opened(path) as capture:
        steps = [step for step in capture.steps if step.labels.get("power_dbm") == OFF_DBM]
        if not steps:
            raise InputError(
                f"{path} is a scan with no RF-off step; record a background with the emitters off"
            )
        return _profile_of_steps(capture, steps)


def _angle_steps(path: Path) -> list[tuple[float, Profile]]:
    """Each angle of a scan, at the highest power that it was recorded with."""
    if not is_capture(path):
        raise _no_angle(path)
    with _opened(path) as capture:
        settings: dict[float, dict[float, list[Step]]] = {}
        for step in capture.steps:
            if (
                "angle_deg" in step.labels
                and (power_dbm := step.labels.get("power_dbm", math.inf)) != OFF_DBM
            ):
                settings.setdefault(step.labels["angle_deg"], {}).setdefault(power_dbm, []).append(step)
        if not settings:
            raise _no_angle(path)
        return [(angle, _profile_of_steps(capture, steps[max(steps)])) for angle, steps in settings.items()]


def _profile_of_steps(capture: Capture, steps: Iterable[Step]) -> Profile:
    return Profile.of(chain.from_iterable(capture.batches(step.first_seq, step.next_seq) for step in steps))


@contextmanager
def _opened(path: Path) -> Iterator[Capture]:
    with open_capture(path) as capture:
        warn_if_partial(capture)
        if not capture.snapshots:
            raise InputError(f"{path} holds no snapshots")
        yield capture


def _common_bench(paths: Sequence[Path], config: Config, overrides: Sequence[str]) -> Bench:
    """Its files, such as a dictionary, may be gone on return; a calibration needs none of them."""
    captures = [] if config is not None else [path for path in paths if is_capture(path)]
    benches = []
    sources: Sequence[Path | None] = captures
    for source in sources or (None,):
        with find_bench(config, source, overrides) as bench:
            benches.append(bench)
    geometries = [(one.array, one.lens.model_copy(update={"dictionary": None})) for one in benches]
    for path, geometry in zip(captures, geometries, strict=False):
        if geometry != geometries[0]:
            raise InputError(f"{captures[0]} and {path} differ in [array] or [lens]; choose with --config")
    return benches[0]


def _check_cells(path: Path, cells: int, bench: Bench) -> None:
    if cells != bench.array.cells:
        raise InputError(
            f"{path} has {cells} cells, but array.cells is {bench.array.cells}; give the bench with --config"
        )


def _no_angle(name: object) -> InputError:
    return InputError(
        f"{name} has no angle: give a capture made by rydaq scan, or write FILE=ANGLE, or list all angles "
        "with --angles-deg"
    )


def _matching(argument: str) -> list[Path]:
    """Windows shells leave wildcards to the program."""
    path = Path(argument)
    return (sorted(path.parent.glob(path.name)) if "*" in path.name else []) or [path]


def _listed_angles(listed: str) -> list[float]:
    """From the option itself, or from the file that it names."""
    if re.fullmatch(_PLAIN_LIST, listed) or "," in listed:
        return parse_values(listed, "--angles-deg")
    try:
        return list(read_angle_list(listed, warn))
    except InputError:
        # Ranges and ragged rows are no table.
        if not Path(listed).is_file() or not re.fullmatch(_PLAIN_LIST, text := read_text(listed, warn)):
            raise
        return parse_values(text, listed)
