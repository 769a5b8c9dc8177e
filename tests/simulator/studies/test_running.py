import os

import psutil
import pytest

from daq.errors import InputError, RunError
from estimator import EstimatorSettings
from simulator import SimulatorSettings
from simulator.studies import Setup, Workers, run_study
from simulator.studies.journal import TrialLog
from tests.cluster import local_cluster

QUICK = Setup(estimator=EstimatorSettings(window=64), methods=("rf-probe", "quantum-music"))
TRIALS = 12


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return run_study("snr", QUICK, TRIALS, tmp_path_factory.mktemp("study") / "snr.jsonl").rows


def test_results_do_not_depend_on_the_number_of_workers(undisturbed, tmp_path):
    with Workers(2) as workers:
        assert run_study("snr", QUICK, TRIALS, tmp_path / "snr.jsonl", workers).rows == undisturbed


def test_an_interrupted_study_resumes(undisturbed, tmp_path):
    def interrupt(done, total):
        if done > 20:
            raise KeyboardInterrupt

    journal, seen = tmp_path / "snr.jsonl", []
    with pytest.raises(KeyboardInterrupt):
        run_study("snr", QUICK, 7, journal, on_progress=interrupt)
    journal.write_bytes(journal.read_bytes()[:-30])
    assert (
        run_study("snr", QUICK, TRIALS, journal, on_progress=lambda *now: seen.append(now)).rows
        == undisturbed
    )
    assert seen[0] == (20, 7 * TRIALS)
    assert len(journal.read_bytes().splitlines()) == 1 + 7 * TRIALS


def test_a_dask_worker_is_killed_on_the_way(undisturbed, tmp_path):
    killed_at = []

    def kill_a_busy_worker(done, total):
        if done and not killed_at:
            busiest = max(cluster.scheduler.workers.values(), key=lambda worker: len(worker.processing))
            psutil.Process(busiest.pid).kill()
            killed_at.append(done)

    with local_cluster(2) as cluster, Workers(scheduler=cluster.scheduler_address) as workers:
        report = run_study("snr", QUICK, TRIALS, tmp_path / "snr.jsonl", workers, kill_a_busy_worker)
    assert killed_at == [TRIALS]
    assert report.rows == undisturbed


def test_the_death_of_a_local_worker_is_an_error_and_no_hang():
    with Workers(2) as workers, pytest.raises(RunError, match="worker process died"):
        list(workers.run(os._exit, [3, 4]))


def test_trials_of_another_set_up_are_not_mixed_in(tmp_path):
    journal = tmp_path / "snr.jsonl"
    run_study("snr", QUICK, 1, journal)
    kept = journal.read_bytes()
    with pytest.raises(InputError, match=r"simulator\.seed = 1, not 2"):
        run_study("snr", QUICK.changed(simulator={"seed": 2}), 1, journal)
    with pytest.raises(InputError, match='study = "snr", not "cells"'):
        run_study("cells", QUICK, 1, journal)
    with TrialLog(journal, "snr", QUICK), pytest.raises(InputError, match="another process"):
        run_study("snr", QUICK, 1, journal)
    assert journal.read_bytes() == kept


@pytest.mark.parametrize(
    "damage", [(b'"estimated_deg"', b'"estimated"'), (b'"trial":0', b'"trial":'), (b"\n", b"")]
)
def test_a_damaged_journal_is_refused(tmp_path, damage):
    journal = tmp_path / "snr.jsonl"
    run_study("snr", QUICK, 1, journal)
    journal.write_bytes(journal.read_bytes().replace(*damage))
    with pytest.raises(InputError, match="damaged"):
        run_study("snr", QUICK, 1, journal)


def test_a_scene_without_fixed_sources_is_refused(tmp_path):
    moving = Setup(simulator=SimulatorSettings(rates_deg_per_sweep=(0, 0.1, 0)))
    with pytest.raises(InputError, match="hold still"):
        run_study("snr", moving, 1, tmp_path / "snr.jsonl")
