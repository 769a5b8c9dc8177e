"""The outline of the fitted multiplet, without its neighbours and the bench's disturbances."""

import math

from daq.fit.engine.compiling import inner
from daq.fit.engine.lanes import LANES, load, spread, store
from daq.fit.engine.workspace import HALF_WIDTH, HEIGHT, INDEX, PLACE, TRIAL, VALUE, Work
from daq.fit.model.multiplet import shape_terms
from daq.fit.model.parts import CENTRE, NEIGHBOUR, WIDTH

_POINTS = 3 * LANES
_BEND_REACH = 0.4  # in half widths
_BEND_MARGIN = 4.0  # what an error of the level can do to a second difference
_SHOULDER, _HOLLOW = -0.04, 0.01  # second differences over that reach, relative to the peak's height


@inner
def _trace_profile(work: Work, row: int, start: float, stop: float, points: int) -> None:
    """Fill a row of the scratch space with the level at even steps between two bins."""
    lines, (dip, linear, square) = work.lines, shape_terms(work, TRIAL)
    own_lines = work.line_count - (work.hints.neighbours if work.parts[TRIAL] & NEIGHBOUR else 0)
    for k in range(0, points, LANES):
        place, level = start + (stop - start) / (points - 1) * load(work.rows, INDEX, k), spread(0)
        for line in range(own_lines):
            u = (place - lines[line, PLACE]) * (1 / lines[line, HALF_WIDTH])
            level += lines[line, HEIGHT] * (1 - dip * u * u) / (1 + u * u * (linear + square * u * u))
        store(work.scratch, row, k, level)


@inner
def stands_out(work: Work, peak: float, centre: float) -> bool:
    """Does the peak at this bin have a valley on its inner side? Beside a centre line, a shoulder will do."""
    levels, reach = work.scratch, _BEND_REACH * math.exp(work.parameters[VALUE, WIDTH])
    for row in range(3):
        _trace_profile(work, row, peak + (row - 1) * reach, centre + (row - 1) * reach, LANES)
    height, top, shoulder = levels[1, 0], -math.inf, False
    ringing = max(work.shape_error - work.limits.shape_error, 0.0)  # of lines that imitate sharp edges
    # Without baseline beside them, three lines follow the noise on a single broad one.
    noise = math.sqrt(work.unexplained[TRIAL] / work.bins) / height if work.crowded else 0.0
    for k in range(LANES):
        top = max(top, levels[1, k])
        bend = (levels[0, k] + levels[2, k] - 2 * levels[1, k]) / height
        if levels[1, k] < top - (work.limits.least_valley + ringing) * height:
            return True
        if shoulder and bend > _HOLLOW + _BEND_MARGIN * (ringing + noise) and work.parts[TRIAL] & CENTRE:
            return True
        shoulder = shoulder or bend < _SHOULDER
    return False


@inner
def outline(work: Work, start: float, stop: float, level: float) -> tuple[float, float]:
    """The middle and the full width of all that lies between two bins, at this share of its height."""
    levels, top = work.scratch, 0.0
    _trace_profile(work, 0, start, stop, _POINTS)
    for k in range(_POINTS):
        top = max(top, levels[0, k])
    left, right = 0.0, _POINTS - 1.0
    for k in range(_POINTS - 1):
        before, after = levels[0, k] - level * top, levels[0, k + 1] - level * top
        if before <= 0 < after and left == 0:
            left = k + before / (before - after)
        if before > 0 >= after:
            right = k + before / (before - after)
    step = (stop - start) / (_POINTS - 1)
    return start + step * (left + right) / 2, step * (right - left)
