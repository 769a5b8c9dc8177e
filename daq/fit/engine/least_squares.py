"""One step of bounded Gauss-Newton with priors, on the columns that a model has filled."""

import numpy as np

from daq.fit.engine.compiling import inner
from daq.fit.engine.lanes import LANES, eight_totals, load, spread, store, where_below
from daq.fit.engine.workspace import COLUMNS, HIGH, INDEX, LOW, PRIOR_MEAN, PRIOR_WEIGHT, UNIT, VALUE, Work

_HELD = 1e6  # stiffens a parameter that presses on a bound
_ROUNDING = 1.00002  # keeps float32 pivots positive where columns are all but dependent


@inner
def free_parameter(work: Work, index: int, value: float, low: float, high: float, unit: float) -> None:
    """Start a parameter of the trial, with no prior."""
    parameters = work.parameters
    parameters[VALUE, index] = parameters[PRIOR_MEAN, index] = value
    parameters[LOW, index], parameters[HIGH, index] = low, high
    parameters[UNIT, index], parameters[PRIOR_WEIGHT, index] = unit, 0.0


@inner
def set_prior(work: Work, index: int, mean: float, sigma: float) -> None:
    work.parameters[PRIOR_MEAN, index], work.parameters[PRIOR_WEIGHT, index] = mean, 1 / (sigma * sigma)


@inner
def prior_chi_square(work: Work) -> float:
    parameters, chi_square = work.parameters, 0.0
    for column in range(work.columns):
        index = work.parameter_of[column]
        distance = parameters[VALUE, index] - parameters[PRIOR_MEAN, index]
        chi_square += parameters[PRIOR_WEIGHT, index] * distance * distance
    return chi_square


@inner
def multiply_columns(work: Work, columns: int) -> None:
    """All products of the columns, in blocks of 2 x 4 that stay in registers."""
    rows, matrix, sums = work.rows, work.matrix, work.scratch
    for i in range(0, columns, 2):
        for j in range(i, columns, 4):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = spread(0)
            for k in range(0, work.bins, LANES):
                a, b = load(rows, COLUMNS + i, k), load(rows, COLUMNS + i + 1, k)
                c0, c1 = load(rows, COLUMNS + j, k), load(rows, COLUMNS + j + 1, k)
                c2, c3 = load(rows, COLUMNS + j + 2, k), load(rows, COLUMNS + j + 3, k)
                a0, a1, a2, a3 = a0 + a * c0, a1 + a * c1, a2 + a * c2, a3 + a * c3
                b0, b1, b2, b3 = b0 + b * c0, b1 + b * c1, b2 + b * c2, b3 + b * c3
            store(sums, 0, 0, eight_totals((a0, a1, a2, a3, b0, b1, b2, b3)))
            for k in range(4):
                matrix[i, j + k] = matrix[j + k, i] = sums[0, k]
                matrix[i + 1, j + k] = matrix[j + k, i + 1] = sums[0, 4 + k]


@inner
def eliminate(work: Work, unknowns: int) -> None:
    """Gauss-Jordan in place: the matrix becomes its inverse, and the column after it the solution."""
    matrix = work.matrix
    for pivot in range(unknowns):
        inverse = np.float32(1) / max(matrix[pivot, pivot], np.float32(1e-12))
        # With 1 added to the pivot, the same subtraction writes the inverse's column.
        early_lane, late_lane = load(work.rows, INDEX, 0) - pivot, load(work.rows, INDEX, LANES) - pivot
        early_one = where_below(early_lane * early_lane, 0.5, 1.0)
        late_one = where_below(late_lane * late_lane, 0.5, 1.0)
        early, late = load(matrix, pivot, 0), load(matrix, pivot, LANES)
        early_step, late_step = inverse * (early + early_one), inverse * (late + late_one)
        for row in range(unknowns):
            factor = spread(matrix[row, pivot])
            store(matrix, row, 0, load(matrix, row, 0) - factor * early_step)
            if unknowns >= LANES:
                store(matrix, row, LANES, load(matrix, row, LANES) - factor * late_step)
        store(matrix, pivot, 0, inverse * (early - early * early_one + early_one))
        store(matrix, pivot, LANES, inverse * (late - late * late_one + late_one))


@inner
def plan_step(work: Work, variance: float, damping: float) -> tuple[float, float]:
    """Solve for the step. Returns its length in UNITs, and the sum of squares that it should save."""
    matrix, parameters, last = work.matrix, work.parameters, work.columns
    for column in range(last):
        index = work.parameter_of[column]
        value, weight = parameters[VALUE, index], variance * parameters[PRIOR_WEIGHT, index]
        pull = matrix[column, last] + weight * (parameters[PRIOR_MEAN, index] - value)
        held = value >= parameters[HIGH, index] if pull > 0 else value <= parameters[LOW, index]
        matrix[column, last] = work.pull[column] = pull
        weight += damping / (parameters[UNIT, index] * parameters[UNIT, index]) + 1e-9
        matrix[column, column] = (matrix[column, column] + weight) * (_HELD if held else _ROUNDING)
    eliminate(work, last)
    length = saving = 0.0
    for column in range(last):
        length = max(length, abs(matrix[column, last]) / parameters[UNIT, work.parameter_of[column]])
        saving += matrix[column, last] * work.pull[column]
    return length, saving


@inner
def take_step(work: Work, share: float) -> None:
    """Move by this share of the planned step, within the bounds."""
    parameters = work.parameters
    for column in range(work.columns):
        index = work.parameter_of[column]
        work.previous[column] = parameters[VALUE, index]
        value = parameters[VALUE, index] + share * work.matrix[column, work.columns]
        if value == value:
            parameters[VALUE, index] = min(max(value, parameters[LOW, index]), parameters[HIGH, index])


@inner
def step_back(work: Work) -> None:
    """Keep only a third of the last step."""
    for column in range(work.columns):
        index = work.parameter_of[column]
        work.parameters[VALUE, index] = (work.parameters[VALUE, index] + 2 * work.previous[column]) / 3
