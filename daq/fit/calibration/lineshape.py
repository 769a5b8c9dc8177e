"""A learned lineshape: the trace as a smooth function of detuning x and splitting s, both in linewidths.

    trace = upper(x - s/2) + lower(x + s/2) + middle(x) + fixed(x)

The first three change slowly with s, and their sum is even in s by construction. `fixed` holds
neighbouring lines. Each is a sum of Gaussian bumps, so the model is linear in its coefficients.
"""

from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from daq.atoms import Atom, Scan
from daq.calibration_file import CalibrationFile, refuse_mismatch
from daq.fit.engine.workspace import MAX_NEIGHBOURS, Doubles
from daq.fit.settings import FitSettings, Signal
from daq.limits import MAX_CELLS
from daq.settings import Settings

MAX_REACH = 40.0
# What stays open about the scale when the widest steps part each peak into several: sublevels, or uneven RF.
# Files of version 1, which do not say, are taken to be as good.
PARTED_SCALE_SIGMA = 0.028
_PEAK_REACH, _MIDDLE_REACH = 16.0, 3.0
_KNOT_STEP = 0.2  # in asinh(x / core): close knots at a peak, distant ones in its wings
# Splittings at which the shape may change. At the smallest, RF drains a level that a strong probe fills.
_CHANGES_AT = np.array([0.1, 0.2, 0.4, 0.8, 1.8])
_EVEN_ORDERS, _ODD_ORDERS = len(_CHANGES_AT) + 2, 4
_GROWTH_FROM = 2.0  # linewidths of splitting


class Basis(Settings):
    """The functions that a lineshape is a sum of."""

    resolution: float = Field(ge=0.1, le=2)  # the distance of the closest knots
    reach: float = Field(gt=0, le=MAX_REACH)  # of the fixed part
    top_splitting: float = Field(ge=1, le=1e4)  # beyond it the peaks move but keep their shape
    # Further changes, evenly up to that splitting, for peaks that widen or part as the field grows.
    growth_orders: int = Field(0, ge=0, le=8)

    def design(self, x: Doubles, splitting: float) -> Doubles:
        """Each function at each x."""
        even, odd = self._orders(np.array([splitting]))
        upper, lower = (
            self._bumps(x - splitting / 2, _PEAK_REACH),
            self._bumps(x + splitting / 2, _PEAK_REACH),
        )
        middle = self._bumps(x, _MIDDLE_REACH)
        parts = (
            np.kron(even, upper + lower),
            np.kron(odd, upper - lower),
            np.kron(even[:, 1:_EVEN_ORDERS], middle),
        )
        return np.hstack([*parts, self._fixed_bumps(x)])

    def components(self, coefficients: Doubles, x: Doubles, splittings: Doubles) -> Doubles:
        """upper, lower and middle + fixed, each as splittings x len(x)."""
        even, odd = self._orders(splittings)
        peak, middle = self._bumps(x, _PEAK_REACH).T, self._bumps(x, _MIDDLE_REACH).T
        sizes = [even.shape[1] * len(peak), odd.shape[1] * len(peak), (_EVEN_ORDERS - 1) * len(middle)]
        of_even, of_odd, of_middle, of_fixed = np.split(coefficients, np.cumsum(sizes))
        shared = even @ of_even.reshape(-1, len(peak)) @ peak
        skew = odd @ of_odd.reshape(-1, len(peak)) @ peak
        centre = (
            even[:, 1:_EVEN_ORDERS] @ of_middle.reshape(-1, len(middle)) @ middle
            + self._fixed_bumps(x) @ of_fixed
        )
        return np.array([shared + skew, shared - skew, centre])

    def prior(self) -> list[Doubles]:
        """The size to expect of each coefficient for an RF-off peak of height 1, in groups of like ones."""
        peak, middle = (0.3 / (1 + self._knots(reach) ** 2) for reach in (_PEAK_REACH, _MIDDLE_REACH))
        even = np.array([1.0] + [0.4] * (_EVEN_ORDERS - 1 + self.growth_orders))
        odd = np.full(_ODD_ORDERS + self.growth_orders, 0.15)
        fixed = 0.01 + 0.1 / (1 + self._fixed_knots() ** 2)
        return [*np.outer(even, peak), *np.outer(odd, peak), *np.outer(even[1:_EVEN_ORDERS], middle), fixed]

    def _orders(self, splittings: Doubles) -> tuple[Doubles, Doubles]:
        """The even and the odd functions of the splitting."""
        s = np.minimum(splittings, self.top_splitting)[:, None]
        even = np.hstack([np.ones_like(s), 1 / np.sqrt(1 + s**2 / 2), 1 / (1 + (s / _CHANGES_AT) ** 2)])
        odd = s / np.sqrt(1 + s**2) ** np.array([1, 2, 3, 5])
        growth = _gaussian(s / self.top_splitting * self.growth_orders - np.arange(1, self.growth_orders + 1))
        growth *= s**2 / (s**2 + _GROWTH_FROM**2)
        return np.hstack([even, growth]), np.hstack([odd, growth])

    def _knots(self, reach: float) -> Doubles:
        core = self.resolution / _KNOT_STEP
        count = int(np.arcsinh(reach / core) / _KNOT_STEP)
        return core * np.sinh(_KNOT_STEP * np.arange(-count, count + 1))

    def _bumps(self, x: Doubles, reach: float) -> Doubles:
        core = self.resolution / _KNOT_STEP
        return _gaussian((np.arcsinh(x / core)[:, None] - np.arcsinh(self._knots(reach) / core)) / _KNOT_STEP)

    def _fixed_knots(self) -> Doubles:
        count = int(self.reach / (1.6 * self.resolution))
        return 1.6 * self.resolution * np.arange(-count, count + 1.0)

    def _fixed_bumps(self, x: Doubles) -> Doubles:
        return _gaussian((x[:, None] - self._fixed_knots()) / (1.6 * self.resolution))


def _gaussian(distance: Doubles) -> Doubles:
    return np.exp(-0.5 * np.minimum(distance**2, 60.0))


class Reference(Settings):
    """What an RF-off trace shows."""

    centre_hz: float
    linewidth_hz: float = Field(gt=0)
    # Each is an offset in Hz, and a height over the main line's.
    neighbours: tuple[tuple[float, float], ...] = Field(max_length=MAX_NEIGHBOURS)


class Lineshape(Settings):
    """One cell's learned trace, and how far it can be trusted."""

    rf_off: Reference
    basis: Basis
    coefficients: tuple[float, ...]
    misfit: float = Field(ge=0, le=1)  # the worst among the traces that it was learned from
    scale_sigma: float = Field(PARTED_SCALE_SIGMA, ge=0, le=1)  # of the splittings that anchored it
    square_sigma: float = Field(0.0, ge=0, le=10)  # its error in a small squared splitting, in linewidths
    ripple_period: float = Field(0.0, ge=0, le=1e4)  # in linewidths; 0 if its traces showed no ripple

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if len(self.coefficients) != (expected := sum(map(len, self.basis.prior()))):
            raise ValueError(f"it has {len(self.coefficients)} coefficients where {expected} belong")
        return self


class LineshapeCalibration(CalibrationFile):
    """One lineshape for all cells, or one per cell (None for a cell that could not be calibrated)."""

    format: Literal["rydaq-lineshape"] = "rydaq-lineshape"
    version: Literal[1, 2] = 2  # 2 added the fields that have defaults
    atom: Atom
    transition: str
    scan: Scan
    signal: Signal
    per_cell: bool
    shapes: tuple[Lineshape | None, ...] = Field(min_length=1, max_length=MAX_CELLS)

    @classmethod
    def load_for(cls, path: Path, settings: FitSettings, cells: int | None = None) -> Self:
        """Read a file, and refuse it if it was made for other settings or another number of cells."""
        calibration = cls.load(path)
        refuse_mismatch(
            path,
            atom=(calibration.atom, settings.atom),
            transition=(calibration.transition, settings.find_transition().name),
            scan=(calibration.scan, settings.scan),
            signal=(calibration.signal, settings.signal),
            cells=(len(calibration.shapes) if calibration.per_cell and cells else cells, cells),
        )
        return calibration

    def shape_of(self, cell: int) -> Lineshape | None:
        """The lineshape that a cell is fitted with."""
        return self.shapes[cell if self.per_cell else 0]
