"""How many sweeps to take at once, so that neither the acquisition nor the read-out lasts too long."""

from daq.readout.settings import ReadoutSettings

_CAUTIOUS_SWEEP_S = 0.25  # until a batch has been timed
_PERIOD_MARGIN = 2.0  # a measured period is rough
_FORGETTING = 0.8


class Pace:
    """Learns the trigger period and the read-out's speed from each batch."""

    def __init__(self, settings: ReadoutSettings, sweep_duration_s: float) -> None:
        self._trigger, self._acquisition = settings.trigger, settings.acquisition
        self._duration_s = sweep_duration_s
        self._guess_s = settings.trigger.period_for(sweep_duration_s)
        self._read_s_per_sweep: float | None = None
        self._ceiling = settings.acquisition.batch_sweeps
        self.period_s = settings.trigger.period_s  # None until it is measured

    def sweeps(self, guessed_read_s_per_sweep: float) -> int:
        """The size of the next batch. The drivers' guess serves until a read-out has been timed."""
        read_s = self._read_s_per_sweep or max(guessed_read_s_per_sweep, _CAUTIOUS_SWEEP_S)
        fitting = int(self._acquisition.batch_s / max(self.period_s or self._guess_s, read_s))
        return max(min(fitting, self._ceiling), 1)

    def is_trial(self, sweeps: int) -> bool:
        """Whether a batch that is overdue may merely be too large."""
        return self.period_s is None and sweeps > 2

    def wait_s(self, sweeps: int) -> float:
        """How long a batch's triggers are awaited."""
        timeout_s = self._trigger.timeout_s
        if self._trigger.period_s:
            return timeout_s + sweeps * self._trigger.period_s
        if self.period_s:
            return timeout_s + sweeps * max(_PERIOD_MARGIN * self.period_s, self._guess_s)
        if self.is_trial(sweeps) and not self._trigger.gate:  # a burst is costly to abandon
            return min(timeout_s, self._acquisition.batch_s) + sweeps * self._guess_s
        return min(sweeps, 2) * timeout_s + sweeps * self._guess_s

    def note_overdue(self) -> None:
        """No instrument got its triggers in time. Measure the period anew, from a single sweep."""
        if self._trigger.period_s is None:
            self.period_s, self._ceiling = None, 1

    def note_batch(self, sweeps: int, acquiring_s: float, reading_s: float) -> None:
        """Take in how long the slowest instrument needed for so many sweeps."""
        self._read_s_per_sweep = max(reading_s / sweeps, 1e-9)
        self._ceiling = self._acquisition.batch_sweeps
        if self._trigger.period_s:
            return
        if sweeps > 1:  # the first trigger comes, on average, after half a period
            self.period_s = max(acquiring_s / (sweeps - 0.5), self._duration_s)
        elif self.period_s:  # one sweep shows only that the period is no shorter
            self.period_s = max(acquiring_s, _FORGETTING * self.period_s, self._duration_s)
        else:
            self._ceiling = min(2, self._ceiling)
