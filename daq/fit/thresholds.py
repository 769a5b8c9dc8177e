"""Every number by which the fit decides, with its reason.

The kernels read them at run time, so that the tests can move each one and show what it prevents.
A "width" is a FWHM, and a "share" of the lines is relative to their RMS.
"""

from typing import NamedTuple


class Thresholds(NamedTuple):
    """The defaults are the only values in use outside the tests."""

    # The criterion, in units of chi-square.
    price: float = 4.2
    """Of each parameter: Schwarz's ln(n), for the 64 independent values that a trace is credited with."""
    detuning_price: float = 14.0
    """Of a very unequal pair. A line with a weak neighbour looks the same, and is much the commoner."""
    shape_error: float = 0.025
    """The share by which the line's shape misses a clean cell's. Explaining less than that earns nothing."""
    wing_error: float = 0.25
    """What that share grows by, per depth of the line's wings beyond the usual. A strong coupling beam
    deepens them, and sharpens the line's edges more than the shape can follow."""
    least_uneven: float = 0.045
    """The share that uneven RF must explain. Less is only the flat top that a strong coupling beam gives."""
    crowded: float = 0.15
    """A maximum wider than this share of the baseline in view leaves too little to show a ripple or a lag."""
    tallest_neighbour: float = 0.4
    """The D3/2 line over the D5/2 lines together. It is near 0.2; a taller line is half of the pair."""

    # Whether there are lines at all.
    evidence: float = 70.0
    """The chi-square by which a plain pair must beat noise that wanders. Random walks reach 60."""
    evidence_per_parameter: float = 8.0
    """What each further parameter adds to that."""
    short_evidence: float = 38.0
    """For a record of under 150 points, in which even a clear pair earns only about 45."""
    faintest_line: float = 0.003
    """As a share of the trace's range. A polynomial leaves less than this of a Doppler dip."""
    worst_misfit: float = 0.2
    """The share of the lines that may stay unexplained beyond the noise. Real cells leave up to 0.15."""
    tallest_ripple: float = 0.7
    """Over the tallest line. Beyond it, the lines are only what a sinusoid leaves of some other signal."""
    largest_step: float = 0.055
    """A jump in the residual, over the tallest line. The laser has hopped or the RF has switched."""

    # Whether they show a splitting.
    least_valley: float = 0.025
    """Between the peaks, over their height. Two lines always fit better than one, so their sum must part."""
    least_pair: float = 0.12
    """The area of the weaker peak over that of the tallest line. Anything fainter may be no peak at all."""
    unequal_areas: float = 0.3
    """The log ratio of the peaks' areas that marks detuned RF. It makes the distance 1% to 5% too large."""
    unequal_widths: float = 0.3
    """The log ratio of the widths of two equally tall peaks. The laser or the field has moved."""
    edge_widths: float = 0.65
    """A peak nearer than this to an end of the sweep has lost a flank, and its place is only rough."""
    lost_partner: float = 0.6
    """A lone line this far toward the nearer end of the sweep is half of a pair, allowing for drift."""

    # With a calibration.
    template_misfit: float = 0.025
    """The share under the lines that it may miss, beyond what its own traces showed."""
    least_splitting: float = 0.08
    """In linewidths. The noise of the calibration's own traces could fake less."""
    uncalibrated_from: float = 2.0
    """In linewidths. From here on, a trace that the calibration does not describe can do without it."""
