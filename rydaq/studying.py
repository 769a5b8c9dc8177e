"""Runs studies for the command line, and keeps their tables and figures in a folder."""

import csv
import math
from collections.abc import Sequence
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

from daq.errors import InputError, RunError
from estimator import Solver
from rydaq.bench import Bench
from rydaq.terminal import print_json, print_table, progress_bar, remark, warn
from simulator.studies import METHODS, STUDIES, Report, Setup, Workers, run_study


def study_setup(bench: Bench, methods: Sequence[str] | None, seed: int | None, spectra: bool) -> Setup:
    chosen = {name.strip().lower() for method in methods or METHODS for name in method.split(",")}
    if unknown := chosen - set(METHODS):
        raise InputError(f"--method {min(unknown)} is not known; allowed: {', '.join(METHODS)}")
    setup = Setup(
        array=bench.array,
        lens=bench.lens,
        estimator=bench.estimator,
        fit=bench.fit,
        sweep=bench.sweep,
        simulator=bench.scene(),
        methods=tuple(method for method in METHODS if method in chosen),
        through_spectra=spectra,
    )
    if bench.simulator is None and setup != setup.uncalibrated():
        warn("with no [simulator] section, the calibration files are taken as the real bench's, and not used")
        setup = setup.uncalibrated()
    return setup if seed is None else setup.changed(simulator={"seed": seed})


def run_studies(name: str, setup: Setup, trials: int, folder: Path, workers: Workers, as_json: bool) -> None:
    from rydaq.plots.studies import save_study_figure  # refit shares this module, and draws nothing

    if name not in (*STUDIES, "all"):
        raise InputError(f"study {name!r} is not known; allowed: {', '.join(STUDIES)}, all")
    names = STUDIES if name == "all" else (name,)
    setup.check()
    for warning in Solver(setup.array, setup.lens, setup.estimator).warnings:
        warn(warning)
    for study in names:
        _refuse_foreign_files(folder, study)
    with workers:
        make_folder(folder / "trials")
        for study in names:
            report = _run_with_progress(study, setup, trials, folder, workers)
            table, *figures = _outputs(folder, study)
            verb = "Replaced" if table.exists() else "Wrote"
            _write_csv(table, report.rows)
            save_study_figure(study, report.rows, setup, figures)
            _print(study, report.summary, as_json)
            remark(f"{verb} {table}, and its figure as {' and '.join(path.suffix for path in figures)}.")


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from error


def describe_workers(workers: Workers) -> str:
    count = workers.available
    return f"{count} worker{'s' * (count != 1)}" + (" so far; waiting for one" if count == 0 else "")


def _outputs(folder: Path, study: str) -> list[Path]:
    return [folder / (study + suffix) for suffix in (".csv", ".pdf", ".png")]


def _journal(folder: Path, study: str) -> Path:
    return folder / "trials" / f"{study}.jsonl"


def _refuse_foreign_files(folder: Path, study: str) -> None:
    """Outputs are made again from their trials. Without those, they may be all that the user has."""
    for path in _outputs(folder, study):
        if path.exists() and not _journal(folder, study).exists():
            raise InputError(f"{path} exists without its trials, and is not overwritten: use another folder")


def _run_with_progress(study: str, setup: Setup, trials: int, folder: Path, workers: Workers) -> Report:
    with progress_bar() as bar:
        task = bar.add_task(study, total=None)
        told_tenths: set[int] = set()

        def show(done: int, total: int) -> None:
            bar.update(task, completed=done, total=total)
            if done < total and (not told_tenths or (bar.disable and 10 * done // total not in told_tenths)):
                told_tenths.add(10 * done // total)
                remark(f"{study}: {done} of {total} trials are done; {describe_workers(workers)}")

        try:
            return run_study(study, setup, trials, _journal(folder, study), workers, show)
        except KeyboardInterrupt:
            raise RunError(f"stopped; the same command resumes from the trials in {folder}") from None


def _write_csv(path: Path, rows: list[dict[str, Any]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(rows[0])
        writer.writerows([_shown(value, digits=6, nothing="") for value in row.values()] for row in rows)


def _print(study: str, summary: list[dict[str, Any]], as_json: bool) -> None:
    if as_json:
        for row in summary:
            print_json({"study": study, **row})
    elif "rmse_rad" in summary[0]:
        swept = list(summary[0])[1]
        for value, rows in groupby(summary, itemgetter(swept)):
            _print_point(f"{swept} = {value:g}", list(rows))
    else:
        keys = [key for key in summary[0] if key != "trials"]
        headings = [key.replace("_", " ") for key in keys]
        print_table(headings, ([_shown(row[key], digits=3, nothing="-") for key in keys] for row in summary))


def _print_point(point: str, rows: list[dict[str, Any]]) -> None:
    layout = "{rmse_rad:.1e}|{rmse_low_rad:.1e} to {rmse_high_rad:.1e}|{median_rad:.1e}|{miss_rate:.1%}"
    table: list[list[str]] = [
        [row["method"], *layout.format(**row).replace("nan to nan", "-").split("|")] for row in rows
    ]
    bound = ["bound", f"{rows[0]['bound_rad']:.1e}", "", "", ""]
    print_table([point, "RMSE (rad)", "95% interval", "median", "missed"], [*table, bound, []])


def _shown(value: object, digits: int, nothing: str) -> str:
    if isinstance(value, list):
        return ", ".join(_shown(item, digits, nothing) for item in value)
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return nothing
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)
