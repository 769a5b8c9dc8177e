"""The acquisition process of `rydaq run`; rydaq.live.supervisor starts it.

It reads a job as one JSON line on stdin, and writes JSON lines on stdout. A further line asks it to stop,
and RELEASE to end. The end of stdin does both, which is how it learns on every platform that its parent
has died.
"""

import contextlib
import io
import json
import logging
import os
import sys
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from rydaq.live.stopping import TICK_S, SideTask, StopRequest, exit_now, stop_on_signals

RELEASE = "release"
_log = logging.getLogger("rydaq.live.acquisition_child")  # __name__ is __main__ here


def main() -> None:
    with stop_on_signals(second_interrupts=False) as stop:
        orders, tell = _take_stdin(), partial(_tell, _take_stdout())
        job, released = _read_line(orders), threading.Event()
        threading.Thread(target=_watch_parent, args=(orders, stop, released), daemon=True).start()
        loading = SideTask("import", _load_libraries)
        if not (job and loading.finishes(lambda: bool(stop))):
            exit_now(0)
        loading.outcome.result()
        exit_now(_work(json.loads(job), stop, released, tell))  # a driver's threads may never end


def _take_stdin() -> int:
    """Move the pipe off stdin: on Windows, loading a library can hang while a thread reads from there."""
    pipe = os.dup(0)
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return pipe


def _take_stdout() -> int:
    """Keep the pipe for messages. What a driver prints goes to stderr, which the parent always reads."""
    pipe = os.dup(1)
    os.dup2(2, 1)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace", line_buffering=True)
    return pipe


def _read_line(pipe: int) -> str:
    """Unbuffered, as a daemon thread that holds a buffer's lock would abort the interpreter's exit."""
    line = bytearray()
    while (byte := os.read(pipe, 1)) not in (b"", b"\n"):
        line += byte
    return line.decode() if byte else ""


def _tell(pipe: int, **message: Any) -> None:
    with contextlib.suppress(OSError):  # the parent may be gone
        os.write(pipe, f"\n{json.dumps(message)}\n".encode())


def _watch_parent(pipe: int, stop: StopRequest, released: threading.Event) -> None:
    while order := _read_line(pipe):
        stop.set("the estimator process ended" if order == RELEASE else order)
        if order == RELEASE:
            released.set()
    with Path(os.devnull).open("wb") as nothing:  # nobody reads any more, and a print must not fail
        for descriptor in (1, 2):
            os.dup2(nothing.fileno(), descriptor)
    stop.set("the estimator process ended")
    released.set()


def _load_libraries() -> None:
    """They take seconds, so Ctrl-C must have its handler first, and need not wait for them."""
    import rydaq.live.acquiring  # noqa: F401
    from rydaq.logs import inherit_logging

    inherit_logging()


def _work(
    job: dict[str, Any], stop: StopRequest, released: threading.Event, tell: Callable[..., None]
) -> int:
    from daq.errors import InputError, RydaqError
    from rydaq.live.acquiring import NeverBegan

    try:
        _record(job, stop, released, tell)
    except NeverBegan:
        pass
    except Exception as error:
        _log.info("the acquisition failed", exc_info=True)
        expected = isinstance(error, RydaqError | OSError)
        text = str(error) if expected else f"the acquisition failed with {error!r}; -v shows where"
        tell(error="\n".join([text, *getattr(error, "__notes__", ())]))
        return 2 if isinstance(error, InputError) else 1
    return 0


def _record(
    job: dict[str, Any], stop: StopRequest, released: threading.Event, tell: Callable[..., None]
) -> None:
    from daq.stream.keys import ServerKeys
    from daq.stream.server import AddressInUse, StreamServer
    from daq.stream.settings import is_loopback
    from rydaq.bench.loading import validate_bench
    from rydaq.live.acquiring import Recorder, linger

    bench = validate_bench(job["bench"], "the bench", Path.cwd())
    keys, endpoint = ServerKeys.load(bench.stream), bench.stream.endpoint
    keys = keys and ServerKeys(keys.secret, keys.allowed | {job["client_public_key"].encode()})
    try:
        server = StreamServer(endpoint, keys)
    except AddressInUse:
        if not is_loopback(endpoint):
            raise
        server = StreamServer("tcp://127.0.0.1:0", keys)
        _log.warning("%s is in use, so this run streams on %s", endpoint, server.endpoint)
    with server:
        recorder = Recorder(bench, Path(job["out"]), server, bench.simulator is not None, stop)
        try:
            with recorder:
                tell(endpoint=server.endpoint)
                recorder.record(job["snapshots"], stop)
        finally:
            tell(recorded=True)
            if server.serving:
                while not (released.wait(TICK_S) or server.failure):
                    pass
                linger(server, bench.stream.timeout_s, give_up=lambda: not server.lags())


if __name__ == "__main__":
    main()
