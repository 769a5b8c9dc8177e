"""The steps of a scan, checked against the bench's limits before the first is made."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, Self

import numpy as np

from daq.capture import Capture, open_capture
from daq.capture.paths import files_in_the_way
from daq.capture.writer import refuse_existing
from daq.errors import InputError
from daq.limits import MAX_STEPS
from daq.ranges import OFF_DBM, parse_values
from rydaq.bench import Bench
from rydaq.bench.stored import calibration_files
from rydaq.scanning.steps import count_whole

Values = str | float | Iterable[float | None] | None  # as typed for the command, or numbers
PLAN_KEY = "scan_plan"  # in the capture's metadata
SNAPSHOTS_PER_POWER = 16
_STEPS_PER_BACKGROUND = 4
_SETTINGS_OF_THE_DATA = ("array", "lens", "sweep", "fit")


@dataclass(frozen=True)
class Setting:
    """Where the source stands during one step. None is left as it is."""

    angle_deg: float | None = None
    power_dbm: float | None = None

    @property
    def labels(self) -> dict[str, float]:
        """As a capture stores them."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def __str__(self) -> str:
        if self.power_dbm == OFF_DBM:
            return "RF off"
        parts = ((self.angle_deg, "degrees"), (self.power_dbm, "dBm"))
        return ", ".join(f"{value:g} {unit}" for value, unit in parts if value is not None)


@dataclass(frozen=True)
class ScanPlan:
    """Every angle at every power. Where the RF can be switched, one step with it off comes first."""

    settings: tuple[Setting, ...]
    snapshots: int  # per step

    @classmethod
    def make(
        cls, bench: Bench, angles_deg: Values, powers_dbm: Values, snapshots: int | None, has_generator: bool
    ) -> Self:
        """Raises InputError if any step would pass a limit of power or travel."""
        angles, powers = _numbers(angles_deg, "angles_deg"), _numbers(powers_dbm, "powers_dbm")
        if not (angles or powers):
            raise InputError("there is nothing to scan: give angles (--angles-deg) or powers (--powers-dbm)")
        switched = bool(powers) or has_generator or bench.generator is not None
        powers = [power for power in powers if power != OFF_DBM]
        if angles and not powers and switched:
            if bench.generator is None or bench.generator.power_dbm is None:
                raise InputError(
                    "the scan has no power: set generator.power_dbm, or give one in --powers-dbm"
                )
            powers = [bench.generator.power_dbm]
        _check_limits(bench, angles, powers)
        settings = [Setting(power_dbm=OFF_DBM)] if switched else []
        if angles or powers:
            unchanged: Sequence[float | None] = [None]
            pairs = product(powers or unchanged, angles or unchanged)
            settings += [Setting(angle, power) for power, angle in pairs]
        default = bench.estimator.window if len(angles) > 1 else SNAPSHOTS_PER_POWER
        return cls(tuple(settings), default if snapshots is None else whole_count(snapshots))

    @property
    def turns(self) -> bool:
        """Whether any step has an angle."""
        return any(setting.angle_deg is not None for setting in self.settings)

    def description(self, bench: Bench) -> dict[str, Any]:
        """What must be the same for a scan to go on in the same capture."""
        table = bench.turntable
        return {
            "steps": [str(setting) for setting in self.settings],
            "snapshots per step": self.snapshots,
            "wiring": [[[*pair] for pair in each.channels.items()] for each in bench.instruments],
            "turntable's zero or direction": table and [table.zero_deg, table.reversed],
            "generator's frequency": bench.generator and bench.generator.frequency_hz,
        }

    def remaining(self, capture: Capture | None, bench: Bench) -> list[tuple[Setting, int]]:
        """The steps that the capture lacks, each with its number of missing snapshots."""
        taken: Counter[Setting] = Counter()
        if capture is not None:
            self._check_same(capture, bench)
            for step in capture.steps:
                taken[Setting(**step.labels)] += count_whole(
                    capture.batches(step.first_seq, step.next_seq), bench
                )
        lacking = []
        for setting in self.settings:
            wanted = self._snapshots_at(setting)
            found = min(taken[setting], wanted)
            taken[setting] -= found
            lacking += [(setting, wanted - found)] if found < wanted else []
        return lacking

    def _snapshots_at(self, setting: Setting) -> int:
        """An angle scan's step with the RF off is its background, whose noise enters every later estimate."""
        if setting.power_dbm == OFF_DBM and self.turns:
            return max(_STEPS_PER_BACKGROUND * self.snapshots, SNAPSHOTS_PER_POWER)
        return self.snapshots

    def _check_same(self, capture: Capture, bench: Bench) -> None:
        earlier = capture.run.metadata.get(PLAN_KEY)
        if not isinstance(earlier, Mapping):
            raise InputError(
                f"{capture.path} exists, and captures are never overwritten: choose another name"
            )
        differences = [key for key, value in self.description(bench).items() if earlier.get(key) != value]
        if capture.run.simulated != (bench.simulator is not None):
            differences.append("being simulated")
        files = calibration_files(bench, _SETTINGS_OF_THE_DATA)
        for section in _SETTINGS_OF_THE_DATA:
            then = capture.run.bench.get(section, {})
            for key, value in getattr(bench, section).model_dump(mode="json").items():
                stored = [name for name in files if name.startswith(f"{section}.{key}")]
                same_file = stored and all(capture.files.get(name) == files[name] for name in stored)
                if not (same_file if stored else then.get(key, value) == value):
                    differences.append(f"{section}.{key}")
        if differences:
            raise InputError(
                f"{capture.path} holds a scan that differs in its {', '.join(differences)}, so it cannot be "
                "resumed: choose another name"
            )


def earlier_scan(path: Path) -> Capture | None:
    """The capture to resume, or None if the name is free."""
    if files_in_the_way(path):
        return open_capture(path, allow_interrupted=True)
    refuse_existing(path)
    return None


def whole_count(snapshots: int) -> int:
    """Raises InputError unless it is a number of snapshots."""
    if isinstance(snapshots, bool) or not isinstance(snapshots, int | np.integer) or snapshots < 1:
        raise InputError(f"snapshots = {snapshots!r}: must be a whole number, at least 1")
    return int(snapshots)


def _numbers(values: Values, name: str) -> list[float]:
    allow_off = name == "powers_dbm"
    if values is None:
        return []
    if isinstance(values, str):
        return parse_values(values, f"--{name.replace('_', '-')}", allow_off)
    try:
        listed = values if isinstance(values, Iterable) else [values]
        numbers = [OFF_DBM if value is None else float(value) + 0.0 for value in listed]
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers") from None
    if not all(math.isfinite(number) or (allow_off and number == OFF_DBM) for number in numbers):
        raise InputError(f"{name} must be finite numbers")
    return numbers


def _check_limits(bench: Bench, angles: list[float], powers: list[float]) -> None:
    if max(len(angles), 1) * max(len(powers), 1) > MAX_STEPS:
        raise InputError(f"the scan has more than {MAX_STEPS:,} steps")
    try:
        if bench.turntable:
            for angle in angles:
                bench.turntable.reading_deg(angle)
        if bench.generator:
            for power in powers:
                bench.generator.check_power(power)
    except InputError as error:
        raise InputError(f"{error}; no step was made") from None
