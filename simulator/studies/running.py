"""Runs the trials that a study still lacks, and reports on them."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from daq.errors import InputError
from daq.workers import Workers
from simulator.studies import accuracy, pictures, solvers
from simulator.studies.journal import TrialLog
from simulator.studies.setup import Setup
from simulator.studies.study import Report, Study, Trial

_STUDIES: dict[str, Study] = {
    "field": pictures.Field(),
    "profile": pictures.OneWindow(),
    "convergence": solvers.Convergence(),
    "runtime": solvers.Runtime(),
    "angle": accuracy.AgainstAngle(),
    "snr": accuracy.AgainstSnr(),
    "sources": accuracy.AgainstSources(),
    "cells": accuracy.AgainstCells(),
    "separation": accuracy.AgainstSeparation(),
    "snapshots": accuracy.AgainstSnapshots(),
}
STUDIES = tuple(_STUDIES)

_TRIALS_PER_TASK = 50
_TRIALS_PER_TASK_THROUGH_SPECTRA = 10


@dataclass(frozen=True)
class _Task:
    study: str
    setup: Setup
    value: float
    trials: tuple[int, ...]


def _run_task(task: _Task) -> list[Trial]:
    run = _STUDIES[task.study].prepare(task.setup, task.value)
    return [{"value": task.value, "trial": trial, **run(trial)} for trial in task.trials]


def run_study(
    name: str,
    setup: Setup,
    trials: int,
    journal_path: str | Path,
    workers: Workers | None = None,
    on_progress: Callable[[int, int], object] = lambda done, total: None,
) -> Report:
    """Trials are kept in the journal as they finish, and those found there are not run again."""
    if name not in _STUDIES:
        raise InputError(f"study = {name!r} is not known; allowed: {', '.join(STUDIES)}")
    if trials < 1:
        raise InputError(f"trials = {trials}; allowed: 1 or more")
    setup.check()
    study = _STUDIES[name]
    values, numbers = study.values(setup), range(min(trials, study.most_trials or trials))
    size = _TRIALS_PER_TASK_THROUGH_SPECTRA if setup.through_spectra else _TRIALS_PER_TASK
    with TrialLog(Path(journal_path), name, setup) as journal:
        tasks = []
        for value in values:
            lacking = tuple(number for number in numbers if (value, number) not in journal.trials)
            tasks += [_Task(name, setup, value, lacking[i : i + size]) for i in range(0, len(lacking), size)]
        total = len(values) * len(numbers)
        done = total - sum(len(task.trials) for task in tasks)
        on_progress(done, total)
        for _, finished in (workers or Workers(1)).run(_run_task, tasks):
            journal.add(finished)
            done += len(finished)
            on_progress(done, total)
        report = study.report(setup, {v: [journal.trials[v, number] for number in numbers] for v in values})
        journal.add([])  # a study with no trials leaves its settings too
    return report
