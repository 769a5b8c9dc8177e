"""Ends waits inside libraries that do not keep to their timeout, and cannot be asked to give up."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from daq.drivers.links import LinkCancelled, LinkError, LinkTimeout

GRACE_S = 0.3  # a library's own timeout comes first, since that leaves the link usable
_POLL_S = 0.05
_Result = TypeVar("_Result")
_lock = threading.Lock()
_watches: set["Watch"] = set()
_watching = False


class Watch:
    """While `deadline` is set, `abort` is called from another thread once it passes or the run stops."""

    def __init__(self, abort: Callable[[], None], cancelled: threading.Event) -> None:
        global _watching
        self.deadline: float | None = None  # by time.monotonic()
        self.verdict: LinkError | None = None  # why it was aborted
        self._abort, self._cancelled = abort, cancelled
        with _lock:
            _watches.add(self)
            if not _watching:
                threading.Thread(target=_watch_all, name="link-watchdog", daemon=True).start()
                _watching = True

    def end(self) -> None:
        """Stop watching. After this, `abort` is not called."""
        with _lock:
            _watches.discard(self)

    def _look(self) -> None:
        deadline = self.deadline
        if deadline is not None and (self._cancelled.is_set() or time.monotonic() > deadline):
            self.verdict = LinkCancelled() if self._cancelled.is_set() else LinkTimeout()
            self._abort()


def _watch_all() -> None:
    global _watching
    while True:
        time.sleep(_POLL_S)
        with _lock:
            if not _watches:
                _watching = False
                return
            for watch in _watches:
                watch._look()


def in_background(work: Callable[[], _Result], name: str) -> Future[_Result]:
    """Unlike an executor's, this thread does not hold up the program's exit if it is stuck."""
    future: Future[_Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name=name, daemon=True).start()
    return future


def result_within(future: Future[_Result], limit_s: float, cancelled: threading.Event) -> _Result:
    """Wait for it, unless that takes too long or the run stops."""
    deadline = time.monotonic() + limit_s
    while wait([future], _POLL_S).not_done:
        if cancelled.is_set():
            raise LinkCancelled
        if time.monotonic() > deadline:
            raise LinkTimeout
    return future.result()
