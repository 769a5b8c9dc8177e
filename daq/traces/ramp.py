"""Traces against the voltage that sweeps the laser: the piezo's, or the ramp generator's."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial

from daq.errors import InputError
from daq.traces.axis import Doubles
from daq.traces.labels import parse_label
from daq.traces.text import Warn
from daq.traces.tracefile import TraceFile

_LEAST_POINTS = 16
_LEVELS, _TURN_LEVELS = (
    20,
    4,
)  # a ramp has turned once it comes back a fifth of its span, which noise does not
_ENDS = 0.01  # of a ramp's span: so near its extremes it may be resting or turning round
_DEGREE = 5  # follows half a sine to 1e-4 of its span
_MOST_SCATTER = 0.03  # of the span: noise and the steps of an 8-bit scope stay below it, a spectrum does not
_LEAST_SLOPE = 0.1  # of the mean; the wing of a line is flatter
_WHOLE = 0.9  # a ramp that spans this share of the widest is a whole one too


def against_ramp(traces: TraceFile, channel: str | None = None) -> TraceFile:
    """The other channels, with the ramp voltage as their axis.

    The ramp is the channel named, or else the one that is headed so, or else the only one that runs like a
    ramp. Of several ramps in one record the widest is taken. Its noise is smoothed away; the readings stay
    as they are.
    """
    if traces.axis_kind == "ramp_v" and channel is None:
        return traces
    if traces.axis_kind == "detuning_hz" and not traces.axis_guess:
        raise InputError(f"{traces.path} has a detuning axis already, so no ramp voltage applies")
    notes = [note for note in traces.warnings if note != traces.axis_guess]
    index = _find_ramp(traces, notes.append) if channel is None else traces.channel_index(channel)
    if index is None and traces.axis_guess and traces.axis_kind == "time_s":
        return replace(traces, axis_kind="ramp_v", warnings=tuple(notes), axis_guess="")
    if index is None or len(traces.channels) < 2:
        raise InputError(
            f"{traces.path} needs one channel with the ramp voltage, beside the signal; it has "
            f"{', '.join(traces.channels)}. Name the ramp with --ramp-channel"
        )
    name, sweeps = traces.channels[index], traces.values[index]
    ramps = _ramps(traces.axis, sweeps.mean(axis=0))
    if not ramps:
        raise InputError(f"{traces.path}: {name} does not rise or fall steadily, as a ramp does")
    rows, volts = max(ramps, key=lambda ramp: np.ptp(ramp[1]))
    if np.sqrt(np.mean((sweeps[:, rows] - volts) ** 2, axis=1)).max() > _MOST_SCATTER * np.ptp(volts):
        raise InputError(f"{traces.path}: {name} differs from sweep to sweep; trigger the scope on the ramp")
    if (whole := sum(np.ptp(other) > _WHOLE * np.ptp(volts) for _, other in ramps)) > 1:
        way = "rising" if volts[0] < volts[-1] else "falling"
        notes.append(
            f"{traces.path}: {name} holds {whole} ramps; only the {way} "
            f"one in samples {rows[0]:,} to {rows[-1]:,} was used"
        )
    order = np.argsort(volts)
    return replace(
        traces,
        axis_kind="ramp_v",
        axis=volts[order],
        channels=traces.channels[:index] + traces.channels[index + 1 :],
        values=np.delete(traces.values[..., rows[order]], index, axis=0),
        warnings=tuple(notes),
        axis_guess="",
    )


def _find_ramp(traces: TraceFile, warn: Warn) -> int | None:
    named = [at for at, name in enumerate(traces.channels) if parse_label(name).is_ramp]
    if len(named) == 1:
        return named[0]
    if len(traces.channels) < 2:
        return None
    lengths = {
        at: _ramp_length(traces.axis, traces.values[at].mean(axis=0))
        for at in named or range(len(traces.channels))
    }
    best, second = sorted(lengths, key=lengths.__getitem__, reverse=True)[:2]
    if lengths[best] <= 2 * lengths[second]:  # the flanks of fringes are ramps too, but short ones
        return None
    warn(f"{traces.path}: {traces.channels[best]} runs like a ramp, and was taken as the ramp voltage")
    return best


def _ramp_length(times: Doubles, volts: Doubles) -> int:
    """The samples of the longest ramp, or 0 unless ramps make up most of the record and of its span."""
    ramps = _ramps(times, volts)
    if sum(len(rows) for rows, _ in ramps) <= len(volts) / 2:
        return 0
    is_wide = max(np.ptp(smooth) for _, smooth in ramps) > np.ptp(volts[np.isfinite(volts)]) / 2
    return max(len(rows) for rows, _ in ramps) if is_wide else 0


def _ramps(times: Doubles, volts: Doubles) -> list[tuple[np.ndarray, Doubles]]:
    """The samples of each stretch that rises or falls steadily, and their smoothed voltages."""
    known = np.flatnonzero(np.isfinite(volts))
    if len(known) < _LEAST_POINTS or not np.ptp(volts[known]):
        return []
    ramps = []
    for start, stop in _between_turns(volts[known]):
        rows = _without_rests(known[start : stop + 1], volts)
        if len(rows) < _LEAST_POINTS:
            continue
        smooth = Polynomial.fit(times[rows], volts[rows], _DEGREE)(times[rows])
        slopes = np.diff(smooth) / np.diff(times[rows]) * np.ptp(times[rows]) / (smooth[-1] - smooth[0])
        if slopes.min() > _LEAST_SLOPE and np.std(volts[rows] - smooth) < _MOST_SCATTER * np.ptp(smooth):
            ramps.append((rows, smooth))
    # A sawtooth flies back through the same volts, in too few samples to show the spectrum.
    longest = max((len(rows) for rows, _ in ramps), default=0)
    return [ramp for ramp in ramps if 2 * len(ramp[0]) > longest]


def _between_turns(volts: Doubles) -> list[tuple[int, int]]:
    """The indices of each extreme and the next."""
    levels = np.rint((volts - volts.min()) / np.ptp(volts) * _LEVELS).astype(int)
    changes = np.flatnonzero(np.diff(levels, prepend=-1))
    marks, direction, extreme = [0], 0, 0
    for at in changes.tolist():
        step = levels[at] - levels[extreme]
        if step * direction > 0:
            extreme = at
        elif abs(step) >= _TURN_LEVELS:
            marks += [extreme] if direction else []
            direction, extreme = np.sign(step), at
    marks.append(extreme)
    # A mark lies near its extreme, which is then sought between the marks on either side.
    turns = []
    for place, (before, after) in enumerate(zip([0, *marks], [*marks[1:], len(volts)], strict=False)):
        is_top = (direction > 0) == ((len(marks) - place) % 2 == 1)
        stretch = volts[before : after + 1]
        turns.append(before + int(stretch.argmax() if is_top else stretch.argmin()))
    return list(pairwise(turns))


def _without_rests(rows: np.ndarray, volts: Doubles) -> np.ndarray:
    """From where the ramp last leaves its start to where it first reaches its end."""
    if len(rows) < _LEAST_POINTS or volts[rows[0]] == volts[rows[-1]]:
        return rows[:0]
    progress = (volts[rows] - volts[rows[0]]) / (volts[rows[-1]] - volts[rows[0]])
    noise = np.std(np.diff(progress, 2)) / np.sqrt(6)
    margin = max(_ENDS, 4 * noise)  # the extremes themselves are outliers of the noise
    return rows[np.flatnonzero(progress <= margin)[-1] : np.flatnonzero(progress >= 1 - margin)[0] + 1]
