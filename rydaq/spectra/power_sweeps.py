"""`rydaq calibrate lineshape`: from files and their powers to a calibration."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from daq.errors import InputError
from daq.fit import FitSettings, LearnedLineshape, PowerStep, SweepAxis, learn_lineshape
from rydaq.spectra.recordings import Recording, read_recordings
from rydaq.spectra.setup import TraceSetup
from rydaq.terminal import progress_bar, remark, warn


def parse_powers(text: str) -> list[float]:
    """From a list like "off,-40,-38", in which "-40:2:2" stands for -40 to 2 in steps of 2."""
    powers: list[float] = []
    for item in text.replace("\N{MINUS SIGN}", "-").lower().split(","):
        try:
            numbers = [-math.inf if part.strip() == "off" else float(part) for part in item.split(":")]
            if len(numbers) == 1:
                powers += numbers
                continue
            first, last, step = numbers
            count = round((last - first) / step)
            if not 0 < count < 10_000 or not math.isclose(first + count * step, last, abs_tol=1e-6):
                raise ValueError
            powers += np.linspace(first, last, count + 1).tolist()
        except (ValueError, ZeroDivisionError, OverflowError):
            raise InputError(f"--powers-dbm: {item!r} is not a number, 'off' or FIRST:LAST:STEP") from None
    return powers


def learn(
    paths: Sequence[Path],
    powers_dbm: list[float] | None,
    setup: TraceSetup,
    channel: str | None,
    per_cell: bool,
) -> list[LearnedLineshape | None]:
    """One lineshape, or one per cell: None, with a warning, for a cell whose sweep is of no use."""
    if per_cell and channel is not None:
        raise InputError("give --channel for one lineshape that all cells share, or --per-cell, not both")
    files = [read_recordings(path, channel, warn, setup.read) for path in paths]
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
