"""The way of one trace through the fit, compiled for a whole batch."""

import math

import numpy as np

from daq.fit.engine.compiling import entry, inner
from daq.fit.engine.workspace import BEST, OK, POOR_FIT, TRIAL, UNRESOLVED, WAITING, Outcome, Singles, Work
from daq.fit.samples.maxima import survey
from daq.fit.samples.window import load_window, place_window
from daq.fit.search.calibrated import first_guess, search_template
from daq.fit.search.criterion import copy_candidate, fit_trial
from daq.fit.search.uncalibrated import search_multiplet
from daq.fit.verdict.multiplet import read_multiplet
from daq.fit.verdict.sweep import report_no_line
from daq.fit.verdict.template import read_template

_TEMPLATE_ERROR = 0.008  # the share by which a template misses the traces that it was learned from, at best


@inner
def _restore_best(work: Work, table: Singles) -> bool:
    """Make the trial's rows and matrix those of the best candidate, if there is one."""
    if not work.score[BEST] < math.inf:
        return False
    if work.serial[BEST] != work.serial[TRIAL]:
        copy_candidate(work, TRIAL, BEST)
        fit_trial(work, table, math.inf, 0)
    return work.score[TRIAL] < math.inf


@inner
def _fit_template(
    work: Work, table: Singles, sums: Singles, outcome: Outcome, centre: float, splitting: float
) -> bool:
    """Does the calibration describe the trace? If so, the outcome is set."""
    place_window(work, work.hints.template_bin)
    if work.bin_size != work.hints.template_bin:
        return False
    load_window(work, sums, max(work.hints.template_misfit, _TEMPLATE_ERROR))
    search_template(work, table, centre, splitting)
    return _restore_best(work, table) and read_template(work, outcome)


@inner
def _fit_trace(work: Work, table: Singles, sums: Singles, outcome: Outcome) -> None:
    width = work.hints.template_width
    survey(work, sums)
    if work.maxima_count == 0:
        report_no_line(work, sums, outcome)
        return
    if width and _fit_template(work, table, sums, outcome, *first_guess(work)):
        return
    place_window(work, 0)
    load_window(work, sums, work.limits.shape_error)
    search_multiplet(work, table)
    if not (_restore_best(work, table) and read_multiplet(work, outcome)):
        report_no_line(work, sums, outcome)
    elif width:
        _reconsider_template(work, table, sums, outcome)


@inner
def _reconsider_template(work: Work, table: Singles, sums: Singles, outcome: Outcome) -> None:
    """The multiplet gives the template a last start. If that fails, only a wide splitting can stand."""
    survey(work, sums)
    work.maxima_sign = outcome.sign
    if _fit_template(work, table, sums, outcome, outcome.centre, outcome.splitting):
        return
    narrow = outcome.splitting < work.limits.uncalibrated_from * work.hints.template_width
    if outcome.status == UNRESOLVED or (outcome.status == OK and narrow):
        outcome.status = POOR_FIT


def _fit_batch(sums: Singles, outcomes: np.ndarray, works: np.ndarray, table: Singles) -> None:
    for row in range(len(outcomes)):
        if outcomes[row].status == WAITING:
            _fit_trace(works[0], table, sums[row], outcomes[row])


fit_batch = entry(_fit_batch, "Compiling the fit for this computer, which takes about half a minute.")
