"""Runs the acquisition as a child of the estimator process. Neither outlives the other."""

import contextlib
import json
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, Self

import zmq

from daq.capture.reader import open_capture, recovery_advice
from daq.errors import InputError, RunError
from daq.stream import ClientKeys
from daq.stream.keys import ServerKeys
from daq.stream.settings import reachable_from_here
from rydaq.bench import Bench
from rydaq.live.acquisition_child import RELEASE
from rydaq.live.stopping import TICK_S, StopRequest
from rydaq.terminal import remark

MAX_WAITING_LINES = 1000  # of what the child prints; past this the oldest go, so that it never has to wait
MAX_LINE_BYTES = 2**16
SLOW_STOP_S = 2.0
LAST_CHANCE_S = 0.3  # after a second Ctrl-C, for a child that was about to end anyway


class AcquisitionProcess:
    """Threads read the child's pipes all the time, whatever this process is busy with."""

    def __init__(self, bench: Bench, out: Path, snapshots: int | None, stop: StopRequest) -> None:
        self._out, self._stop, self._stop_sent, self._finished = out, stop, False, False
        self._slow_stop_told = False
        self._heard: dict[str, Any] = {}
        self._printed: deque[bytes] = deque(maxlen=MAX_WAITING_LINES)
        server_keys, (public, secret) = ServerKeys.load(bench.stream), zmq.curve_keypair()
        self.keys = ClientKeys(secret, zmq.curve_public(server_keys.secret)) if server_keys else None
        job = {
            "bench": bench.model_dump(mode="json", exclude_unset=True),
            "out": str(out),
            "snapshots": snapshots,
            "client_public_key": public.decode(),
        }
        # -P: a folder of the user's that is called daq or simulator must not shadow ours.
        command = [sys.executable, "-P", "-m", "rydaq.live.acquisition_child"]
        pipe = subprocess.PIPE
        self._child = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe)
        self._readers = [
            _drain(self._child.stdout, self._hear),
            _drain(self._child.stderr, self._printed.append),
        ]
        self._send(json.dumps(job))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, _: object) -> None:
        if isinstance(error, KeyboardInterrupt):
            self._kill()
            return
        try:
            self.finish()
        except (InputError, RunError) as second:
            if error is None:
                raise
            if isinstance(error, BrokenPipeError):  # which ends the command without a word
                raise second from error
            error.add_note(f"error: {second}")

    @property
    def alive(self) -> bool:
        """Whether the process is still there."""
        return self._child.poll() is None

    @property
    def recording(self) -> bool:
        """Whether it has yet to close its capture."""
        return self.alive and "recorded" not in self._heard

    @property
    def endpoint(self) -> str | None:
        """Where it serves, once it has begun to record."""
        return reachable_from_here(self._heard["endpoint"]) if "endpoint" in self._heard else None

    def tend(self) -> None:
        """Pass a stop on to the child, and show what it has printed. Call this often."""
        if self._stop.reason and not self._stop_sent:
            self._stop_sent = True
            self._send(self._stop.reason)
        if self._stopped_while_starting:
            self._printed.clear()
        if self._stop.older_than(SLOW_STOP_S) and self.alive and not self._slow_stop_told:
            self._slow_stop_told = True
            self._printed.append(b"Waiting for the acquisition to end. A second Ctrl-C leaves at once.")
        if lines := [self._printed.popleft() for _ in range(len(self._printed))]:
            with contextlib.suppress(OSError):
                remark("\n".join(line.decode(errors="replace").rstrip() for line in lines))

    def wait_until(self, condition: Callable[[], object]) -> None:
        """Or until the child ends."""
        while self.alive and not condition():
            self.tend()
            time.sleep(TICK_S / 5)

    def finish(self) -> None:
        """Let the child close its capture and go, then raise what went wrong there."""
        if self._finished:
            return
        self.tend()
        self._send(RELEASE)
        try:
            self.wait_until(lambda: False)
        except KeyboardInterrupt:
            self._kill()
            raise
        if (code := self._collect()) and not self._stopped_while_starting:
            message = self._heard.get(
                "error", f"the acquisition process died (exit status {code}).{self._advice()}"
            )
            raise InputError(message) if code == 2 else RunError(message)

    @property
    def _stopped_while_starting(self) -> bool:
        """Ctrl-C may reach the child before Python has its handler there. That is no failure."""
        return bool(self._stop) and not self._heard

    def _kill(self) -> None:
        if self._finished:
            return
        self._send(RELEASE)
        try:
            self._child.wait(LAST_CHANCE_S)
        except (subprocess.TimeoutExpired, KeyboardInterrupt):
            self._child.kill()
            self._collect()
            remark(f"The acquisition was killed.{self._advice()}")
        else:
            self._collect()

    def _collect(self) -> int:
        self._finished, code = True, self._child.wait()
        assert self._child.stdin is not None
        with contextlib.suppress(OSError):
            self._child.stdin.close()
        for reader in self._readers:
            reader.join(0.5)  # a program that a driver started may hold the pipe open
        self.tend()
        return code

    def _advice(self) -> str:
        with contextlib.suppress(InputError):
            if open_capture(self._out, allow_interrupted=True).needs_recovery:
                return f" {recovery_advice(self._out)}"
        return ""

    def _send(self, line: str) -> None:
        assert self._child.stdin is not None
        with contextlib.suppress(OSError, ValueError):  # finish() tells why it is gone
            self._child.stdin.write(line.encode() + b"\n")
            self._child.stdin.flush()

    def _hear(self, line: bytes) -> None:
        try:
            self._heard |= dict(json.loads(line))
        except (ValueError, TypeError):  # Python's own start-up may print
            if line.strip():
                self._printed.append(line)


def _drain(pipe: IO[bytes] | None, take: Callable[[bytes], None]) -> threading.Thread:
    def read() -> None:
        assert pipe is not None
        with pipe:
            while line := pipe.readline(MAX_LINE_BYTES):
                take(line)

    thread = threading.Thread(target=read, name="child-pipe", daemon=True)
    thread.start()
    return thread
