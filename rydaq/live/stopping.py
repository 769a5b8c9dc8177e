"""Turns Ctrl-C into a request that the loops honour at a safe point, and leaves behind what will not stop."""

import gc
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Generic, TypeVar

STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]
TICK_S = 0.05  # every wait is cut into these, since Ctrl-C does not end a wait on Windows
_Result = TypeVar("_Result")
_unfinished: set[Future] = set()


@dataclass
class StopRequest:
    """True once a stop has been asked for."""

    reason: str | None = None
    asked_at_s: float = 0.0

    def __bool__(self) -> bool:
        return self.reason is not None

    def set(self, reason: str) -> None:
        """The first reason counts."""
        if self.reason is None:
            self.asked_at_s, self.reason = time.monotonic(), reason

    def older_than(self, grace_s: float) -> bool:
        """Whether a stop was asked for at least that long ago."""
        return bool(self) and time.monotonic() - self.asked_at_s >= grace_s


@contextmanager
def stop_on_signals(second_interrupts: bool = True) -> Iterator[StopRequest]:
    stop, presses = StopRequest(), 0

    def handle(number: int, _: object) -> None:
        nonlocal presses
        stop.set("Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name)
        presses += number == signal.SIGINT
        if presses > 1 and second_interrupts:
            raise KeyboardInterrupt

    # Under nohup a hang-up is ignored, and must stay so.
    wanted = [s for s in STOP_SIGNALS if s.name != "SIGHUP" or signal.getsignal(s) != signal.SIG_IGN]
    in_main_thread = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, handle) for number in wanted if in_main_thread}
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


class SideTask(Generic[_Result]):
    """Work in a thread of its own, which the caller may give up on: a compiler, or a driver that hangs."""

    def __init__(self, name: str, work: Callable[[], _Result]) -> None:
        self.outcome: Future[_Result] = Future()
        _unfinished.add(self.outcome)

        def run() -> None:
            try:
                try:
                    result = work()
                finally:
                    _unfinished.discard(self.outcome)
                self.outcome.set_result(result)
            except BaseException as error:
                self.outcome.set_exception(error)

        threading.Thread(target=run, name=name, daemon=True).start()

    def finishes(self, give_up: Callable[[], bool]) -> bool:
        """Wait for the work to end, asking give_up at every tick. False if it said so."""
        while wait([self.outcome], TICK_S).not_done:
            if give_up():
                return False
        return True


def exit_if_work_was_left(status: int) -> None:
    """For a process that is about to end: Python would wait for the work's threads, or crash under them."""
    if _unfinished:
        exit_now(status)
    gc.freeze()  # or Python spends most of a second on collecting the compiler's objects


def exit_now(status: int) -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    os._exit(status)
