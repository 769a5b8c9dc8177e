"""Monte Carlo studies of the paper's method and its baselines, on local cores or a Dask cluster."""

from daq.workers import Workers
from simulator.studies.running import STUDIES, run_study
from simulator.studies.setup import METHODS, Setup
from simulator.studies.study import Report

__all__ = ["METHODS", "STUDIES", "Report", "Setup", "Workers", "run_study"]
