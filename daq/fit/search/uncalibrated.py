"""The search without a calibration: a few starts, then the parts that pay their price."""

import math

from daq.fit.engine.compiling import inner
from daq.fit.engine.rows import combine
from daq.fit.engine.workspace import (
    BEST,
    FAMILY,
    HALF_WIDTH,
    HEIGHT,
    HELD,
    PLACE,
    RIPPLED,
    ROUND,
    SIGNAL,
    SPARE,
    TARGET,
    TRIAL,
    WAVE,
    Singles,
    Work,
)
from daq.fit.model.disturbances import strongest_ripple
from daq.fit.model.parts import (
    CENTRE,
    LAG,
    NEIGHBOUR,
    PAIR,
    RIPPLE,
    SUBLEVELS,
    UNEQUAL,
    UNEVEN,
)
from daq.fit.samples.maxima import find_maxima, second_tallest
from daq.fit.search.additions import add_part
from daq.fit.search.criterion import (
    allow_for_shape,
    copy_candidate,
    fit_trial,
    is_adequate,
    keep_if_better,
    misfit_of,
)
from daq.fit.search.parameters import (
    add_ripple_at,
    start_line,
)
from daq.fit.search.starts import (
    ABOUT_TALLEST,
    ALONE,
    BLEND_OF_THREE,
    BLEND_OF_TWO,
    MIRRORED,
    NEXT_MIRRORED,
    TWO_TALLEST,
    try_start,
)

_PARTS = (NEIGHBOUR, CENTRE, LAG, UNEQUAL, SUBLEVELS, UNEVEN, PAIR, RIPPLE)
_NEEDS_BASELINE = SUBLEVELS | UNEVEN | LAG | UNEQUAL
_LIKE_HEIGHT = 0.6  # beside a maximum this tall, the tallest is not a lone line
_MISSING_LINE = 0.12  # a misfit that suggests one, rather than a finer part
_PLAIN_RIPPLE = 25.0  # what a ripple must gain to be trusted before the lines are known
_STRONG_RIPPLE = 0.35  # of the trace without its lines; their wings alone put up to 0.3 in one sinusoid


@inner
def search_multiplet(work: Work, table: Singles) -> None:
    """Leave the best candidate in BEST."""
    work.score[BEST] = work.score[FAMILY] = work.score[RIPPLED] = math.inf
    work.rival_count = 0
    try_start(work, table, ALONE if work.maxima_count == 1 else TWO_TALLEST)
    if work.score[FAMILY] == math.inf:
        return
    allow_for_shape(work, FAMILY)
    _try_plain_pairs(work, table, True)
    keep_if_better(work, BEST, FAMILY)
    plain = work.maxima_count == 1 or not _is_lone(work)
    if plain and is_adequate(work, BEST):
        return
    # A ripple makes maxima of its own, so they are sought again once it is known.
    work.score[ROUND] = work.score[FAMILY] - _PLAIN_RIPPLE
    if _try_part(work, table, RIPPLE):
        copy_candidate(work, BEST, ROUND)
        if plain and is_adequate(work, BEST):
            return
        _search_under_ripple(work, table, work.maxima_sign)
    else:
        _search_sign(work, table, True)
    if is_adequate(work, BEST):
        return
    poor = misfit_of(work, BEST) > work.limits.worst_misfit
    if work.sign_doubtful or poor:
        combine(work, SPARE, 1.0, SIGNAL, 0.0, SIGNAL)
        find_maxima(work, -work.maxima_sign)
        _search_sign(work, table, False)
    if not (work.crowded or work.hints.derivative) or (
        poor and misfit_of(work, BEST) > work.limits.worst_misfit
    ):
        _doubt_crests(work, table)


@inner
def _search_under_ripple(work: Work, table: Singles, sign: float) -> None:
    """Search again among the maxima that the trial's ripple leaves. Each start inherits that ripple."""
    copy_candidate(work, RIPPLED, TRIAL)
    if not work.hints.derivative:
        combine(work, SPARE, 1.0, SIGNAL, -work.sign[TRIAL], WAVE)
        find_maxima(work, sign)
    _search_sign(work, table, False)


@inner
def _doubt_crests(work: Work, table: Singles) -> None:
    """The crests of a strong ripple pass for lines, or for a crowd. So begin anew from the bare ripple."""
    frequency, share = strongest_ripple(work, TARGET)
    if not share > _STRONG_RIPPLE:
        return
    crowded, best = work.crowded, work.score[BEST]
    work.crowded = False
    combine(work, SPARE, 1.0, SIGNAL, 0.0, SIGNAL)
    find_maxima(work, 0.0)
    if work.maxima_count:
        tallest = work.maxima[work.tallest]
        start_line(work, tallest[HEIGHT], tallest[PLACE], tallest[HALF_WIDTH])
        add_ripple_at(work, frequency)
        fit_trial(work, table, math.inf, 0)
        if work.score[TRIAL] < math.inf:
            _search_under_ripple(work, table, 0.0)
    work.crowded = crowded and work.score[BEST] >= best


@inner
def _try_plain_pairs(work: Work, table: Singles, begun: bool) -> None:
    """The starts that the maxima give at once. If `begun`, the first has been tried."""
    if not begun and work.maxima_count > 1:
        try_start(work, table, TWO_TALLEST)
    if work.maxima_count != 2 and not is_adequate(work, FAMILY):
        try_start(work, table, BLEND_OF_TWO if work.maxima_count == 1 else MIRRORED)


@inner
def _search_sign(work: Work, table: Singles, begun: bool) -> None:
    """Grow the lone line, and the best pair. If `begun`, FAMILY holds the best of the plain pairs."""
    if work.maxima_count == 0:
        return
    if not begun:
        work.score[FAMILY] = math.inf
        _try_plain_pairs(work, table, False)
    second, lone = second_tallest(work), _is_lone(work)
    for start in (ABOUT_TALLEST, NEXT_MIRRORED):
        if work.maxima_count > 2 and misfit_of(work, FAMILY) > _MISSING_LINE:
            try_start(work, table, start)
    if (lone or abs(work.maxima[second, PLACE] - work.blend[0]) < work.blend[1]) and not is_adequate(
        work, FAMILY
    ):
        try_start(work, table, BLEND_OF_THREE)
    if lone:
        copy_candidate(work, HELD, FAMILY)
        work.score[FAMILY] = math.inf
        try_start(work, table, ALONE)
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
