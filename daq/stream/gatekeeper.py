"""Decides which peers may speak to the stream server, and counts those that are turned away."""

import zmq
from zmq.utils import z85
from zmq.utils.monitor import recv_monitor_message

from daq.stream.keys import ServerKeys

ZAP_ADDRESS = "inproc://zeromq.zap.01"  # where ZeroMQ asks whether to admit a peer (RFC 27)


class Gatekeeper:
    """Make it before the socket binds, then use it from the thread that serves the socket.

    pyzmq's own authenticator needs an asyncio loop, and dies on the one that Windows has by default.
    """

    def __init__(self, socket: zmq.Socket[bytes], keys: ServerKeys | None) -> None:
        self._socket, self._keys = socket, keys
        self._silent_connections: set[int] = set()
        # With a domain ZeroMQ demands a real greeting. Without, it takes any bytes for its oldest protocol.
        socket.zap_domain = b"rydaq"
        if keys is not None:
            socket.curve_secretkey, socket.curve_server = keys.secret, True
        self.questions = socket.context.socket(zmq.REP)
        self.questions.bind(ZAP_ADDRESS)
        self._monitor = socket.get_monitor_socket(zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)

    def admit_peers(self) -> None:
        """Answer for each peer that is in its handshake."""
        while self.questions.poll(0):
            version, number, _, _, _, mechanism, *credentials = self.questions.recv_multipart()
            admitted = self._keys is None or (
                mechanism == b"CURVE" and z85.encode(credentials[0]) in self._keys.allowed
            )
            self.questions.send_multipart([version, number, b"200" if admitted else b"400", b"", b"", b""])

    def heard(self, frame: zmq.Frame) -> None:
        """The connection that brought this frame is not a silent one."""
        self._silent_connections.discard(frame.get(zmq.SRCFD))  # type: ignore[arg-type]

    def count_turned_away(self) -> int:
        """ZeroMQ cuts off a wrong key, greeting or frame size unseen; all that shows is the silence."""
        count = 0
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)
            if event["event"] == zmq.EVENT_ACCEPTED:
                self._silent_connections.add(event["value"])
            elif event["value"] in self._silent_connections:
                self._silent_connections.remove(event["value"])
                count += 1
        return count

    def close(self) -> None:
        """After the socket is closed, since ZeroMQ may admit anyone once nobody answers it."""
        self._monitor.close(linger=0)
        self.questions.close(linger=0)
