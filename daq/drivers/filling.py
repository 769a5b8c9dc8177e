"""How long segmented memory takes to fill, for a scope that may not say when it is full."""

from daq.drivers.protocol import Setup

_MARGIN = 1.1
_SLACK_S = 0.2
_TRUSTING_MARGIN, _TRUSTING_SLACK_S = 2.0, 1.0  # for a scope that has been seen to stop by itself
_SHORTENING = 4


class FillingTime:
    """Learns the time per sweep from what each acquisition turned out to hold."""

    def __init__(self, setup: Setup, guessed_period_s: float) -> None:
        self._clock = setup.clock
        self._least_period_s = _MARGIN * (setup.period_s or setup.duration_s)
        self._period_s = max(self._least_period_s, 0 if setup.period_s else guessed_period_s)
        self._stops_by_itself = False
        self._since_s: float | None = None
        self._waited_s = 0.0

    def restart(self) -> None:
        """The time runs from the next look, since a gate may open only then."""
        self._since_s, self._waited_s = None, 0.0

    def is_up(self, sweeps: int) -> bool:
        """Whether so many sweeps should have come by now."""
        now_s = self._clock()
        self._since_s = now_s if self._since_s is None else self._since_s
        self._waited_s = now_s - self._since_s
        if self._stops_by_itself:
            return self._waited_s > _TRUSTING_MARGIN * sweeps * self._period_s + _TRUSTING_SLACK_S
        return self._waited_s > sweeps * self._period_s + _SLACK_S

    def note_ended(self, sweeps: int) -> None:
        """The scope has stopped by itself."""
        self._stops_by_itself = True
        self._period_s = max(self._waited_s / (sweeps - 1), self._least_period_s)

    def note_stopped(self, taken: int, sweeps: int) -> None:
        """The scope was stopped when the time was up, and held `taken` sweeps."""
        if taken >= sweeps:
            self._period_s = max(self._period_s / _SHORTENING, self._least_period_s)
        elif taken:
            self._period_s = self._least_period_s = _MARGIN * self._waited_s / taken
        else:
            self._period_s *= 2
