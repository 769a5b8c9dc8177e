"""The paper's dictionary: a spot for each angle of a grid, with the floor projected out."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from daq.errors import InputError
from estimator.compiled import Floats


class Dictionary:
    """`atoms` and `centred` are grid x cells. Cells that are not `used` are zero in all that is centred."""

    def __init__(
        self, angles_deg: Floats, atoms: Floats, floor: Floats, used: NDArray[np.bool_] | None = None
    ) -> None:
        self.angles_deg, self.atoms, self.floor = angles_deg, atoms, floor
        self.used = np.ones(len(floor), bool) if used is None else used
        self._unit_floor = floor * self.used / (np.linalg.norm(floor * self.used) or 1)
        self.centred = self._centre(atoms)
        self.norms = np.maximum(np.linalg.norm(self.centred, axis=1), 1e-150)
        self._masked: Dictionary | None = None

    @cached_property
    def lipschitz(self) -> float:
        """The largest curvature of NN-LASSO's loss, which sets FISTA's step."""
        return float(np.linalg.norm(self.centred, 2) ** 2)

    def prepare(self, power: ArrayLike) -> tuple["Dictionary", Floats]:
        """The dictionary of the cells whose mean power is not NaN, and that power centred."""
        values = np.asarray(power, np.float64)
        if values.shape != self.floor.shape:
            raise InputError(
                f"the mean power has shape {values.shape}, but there are {len(self.floor)} cells"
            )
        used = np.isfinite(values)
        dictionary = self if np.array_equal(used, self.used) else self._masked
        if dictionary is None or not np.array_equal(used, dictionary.used):
            dictionary = self._masked = Dictionary(self.angles_deg, self.atoms, self.floor, used)
        return dictionary, dictionary._centre(values)

    def _centre(self, values: Floats) -> Floats:
        kept = np.where(self.used, values, 0.0)
        return kept - np.multiply.outer(kept @ self._unit_floor, self._unit_floor)
