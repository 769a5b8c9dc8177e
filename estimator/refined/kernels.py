"""The model of the cells' mean powers, and Levenberg-Marquardt on its deviance.

    power = level * floor + the sum over groups of |the sum over the group of its waves' fields|^2

A wave is a row of POWER, ROW (its angle), PLANE (its range; NaN for the expected one), PHASE and GROUP (NaN
for none). Derivatives come by level, then by each wave's power and row, then by the planes and phases that
are free: a plane that is not NaN, and the phase of every wave but the first of its group.
"""

import numpy as np

from estimator.compiled import Floats, dot, kernel, solve_in_place
from estimator.response import BEAM, FIRST_PLANE, Singles

POWER, ROW, PLANE, PHASE, GROUP = range(5)
LOW, HIGH, PEDESTAL, ROOT_WEIGHT = range(4)  # the rows of the data

# The power at the home plane, its diffuse part, the fields at the home plane and at all, and the floor.
Tables = tuple[Floats, Floats, Singles, Singles, Floats]

_MAX_STEPS = 60
_MAX_MOVES = (np.inf, BEAM / 3, 1.5, 0.8)  # by column: as far as the model stays roughly linear
_STIFFNESS = (0.0, 1e-3, 1e-4, 1e-4)  # keeps a parameter in place where the data say nothing of it


@kernel
def free_parameters(waves: Floats) -> np.ndarray:
    """The wave and the column of each parameter after the level."""
    places, size = np.empty((4 * len(waves), 2), np.int64), 2 * len(waves)
    for wave in range(len(waves)):
        places[2 * wave, 0], places[2 * wave, 1] = wave, POWER
        places[2 * wave + 1, 0], places[2 * wave + 1, 1] = wave, ROW
        if not np.isnan(waves[wave, PLANE]):
            places[size, 0], places[size, 1] = wave, PLANE
            size += 1
        if _leader(waves, wave) < wave:
            places[size, 0], places[size, 1] = wave, PHASE
            size += 1
    return places[:size]


@kernel
def _leader(waves: Floats, wave: int) -> int:
    for earlier in range(wave):
        if waves[earlier, GROUP] == waves[wave, GROUP]:
            return earlier
    return wave


@kernel
def _spline(place: float, length: int) -> tuple[int, tuple[float, ...], tuple[float, ...]]:
    """The first of four coefficients, with their weights in the value and in the slope."""
    below = min(max(int(place), 1), length - 3)
    t = place - below
    u = 1 - t
    values = (u * u * u / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - u * u * (1 - u / 2), t * t * t / 6)
    return below - 1, values, (-u * u / 2, t * (1.5 * t - 2), u * (2 - 1.5 * u), t * t / 2)


@kernel
def _fill_field(home: Singles, fields: Singles, row: float, plane: float, field: Floats) -> None:
    """The field, and its derivatives by row and by plane."""
    at_home = np.isnan(plane)
    table = home if at_home else fields
    first, w, d = _spline(row, table.shape[1])
    lowest, shares, slopes = _spline(FIRST_PLANE if at_home else plane, max(len(table), 4))
    field[:] = 0
    for step in range(1 if at_home else 4):
        share, slope, layer = 1.0 if at_home else shares[step], slopes[step], table[lowest + step]
        for index in range(field.shape[1]):
            a, b = layer[first, index], layer[first + 1, index]
            c, e = layer[first + 2, index], layer[first + 3, index]
            value = w[0] * a + w[1] * b + w[2] * c + w[3] * e
            field[0, index] += share * value
            field[1, index] += share * (d[0] * a + d[1] * b + d[2] * c + d[3] * e)
            field[2, index] += slope * value


@kernel
def evaluate(tables: Tables, level: float, waves: Floats, model: Floats, jacobian: Floats) -> None:
    """Fill in the model's power per cell, and its derivatives as parameters x cells."""
    table, diffuse, home, fields, floor = tables
    cells, any_field = len(floor), len(jacobian) > 1 + 2 * len(waves)
    for cell in range(cells):
        jacobian[0, cell] = floor[cell]
        model[cell] = level * floor[cell]
    for wave in range(len(waves)):
        power = waves[wave, POWER]
        spots = diffuse if any_field and _needs_field(waves, wave) else table
        first, w, d = _spline(waves[wave, ROW], len(spots))
        for cell in range(cells):
            a, b, c, e = (
                spots[first, cell],
                spots[first + 1, cell],
                spots[first + 2, cell],
                spots[first + 3, cell],
            )
            spot = w[0] * a + w[1] * b + w[2] * c + w[3] * e
            jacobian[1 + 2 * wave, cell] = spot
            jacobian[2 + 2 * wave, cell] = power * (d[0] * a + d[1] * b + d[2] * c + d[3] * e)
            model[cell] += power * spot
    if any_field:
        _add_fields(home, fields, waves, model, jacobian)


@kernel
def _needs_field(waves: Floats, wave: int) -> bool:
    for other in range(len(waves)):
        if other != wave and waves[other, GROUP] == waves[wave, GROUP]:
            return True
    return not np.isnan(waves[wave, PLANE])


@kernel
def _add_fields(home: Singles, fields: Singles, waves: Floats, model: Floats, jacobian: Floats) -> None:
    cells = len(model)
    own, sums = np.empty((len(waves), 3, 2 * cells)), np.zeros((len(waves), 2 * cells))
    for wave in range(len(waves)):
        if _needs_field(waves, wave):
            field, total = own[wave], sums[_leader(waves, wave)]
            _fill_field(home, fields, waves[wave, ROW], waves[wave, PLANE], field)
            amplitude = np.sqrt(waves[wave, POWER])
            cosine, sine = amplitude * np.cos(waves[wave, PHASE]), amplitude * np.sin(waves[wave, PHASE])
            for part in range(3):
                for cell in range(cells):
                    real, imaginary = field[part, cell], field[part, cells + cell]
                    field[part, cell] = cosine * real - sine * imaginary
                    field[part, cells + cell] = sine * real + cosine * imaginary
            for index in range(2 * cells):
                total[index] += field[0, index]
    extra = 1 + 2 * len(waves)
    for wave in range(len(waves)):
        if not _needs_field(waves, wave):
            continue
        field, total = own[wave], sums[_leader(waves, wave)]
        for cell in range(cells):
            real, imaginary = total[cell], total[cells + cell]
            along = real * field[0, cell] + imaginary * field[0, cells + cell]
            model[cell] += along
            jacobian[1 + 2 * wave, cell] += along / waves[wave, POWER]
            jacobian[2 + 2 * wave, cell] += 2 * (real * field[1, cell] + imaginary * field[1, cells + cell])
        if not np.isnan(waves[wave, PLANE]):
            for cell in range(cells):
                jacobian[extra, cell] = 2 * (
                    total[cell] * field[2, cell] + total[cells + cell] * field[2, cells + cell]
                )
            extra += 1
        if _leader(waves, wave) < wave:
            for cell in range(cells):
                jacobian[extra, cell] = 2 * (
                    total[cells + cell] * field[0, cell] - total[cell] * field[0, cells + cell]
                )
            extra += 1


@kernel
def descend(
    tables: Tables,
    data: Floats,
    level: float,
    waves: Floats,
    model: Floats,
    settled: float,
    settled_share: float,
) -> tuple[float, float]:
    """Move the waves to the nearest minimum and fill in the model. Returns the level and the deviance.

    It stops when a step changes the deviance by less than `settled` plus `settled_share` of it.
    """
    places = free_parameters(waves)
    size, cells = 1 + len(places), len(model)
    jacobian, normal, damped = np.empty((size, cells)), np.empty((size, size)), np.empty((size, size))
    gradient, step, residual, scale = np.empty(size), np.empty(size), np.empty(cells), np.empty(cells)
    trial, trial_level, deviance, damping = waves.copy(), level, np.inf, 1e-2
    limits = (len(tables[0]) - 3.0, len(tables[3]) - 3.0 + FIRST_PLANE)
    for _ in range(_MAX_STEPS):
        evaluate(tables, trial_level, trial, model, jacobian)
        reached = 0.0
        for cell in range(cells):
            seen = min(max(model[cell], data[LOW, cell]), data[HIGH, cell])
            raised, root = max(model[cell], 0.0) + data[PEDESTAL, cell], data[ROOT_WEIGHT, cell]
            ratio = (seen + data[PEDESTAL, cell]) / raised
            reached += 2 * root * root * (ratio - 1 - np.log(ratio))
            residual[cell] = root * (ratio - 1)
            scale[cell] = 0.0 if data[LOW, cell] < model[cell] < data[HIGH, cell] else root / raised
        done = abs(deviance - reached) < settled + settled_share * reached
        if reached < deviance:
            deviance, damping, level = reached, damping / 6, trial_level
            for row in range(size):
                if row:
                    waves[places[row - 1, 0], places[row - 1, 1]] = trial[
                        places[row - 1, 0], places[row - 1, 1]
                    ]
                for cell in range(cells):
                    jacobian[row, cell] *= scale[cell]
                gradient[row] = dot(jacobian[row], residual)
                for column in range(row + 1):
                    normal[row, column] = dot(jacobian[row], jacobian[column])
        else:
            damping = 8 * damping + 1e-4
        if done or deviance == np.inf:
            break
        trial_level = _propose(normal, gradient, damping, places, limits, level, waves, damped, step, trial)
    evaluate(tables, level, waves, model, jacobian)
    return level, deviance


@kernel
def _propose(
    normal: Floats,
    gradient: Floats,
    damping: float,
    places: np.ndarray,
    limits: tuple[float, float],
    level: float,
    waves: Floats,
    damped: Floats,
    step: Floats,
    trial: Floats,
) -> float:
    """A damped step that keeps the powers positive and the waves in the tables. Returns the new level."""
    size = len(gradient)
    for attempt in range(2):
        # A parameter at its limit is held there in a second attempt, or it would spoil the others' steps.
        pinned = False
        for row in range(size):
            column = places[row - 1, 1] if row else POWER
            value = waves[places[row - 1, 0], column] if row else level
            wanted = _allowed(column, value, step[row], limits) - value if attempt else 0.0
            held = attempt > 0 and column != PHASE and abs(wanted) < 0.1 * abs(step[row])
            for other in range(row):
                damped[row, other] = normal[row, other]
            damped[row, row] = normal[row, row] * (1 + damping + 1e-9) + _STIFFNESS[column] + 1e-30
            step[row] = gradient[row]
            if held:
                damped[row, row] *= 1e9
                step[row] = damped[row, row] * wanted
        if not solve_in_place(damped, step, size):
            step[:] = 0
        for row in range(size):
            column = places[row - 1, 1] if row else POWER
            value = waves[places[row - 1, 0], column] if row else level
            reached = _allowed(column, value, step[row], limits)
            pinned |= column != PHASE and abs(reached - value) < 0.1 * abs(step[row])
            if row:
                trial[places[row - 1, 0], column] = reached
        if not pinned:
            break
    return _allowed(POWER, level, step[0], limits)


@kernel
def _allowed(column: int, value: float, step: float, limits: tuple[float, float]) -> float:
    moved = value + min(max(step, -_MAX_MOVES[column]), _MAX_MOVES[column])
    if column == POWER:
        return max(moved, value / 10, 1e-30)
    if column == ROW:
        return min(max(moved, 2.0), limits[0])
    return min(max(moved, FIRST_PLANE), limits[1]) if column == PLANE else moved


@kernel
def standardise(readings: np.ndarray, inverse_means: Floats, scales: Floats, deviations: np.ndarray) -> None:
    """Each snapshot's relative deviation from its cell's mean power, scaled; 0 where there is no reading."""
    for row in range(readings.shape[0]):
        for cell in range(readings.shape[1]):
            reading = np.float64(readings[row, cell])
            deviation = (reading * reading * inverse_means[cell] - 1) * scales[cell]
            deviations[row, cell] = deviation if abs(deviation) < np.inf else 0.0


@kernel
def orthonormalise(rows: Floats) -> None:
    """By Gram and Schmidt's method, in place. A row that adds no direction becomes zero."""
    for row in range(len(rows)):
        before = dot(rows[row], rows[row])
        for earlier in range(row):
            overlap = dot(rows[row], rows[earlier])
            for cell in range(rows.shape[1]):
                rows[row, cell] -= overlap * rows[earlier, cell]
        after = dot(rows[row], rows[row])
        scale = 1 / np.sqrt(after) if after > 1e-18 * before else 0.0
        for cell in range(rows.shape[1]):
            rows[row, cell] *= scale
