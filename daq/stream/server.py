"""Serves a run to any number of consumers. Each asks for what it lacks, so nothing is queued for it."""

import errno
import logging
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import groupby
from typing import Any, Protocol, Self

import numpy as np
import zmq

from daq.errors import InputError, RunError
from daq.limits import MAX_MESSAGE_BYTES
from daq.raw_arrays import Arrays, scaling_of
from daq.run import Ending, RunInfo
from daq.stream.gatekeeper import Gatekeeper
from daq.stream.keys import ServerKeys
from daq.stream.settings import split_endpoint
from daq.stream.wire import HEARTBEAT_S, Delivery, Reply, Request, decode_request, encode_reply
from daq.waveforms import Waveforms

READINGS_PER_REPLY = 2**17  # about 1 MB
MAX_CONSUMERS = 256
POLL_MS = 10
_log = logging.getLogger(__name__)


class RunSource(Protocol):
    """A run as the server sees it. `ending` is set only after the last snapshot is available."""

    @property
    def run(self) -> RunInfo:
        """What was known at its start."""

    @property
    def available(self) -> int:
        """How many snapshots can be read."""

    @property
    def ending(self) -> Ending | None:
        """None while more may come."""

    def read(self, start: int, stop: int) -> Iterable[Delivery]:
        """The snapshots from start on: at least one, and at most up to stop."""

    def latest_trace(self, cell: int) -> Waveforms | None:
        """The cell's newest raw trace, for display."""

    def status(self) -> dict[str, Any]:
        """Rates, states and warnings, for display."""


class AddressInUse(RunError):
    """Another program has the port."""


@dataclass
class _Consumer:
    next_seq: int
    heard_at_s: float
    done: bool = False


@dataclass
class _Waiting:
    request: Request
    deadline_s: float
    failed: bool = False


class StreamServer:
    """Binds at once, so that a bad address stops the start, and answers from serve() on."""

    def __init__(self, endpoint: str, keys: ServerKeys | None = None) -> None:
        self.dropped_messages = 0
        self.failure: Exception | None = None  # the first since snapshots were last delivered
        self._consumers: dict[str, _Consumer] = {}
        self._waiting: dict[tuple[bytes, ...], _Waiting] = {}
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="stream-server", daemon=True)
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.maxmsgsize = MAX_MESSAGE_BYTES
        self._socket.sndhwm = self._socket.rcvhwm = 4  # bounds the cost of a peer that floods or never reads
        self._socket.heartbeat_ivl, self._socket.heartbeat_timeout = 5_000, 60_000  # frees vanished peers
        self._gatekeeper = Gatekeeper(self._socket, keys)
        host, port = split_endpoint(endpoint)
        self._socket.ipv6 = host.startswith("[")
        try:
            self._socket.bind(f"tcp://{'127.0.0.1' if host == 'localhost' else host}:{port or '*'}")
        except zmq.ZMQError as error:
            self.close()
            if error.errno in (errno.EADDRINUSE, zmq.EADDRINUSE):
                raise AddressInUse(
                    f"{endpoint} is in use: stop the other run, or change stream.endpoint"
                ) from error
            raise InputError(
                f'stream.endpoint = "{endpoint}" is not an address of this host: {error}'
            ) from error
        self.endpoint = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def serve(self, source: RunSource) -> None:
        """Begin to answer, in a thread of its own."""
        self._source = source
        self._last_resort = Reply(type="heartbeat", run_id=source.run.run_id, available=0)
        self._gatekeeper.count_turned_away()  # whoever gave up before now did so through no fault of theirs
        self._thread.start()

    @property
    def serving(self) -> bool:
        """From serve() until close()."""
        return self._thread.is_alive()

    def lags(self) -> dict[str, int]:
        """How many snapshots each consumer that has not left is behind."""
        consumers = dict(self._consumers)
        return {name: self._source.available - c.next_seq for name, c in consumers.items() if not c.done}

    def drained(self, since_s: float, patience_s: float) -> bool:
        """Whether all consumers have the whole run, or those that lack it have been silent for too long."""
        consumers, now = list(self._consumers.values()), time.monotonic()
        if not consumers:
            return now - since_s >= patience_s
        return all(c.done or now - c.heard_at_s >= patience_s + 2 * HEARTBEAT_S for c in consumers)

    def close(self) -> None:
        """Stop answering, and free the port."""
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()
        self._socket.disable_monitor()
        self._socket.close(linger=500)
        self._gatekeeper.close()
        self._context.term()

    def _serve(self) -> None:
        """Never ends by itself: a request that cannot be served is its consumer's trouble alone."""
        poller = zmq.Poller()
        for socket in (self._socket, self._gatekeeper.questions):
            poller.register(socket, zmq.POLLIN)
        while not self._stopping.is_set():
            with self._surviving():
                ready = dict(poller.poll(POLL_MS))
                self._gatekeeper.admit_peers()
                self.dropped_messages += self._gatekeeper.count_turned_away()
                if self._socket in ready:
                    self._receive()
            for peer, waiting in list(self._waiting.items()):
                overdue = time.monotonic() >= waiting.deadline_s
                if not waiting.failed:
                    waiting.failed = True
                    with self._surviving():
                        if self._answer_fetch(peer, waiting.request, overdue):
                            del self._waiting[peer]
                        waiting.failed = False
                elif overdue:  # no sooner, or the consumer would ask again without pause
                    del self._waiting[peer]
                    with self._surviving():
                        self._socket.send_multipart([*peer, *encode_reply(self._last_resort, {})])

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            _log.log(logging.DEBUG if self.failure else logging.INFO, "a request failed", exc_info=True)
            self.failure = self.failure or error

    def _receive(self) -> None:
        frames = self._socket.recv_multipart(zmq.NOBLOCK, copy=False)
        self._gatekeeper.heard(frames[-1])
        envelope = 2 if len(frames) > 2 and not len(frames[1]) else 1  # a REQ socket adds an empty frame
        peer = tuple(frame.bytes for frame in frames[:envelope])
        try:
            request = decode_request([frame.bytes for frame in frames[envelope:]])
        except ValueError:
            self.dropped_messages += 1
            return
        name = request.client or peer[0].hex()
        if request.type == "trace":
            self._send(peer, "trace", self._trace_arrays(request.cell))
        elif request.type == "bye":
            if name in self._consumers:
                self._consumers[name].done = True
            self._send(peer, "heartbeat")
        elif request.type == "hello" or request.run_id != self._source.run.run_id:
            self._hear(name, 0)
            self._send(peer, "run", run=self._source.run)
        else:
            self._hear(name, request.from_seq)
            patience_s = HEARTBEAT_S if len(self._waiting) < MAX_CONSUMERS else 0.0
            self._waiting[peer] = _Waiting(
                request.model_copy(update={"client": name}), time.monotonic() + patience_s
            )

    def _hear(self, name: str, next_seq: int) -> None:
        self._consumers.pop(name, None)
        if len(self._consumers) >= MAX_CONSUMERS:
            del self._consumers[next(iter(self._consumers))]
        self._consumers[name] = _Consumer(min(next_seq, self._source.available), time.monotonic())

    def _answer_fetch(self, peer: tuple[bytes, ...], request: Request, overdue: bool) -> bool:
        source, start = self._source, request.from_seq
        ending = source.ending  # before the count, which is final once there is an ending
        count = min(source.available - start, request.max_snapshots, READINGS_PER_REPLY // source.run.cells)
        if count > 0:
            # A reply ends where a gap begins or ends, as a gap has no truth.
            alike = groupby(source.read(start, start + count), lambda piece: piece.true_angles_deg is None)
            delivery = Delivery.join(list(next(alike)[1]))
            self._send(peer, "snapshots", delivery.arrays(), first_seq=start)
            self.failure = None
        elif ending is not None:
            self._send(peer, "end", ending=ending)
            if request.client in self._consumers:
                self._consumers[request.client].done = True
        elif overdue:
            self._send(peer, "heartbeat")
        return count > 0 or ending is not None or overdue

    def _trace_arrays(self, cell: int) -> Arrays:
        trace = self._source.latest_trace(cell) if cell < self._source.run.cells else None
        if trace is None or trace.codes.nbytes > MAX_MESSAGE_BYTES:
            return {}
        return {"codes": trace.codes, "scaling": np.array(scaling_of(trace))}

    def _send(self, peer: tuple[bytes, ...], kind: Any, arrays: Arrays | None = None, **fields: Any) -> None:
        source = self._source
        status = source.status() | {"dropped_requests": self.dropped_messages}
        reply = Reply(
            type=kind, run_id=source.run.run_id, available=source.available, status=status, **fields
        )
        self._socket.send_multipart([*peer, *encode_reply(reply, arrays or {})])  # ROUTER drops, never blocks
