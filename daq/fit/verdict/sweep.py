"""Whether the lines lie within the sweep, and what to report of a trace that shows none."""

import math

from daq.fit.engine.compiling import inner
from daq.fit.engine.rows import dot, take_out
from daq.fit.engine.workspace import COLUMNS, FLAT, OUT_OF_SWEEP, SIGNAL, UNRESOLVED, Outcome, Singles, Work
from daq.fit.samples.window import load_bins, load_polynomials

ROUGH = 0.1  # the relative error of a splitting whose peaks are not both in view
_BINS = 64
_BENT_CHI_SQUARE = 30.0  # five and a half sigma
# The quartic term over the parabola. A Doppler dip bends less toward the ends, and a line's wing more.
_LEAST_WING, _MOST_DIP = 0.04, 0.6
_DRIFT_WIDTHS = 1.5  # by which a line may be off its expected place, however narrow the sweep
_AT_REST = 0.1  # a line this much nearer to the RF-off position than the other is the centre line


@inner
def report_no_line(work: Work, sums: Singles, outcome: Outcome) -> None:
    """The trace is flat, unless the wings of lines beyond the ends show."""
    hints = work.hints
    work.first, work.bin_size = 0, max(hints.points // _BINS, 1)
    work.bins = hints.points // work.bin_size
    load_bins(work, sums)
    load_polynomials(work, 5)
    curvature = quartic = 0.0
    for term in range(5):
        share = take_out(work, SIGNAL, COLUMNS + term)
        curvature, quartic = share if term == 2 else curvature, share
    noise = _BENT_CHI_SQUARE * max(dot(work, SIGNAL, SIGNAL), 1e-9) / (work.bins * work.bins)
    steep = quartic * curvature > _LEAST_WING * curvature * curvature or abs(quartic) > _MOST_DIP * abs(
        curvature
    )
    wings = steep and quartic * quartic > 9 * noise and not hints.derivative
    bent = hints.level_background and curvature * curvature > 5 * noise and not hints.derivative
    outcome.status, outcome.parts = OUT_OF_SWEEP if wings or bent else FLAT, 0
    outcome.splitting = hints.points if wings else math.nan
    outcome.sigma = outcome.systematic = ROUGH * outcome.splitting
    outcome.centre = outcome.linewidth = math.nan


@inner
def check_edges(work: Work, outcome: Outcome, early: float, late: float, margin: float) -> None:
    """Both peaks must lie `margin` samples inside the sweep."""
    if early < margin or late > work.hints.points - 1 - margin:
        outcome.status = OUT_OF_SWEEP
        outcome.systematic = max(outcome.systematic, ROUGH * outcome.splitting)


@inner
def check_partner(work: Work, outcome: Outcome, early: float, late: float) -> None:
    """A line far from the RF-off position, with no mirror image in the sweep, is half of a wider pair."""
    rest, end = work.hints.centre, work.hints.points - 1
    outer, other = (early, late) if rest - early > late - rest else (late, early)
    offset, room = abs(outer - rest), end - rest if outer < rest else rest
    if outcome.status == UNRESOLVED:
        far = offset > max(work.limits.lost_partner * room, _DRIFT_WIDTHS * outcome.linewidth)
        lost = far or min(early, end - late) < outcome.linewidth / 2
    else:
        lost = offset > room and abs(other - rest) < _AT_REST * offset
    if lost:
        outcome.status, outcome.centre = OUT_OF_SWEEP, rest
        outcome.splitting = max(2 * offset, offset + room)
        outcome.sigma = outcome.systematic = ROUGH * outcome.splitting
