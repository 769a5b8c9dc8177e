"""The lines of an RF-off trace."""

import numpy as np

from daq.errors import InputError
from daq.fit.calibration.lines import find_lines
from daq.fit.calibration.lineshape import Reference
from daq.fit.engine.workspace import MAX_NEIGHBOURS, Doubles
from daq.fit.samples.ramp import split_into_ramps
from daq.fit.samples.sums import looks_clipped
from daq.fit.settings import FitSettings

_TALLEST_NEIGHBOUR = 0.7  # relative to the main line


def mean_trace(traces: Doubles, name: str) -> Doubles:
    """The mean of the sweeps that are whole."""
    whole = np.isfinite(traces).all(axis=1) & ~looks_clipped(traces)
    if not whole.any():
        raise InputError(f"{name} has no usable sweep: each is clipped or holds missing samples")
    return np.asarray(traces[whole].mean(axis=0))


def analyse_reference(detuning_hz: Doubles, traces: Doubles, settings: FitSettings, name: str) -> Reference:
    """The main line and its neighbours. `name` says in an error what the traces are."""
    trace = mean_trace(traces, name)
    ramps = [
        find_lines(ramp, settings, trace)
        for ramp in split_into_ramps(detuning_hz, settings.signal == "derivative")
    ]
    if not all(len(lines) for lines in ramps):
        raise InputError(f"{name} shows no EIT line, so it cannot serve as the RF-off trace")
    (height, centre_hz, _), *others = ramps[0]
    neighbours = [(place_hz - centre_hz, other / height) for other, place_hz, _ in others]
    for offset_hz, share in neighbours:
        # Modulation sidebands may be tall, but come in mirror pairs about the main line.
        mirrored = any(abs(offset_hz + other_hz) < 0.1 * abs(offset_hz) for other_hz, _ in neighbours)
        if share > _TALLEST_NEIGHBOUR and not mirrored:
            raise InputError(
                f"{name} shows two lines of like height, {abs(offset_hz) / 1e6:.3g} MHz apart; "
                "the RF-off trace must be taken with the RF off"
            )
    _, centre_hz, half_width_hz = np.mean([lines[0] for lines in ramps], axis=0)
    return Reference(
        centre_hz=centre_hz, linewidth_hz=2 * half_width_hz, neighbours=tuple(neighbours[:MAX_NEIGHBOURS])
    )
