"""Which waves are parts of one source's spot."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from estimator.refined.counting import CLOSE_ROWS, SIDELOBE_ROWS, Found, in_view
from estimator.refined.fading import fades_independently, joint_fading, shows_fading
from estimator.refined.spots import Spots
from estimator.response import BEAM

_JOINT_SIGMAS = 3.8
_INTERFERENCE = 0.6  # the most that two sources of one polarisation seem to fade together


def join_smeared(spots: Spots) -> Spots:
    """A source that moves during the window is fitted as several."""
    chains = spots.chains(CLOSE_ROWS)
    if len(chains) == len(spots.groups):
        return spots
    together = spots.joined(chains)
    spreads = (together.shares * (together.fit.rows - together.rows[:, None]) ** 2).sum(axis=1)
    drifts = together.smears() > spreads / 3
    kept: list[list[int]] = []
    for index, chain in enumerate(chains):
        kept += [chain] if drifts[index] else [[spot] for spot in chain]
    return spots if len(kept) == len(spots.groups) else spots.joined(kept)


def join_distorted(spots: Spots) -> Spots:
    """A spot that the model does not describe is also fitted as several, and these fade as one."""
    if not shows_fading(spots.problem):
        return spots
    while True:
        rows, visible = spots.rows.tolist(), in_view(spots.problem, spots.rows).nonzero()[0].tolist()
        near = [
            (one, other)
            for one, other in combinations(visible, 2)
            if abs(rows[one] - rows[other]) < SIDELOBE_ROWS
            and not spots.fit.interfering[spots.leaders[one], spots.leaders[other]]
        ]
        if not near:
            return spots
        first, second = (list(side) for side in zip(*near, strict=True))
        shared, errors = joint_fading(spots, first, second)
        independent = fades_independently(spots)
        brighter = np.where(spots.powers[first] > spots.powers[second], first, second)
        sigmas = (shared - np.where(independent[brighter], 0.0, _INTERFERENCE)) / errors
        sigmas[shared < 0.5] = 0
        if sigmas.max() < _JOINT_SIGMAS:
            return spots
        lower, upper = first[sigmas.argmax()], second[sigmas.argmax()]
        others = [spot for spot in range(len(spots.groups)) if spot != upper]
        chains = [[lower, upper] if spot == lower else [spot] for spot in others]
        spots = replace(spots.joined(chains), peaked=True)


def keep_clearest(spots: Spots, found: Found, count: int) -> tuple[Spots, list[int]]:
    """The least significant spots join a close neighbour, or else stay in the model unreported."""
    chains = [[spot] for spot in range(len(spots.groups))]
    shown = [chains[spot] for spot in in_view(spots.problem, spots.rows).nonzero()[0]]
    gains = [found.gains[group[0]] if len(group) == 1 else np.inf for group in spots.groups]

    def clarity(chain: list[int]) -> tuple[float, float]:
        return gains[chain[0]] if len(chain) == 1 else np.inf, spots.powers[chain].sum()

    while len(shown) > count:
        weakest = min(shown, key=clarity)
        shown.remove(weakest)
        gaps = [np.abs(spots.rows[chain][:, None] - spots.rows[weakest]).min() for chain in shown]
        if min(gaps) < BEAM:
            chains.remove(weakest)
            shown[int(np.argmin(gaps))].extend(weakest)
    return spots.joined(chains), [chains.index(chain) for chain in shown]
