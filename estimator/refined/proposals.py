"""Where fits start: the ways in which a set of waves can grow, or become simpler."""

import math
from collections.abc import Iterator
from itertools import combinations, pairwise

import numpy as np

from estimator.compiled import Floats
from estimator.refined.counting import SIDELOBE_ROWS, in_view
from estimator.refined.fit import Fit, new_wave
from estimator.refined.kernels import GROUP, PHASE, PLANE, POWER, ROW
from estimator.refined.problem import Problem, orthonormal
from estimator.response import BEAM, FIRST_PLANE

BLUR_ROWS = BEAM / 4  # rms, that each plane out of focus adds to a spot, roughly

_SPLIT_ROWS = 0.15 * BEAM
# Half the gap, the phase and the share of the power for each part of a coherent split. In opposite phase two
# waves cancel, so they must be farther apart and brighter to make the same spot.
_COHERENT_SPLITS = [
    (half_gap * BEAM, side * phase, share)
    for half_gap, phase, share in ((0.25, 0.8, 0.4), (0.3, 2.0, 0.7), (0.35, 2.8, 1.0))
    for side in (-1, 1)
]
_PHASES = (-2.4, -0.8, 0.8, 2.4)  # not 0 or pi, where the fit of a symmetric lens stands on a saddle
_PLANE_STEPS = (-2.0, -0.7, 0.7, 2.0)
# The share of a spot's defocus that each of two parts keeps, and half their gap over the spot's blur.
_SHARPER_PAIRS = ((0.0, 1.0), (0.0, 1.7), (0.5, 0.85), (0.65, 0.6), (0.8, 0.35))
_MOST_PAIRED_ROWS = 200  # the cost grows with their square
_ECHOES = 2  # the best match is often a sidelobe's neighbour
_WORST_WAVES = 2  # only these are split or joined anew, to keep the cost linear in the sources


def newcomer(problem: Problem, fit: Fit, anywhere: bool = True) -> Floats:
    """The wave whose spot best matches the residual, once the floor is allowed for."""
    rows = problem.response.candidate_rows
    scores, powers = _matches(problem, fit, *problem.response.candidates)
    best = (scores if anywhere else np.where(in_view(problem, rows), scores, -np.inf)).argmax()
    return new_wave(powers[best], rows[best])


def near_newcomer(problem: Problem, fit: Fit) -> Floats:
    """The same at any range, in view."""
    rows = problem.response.candidate_rows
    scores, powers = _matches(problem, fit, *problem.response.ranged_candidates)
    best = int(np.where(np.resize(in_view(problem, rows), len(scores)), scores, -np.inf).argmax())
    plane, row = divmod(best, len(rows))
    return new_wave(powers[best], rows[row], FIRST_PLANE + plane + 0.5)


def on_brightest_cells(problem: Problem) -> Floats:
    """The wave in view whose spot is most like the data, with all cells weighed alike."""
    rows, (spots, squares) = problem.response.candidate_rows, problem.response.candidates
    matches, norms = spots @ problem.data, squares @ problem.used + 1e-30
    best = np.where(in_view(problem, rows), matches / np.sqrt(norms), -np.inf).argmax()
    return new_wave(max(matches[best] / norms[best], 1e-9), rows[best])


def split(fit: Fit, wave: int, half_gap: float = _SPLIT_ROWS, share: float = 0.5) -> Floats:
    """With this wave as two. The second is the last of all."""
    waves = fit.plus(fit.waves[wave])
    waves[[wave, -1], POWER] *= share
    waves[wave, ROW] -= half_gap
    waves[-1, ROW] += half_gap
    waves[-1, GROUP] = math.nan
    return waves


def merged(problem: Problem, fit: Fit, members: list[int]) -> Floats:
    """With these waves as one, as far out of focus as their spread suggests."""
    response, powers, rows = problem.response, fit.powers[members], fit.rows[members]
    shares = powers / powers.sum()
    row = shares @ rows
    blur = math.sqrt(shares @ (rows - row) ** 2) / BLUR_ROWS
    wave = fit.waves[members[int(powers.argmax())]].copy()
    plane = response.home_plane + max(blur, _PLANE_STEPS[2]) if np.isnan(wave[PLANE]) else wave[PLANE]
    wave[[POWER, ROW, PLANE]] = powers.sum(), row, _in_table(problem, plane)
    return np.vstack((np.delete(fit.waves, members, axis=0), wave))


def with_another_wave(problem: Problem, fit: Fit) -> Iterator[Floats]:
    """A new spot, near or far, that may be coherent with an old one; or an old one in two parts."""
    far = newcomer(problem, fit)
    arrivals = [far, near_newcomer(problem, fit)] if problem.response.planes.count else [far]
    yield from map(fit.plus, arrivals)
    if not in_view(problem, far[ROW]):  # the sidelobes of a source outside can pass for several inside
        far = newcomer(problem, fit, anywhere=False)
        yield fit.plus(far)
    if len(fit) == 1 and problem.response.planes.count and any(problem.learned) and _is_wide(problem, fit):
        yield from _apart_or_coherent(_likeliest_pair(problem, fit), 0, group=1.0)
    for wave in _worst_waves(problem, fit):
        yield split(fit, wave)
        if not problem.response.has_phases:
            continue
        if not np.isnan(fit.planes[wave]):
            yield from _sharper_pairs(problem, fit, wave)
        waves = _grouped(fit, wave)
        group, plane, own_phase = waves[wave, [GROUP, PLANE, PHASE]]
        for half_gap, phase, share in _COHERENT_SPLITS:
            parts = split(fit, wave, half_gap, share)
            parts[[wave, -1], GROUP], parts[-1, PHASE] = group, own_phase + phase
            yield parts
        likeliest = far if np.isnan(plane) else arrivals[-1]
        for phase in _PHASES:
            yield np.vstack(
                (
                    waves,
                    new_wave(likeliest[POWER], likeliest[ROW], likeliest[PLANE], own_phase + phase, group),
                )
            )
        for echo in _echoes(problem, fit, waves[waves[:, GROUP] == group]):
            yield np.vstack((waves, echo))


def with_more_detail(problem: Problem, fit: Fit) -> Iterator[Floats]:
    """The same waves, with a range of its own for one of them, or with two made coherent."""
    response, worst = problem.response, _worst_waves(problem, fit)
    for wave in worst:
        if response.planes.count and np.isnan(fit.planes[wave]):
            for plane in {_in_table(problem, response.home_plane + step) for step in _PLANE_STEPS}:
                yield _changed(fit.waves, wave, PLANE, plane)
    for one, other in combinations(range(len(fit) * response.has_phases), 2):
        if (one in worst or other in worst) and not fit.interfering[one, other]:
            joining = fit.interfering[other] | (np.arange(len(fit)) == other)
            for phase in _PHASES:
                waves = _grouped(fit, one)
                waves[joining, GROUP] = waves[one, GROUP]
                waves[joining, PHASE] += phase
                yield waves


def with_less_detail(problem: Problem, fit: Fit) -> Iterator[Floats]:
    """With one wave at the expected range, or on its own; or with two neighbours as one near wave."""
    for wave in range(len(fit)):
        if not np.isnan(fit.planes[wave]):
            yield _changed(fit.waves, wave, PLANE, math.nan)
        partners = np.flatnonzero(fit.interfering[wave])
        if len(partners) > 1 or (len(partners) == 1 and partners[0] < wave):
            yield _changed(fit.waves, wave, GROUP, math.nan)
    order = np.argsort(fit.rows).tolist()
    for pair in pairwise(order) if problem.response.planes.count else ():
        if fit.rows[pair[1]] - fit.rows[pair[0]] < SIDELOBE_ROWS:
            yield merged(problem, fit, list(pair))


def _is_wide(problem: Problem, fit: Fit) -> bool:
    """Whether the only spot is twice as wide as one in focus, or more."""
    spot = np.maximum(problem.response.spots(fit.rows, fit.planes[0])[0], 0)
    sharpest = problem.response.ranged_candidates[0].max()
    return bool(spot.max() < sharpest / 2)


def _likeliest_pair(problem: Problem, fit: Fit) -> Floats:
    """Of all pairs in view at one range. Wide spots overlap so much that neither can be found first."""
    response, whitening = problem.response, problem.whitening(fit)
    stride = 1 + len(response.candidate_rows) // _MOST_PAIRED_ROWS
    chosen = np.flatnonzero(in_view(problem, response.candidate_rows))[::stride]
    by_plane = response.ranged_candidates[0].reshape(response.planes.count, -1, len(whitening))
    floor = orthonormal((problem.optics.floor * whitening)[None])[0]
    spots = by_plane[:, chosen] * whitening
    spots -= (spots @ floor)[..., None] * floor
    lengths = np.sqrt(np.vecdot(spots, spots)) + 1e-100
    units = (spots / lengths[..., None]).astype(np.float32)
    overlaps, matches = units @ units.mT, units @ (problem.seen(fit.model) * whitening).astype(np.float32)
    shares = (matches[..., None] - overlaps * matches[:, None]) / np.maximum(1 - overlaps**2, 1e-3)
    explained = shares * matches[..., None]
    scores = np.where((shares > 0) & (shares.mT > 0), explained + explained.mT, 0)
    plane, *pair = np.unravel_index(scores.argmax(), scores.shape)
    powers = np.maximum(shares[plane, pair, pair[::-1]] / lengths[plane, pair], 1e-9)
    rows, place = response.candidate_rows[chosen[pair]], _in_table(problem, FIRST_PLANE + float(plane))
    return np.array([new_wave(power, row, place) for power, row in zip(powers, rows, strict=True)])


def _sharper_pairs(problem: Problem, fit: Fit, wave: int) -> Iterator[Floats]:
    """A spot that seems out of focus may be two that are less so, and together as wide."""
    home = problem.response.home_plane
    defocus, group = fit.planes[wave] - home, _grouped(fit, wave)[wave, GROUP]
    for share, gap in _SHARPER_PAIRS if abs(defocus) > _PLANE_STEPS[-1] else _SHARPER_PAIRS[:1]:
        half_gap = abs(defocus) * BLUR_ROWS * gap
        parts = split(fit, wave, max(half_gap, _SPLIT_ROWS))
        parts[[wave, -1], PLANE] = home + share * defocus if share else math.nan
        yield from _apart_or_coherent(parts, wave, group)


def _apart_or_coherent(waves: Floats, partner: int, group: float) -> Iterator[Floats]:
    """As they are, and with the last one interfering with its partner at several phases."""
    yield waves
    together = _changed(_changed(waves, partner, GROUP, group), -1, GROUP, group)
    for phase in _PHASES:
        yield _changed(together, -1, PHASE, waves[partner, PHASE] + phase)


def _matches(problem: Problem, fit: Fit, spots: np.ndarray, squares: np.ndarray) -> tuple[Floats, Floats]:
    """Each candidate's score and power."""
    floor, whitening = problem.optics.floor, problem.whitening(fit)
    weights = (whitening / whitening.max()) ** 2
    residuals = problem.seen(fit.model) - fit.model
    matches, overlaps = (spots @ (weights * values).astype(spots.dtype) for values in (residuals, floor))
    totals = squares @ weights.astype(spots.dtype)
    norms = np.maximum(totals - overlaps**2 / (weights @ floor**2), 0) + (1e-9 * totals.max() + 1e-30)
    return matches / np.sqrt(norms), np.maximum(matches / norms, 1e-9)


def _echoes(problem: Problem, fit: Fit, group: Floats) -> Iterator[Floats]:
    """The faint waves whose beat with this group's field best matches the residual."""
    response, rows, plane = problem.response, problem.response.candidate_rows, group[0, PLANE]
    amplitudes = np.sqrt(group[:, POWER]) * np.exp(1j * group[:, PHASE])
    field = amplitudes @ np.concatenate([response.waves(one[ROW : ROW + 1], one[PLANE]) for one in group])
    beats = 2 * response.waves(rows, plane).conj() * (field * problem.whitening(fit))
    basis = orthonormal(problem.jacobian(fit))
    parts = np.stack((beats.real, beats.imag), axis=1)
    parts -= parts @ basis.T @ basis
    normal, matches = parts @ parts.transpose(0, 2, 1), parts @ problem.residuals(fit)
    normal += np.eye(2) * (1e-3 * np.trace(normal, axis1=1, axis2=2)[:, None, None] + 1e-300)
    solved = np.linalg.solve(normal, matches[..., None])[..., 0]
    scores = np.vecdot(solved, matches)
    for _ in range(_ECHOES):
        best = scores.argmax()
        power = np.clip(solved[best] @ solved[best], 1e-9, group[:, POWER].max())
        phase = math.atan2(solved[best, 1], solved[best, 0]) + _PHASES[2] / 4
        yield new_wave(power, rows[best], plane, phase, group[0, GROUP])
        scores[np.abs(rows - rows[best]) < BEAM / 2] = -1


def _worst_waves(problem: Problem, fit: Fit) -> list[int]:
    """Those whose spots lie on the largest residuals."""
    spots = np.maximum(problem.response.spots(fit.rows), 0)
    misses = spots @ problem.residuals(fit) ** 2 / (spots.sum(axis=1) + 1e-300) * fit.powers**0.25
    return np.argsort(misses)[::-1][:_WORST_WAVES].tolist()


def _grouped(fit: Fit, wave: int) -> Floats:
    """The waves, with a group for this one if it had none."""
    groups = fit.waves[:, GROUP]
    unused = np.nan_to_num(groups).max() + 1
    return _changed(fit.waves, wave, GROUP, unused if np.isnan(groups[wave]) else groups[wave])


def _changed(waves: Floats, wave: int, column: int, value: float) -> Floats:
    changed = waves.copy()
    changed[wave, column] = value
    return changed


def _in_table(problem: Problem, plane: float) -> float:
    """Not at the far end, where a lens in focus has no slope to follow."""
    return min(max(plane, FIRST_PLANE + _PLANE_STEPS[2]), FIRST_PLANE + problem.response.planes.count)
