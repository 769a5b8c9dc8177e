"""The time that snapshots are stamped with."""

import time

MIN_STEP_S = 1.0  # time services correct less than this by slewing, which harms no rate


class RunClock:
    """UTC as the host had it at the start, carried on by a clock that nobody can set."""

    def __init__(self) -> None:
        self._offset_ns = time.time_ns() - _steady_ns()
        self._told_ns = 0

    def now_ns(self) -> int:
        """Unix time in nanoseconds. For any thread."""
        return _steady_ns() + self._offset_ns

    def warnings(self) -> list[str]:
        """Tells of a change of the host's clock since the last one that was told."""
        before_ns, host_ns, after_ns = self.now_ns(), time.time_ns(), self.now_ns()
        if before_ns - 1e9 * MIN_STEP_S < host_ns - self._told_ns < after_ns + 1e9 * MIN_STEP_S:
            return []
        step_s, self._told_ns = (host_ns - after_ns - self._told_ns) / 1e9, host_ns - after_ns
        return [
            f"the computer's clock was set {'forward' if step_s > 0 else 'back'} by {abs(step_s):,.1f} s. "
            f"The snapshots' times run on evenly: add {self._told_ns / 1e9:+,.1f} s to match the clock"
        ]


def _steady_ns() -> int:
    """Where the system has a choice, by the clock that also counts the time spent asleep."""
    clock = getattr(time, "CLOCK_BOOTTIME", getattr(time, "CLOCK_MONOTONIC", None))
    return time.perf_counter_ns() if clock is None else time.clock_gettime_ns(clock)
