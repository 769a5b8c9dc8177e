"""Checks a calibration: the estimated angle against the known one, at each step of a scan."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from daq.capture import Step, open_capture
from daq.errors import InputError
from daq.ranges import OFF_DBM
from estimator import Solver
from rydaq.bench import Bench, find_bench
from rydaq.bench.loading import Changes


@dataclass(frozen=True)
class AngleError:
    """The strongest source found at one setting. The field names are those of the scan's JSON."""

    known_angle_deg: float
    power_dbm: float | None
    angle_deg: float | None  # this and the next two are None where no source was found
    error_deg: float | None
    sigma_deg: float | None
    sources_found: int
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class ScanCheck:
    """What `check_scan` found. `calibration` is the name of the array calibration that was used."""

    steps: tuple[AngleError, ...]
    calibration: str | None

    @property
    def rms_error_deg(self) -> float:
        """Over the steps at which a source was found; NaN if there are none."""
        errors = self._errors_deg
        return math.sqrt(sum(error**2 for error in errors) / len(errors)) if errors else math.nan

    @property
    def largest_error_deg(self) -> float:
        """Without its sign; NaN if no source was ever found."""
        return max(map(abs, self._errors_deg), default=math.nan)

    @property
    def miscounted(self) -> int:
        """At how many steps there was not exactly one source."""
        return sum(step.sources_found != 1 for step in self.steps)

    def plot(self, path: str | Path) -> None:
        """Draw error against known angle into a .png, .pdf or .svg file."""
        from rydaq.plots.scan import save_scan_check

        save_scan_check(self, Path(path))

    @property
    def _errors_deg(self) -> list[float]:
        return [step.error_deg for step in self.steps if step.error_deg is not None]


def check_scan(
    path: str | Path, config: str | Path | Bench | None = None, changes: Changes | None = None
) -> ScanCheck:
    """Estimate each step of an angle scan, with the settings of `config`, or else those in the capture.

    To try a calibration, give `changes={"estimator.calibration": "array.json"}`.
    """
    capture = open_capture(path)
    settings: dict[tuple[float, float | None], list[Step]] = {}
    for step in capture.steps:
        if "angle_deg" in step.labels and step.labels.get("power_dbm") != OFF_DBM:
            settings.setdefault((step.labels["angle_deg"], step.labels.get("power_dbm")), []).append(step)
    if not settings:
        raise InputError(f"{path} holds no steps with known angles")
    with find_bench(config, capture, changes=changes) as bench:
        solver = Solver(*bench.for_angles())

        def errors() -> Iterator[AngleError]:
            for (known_deg, power_dbm), steps in settings.items():
                batches = chain.from_iterable(
                    capture.batches(step.first_seq, step.next_seq) for step in steps
                )
                estimate = solver.solve(batches)[0]
                best = max(estimate.sources, key=lambda source: source.power, default=None)
                yield AngleError(
                    known_deg,
                    power_dbm,
                    angle_deg=best.angle_deg if best else None,
                    error_deg=best.angle_deg - known_deg if best else None,
                    sigma_deg=best.sigma_deg if best else None,
                    sources_found=len(estimate.sources),
                    warnings=estimate.warnings,
                )

        calibration = bench.estimator.calibration
        return ScanCheck(tuple(errors()), calibration.name if calibration else None)
