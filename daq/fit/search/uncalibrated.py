"""The search without a calibration: a few starts, then the parts that pay their price."""

import math

from daq.fit.engine.compiling import inner
from daq.fit.engine.rows import combine
from daq.fit.engine.workspace import (
    BEST,
    FAMILY,
    FIELDS,
    HALF_WIDTH,
    HEIGHT,
    HELD,
    PLACE,
    ROUND,
    SIGNAL,
    SPARE,
    TRIAL,
    VALUE,
    WAVE,
    Singles,
    Work,
)
from daq.fit.model.parts import (
    CENTRE,
    COSINE,
    DISTANCE,
    EARLY_HEIGHT,
    FREQUENCY,
    LAG,
    MIDDLE,
    NEIGHBOUR,
    PAIR,
    RIPPLE,
    SUBLEVELS,
    UNEQUAL,
    UNEVEN,
)
from daq.fit.samples.maxima import find_maxima, second_tallest
from daq.fit.samples.window import to_bins
from daq.fit.search.criterion import allow_for_shape, copy_candidate, fit_trial, is_adequate, keep_if_better
from daq.fit.search.starts import (
    add_centre,
    add_neighbour,
    add_part,
    half_width_of,
    mirrored_maxima,
    split_line,
    start_line,
)

# The starts: the tallest maximum alone; maxima that mirror each other about the likeliest centre, or about
# the next; the two tallest; and the tallest as a blend of two lines, or of three.
_ALONE, _MIRRORED, _NEXT_MIRRORED, _TWO_TALLEST, _BLEND_OF_TWO, _BLEND_OF_THREE = range(6)
_PARTS = (NEIGHBOUR, CENTRE, LAG, UNEQUAL, SUBLEVELS, UNEVEN, PAIR, RIPPLE)
_NEEDS_BASELINE = SUBLEVELS | UNEVEN | LAG | UNEQUAL
_LIKE_HEIGHT = 0.6  # beside a maximum this tall, the tallest is not a lone line
_PLAIN_RIPPLE = 25.0  # what a ripple must gain to be trusted before the lines are known
_FEW_MAXIMA = 4  # with more, a spare one is likelier a ripple's than a neighbour
_PATIENCE = 3  # steps that a start has before it is compared


@inner
def search_multiplet(work: Work, table: Singles) -> None:
    """Leave the best candidate in BEST."""
    work.score[BEST] = work.score[FAMILY] = math.inf
    work.rival_count = 0
    _try_start(work, table, _ALONE if work.maxima_count == 1 else _TWO_TALLEST)
    allow_for_shape(work, FAMILY)
    _try_plain_pairs(work, table, True)
    keep_if_better(work, BEST, FAMILY)
    plain = work.maxima_count == 1 or not _is_lone(work)
    if plain and is_adequate(work, BEST):
        return
    # A ripple makes maxima of its own, so they are sought again once it is known.
    work.score[ROUND] = work.score[FAMILY] - _PLAIN_RIPPLE
    rippled = _try_part(work, table, RIPPLE)
    if rippled:
        copy_candidate(work, BEST, ROUND)
        if plain and is_adequate(work, BEST):
            return
        if not work.hints.derivative:
            combine(work, SPARE, 1.0, SIGNAL, -work.sign[TRIAL], WAVE)
            find_maxima(work, work.maxima_sign)
    _search_sign(work, table, not rippled)
    if work.sign_doubtful and not is_adequate(work, BEST):
        combine(work, SPARE, 1.0, SIGNAL, 0.0, SIGNAL)
        find_maxima(work, -work.maxima_sign)
        _search_sign(work, table, False)


@inner
def _try_plain_pairs(work: Work, table: Singles, begun: bool) -> None:
    """The starts that the maxima give at once. If `begun`, the first has been tried."""
    if not begun and work.maxima_count > 1:
        _try_start(work, table, _TWO_TALLEST)
    if work.maxima_count != 2 and not is_adequate(work, FAMILY):
        _try_start(work, table, _BLEND_OF_TWO if work.maxima_count == 1 else _MIRRORED)


@inner
def _search_sign(work: Work, table: Singles, begun: bool) -> None:
    """Grow the lone line, and the best pair. If `begun`, FAMILY holds the best of the plain pairs."""
    if work.maxima_count == 0:
        return
    if not begun:
        work.score[FAMILY] = math.inf
        _try_plain_pairs(work, table, False)
    second, lone = second_tallest(work), _is_lone(work)
    if work.maxima_count > 2 and work.crowded and not is_adequate(work, FAMILY):
        _try_start(work, table, _NEXT_MIRRORED)
    if (lone or abs(work.maxima[second, PLACE] - work.blend[0]) < work.blend[1]) and not is_adequate(
        work, FAMILY
    ):
        _try_start(work, table, _BLEND_OF_THREE)
    if lone:
        copy_candidate(work, HELD, FAMILY)
        work.score[FAMILY] = math.inf
        _try_start(work, table, _ALONE)
        _grow(work, table)
        if is_adequate(work, BEST) and work.score[BEST] < work.score[HELD]:
            return
        copy_candidate(work, FAMILY, HELD)
    elif work.score[FAMILY] <= work.score[BEST]:
        allow_for_shape(work, FAMILY)
    _grow(work, table)


@inner
def _is_lone(work: Work) -> bool:
    second = second_tallest(work)
    return second < 0 or work.maxima[second, HEIGHT] < _LIKE_HEIGHT * work.maxima[work.tallest, HEIGHT]


@inner
def _try_start(work: Work, table: Singles, start: int) -> None:
    """Fit a start, and keep it in FAMILY if it is the best so far."""
    maxima, size, first = work.maxima, work.bin_size, work.tallest
    height, middle, reach = maxima[first, HEIGHT], work.blend[0], work.blend[1]
    if start == _ALONE:
        start_line(work, height, maxima[first, PLACE], maxima[first, HALF_WIDTH])
    elif start == _TWO_TALLEST:
        second = second_tallest(work)
        early, late = (first, second) if maxima[first, PLACE] < maxima[second, PLACE] else (second, first)
        distance = maxima[late, PLACE] - maxima[early, PLACE]
        half_width = min(
            maxima[first, HALF_WIDTH], (maxima[first, HALF_WIDTH] + maxima[second, HALF_WIDTH]) / 2
        )
        start_line(work, height, maxima[early, PLACE] + distance / 2, half_width)
        split_line(work, distance / size, maxima[early, HEIGHT], maxima[late, HEIGHT])
    elif start in (_MIRRORED, _NEXT_MIRRORED):
        tried = mirrored_maxima(work, math.nan)[0] if start == _NEXT_MIRRORED else math.nan
        middle, distance, half_width, height, centre = mirrored_maxima(work, tried)
        if distance == 0:
            return
        start_line(work, height, middle, half_width)
        split_line(work, distance / size, height, height)
        if centre >= 0:
            add_centre(work, maxima[centre, HEIGHT], (maxima[centre, PLACE] - middle) / size)
    elif start == _BLEND_OF_TWO:
        start_line(work, height, middle, 0.55 * reach)
        split_line(work, reach / size, 0.9 * height, 0.9 * height)
    else:
        reach = max(reach, 1.5 * work.maxima[first, HALF_WIDTH])
        start_line(work, height, middle, 0.42 * reach)
        split_line(work, 1.4 * reach / size, 0.6 * height, 0.6 * height)
        add_centre(work, 0.8 * height, 0.0)
    _add_spare_maximum(work)
    if work.score[BEST] < math.inf and work.parts[BEST] & RIPPLE:
        _inherit_ripple(work)
    fit_trial(work, table, work.score[FAMILY], _PATIENCE)
    keep_if_better(work, FAMILY, TRIAL)


@inner
def _add_spare_maximum(work: Work) -> None:
    """The tallest maximum beyond the trial's lines that can be a neighbour is started as one."""
    values, spare, hints = work.parameters, -1, work.hints
    known = values[VALUE, MIDDLE] + hints.neighbour_offsets[0] / work.bin_size
    if hints.neighbours and hints.neighbour_heights[0] > 1 and 0 < known < work.bins:  # it was set aside
        add_neighbour(work, hints.neighbour_heights[0] * values[VALUE, EARLY_HEIGHT], known)
        return
    reach = 1.5 * half_width_of(work) + (values[VALUE, DISTANCE] / 2 if work.parts[TRIAL] & PAIR else 0.0)
    for k in range(work.maxima_count):
        beyond = abs(to_bins(work, work.maxima[k, PLACE]) - values[VALUE, MIDDLE]) > reach
        if beyond and (spare < 0 or work.maxima[k, HEIGHT] > work.maxima[spare, HEIGHT]):
            spare = k
    if spare >= 0 and (work.crowded or work.maxima_count <= _FEW_MAXIMA):
        add_neighbour(work, work.maxima[spare, HEIGHT], to_bins(work, work.maxima[spare, PLACE]))


@inner
def _inherit_ripple(work: Work) -> None:
    work.parts[TRIAL] |= RIPPLE
    for index in range(COSINE, FREQUENCY + 1):
        for field in range(FIELDS):
            work.parameters[field, index] = work.parameters[BEST * FIELDS + field, index]
        if index != FREQUENCY:
            work.parameters[VALUE, index] *= work.sign[TRIAL] * work.sign[BEST]


@inner
def _try_part(work: Work, table: Singles, part: int) -> bool:
    """Fit FAMILY with one more part, and keep that in ROUND if it is the best so far."""
    copy_candidate(work, TRIAL, FAMILY)
    if not add_part(work, part, FAMILY):
        return False
    fit_trial(
        work, table, work.score[ROUND], 2 if part == UNEVEN else 1 if part & (SUBLEVELS | RIPPLE) else 0
    )
    return keep_if_better(work, ROUND, TRIAL)


@inner
def _grow(work: Work, table: Singles) -> None:
    """Add to FAMILY the part that gains most, for as long as one pays. Then compare it with BEST."""
    barred = _NEEDS_BASELINE if work.crowded else 0
    while work.score[FAMILY] < math.inf and not is_adequate(work, FAMILY):
        work.score[ROUND] = work.score[FAMILY]
        for part in _PARTS:
            gains = not part & barred and _try_part(work, table, part)
            # Sublevels and uneven RF look alike, so the first must wait for the second.
            if gains and part != SUBLEVELS and is_adequate(work, ROUND):
                break
        explained = work.unexplained[FAMILY] - work.unexplained[ROUND]
        uneven = work.score[ROUND] < work.score[FAMILY] and (work.parts[ROUND] ^ work.parts[FAMILY]) & UNEVEN
        if uneven and explained < work.limits.least_uneven * work.limits.least_uneven * work.energy:
            barred = _NEEDS_BASELINE
        elif not keep_if_better(work, FAMILY, ROUND):
            break
    keep_if_better(work, BEST, FAMILY)
