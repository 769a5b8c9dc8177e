"""The warnings that a fit gives cause for. Each starts with a stable tag and a colon."""

import math
from collections.abc import Iterable

import numpy as np

from estimator.estimate import Source
from estimator.refined.counting import Found, detection_threshold, in_view, room_for_waves
from estimator.refined.hidden import Widths
from estimator.refined.problem import Problem
from estimator.refined.spots import Spots

_FEW_CELLS = 16  # with more, the beam is too narrow to hide a source often
_MOST_COHERENT = 3
_NOTABLE_ODDS = 0.15


def poor_fit(found: Found) -> list[str]:
    problem, misfit, fit = found.problem, found.misfit, found.fit
    if not misfit.significant or problem.snapshots == 1:  # one sweep cannot tell noise from flaws
        return []
    misses = (problem.seen(fit.model) - fit.model)[problem.used]
    size = math.sqrt(np.vdot(misses, misses) / np.vdot(problem.data, problem.data))
    return [
        f"poor fit: the model misses the cells' powers by {size:.1%} (chi-square {misfit.deviance:.0f}, "
        f"expected {misfit.expected:.0f}); suspect a missing or stale calibration or background, a wave that "
        "passes beside the lens, or a source outside the field of view"
    ]


def distorted(before: Spots, after: Spots) -> list[str]:
    rows = [row for row, group in zip(after.rows, after.groups, strict=True) if group not in before.groups]
    if not rows:
        return []
    return [
        f"poor fit: the spot at {_angles_at(after, rows, 1)} degrees is not of the modelled shape; suspect a "
        "missing or stale calibration, or a reflection"
    ]


def outside(spots: Spots) -> list[str]:
    rows = spots.rows[~in_view(spots.problem, spots.rows)]
    if not len(rows):
        return []
    return [
        f"outside field of view: power arrives from roughly {_angles_at(spots, rows, 0)} degrees or beyond, "
        "and is not counted as a source"
    ]


def few_cells(found: Found, count: int | None) -> list[str]:
    cells = found.problem.cells
    room = room_for_waves(cells, None)
    # With room for one alone, several may even pass for the floor.
    if count is not None or max(len(found.fit), 1) < room:
        return []
    return [
        f"few cells: {cells} cells cannot count past {room}, and further sources would shift these "
        "angles unseen"
    ]


def hidden_sources(spots: Spots, shown: list[int], widths: Widths) -> list[str]:
    if spots.problem.cells > _FEW_CELLS:
        return []
    odds, unmarked = widths.hiding_odds(), [spot for spot in shown if not widths.suspects[spot]]
    if odds[unmarked].sum() < _NOTABLE_ODDS:
        return []
    likeliest = spots.rows[[max(unmarked, key=lambda spot: odds[spot])]]
    return [
        f"few cells: the spot at {_angles_at(spots, likeliest, 1)} degrees may hide another source, which so "
        "wide a beam cannot tell apart; give estimator.sources if the count is known"
    ]


def other_range(spots: Spots, shown: list[int]) -> list[str]:
    optics, planes = spots.problem.optics, spots.planes
    moved = [spot for spot in shown if not np.isnan(planes[spot])]
    if optics.range_m == "auto" or not moved:
        return []
    nearness = float(optics.response.planes.nearness(np.median(planes[moved])))
    known = nearness > max(2 * optics.nearness_error, optics.response.planes.step / 10)
    seems = (
        f"about {optics.wavelength_m / nearness:.3g} m away" if known else "at another range than expected"
    )
    return [
        f"range: the source at {_angles_at(spots, spots.rows[moved], 1)} degrees is out of focus, as if "
        f'{seems}; if it is, set estimator.range_m to its range or to "auto", and if not, calibrate the '
        "array"
    ]


def interference(problem: Problem, sources: list[Source]) -> list[str]:
    angles = ", ".join(f"{source.angle_deg:.1f}" for source in sources if source.coherent_group)
    groups = [source.coherent_group for source in sources if source.coherent_group]
    if max(map(groups.count, groups), default=0) > _MOST_COHERENT:
        return [
            f"coherent: the waves from {angles} degrees interfere, and other sets of so many can give the "
            "same powers; check the count"
        ]
    if not angles or not problem.optics.guesses_phases:
        return []
    return [
        f"coherent: the sources at {angles} degrees interfere, and a calibration can only guess the phases "
        "behind this lens; the angles may be off by more than their error bars"
    ]


def unresolved(sources: list[Source]) -> list[str]:
    angles = ", ".join(f"{source.angle_deg:.2f}" for source in sources if source.unresolved)
    if not angles:
        return []
    return [f"unresolved: the data cannot tell one source from several close ones at {angles} degrees"]


def faint(spots: Spots, shown: list[int], found: Found) -> list[str]:
    threshold = detection_threshold(spots.problem)
    rows = [spots.rows[spot] for spot in shown if found.gains[spots.groups[spot]].max() < threshold]
    if not rows:
        return []
    return [
        f"faint: the peak at {_angles_at(spots, rows, 2)} degrees may be noise; only the count asks for it"
    ]


def _angles_at(spots: Spots, rows: Iterable[float], decimals: int) -> str:
    return ", ".join(f"{angle:.{decimals}f}" for angle in spots.problem.response.angles_deg(list(rows)))
