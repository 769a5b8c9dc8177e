"""Asks a stream server for snapshots, and reconnects when it falls silent."""

import contextlib
import math
import time
import uuid
from dataclasses import dataclass
from typing import Any, Self

import zmq

from daq.errors import InputError
from daq.limits import MAX_MESSAGE_BYTES
from daq.raw_arrays import SCALING_FIELDS, Arrays, waveforms_from
from daq.run import Ending, RunInfo
from daq.stream.keys import ClientKeys
from daq.stream.settings import split_endpoint
from daq.stream.wire import Delivery, Reply, Request, decode_reply, encode_request
from daq.waveforms import Waveforms


@dataclass(frozen=True)
class Answer:
    """At most one of new_run, delivery and ending is set; with none, the server is alive but has no news."""

    available: int
    status: dict[str, Any]
    new_run: RunInfo | None = None
    delivery: Delivery | None = None
    ending: Ending | None = None


class StreamClient:
    """Use from one thread at a time. Calls give None when no valid reply comes within timeout_s."""

    def __init__(
        self, endpoint: str, keys: ClientKeys | None = None, timeout_s: float = 3.0, name: str = ""
    ) -> None:
        try:
            split_endpoint(endpoint)
        except ValueError as error:
            raise InputError(f"the stream address {endpoint!r} {error}") from None
        self.endpoint = endpoint
        self.dropped_messages = 0
        self.last_drop = ""
        self._keys, self._timeout_s, self._name = keys, timeout_s, name or uuid.uuid4().hex[:12]
        self._context = zmq.Context()
        self._socket: zmq.Socket[bytes] | None = None
        self._asked: tuple[RunInfo | None, Request, float] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def fetch(self, run: RunInfo | None, from_seq: int, max_snapshots: int = 2**31) -> Answer | None:
        """The snapshots of run from from_seq on; or the description of the server's run, if another."""
        self.ask(run, from_seq, max_snapshots)
        return self.answer()

    def ask(self, run: RunInfo | None, from_seq: int, max_snapshots: int = 2**31) -> None:
        """The first half of fetch(), for a caller that has more to do than to wait."""
        run_id = run.run_id if run else None
        request = Request(
            type="fetch", client=self._name, run_id=run_id, from_seq=from_seq, max_snapshots=max_snapshots
        )
        self._asked = run, request, self._send(request)

    @property
    def waiting(self) -> bool:
        """Whether the answer to ask() may still come."""
        return self._asked is not None

    def answer(self, wait_s: float = math.inf) -> Answer | None:
        """The second half of fetch(). After None, `waiting` tells whether to call it again."""
        assert self._asked is not None and self._socket is not None
        run, request, deadline_s = self._asked
        if wait_s < deadline_s - time.monotonic() and not self._socket.poll(int(1000 * wait_s)):
            return None
        self._asked = None
        while (frames := self._receive(deadline_s)) is not None:
            try:
                return _answer(*decode_reply(frames), run, request)
            except ValueError as error:
                self._drop(error)
        return None

    def latest_trace(self, cell: int) -> Waveforms | None:
        """The cell's newest raw trace; None also if the server has none."""
        frames = self._receive(self._send(Request(type="trace", cell=cell)))
        try:
            arrays = {} if frames is None else decode_reply(frames)[1]
        except ValueError as error:
            self._drop(error)
            return None
        if (
            "codes" in arrays
            and arrays["codes"].ndim == 2
            and len(arrays.get("scaling", ())) == len(SCALING_FIELDS)
        ):
            return waveforms_from(arrays["codes"], arrays["scaling"])
        return None

    def leave(self) -> None:
        """Tell the server not to wait for this consumer."""
        if self._socket is not None:
            self._send(Request(type="bye", client=self._name))

    def close(self) -> None:
        """Free the connection."""
        if self._socket is not None:
            self._socket.close(linger=200)
        self._context.term()

    def _send(self, request: Request) -> float:
        if self._socket is None:
            self._socket = socket = self._context.socket(zmq.DEALER)
            socket.maxmsgsize, socket.rcvhwm, socket.ipv6 = MAX_MESSAGE_BYTES, 4, "[" in self.endpoint
            if self._keys is not None:
                socket.curve_secretkey, socket.curve_publickey = (
                    self._keys.secret,
                    zmq.curve_public(self._keys.secret),
                )
                socket.curve_serverkey = self._keys.server_public
            socket.connect(self.endpoint)
        with contextlib.suppress(zmq.Again):  # ends as a timeout
            self._socket.send(encode_request(request), zmq.NOBLOCK)
        return time.monotonic() + self._timeout_s

    def _receive(self, deadline_s: float) -> list[bytes] | None:
        assert self._socket is not None
        remaining_s = deadline_s - time.monotonic()
        if remaining_s > 0 and self._socket.poll(int(1000 * remaining_s)):
            return self._socket.recv_multipart()
        self._socket.close(linger=0)  # a new connection, so that a late reply cannot answer the next request
        self._socket = None
        return None

    def _drop(self, error: ValueError) -> None:
        self.dropped_messages += 1
        self.last_drop = str(error).splitlines()[0]


def _answer(reply: Reply, arrays: Arrays, run: RunInfo | None, request: Request) -> Answer:
    if reply.type == "run" and reply.run is not None and reply.run.run_id != request.run_id:
        return Answer(reply.available, reply.status, new_run=reply.run)
    if run is None or reply.run_id != run.run_id:
        raise ValueError("a reply for another run")
    if reply.type == "snapshots" and reply.first_seq == request.from_seq:
        delivery = Delivery.from_arrays(request.from_seq, arrays)
        if delivery.snapshots.cells == run.cells and 0 < len(delivery.snapshots) <= request.max_snapshots:
            return Answer(reply.available, reply.status, delivery=delivery)
    if reply.type == "end" and reply.ending is not None and reply.available <= request.from_seq:
        return Answer(reply.available, reply.status, ending=reply.ending)
    if reply.type == "heartbeat":
        return Answer(reply.available, reply.status)
    raise ValueError("a reply that does not answer the request")
