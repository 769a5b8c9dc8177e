"""What the best candidate says of the bench, whichever model it is of."""

import math

from daq.fit.engine.compiling import inner
from daq.fit.engine.rows import extremes
from daq.fit.engine.workspace import LINES, TRIAL, VALUE, Outcome, Work
from daq.fit.model.parts import COSINE, FREQUENCY, LAG, LAG_BINS, RIPPLE, SINE
from daq.fit.verdict.noise import Residual, largest_step


@inner
def note_flaws(work: Work, residual: Residual, outcome: Outcome) -> None:
    """Fill in what the doctor and the calibration read."""
    values, parts, height = work.parameters, work.parts[TRIAL], max(extremes(work, LINES)[0], 1e-20)
    outcome.sign, outcome.terms, outcome.parts, outcome.height = work.sign[TRIAL], work.terms, parts, height
    outcome.misfit, outcome.line_misfit = residual.misfit, residual.line_misfit
    outcome.step = (
        largest_step(work, max(residual.white, min(residual.variance, 2 * residual.white))) / height
    )
    outcome.ripple = outcome.ripple_period = outcome.lag = outcome.area_ratio = outcome.width_ratio = 0.0
    if parts & RIPPLE:
        outcome.ripple = math.hypot(values[VALUE, COSINE], values[VALUE, SINE]) / height
        outcome.ripple_period = 2 * math.pi / values[VALUE, FREQUENCY] * work.bin_size
    if parts & LAG:
        outcome.lag = work.bin_size / math.log(1 + 1 / values[VALUE, LAG_BINS])
