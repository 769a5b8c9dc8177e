"""Learns the floor of LO and noise from snapshots taken with the emitters off."""

import numpy as np

from daq.errors import InputError
from estimator.calibration.files import Background
from estimator.health import find_faults, median
from estimator.profile import LIMIT_POWER, STAND_INS, Profile, Snapshots

_FEWEST_SNAPSHOTS = 16
_DARK_ERROR = 0.5


def learn_background(snapshots: Snapshots) -> Background:
    """Its noise enters every later estimate, so it should be several windows long."""
    profile = Profile.of(snapshots)
    if profile.snapshots < _FEWEST_SNAPSHOTS:
        raise InputError(
            f"a background needs at least {_FEWEST_SNAPSHOTS} snapshots, not {profile.snapshots}"
        )
    faulty = sorted(find_faults(profile))
    good = np.ones(len(profile.counts), bool)
    good[faulty] = False
    if good.sum() <= len(good) / 2:
        raise InputError(
            f"{len(faulty)} of {len(good)} cells are dead, stuck or without readings; a background is taken "
            "with the LO and lasers on, and only the emitters off"
        )
    power = np.where(good, profile.power, median(profile.power[good]))
    errors = np.sqrt(profile.relative_variance / np.maximum(profile.counts, 1))
    # Of a cell that seldom resolves a splitting, only an upper limit is known.
    dark = good & (profile.sums[STAND_INS] > profile.counts / 2)
    power = np.where(
        dark, np.maximum(power, profile.sums[LIMIT_POWER] / np.maximum(profile.counts, 1) / 4), power
    )
    errors = np.where(dark, _DARK_ERROR, errors)
    return Background(
        snapshots=profile.snapshots,
        power=tuple(power.tolist()),
        relative_error=tuple(errors.tolist()),
        faulty_cells=tuple(faulty),
    )
