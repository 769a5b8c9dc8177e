import csv
import socket

import numpy as np
import pytest

from simulator.studies import STUDIES

SMALL = ["--set", "estimator.window=128", "--workers", 1]


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def lines_of(outcome, **wanted):
    return [line for line in outcome.lines if wanted.items() <= line.items()]


def test_all_writes_a_table_and_a_figure_for_each_study(cli, tmp_path):
    outcome = cli("study", "all", "--trials", 2, "--out", tmp_path, "--json", *SMALL)
    assert outcome.code == 0, outcome.stderr
    for study in STUDIES:
        assert table(tmp_path / f"{study}.csv")
        assert (tmp_path / f"{study}.pdf").read_bytes().startswith(b"%PDF")
        assert (tmp_path / f"{study}.png").read_bytes().startswith(b"\x89PNG")
    for line in lines_of(outcome, study="field"):
        assert line["focus_x_wavelengths"] == pytest.approx(
            -52 * np.sin(np.radians(line["angle_deg"])), abs=0.07
        )
    for line in lines_of(outcome, study="profile"):
        assert line["angles_deg"] == pytest.approx([-8, 3, 10], abs=0.15)
    assert all(line["final"] < 0.1 for line in lines_of(outcome, study="convergence"))
    assert len(lines_of(outcome, study="runtime")) == 5 * 6

    at_5_db = lines_of(outcome, study="snr", snr_db=5)
    assert len({line["method"] for line in at_5_db}) == 8
    for same_point in ({"sources": 3}, {"cells": 64}, {"snapshots": 128}):
        again = [line["rmse_rad"] for line in lines_of(outcome, **same_point) if "rmse_rad" in line]
        assert again == [line["rmse_rad"] for line in at_5_db]
    written = [float(row["rmse_rad"]) for row in table(tmp_path / "snr.csv")]
    assert written == pytest.approx([line["rmse_rad"] for line in lines_of(outcome, study="snr")], rel=1e-5)


def test_a_bench_file_sets_the_geometry(cli, tmp_path):
    bench = tmp_path / "bench.toml"
    bench.write_text(
        "[array]\ncells = 24\n[lens]\naperture_wavelengths = 20\nfocal_length_wavelengths = 26\n"
        "[estimator]\nfield_of_view_deg = 8\n",
        encoding="utf-8",
    )
    arguments = [
        "study",
        "angle",
        "--trials",
        12,
        "--config",
        bench,
        "--method",
        "refined",
        "--out",
        tmp_path,
    ]
    lines = cli(*arguments, "--json", *SMALL).lines
    assert [line["angle_deg"] for line in lines] == [-7.5, -5, -2.5, 0, 2.5, 5, 7.5]
    assert np.mean([line["rmse_rad"] / line["bound_rad"] for line in lines]) == pytest.approx(1, abs=0.3)
    again = cli(*arguments, *SMALL)
    assert f"{lines[0]['rmse_rad']:.1e}" in again.stdout
    assert "Replaced" in again.stderr


def test_trials_can_pass_through_the_spectra_and_the_fit(cli, tmp_path):
    def profile(folder, *more):
        assert cli("study", "profile", "--out", tmp_path / folder, *SMALL, *more).code == 0
        rows = table(tmp_path / folder / "profile.csv")
        return np.array([float(row["value"]) for row in rows if row["quantity"] == "measured"])

    assert 1e-4 < np.abs(profile("fitted", "--spectra") - profile("true")).max() < 0.1


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["snrs"], "allowed: field, profile"),
        (["snr", "--method", "music"], "--method music"),
        (["snr", "--workers", 2, "--scheduler", "unused"], "not both"),
        (["snr", "--scheduler", "nonsense://"], "is no address"),
        (["snr", "--set", "simulator.rf=off"], "needs sources"),
    ],
)
def test_bad_arguments_are_named(cli, tmp_path, arguments, complaint):
    outcome = cli("study", *arguments, "--out", tmp_path / "new")
    assert (outcome.code, complaint in outcome.stderr) == (2, True), outcome.stderr
    assert not (tmp_path / "new").exists()


def test_a_silent_scheduler_fails_the_run(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("daq.workers._CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        outcome = cli("study", "snr", "--out", tmp_path, "--scheduler", f"127.0.0.1:{deaf.getsockname()[1]}")
    assert (outcome.code, "no Dask scheduler answers" in outcome.stderr) == (1, True), outcome.stderr


def test_a_file_of_the_users_is_not_overwritten(cli, tmp_path):
    (tmp_path / "cells.csv").write_text("mine", encoding="utf-8")
    outcome = cli("study", "all", "--out", tmp_path)
    assert (outcome.code, "not overwritten" in outcome.stderr) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["cells.csv"]
