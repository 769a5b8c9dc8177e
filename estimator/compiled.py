"""What the solvers' arithmetic shares."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from daq import kernels

Floats = NDArray[np.float64]

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
kernel = partial(kernels.kernel, sources=(Path(__file__).parent,), fastmath={"reassoc", "contract"})


_thread_pools = cache(ThreadpoolController)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Threads only slow these small products down, and their number would change the rounding."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


@kernel
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


@kernel
def solve_in_place(matrix: Floats, vector: Floats, size: int) -> bool:
    """By Cholesky's method, on the leading lower triangle. False if that is not positive definite."""
    for row in range(size):
        for column in range(row + 1):
            value = matrix[row, column]
            for inner in range(column):
                value -= matrix[row, inner] * matrix[column, inner]
            if column < row:
                matrix[row, column] = value / matrix[column, column]
                vector[row] -= matrix[row, column] * vector[column]
            elif value > 0:
                matrix[row, row] = np.sqrt(value)
            else:
                return False
        vector[row] /= matrix[row, row]
    for row in range(size - 1, -1, -1):
        vector[row] /= matrix[row, row]
        for column in range(row):
            vector[column] -= matrix[row, column] * vector[row]
    return True
