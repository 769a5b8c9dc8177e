"""The search with a calibration: the learned lineshape from a few starts, with or without a ripple."""

import math

from daq.fit.engine.compiling import inner
from daq.fit.engine.least_squares import free_parameter
from daq.fit.engine.rows import combine
from daq.fit.engine.workspace import BEST, FIELDS, HEIGHT, RESIDUAL, TRIAL, VALUE, WAVE, Singles, Work
from daq.fit.model.parts import DISTANCE, EARLY_HEIGHT, MIDDLE, RIPPLE, TEMPLATE
from daq.fit.samples.window import to_bins
from daq.fit.search.additions import add_ripple_of
from daq.fit.search.criterion import fit_trial, is_adequate, keep_if_better
from daq.fit.search.parameters import add_ripple_at, begin
from daq.fit.search.starts import mirrored_maxima

HIDDEN_PER_WIDENING = 0.65  # the splitting of a blended pair over the width that it adds in quadrature
_RESTARTS = (0.5, 1.3, 2.4)  # splittings in linewidths, at which blends mislead the first guess
_GAIN_OF_A_PAIR, _GAINS = 1.7, (1e-3, 1e3)  # a resolved peak is 0.6 of the RF-off line
_PLACE_UNIT, _LOWEST = 0.28, -0.1  # in linewidths: the longest step, and how far noise may take the splitting
_ONE_PEAK = 0.7  # in linewidths: a fit below it may have missed a faint peak
_CLOSE, _VERY_CLOSE = 0.12, 0.04  # shares of the trace's rms, too small to hold a missed peak or a faint one


@inner
def first_guess(work: Work) -> tuple[float, float]:
    """The centre and the splitting that the maxima suggest, in samples."""
    middle, distance, _, height, _ = mirrored_maxima(work, math.nan)
    if height > work.hints.template_pair_share / 2 * work.maxima[work.tallest, HEIGHT]:
        return middle, distance
    widening = 4 * work.blend[1] * work.blend[1] - work.hints.template_width * work.hints.template_width
    return work.blend[0], HIDDEN_PER_WIDENING * math.sqrt(max(widening, 0.0))


@inner
def search_template(work: Work, table: Singles, centre: float, splitting: float) -> None:
    """Leave the best candidate in BEST."""
    width = work.hints.template_width
    work.score[BEST] = math.inf
    _try_start(work, table, centre, splitting)
    if work.score[BEST] == math.inf:
        return
    for restart in _RESTARTS:
        found = work.parameters[BEST * FIELDS + VALUE, DISTANCE] * work.bin_size
        share = _CLOSE if found > _ONE_PEAK * width else _VERY_CLOSE
        close = work.unexplained[BEST] < share * share * work.energy
        if close or splitting > _RESTARTS[-1] * width or is_adequate(work, BEST):
            return
        _try_start(work, table, centre, restart * width)


@inner
def _try_start(work: Work, table: Singles, centre: float, splitting: float) -> None:
    hints, height = work.hints, work.maxima[work.tallest, HEIGHT]
    width = hints.template_width / work.bin_size
    begin(work, TEMPLATE, height)
    gain = height * (_GAIN_OF_A_PAIR if splitting > hints.template_width else 1.0)
    free_parameter(work, EARLY_HEIGHT, gain, *_GAINS, 4 * height)
    free_parameter(work, MIDDLE, to_bins(work, centre), -width, work.bins + width, _PLACE_UNIT * width)
    free_parameter(
        work, DISTANCE, splitting / work.bin_size, _LOWEST * width, 2.0 * work.bins, _PLACE_UNIT * width
    )
    if hints.template_ripple:
        add_ripple_at(work, 2 * math.pi * work.bin_size / hints.template_ripple)
    fit_trial(work, table, work.score[BEST], 2)
    if keep_if_better(work, BEST, TRIAL) and not is_adequate(work, BEST):
        if work.parts[TRIAL] & RIPPLE:  # its period may have changed since the calibration
            combine(work, RESIDUAL + TRIAL, 1.0, RESIDUAL + TRIAL, 1.0, WAVE)
        if add_ripple_of(work, TRIAL):
            fit_trial(work, table, work.score[BEST], 1)
            keep_if_better(work, BEST, TRIAL)
        elif work.parts[TRIAL] & RIPPLE:
            combine(work, RESIDUAL + TRIAL, 1.0, RESIDUAL + BEST, 0.0, WAVE)
