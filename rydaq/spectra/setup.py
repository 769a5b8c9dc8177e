"""The settings of a command: its options, over a bench file or the bench that a capture holds."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from daq.errors import InputError
from daq.fit import FitSettings, SweepAxis, SweepSettings
from daq.traces import TraceFile, read_traces
from rydaq.bench import Bench, find_bench
from rydaq.spectra.recordings import holds_capture
from rydaq.spectra.tuning import Tuning, find_tuning

Span = tuple[float | None, float | None]


@dataclass(frozen=True)
class TraceSetup:
    """What is needed to turn the saved traces of one command into spectra."""

    fit: FitSettings
    sweep: SweepSettings
    span_s: Span
    has_scale: bool  # the sweep's rate was given, and is not just the default
    tuning: Tuning | None = None  # where the ramp voltage gives the detuning, and not the time

    def axis(self) -> SweepAxis | None:
        """The scale for a time axis, if there is one."""
        return SweepAxis(self.sweep, self.fit, self.span_s) if self.has_scale and not self.tuning else None

    def read(self, path: Path) -> TraceFile:
        """A trace file. With a tuning, its ramp voltage has become a detuning axis."""
        return self.tuning.read(path) if self.tuning else read_traces(path)


@contextmanager
def open_setup(
    config: str | Path | Bench | None,
    first_file: Path,
    fit: Mapping[str, object],
    sweep: Mapping[str, object],
    span_s: Span,
    needs_atom: bool = True,
    hz_per_v: float | None = None,
    ramp_channel: str | None = None,
) -> Iterator[TraceSetup]:
    """`fit` and `sweep` hold keys of those sections, or None. A capture's files last until the exit."""
    capture = first_file if holds_capture(first_file) else None
    has_bench = capture is not None or config is not None
    if needs_atom and not has_bench and None in (fit["atom"], fit["scan"]):
        raise InputError(
            "a trace does not say what it shows: give --atom cs|rb and --scan probe|coupling, or --config"
        )
    rate = sweep.get("hz_per_s")
    scales = {"--hz-per-s": rate, "--hz-per-v": hz_per_v, "--axis": sweep.get("calibration")}
    given = [flag for flag, value in scales.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"give {given[0]} or {given[1]}, not both")
    changes = {
        f"{name}.{key}": value
        for name, keys in (("fit", fit), ("sweep", sweep))
        for key, value in keys.items()
    }
    with find_bench(config, capture, changes=changes) as bench:
        in_use = bench.sweep if rate is None else bench.sweep.model_copy(update={"calibration": None})
        if tuning := find_tuning(hz_per_v, in_use.calibration, bench.fit, ramp_channel, span_s):
            span_s = (None, None)
        elif has_bench:
            span_s = (span_s[0] or 0.0, bench.sweep.duration_s if span_s[1] is None else span_s[1])
        yield TraceSetup(bench.fit, in_use, span_s, has_bench or bool(given), tuning)


def check_new(path: Path) -> None:
    """Refuse before the work is done, not after."""
    if path.exists():
        raise InputError(f"{path} exists already; choose another name, or remove it first")
    if not path.absolute().parent.is_dir():
        raise InputError(f"{path} cannot be written: its folder does not exist")
