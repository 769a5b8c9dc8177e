"""A learned lineshape as the look-up table that daq.fit.model.template reads, on the bins of one axis."""

import math

import numpy as np

from daq.errors import InputError
from daq.fit.calibration.lineshape import Lineshape
from daq.fit.engine.lanes import LANES
from daq.fit.engine.workspace import MAX_BINS, Singles
from daq.fit.model.template import LEVEL_KNEE, LEVELS, PHASES

NO_TABLE = np.zeros((1, LANES), np.float32)

_BINS_PER_WIDTH = 5.5
_FEWEST_BINS = 64
_WIDEST_WINDOW, _LEAST_REACH = 120, 24  # in linewidths


def tabulate(shape: Lineshape, hints: np.void, step_hz: float) -> Singles:
    """The table, whose geometry is written to `hints`."""
    width, points = shape.rf_off.linewidth_hz / abs(step_hz), int(hints["points"])
    if not 2 <= width <= points:
        raise InputError(
            "the lineshape calibration does not match the sweep: its linewidth of "
            f"{shape.rf_off.linewidth_hz:.3g} Hz spans {width:.3g} samples; allowed: 2 to {points}"
        )
    size = max(min(int(width / _BINS_PER_WIDTH), points // _FEWEST_BINS), 1)
    size = max(size, min(points, _WIDEST_WINDOW * int(width)) // MAX_BINS + 1)
    half = int(min(max(shape.basis.reach + 2, _LEAST_REACH) * width, points + 4 * width) / size) + 1
    x = np.arange(-half * PHASES, (half + 1) * PHASES + 1) * math.copysign(size / PHASES / width, step_hz)
    blur = math.sqrt((size**2 - 1) / 12) / width  # two points with the variance of a bin stand for its mean
    top = shape.basis.top_splitting
    splittings = LEVEL_KNEE * np.expm1(np.linspace(0, math.log1p(top / LEVEL_KNEE), LEVELS))
    coefficients = np.array(shape.coefficients)
    fine = sum(shape.basis.components(coefficients, x + offset, splittings) for offset in (-blur, blur)) / 2
    in_time_order = np.asarray(fine, np.float32)[[0, 1, 2] if step_hz > 0 else [1, 0, 2]]
    columns = PHASES * np.arange(2 * half + 1) + np.arange(PHASES + 1)[:, None]
    hints["template_width"], hints["template_bin"], hints["template_top"] = width, size, top
    hints["template_misfit"], hints["template_scale_sigma"] = shape.misfit, shape.scale_sigma
    hints["template_square_sigma"] = shape.square_sigma
    hints["template_ripple"] = shape.ripple_period * width
    peak, rest = in_time_order[:2, -1].max(), in_time_order[2, -1].max()
    hints["template_pair_share"] = peak / max(peak, rest)
    table = in_time_order[:, :, columns].reshape(-1, 2 * half + 1)
    return np.ascontiguousarray(np.pad(table, ((0, 0), (LANES, LANES))))
