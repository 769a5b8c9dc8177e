"""`rydaq calibrate lineshape`: from files and their powers to a calibration."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from daq.errors import InputError
from daq.fit import (
    FitSettings,
    LearnedLineshape,
    LineshapeCalibration,
    PowerStep,
    SweepAxis,
    learn_lineshape,
    lineshape_calibration,
)
from daq.ranges import parse_values
from rydaq.bench import Bench
from rydaq.spectra.recordings import Recording, read_power_scan, read_recordings
from rydaq.spectra.setup import TraceSetup, check_new, open_setup
from rydaq.terminal import progress_bar, remark, warn


@dataclass(frozen=True)
class LineshapeResult:
    """A new calibration, with each cell's checks. A shared lineshape is one cell; None is one that failed."""

    calibration: LineshapeCalibration
    cells: list[LearnedLineshape | None]


def calibrate_lineshape(
    files: str | Path | Sequence[str | Path],
    out: str | Path | None = None,
    *,
    atom: str | None = None,
    scan: str | None = None,
    powers_dbm: str | Sequence[float] | None = None,
    per_cell: bool = False,
    channel: str | None = None,
    transition: str | None = None,
    signal: str | None = None,
    hz_per_s: float | None = None,
    hz_per_v: float | None = None,
    ramp_channel: str | None = None,
    axis: str | Path | None = None,
    shape: str | None = None,
    start_s: float | None = None,
    stop_s: float | None = None,
    config: str | Path | Bench | None = None,
) -> LineshapeResult:
    """Learn the lineshape from an RF power sweep, and write it to the new file `out` if that is given.

    A capture from a power scan needs nothing else. Each other argument is the option of
    `rydaq calibrate lineshape` of that name. Warnings go to the `rydaq` logger.
    """
    paths = [Path(files)] if isinstance(files, str | Path) else list(map(Path, files))
    if not paths:
        raise InputError("there is no file to learn from")
    if out is not None:
        check_new(Path(out))
    if isinstance(powers_dbm, str):
        powers_dbm = parse_values(powers_dbm, "--powers-dbm", allow_off=True)
    keys = {"atom": atom, "scan": scan, "transition": transition, "signal": signal}
    sweep = {"hz_per_s": hz_per_s, "calibration": axis, "shape": shape}
    with open_setup(config, paths[0], keys, sweep, (start_s, stop_s), True, hz_per_v, ramp_channel) as setup:
        cells = _learn(paths, None if powers_dbm is None else list(powers_dbm), setup, channel, per_cell)
    for cell, learned in enumerate(cells):
        for note in learned.notes if learned else ():
            warn(f"cell {cell}: {note}" if per_cell else note)
    calibration = lineshape_calibration(cells, setup.fit, per_cell)
    if out is not None:
        calibration.save(out)
    return LineshapeResult(calibration, cells)


def _learn(
    paths: Sequence[Path],
    powers_dbm: list[float] | None,
    setup: TraceSetup,
    channel: str | None,
    per_cell: bool,
) -> list[LearnedLineshape | None]:
    """One lineshape, or one per cell: None, with a warning, for a cell whose sweep is of no use."""
    if per_cell and channel is not None:
        raise InputError("give --channel for one lineshape that all cells share, or --per-cell, not both")
    files = [
        (powers_dbm is None and read_power_scan(path, channel))
        or read_recordings(path, channel, warn, setup.read)
        for path in paths
    ]
    if len({len(channels) for channels in files}) > 1:
        raise InputError("the files differ in their number of channels; choose one with --channel")
    axis = setup.axis()
    cells = {same[0].channel: _steps(same, powers_dbm, axis) for same in zip(*files, strict=True)}
    return _learn_each(list(cells.values()), setup.fit) if per_cell else [_learn_shared(cells, setup.fit)]


def _learn_shared(cells: dict[str, list[PowerStep]], settings: FitSettings) -> LearnedLineshape:
    """From one cell, as the field differs between them: the one nearest the middle whose sweep is of use."""
    names, first_error = list(cells), None
    for index in sorted(range(len(names)), key=lambda k: abs(k - (len(names) - 1) / 2)):
        try:
            learned = learn_lineshape(cells[names[index]], settings)
        except InputError as error:
            first_error = first_error or (
                f"channel {names[index]}: {error}" if len(names) > 1 else str(error)
            )
            continue
        if len(names) > 1:
            remark(f"All cells share the lineshape of channel {names[index]}; see --channel and --per-cell.")
        return learned
    raise InputError(first_error)


def _learn_each(cells: list[list[PowerStep]], settings: FitSettings) -> list[LearnedLineshape | None]:
    learned: list[LearnedLineshape | None] = []
    with progress_bar() as progress:
        for cell, steps in enumerate(progress.track(cells, description="cells")):
            try:
                learned.append(learn_lineshape(steps, settings))
            except InputError as error:
                warn(f"cell {cell} stays uncalibrated: {error}")
                learned.append(None)
    if not any(learned):
        raise InputError("no cell could be calibrated")
    return learned


def _steps(
    recordings: Sequence[Recording], powers_dbm: list[float] | None, axis: SweepAxis | None
) -> list[PowerStep]:
    steps = []
    for recording, powers in zip(recordings, _powers_by_sweep(recordings, powers_dbm), strict=True):
        if np.isnan(powers).any():
            raise InputError(f"{recording.path}: each RF power must be a number of dBm, or -inf for RF off")
        for power in np.unique(powers):
            traces = recording.traces if np.all(powers == power) else recording.traces[powers == power]
            steps.append(PowerStep(float(power), recording.detuning_hz(axis), traces))
    return steps


def _powers_by_sweep(recordings: Sequence[Recording], powers_dbm: list[float] | None) -> list[np.ndarray]:
    counts = [len(recording.traces) for recording in recordings]
    if powers_dbm is None:
        for recording in recordings:
            if recording.power_dbm is None:
                raise InputError(f"{recording.path} does not hold its RF powers; give them with --powers-dbm")
        return [np.asarray(recording.power_dbm) for recording in recordings]
    if len(powers_dbm) == len(recordings):
        return [np.full(count, power) for count, power in zip(counts, powers_dbm, strict=True)]
    if len(powers_dbm) == sum(counts):
        return np.split(np.array(powers_dbm), np.cumsum(counts)[:-1])
    raise InputError(
        f"--powers-dbm has {len(powers_dbm)} values; allowed: one per file ({len(recordings)}) or one per "
        f"trace ({sum(counts)})"
    )
