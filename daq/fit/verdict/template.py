"""From a fitted template to a splitting, its errors and a status."""

import math

from daq.fit.engine.compiling import inner
from daq.fit.engine.workspace import OK, UNRESOLVED, VALUE, Outcome, Work
from daq.fit.model.parts import DISTANCE, MIDDLE
from daq.fit.model.template import SMALL_SPLITTING, squared_splitting
from daq.fit.results import ONE_SIDED_95
from daq.fit.samples.window import to_samples
from daq.fit.verdict.flaws import note_flaws
from daq.fit.verdict.noise import clear_gradient, judge_residual, lines_beat_noise, propagate
from daq.fit.verdict.sweep import check_edges, check_partner

_OWN_MISFIT = 1.5  # new traces miss the template by more than those that it was learned from
_DETECTION_SIGMAS = 5.0  # RF off must not pass in many thousands of sweeps
_ONE_PEAK = 0.6  # in linewidths: below it the trace shows one peak, which may be half of a pair
_PEAK_WIDTH = 0.6  # of a resolved peak that counts as in view, in linewidths


@inner
def read_template(work: Work, outcome: Outcome) -> bool:
    """If the trial describes the trace, set the outcome."""
    hints, limits, residual = work.hints, work.limits, judge_residual(work)
    allowed = _OWN_MISFIT * hints.template_misfit
    described = residual.line_misfit < limits.template_misfit + allowed
    if not (described and residual.misfit < limits.worst_misfit + allowed):
        return False
    if not lines_beat_noise(work):
        return False
    note_flaws(work, residual, outcome)
    width, parameter = hints.template_width, work.bin_size * 1.0 * work.parameters[VALUE, DISTANCE]
    square = max(squared_splitting(parameter, width), 0.0)
    clear_gradient(work)
    work.gradient[DISTANCE] = 2 * max(parameter, SMALL_SPLITTING * width) * work.bin_size
    noise, _ = propagate(work, residual)
    doubt = math.hypot(hints.template_square_sigma * width * width, 2 * hints.template_scale_sigma * square)
    splitting, centre = math.sqrt(square), to_samples(work, 1.0 * work.parameters[VALUE, MIDDLE])
    outcome.splitting, outcome.centre, outcome.linewidth, outcome.calibrated = splitting, centre, width, 1
    if square > _DETECTION_SIGMAS * math.hypot(noise, doubt) and splitting > limits.least_splitting * width:
        outcome.status, outcome.sigma, outcome.systematic = (
            OK,
            noise / (2 * splitting),
            doubt / (2 * splitting),
        )
        margin = limits.edge_widths * _PEAK_WIDTH * width
        check_edges(work, outcome, centre - splitting / 2, centre + splitting / 2, margin)
    else:
        limit = math.sqrt(square + 2 * math.hypot(noise, doubt))
        both = (limit - splitting) / ONE_SIDED_95
        outcome.status, outcome.sigma = UNRESOLVED, both * noise / math.hypot(noise, doubt)
        outcome.systematic = both * doubt / math.hypot(noise, doubt)
    if splitting < _ONE_PEAK * width:
        status, outcome.status = outcome.status, UNRESOLVED
        check_partner(work, outcome, centre, centre)
        outcome.status = status if outcome.status == UNRESOLVED else outcome.status
    return True
