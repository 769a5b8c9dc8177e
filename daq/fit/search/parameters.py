"""The parameters of a trial: where each begins, its bounds, and what is believed of it beforehand."""

import math

from daq.fit.engine.compiling import inner
from daq.fit.engine.least_squares import free_parameter, set_prior
from daq.fit.engine.workspace import HEIGHT, TRIAL, VALUE, Work
from daq.fit.model.disturbances import FEWEST_CYCLES, HIGHEST_FREQUENCY
from daq.fit.model.parts import (
    BACKGROUND,
    CENTRE,
    CENTRE_HEIGHT,
    CENTRE_OFFSET,
    COSINE,
    DISTANCE,
    EARLY_HEIGHT,
    FREQUENCY,
    LATE_HEIGHT,
    LINE,
    MIDDLE,
    NEIGHBOUR,
    NEIGHBOUR_HEIGHT,
    NEIGHBOUR_OFFSET,
    PAIR,
    REACH,
    RIPPLE,
    SINE,
    SLOPE,
    UNSPLIT_WIDTH,
    WIDTH,
    WIDTH_RATIO,
)
from daq.fit.samples.window import to_bins

# What is believed of a cell before its trace is seen: a mean, and one sigma.
_SLOPE, _REACH = (0.4, 0.7), (0.42, 0.18)  # between Gaussian, Lorentzian and the Doppler-averaged peak
_UNSPLIT_WIDTH = -0.1, 0.3  # uneven RF widens only the pair
_CENTRE_OFFSET_SIGMA = 0.05  # of the distance: the RF is tuned to the line
_NEIGHBOUR_SIGMA = 0.05  # of its offset, for the sweep's scale and the shift that the RF gives it
_NEIGHBOUR_SIGMAS = 2.5
_LEVEL_SIGMA, _DIP_SIGMA = 0.05, 0.5  # the background's slope and curvature, over the lines' height

# The bounds.
_SLOPES, _REACHES, _UNSPLIT_WIDTHS = (-0.8, 4.0), (0.15, 1.0), (-1.5, 0.7)
_FAINTEST, _TALLEST = 0.02, 30.0  # over the starting height
_NARROWEST_BINS = 0.37
_MOST_RIPPLE = 0.6  # over the tallest maximum

# The longest steps that the linearised model is trusted for. That of a place is a half width.
_WIDTH_UNIT, _SLOPE_UNIT, _REACH_UNIT, _DISTANCE_UNIT = 0.7, 0.8, 0.3, 1.5
_ANY = 1e3  # far beyond a trace's range


@inner
def begin(work: Work, parts: int, height: float) -> None:
    """Clear the trial. Where lines hide the baseline, its slope and curvature are taken to be small."""
    work.parts[TRIAL], work.sign[TRIAL] = parts, work.maxima_sign
    work.parameters[VALUE, WIDTH_RATIO] = work.parameters[VALUE, UNSPLIT_WIDTH] = 0.0
    for term in range(work.terms):
        free_parameter(work, BACKGROUND + term, 0.0, -math.inf, math.inf, _ANY)
        if work.crowded and term > 0:
            sigma = height * (_LEVEL_SIGMA if work.hints.level_background else _DIP_SIGMA)
            set_prior(work, BACKGROUND + term, -work.maxima_sign * work.removed[term], sigma)


@inner
def start_line(work: Work, height: float, place: float, half_width: float) -> None:
    """One line. Its place and half width are in samples."""
    half_width /= work.bin_size
    begin(work, LINE, height)
    free_parameter(
        work, MIDDLE, to_bins(work, place), -2 * half_width, work.bins + 2 * half_width, half_width
    )
    free_parameter(
        work, WIDTH, math.log(half_width), math.log(_NARROWEST_BINS), math.log(work.bins), _WIDTH_UNIT
    )
    _free_height(work, EARLY_HEIGHT, height)
    free_parameter(work, SLOPE, _SLOPE[0], *_SLOPES, _SLOPE_UNIT)
    free_parameter(work, REACH, _REACH[0], *_REACHES, _REACH_UNIT)
    set_prior(work, SLOPE, *_SLOPE)
    set_prior(work, REACH, *_REACH)


@inner
def _free_height(work: Work, index: int, height: float) -> None:
    free_parameter(work, index, height, _FAINTEST * height, _TALLEST * height, height)


@inner
def half_width_of(work: Work) -> float:
    """Of the trial's line or pair, in bins."""
    return math.exp(work.parameters[VALUE, WIDTH])


@inner
def split_line(work: Work, distance: float, early_height: float, late_height: float) -> None:
    """Make a pair of the trial's line, this many bins apart about its place."""
    work.parts[TRIAL] |= PAIR
    free_parameter(work, DISTANCE, distance, 0.0, 2.0 * work.bins, _DISTANCE_UNIT * half_width_of(work))
    _free_height(work, EARLY_HEIGHT, early_height)
    _free_height(work, LATE_HEIGHT, late_height)


@inner
def _add_unsplit_width(work: Work) -> None:
    if not work.parts[TRIAL] & (CENTRE | NEIGHBOUR):
        free_parameter(work, UNSPLIT_WIDTH, _UNSPLIT_WIDTH[0], *_UNSPLIT_WIDTHS, _WIDTH_UNIT)
        set_prior(work, UNSPLIT_WIDTH, *_UNSPLIT_WIDTH)


@inner
def add_centre(work: Work, height: float, offset: float) -> None:
    half_width, reach = half_width_of(work), work.parameters[VALUE, DISTANCE] / 3
    _add_unsplit_width(work)
    work.parts[TRIAL] |= CENTRE
    free_parameter(work, CENTRE_HEIGHT, height, 0.0, _ANY, height + work.parameters[VALUE, EARLY_HEIGHT])
    free_parameter(work, CENTRE_OFFSET, offset, -reach, reach, half_width)
    set_prior(work, CENTRE_OFFSET, 0.0, _CENTRE_OFFSET_SIGMA * 3 * reach)


@inner
def neighbour_sigma(work: Work, offset: float) -> float:
    return _NEIGHBOUR_SIGMA * abs(offset) + half_width_of(work) / 3


@inner
def known_neighbour(work: Work, offset: float) -> float:
    """The offset in bins at which the atom or the reference puts a line, if near this one. Else NaN."""
    known = work.hints.neighbour_offsets[0] / work.bin_size
    if work.hints.either_side and known * offset < 0:
        known = -known
    return known if abs(offset - known) < _NEIGHBOUR_SIGMAS * neighbour_sigma(work, known) else math.nan


@inner
def add_neighbour(work: Work, height: float, place: float) -> bool:
    """A line at this bin, if a neighbour can be there and be that tall."""
    values, hints, parts = work.parameters, work.hints, work.parts[TRIAL]
    offset, half_width = place - values[VALUE, MIDDLE], half_width_of(work)
    known = known_neighbour(work, offset)
    possible = hints.neighbour_range[0] < offset * work.bin_size < hints.neighbour_range[1]
    together = values[VALUE, EARLY_HEIGHT] + (values[VALUE, LATE_HEIGHT] if parts & PAIR else 0.0)
    together += values[VALUE, CENTRE_HEIGHT] if parts & CENTRE else 0.0
    tallest = max(work.limits.tallest_neighbour, 2 * hints.neighbour_heights[0]) * together
    if not (hints.neighbours and height < tallest and (possible or known == known)):
        return False
    _add_unsplit_width(work)
    work.parts[TRIAL] |= NEIGHBOUR
    free_parameter(work, NEIGHBOUR_HEIGHT, height, 0.0, tallest, together)
    free_parameter(
        work, NEIGHBOUR_OFFSET, offset, offset - 2 * half_width, offset + 2 * half_width, half_width
    )
    if known == known and not possible:
        set_prior(work, NEIGHBOUR_OFFSET, known, neighbour_sigma(work, known))
    return True


@inner
def add_ripple_at(work: Work, frequency: float) -> None:
    most, cycle = _MOST_RIPPLE * work.maxima[work.tallest, HEIGHT], 2 * math.pi / work.bins
    work.parts[TRIAL] |= RIPPLE
    free_parameter(work, COSINE, 0.0, -most, most, most)
    free_parameter(work, SINE, 0.0, -most, most, most)
    free_parameter(work, FREQUENCY, frequency, FEWEST_CYCLES * cycle / 2, HIGHEST_FREQUENCY, cycle / 3)
