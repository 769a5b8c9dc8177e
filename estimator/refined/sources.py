"""From fitted waves to reported sources."""

import math
from dataclasses import dataclass, replace

import numpy as np

from estimator.estimate import Source
from estimator.refined import doubts
from estimator.refined.close import sharpen
from estimator.refined.counting import Found, in_view
from estimator.refined.grouping import join_distorted, join_smeared, keep_clearest
from estimator.refined.hidden import Widths
from estimator.refined.spots import Spots
from estimator.response import BEAM, PLANE_RAD

_APART_SIGMAS = 1.5  # neighbours whose intervals of this width overlap are unresolved
_PATTERNED = 0.6  # widens the variance from learned flaws, which hide best where they move a spot
_SHORT_WINDOW = 3  # variances learned from n readings are widened by this over n, as by Student's t
# A range that is fewer errors than this from infinity is unknown. Near the focus a spot changes with the
# square of the nearness, so that noise alone reaches twice the usual number.
_FINITE_SIGMAS = 4.0
_REFOCUSING_ROWS = 1.5 * BEAM  # per radian of defocus and unit of guessed field, as thick lenses show


@dataclass(frozen=True)
class Sighting:
    sources: list[Source]
    about_data: list[str]  # warnings that hold for every method
    about_sources: list[str]
    plane: float = math.nan  # of the brightest source, if ranges were asked for


def report(found: Found, count: int | None) -> Sighting:
    problem = found.problem
    steady = join_smeared(Spots.apart(problem, found.fit))
    spots = join_distorted(steady)
    about_data = doubts.poor_fit(found) or doubts.distorted(steady, spots)
    at_limit = doubts.few_cells(found, count)
    about_data += doubts.outside(spots) + at_limit
    shown = in_view(problem, spots.rows).nonzero()[0].tolist()
    if not shown:
        return Sighting([], about_data, [])
    if count is not None and len(shown) > count:
        about_data.append(f"more sources: the data hold {len(shown)} spots, not {count}")
        spots, shown = keep_clearest(spots, found, count)
    about_data += doubts.other_range(spots, shown)
    widths = Widths(spots, found.excess) if count is None or count > len(spots.groups) else None
    if widths and count is None and not at_limit:
        about_data += doubts.hidden_sources(spots, shown, widths)
    sources = _mark_overlaps(_sources(spots, shown, count, widths, found.excess))
    about_sources = doubts.unresolved(sources) + doubts.faint(spots, shown, found)
    about_sources += doubts.interference(problem, sources)
    brightest = spots.leaders[shown[int(spots.powers[shown].argmax())]]
    plane = found.fit.planes[brightest] if problem.optics.range_m == "auto" else math.nan
    return Sighting(sources, about_data, about_sources, plane)


def _sources(
    spots: Spots, shown: list[int], count: int | None, widths: Widths | None, excess: float
) -> list[Source]:
    problem, response = spots.problem, spots.problem.response
    members, suspects = [1] * len(spots.groups), [False] * len(spots.groups)
    if widths and count is None:
        suspects = widths.suspects
    elif widths and count:
        members = widths.share_out(shown, count - len(spots.groups))
    if sharpened := sharpen(spots, excess):
        spots = Spots(problem, sharpened.fit, spots.groups)
        variances = spots.shares @ sharpened.row_variances
    else:
        variances = problem.variances(spots.readers[1], excess)
    readings = problem.snapshots if problem.fades else problem.freedom(spots.fit)
    variances = variances * (1 + _SHORT_WINDOW / readings) * (1 + _PATTERNED * (1 - problem.known_share))
    degrees_per_row, groups = response.degrees_per_row(spots.rows), _coherent_groups(spots, shown)
    sources = []
    for spot in shown:
        unresolved = bool(members[spot] > 1 or suspects[spot])
        offsets, doubt = (
            widths.spread_out(spot, members[spot]) if widths and unresolved else (np.zeros(1), 0.0)
        )
        sigma_deg = float(
            math.sqrt(variances[spot] + doubt + _refocusing_doubt(spots, spot)) * degrees_per_row[spot]
        )
        power = float(spots.powers[spot] * problem.unit / members[spot])
        range_m, range_sigma_m = _range_m(spots, spot, excess)
        sources += [
            Source(
                angle_deg,
                sigma_deg,
                power,
                unresolved=unresolved,
                range_m=range_m,
                range_sigma_m=range_sigma_m,
                coherent_group=groups.get(spot),
            )
            for angle_deg in response.angles_deg(spots.rows[spot] + offsets).tolist()
        ]
    return sorted(sources, key=lambda source: source.angle_deg)


def _refocusing_doubt(spots: Spots, spot: int) -> float:
    """In rows^2. Away from the calibration's range a spot rests on phases, and wrong ones move it unseen."""
    optics, response, plane = spots.problem.optics, spots.problem.response, spots.planes[spot]
    planes = (response.home_plane if np.isnan(plane) else plane) - response.planes.plane(
        optics.calibrated_nearness
    )
    return float(_REFOCUSING_ROWS * optics.phase_doubt * planes * PLANE_RAD) ** 2


def _range_m(spots: Spots, spot: int, excess: float) -> tuple[float | None, float | None]:
    """The range as it was stated, or as measured with its error."""
    problem, plane = spots.problem, spots.planes[spot]
    optics, planes = problem.optics, problem.response.planes
    if np.isnan(plane):
        return (None if optics.range_m == "auto" else optics.range_m), None
    nearness = float(planes.nearness(plane))
    error = planes.step * math.sqrt(problem.variances(spots.plane_reader(spot)[None], excess)[0])
    error = math.hypot(error, optics.nearness_error)
    if nearness <= _FINITE_SIGMAS * error:
        return None, None
    return optics.wavelength_m / nearness, optics.wavelength_m * error / nearness**2


def _coherent_groups(spots: Spots, shown: list[int]) -> dict[int, int]:
    """A number from 1, by rising angle, for each reported spot that interferes with another."""
    ordered = sorted(shown, key=lambda spot: spots.rows[spot])
    leaders = spots.leaders[ordered]
    groups: dict[int, int] = {}
    for spot, partners in zip(ordered, spots.fit.interfering[np.ix_(leaders, leaders)], strict=True):
        if partners.any():
            groups[spot] = groups.get(ordered[partners.argmax()], max(groups.values(), default=0) + 1)
    return groups


def _mark_overlaps(sources: list[Source]) -> list[Source]:
    for upper in range(1, len(sources)):
        pair = sources[upper - 1 : upper + 1]
        if pair[1].angle_deg - pair[0].angle_deg < _APART_SIGMAS * sum(one.sigma_deg or 0 for one in pair):
            sources[upper - 1 : upper + 1] = [replace(source, unresolved=True) for source in pair]
    return sources
