"""What the kernels are told of the atom, the axis and the cell, in samples of one ramp."""

import numpy as np

from daq.atoms import LEVELS, find_transition
from daq.fit.calibration.lineshape import Reference
from daq.fit.engine.workspace import CENTRE_GUESSED, CENTRE_MEASURED, HINTS
from daq.fit.samples.ramp import Ramp
from daq.fit.settings import FitSettings

_DOPPLER_WIDTH_HZ = 380e6  # in caesium; rubidium's dip is wider
_D32_HEIGHT = 0.2  # over the D5/2 line
_INSIDE = 0.05, 0.95  # of the sweep: an RF-off position beyond that is on some other axis


def make_hints(ramp: Ramp, settings: FitSettings, reference: Reference | None) -> np.ndarray:
    """An array of one HINTS."""
    all_hints = np.zeros(1, HINTS)
    hints = all_hints[0]
    hints["points"], hints["doppler_width"] = ramp.points, _DOPPLER_WIDTH_HZ / abs(ramp.step_hz)
    hints["derivative"] = settings.signal == "derivative"
    hints["level_background"] = settings.scan == "coupling" or settings.signal == "chopped"
    hints["centre"], hints["centre_trust"] = _expected_centre(ramp, settings, reference)
    ratios = settings.find_transition().sublevel_ratios
    inner = [ratio for ratio in ratios if 0 < ratio < 1]
    hints["inner_ratios"][: len(inner)], hints["centre_line"] = inner, 0 in ratios
    if reference is not None:
        hints["linewidth"] = reference.linewidth_hz / abs(ramp.step_hz)
    if reference is not None and reference.neighbours:
        hints["neighbours"] = len(reference.neighbours)
        for k, (offset_hz, height) in enumerate(reference.neighbours):
            hints["neighbour_offsets"][k], hints["neighbour_heights"][k] = offset_hz / ramp.step_hz, height
    else:
        _expect_fine_structure(hints, ramp, settings)
    return all_hints


def allow_any_neighbour(hints: np.ndarray) -> None:
    """For traces whose lines are yet to be named, on an axis that may have no scale."""
    hints["neighbours"], hints["neighbour_heights"][0, 0] = 1, _D32_HEIGHT
    hints["neighbour_range"], hints["inner_ratios"] = (-np.inf, np.inf), 0


def _expect_fine_structure(hints: np.void, ramp: Ramp, settings: FitSettings) -> None:
    transition = settings.find_transition()
    per_hz = transition.splitting_factor(settings.scan) / ramp.step_hz
    hints["neighbours"], hints["either_side"] = transition.neighbour_hz != 0, True
    hints["neighbour_offsets"][0] = transition.neighbour_hz * per_hz
    hints["neighbour_heights"][0] = _D32_HEIGHT if transition.neighbour_hz < 0 else 1 / _D32_HEIGHT
    if settings.transition is None:  # then n is not known, and neither is the interval
        ends = (find_transition(settings.atom, f"{n}D") for n in (LEVELS[0], LEVELS[-1]))
        hints["neighbour_range"] = sorted(end.neighbour_hz * per_hz for end in ends)


def _expected_centre(ramp: Ramp, settings: FitSettings, reference: Reference | None) -> tuple[float, int]:
    if settings.line_centre_hz is not None:
        return float(ramp.position(settings.line_centre_hz)), CENTRE_MEASURED
    candidates = [(reference.centre_hz, CENTRE_MEASURED)] if reference else []
    for centre_hz, trust in [*candidates, (0.0, CENTRE_GUESSED)]:
        if _INSIDE[0] < ramp.position(centre_hz) / ramp.points < _INSIDE[1]:
            return float(ramp.position(centre_hz)), trust
    return ramp.points / 2, CENTRE_GUESSED
