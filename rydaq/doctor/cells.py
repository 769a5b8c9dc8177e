"""Judges the traces of each cell."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from daq import Status, Waveforms
from daq.fit import CellFitter
from daq.snapshot import has_value
from rydaq.doctor.findings import CellFindings

# By status: the share of a cell's sweeps above which it is a problem, and what to say.
_TROUBLES = {
    Status.CLIPPED: (0.0, "clipping. Widen range_v, or turn the detector's gain down."),
    Status.INVALID: (0.0, "samples are missing. The instrument did not acquire the whole record."),
    Status.FLAT: (0.1, "no EIT peak. Check the beams, the lock, the cable and the sweep's centre."),
    Status.POOR_FIT: (0.3, "the traces do not look like an EIT line. Check fit.signal and the sweep."),
    Status.OUT_OF_SWEEP: (0.3, "peaks leave the sweep. Widen the sweep, or lower the RF power."),
    Status.OFF_RESONANCE: (
        0.5,
        "the peaks are unequal. Tune the RF to the atoms, or set fit.line_centre_hz.",
    ),
}
_UNSTEADY = {
    "mode_hops": "the laser mode-hops within sweeps, so splittings are wrong by the hop. Move its current or "
    "temperature until the whole sweep is free of hops, or narrow the sweep.",
    "frequency_hum": "the peaks stretch and shrink from sweep to sweep, so hum or vibration shakes the "
    "laser's frequency. Tighten the lock, break ground loops at the piezo driver, or sweep faster.",
    "changing_field": "the RF field changes within a sweep, so its two peaks belong to different fields. "
    "Turn off the source's pulsing or modulation, or sweep faster. If the line still jumps with the RF off, "
    "the laser is the cause.",
}
_MAINS_HZ, _MAINS_TOLERANCE = (50, 60, 100, 120, 150, 180), 0.04
_MIN_POINTS_PER_LINEWIDTH = 3
_ODD_LINEWIDTH_RATIO = 2


def examine_cell(fitter: CellFitter, waveforms: Waveforms, cell: int, owner: tuple[str, int]) -> CellFindings:
    """`owner` is the cell's instrument and channel."""
    fits = fitter.fit(waveforms, cell)
    rows = np.flatnonzero(has_value(fits.rabi_rad_s, fits.status) & np.isfinite(fits.linewidth_hz))
    peak_v = noise_v = linewidth_hz = density = float("nan")
    if len(rows):
        # The weakest field leaves the peak nearest to its full height.
        trace = fitter.explain(waveforms, cell, int(rows[np.argmin(fits.rabi_rad_s[rows])]))
        if (fitted := np.isfinite(trace.model)).any():
            peak_v = float(np.ptp(trace.model[fitted]))
            noise_v = float(np.std((trace.signal - trace.model)[fitted]))
        linewidth_hz = float(np.median(fits.linewidth_hz[rows]))
        density = linewidth_hz / float(np.median(np.abs(np.diff(trace.detuning_hz))))
    statuses = {Status(status).word: count for status, count in Counter(fits.status.tolist()).most_common()}
    points, flaws = waveforms.codes.shape[1], fitter.flaws(waveforms, cell)
    return CellFindings(cell, *owner, points, statuses, peak_v, noise_v, linewidth_hz, density, flaws)


def cell_problems(cells: Sequence[CellFindings]) -> list[str]:
    """What makes readings wrong or useless, each with its cure."""
    afflicted = {
        advice: [each.cell for each in cells if each.share(status.word) > limit]
        for status, (limit, advice) in _TROUBLES.items()
    }
    for flaw, advice in _UNSTEADY.items():
        afflicted[advice] = [each.cell for each in cells if flaw in each.flaws]
    sparse = (
        f"fewer than {_MIN_POINTS_PER_LINEWIDTH} points per linewidth. Raise points, or narrow the sweep."
    )
    afflicted[sparse] = [each.cell for each in cells if each.points_per_linewidth < _MIN_POINTS_PER_LINEWIDTH]
    return [f"{name_cells(numbers)}: {advice}" for advice, numbers in afflicted.items() if numbers]


def cell_notes(cells: Sequence[CellFindings]) -> list[str]:
    """What the fit copes with, but would be better mended."""
    return [*_odd_linewidths(cells), *_ripple(cells), *_lag(cells)]


def _odd_linewidths(cells: Sequence[CellFindings]) -> Iterator[str]:
    widths = {each.cell: each.linewidth_hz for each in cells if each.linewidth_hz > 0}
    typical = float(np.median(list(widths.values()))) if widths else 0.0
    odd = [
        cell for cell, width in widths.items() if max(width / typical, typical / width) > _ODD_LINEWIDTH_RATIO
    ]
    if odd:
        yield f"{name_cells(odd)}: the linewidth is far from the others' {typical / 1e6:.3g} MHz."


def _ripple(cells: Sequence[CellFindings]) -> Iterator[str]:
    rippled = [each for each in cells if "ripple" in each.flaws]
    hum = [each for each in rippled if _is_mains(1 / each.flaws["ripple_period_s"])]
    if hum:
        size, frequency_hz = _typical(hum, "ripple"), 1 / _typical(hum, "ripple_period_s")
        yield (
            f"{name_cells(each.cell for each in hum)}: mains hum at {frequency_hz:.0f} Hz puts a ripple of "
            f"{size:.0%} of the peaks on the baseline. The fit removes it. To be rid of it, break the "
            "detector's ground loop and shield it from the room's light."
        )
    if others := [each for each in rippled if each not in hum]:
        size, frequency_hz = _typical(others, "ripple"), 1 / _typical(others, "ripple_period_s")
        yield (
            f"{name_cells(each.cell for each in others)}: a ripple of {size:.0%} of the peaks lies on the "
            f"baseline, every {_typical(others, 'ripple_period_hz') / 1e6:.3g} MHz. The fit removes it. If "
            "that period holds at another sweep rate, it is etalon fringes: tilt the cell and the detector's "
            f"window. If not, it is hum or pick-up at {frequency_hz:.4g} Hz: shield and ground the detector."
        )


def _lag(cells: Sequence[CellFindings]) -> Iterator[str]:
    if slow := [each for each in cells if "lag" in each.flaws]:
        lag_ms, widths = 1e3 * _typical(slow, "lag_s"), _typical(slow, "lag")
        yield (
            f"{name_cells(each.cell for each in slow)}: the signal lags by {lag_ms:.3g} ms, or {widths:.2g} "
            "of a peak's width, which hides small splittings. Sweep more slowly, raise the detector's "
            "bandwidth, or shorten the lock-in's time constant."
        )


def _is_mains(frequency_hz: float) -> bool:
    return any(abs(frequency_hz / mains_hz - 1) < _MAINS_TOLERANCE for mains_hz in _MAINS_HZ)


def _typical(cells: Sequence[CellFindings], flaw: str) -> float:
    return float(np.median([each.flaws[flaw] for each in cells]))


def name_cells(cells: Iterable[int]) -> str:
    """Like 'Cells 0-3, 7'."""
    numbers = np.array(sorted(cells))
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    listed = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
    return f"Cell{'s' if len(numbers) > 1 else ''} {listed}"
