"""What every study provides."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from simulator.studies.setup import Setup

Trial = dict[str, Any]  # plain JSON values
Row = dict[str, Any]
Trials = Mapping[float, Sequence[Trial]]  # by swept value


@dataclass(frozen=True)
class Report:
    rows: list[Row]  # all that the figure shows
    summary: list[Row]  # what is printed: the rows themselves, unless they are a map or a curve


class Study:
    """Trials at each of some values, and a report from them. One without values only reports."""

    most_trials: int | None = None

    def values(self, setup: Setup) -> Sequence[float]:
        """The swept values, at each of which trials are run."""
        return ()

    def prepare(self, setup: Setup, value: float) -> Callable[[int], Trial]:
        """Build what the trials at this value share, and return what runs one by its number."""
        raise NotImplementedError

    def report(self, setup: Setup, trials: Trials) -> Report:
        """The rows of the figure and of the printed summary."""
        raise NotImplementedError
