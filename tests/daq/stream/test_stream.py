import asyncio
import contextlib
import json
import os
import re
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import zmq

from daq import InputError, RunError, SnapshotBatch
from daq.limits import MAX_MESSAGE_BYTES
from daq.stream import ClientKeys, StreamClient, StreamSettings, wire
from daq.stream.keys import ServerKeys, write_key_pair
from daq.stream.server import StreamServer
from tests.conftest import ROOT
from tests.records import codes_of, rabi_of
from tests.serving import serving
from tests.waiting import wait_for


@pytest.fixture
def feed(tmp_path):
    with serving(tmp_path / "run.h5", rotate_mb=0.02) as feed:
        yield feed


@pytest.fixture
def context():
    context = zmq.Context()
    yield context
    context.destroy(linger=0)


def read_to_the_end(endpoint, keys=None, from_seq=0, **options):
    with StreamClient(endpoint, keys, timeout_s=30) as client:
        run, batches = client.fetch(None, 0).new_run, []
        while (answer := client.fetch(run, from_seq, **options)).ending is None:
            if answer.delivery:
                batches.append(answer.delivery.snapshots)
                from_seq = batches[-1].next_seq
    return SnapshotBatch.join(batches).rabi_rad_s


def test_early_late_and_resumed_consumers_each_get_everything_once(feed):
    early = []
    thread = threading.Thread(target=lambda: early.append(read_to_the_end(feed.endpoint)))
    thread.start()
    wait_for(feed.server.lags)
    for _ in range(8):
        feed.add(25)
    feed.end()
    thread.join()
    expected = rabi_of(np.arange(200))
    np.testing.assert_array_equal(early[0], expected)
    np.testing.assert_array_equal(read_to_the_end(feed.endpoint, max_snapshots=7), expected)
    np.testing.assert_array_equal(read_to_the_end(feed.endpoint, from_seq=133), expected[133:])
    assert wait_for(
        lambda: feed.server.drained(time.monotonic(), patience_s=1000)
    )  # the goodbye is in flight


def test_a_stalled_consumer_holds_nothing_up_and_its_lag_shows(feed):
    with StreamClient(feed.endpoint, name="slow") as client:
        run = client.fetch(None, 0).new_run
        feed.add(300)
        assert feed.server.lags() == {"slow": 300}
        assert not feed.server.drained(time.monotonic(), patience_s=1000)
        answer = client.fetch(run, 0, max_snapshots=100)
        assert (len(answer.delivery.snapshots), answer.available) == (100, 300)
        np.testing.assert_array_equal(client.latest_trace(2).codes, codes_of([299], 2))
        assert client.latest_trace(99) is None


def test_heartbeats_tell_silence_from_death_and_a_restart_is_a_new_run(tmp_path):
    with serving(tmp_path / "first.h5") as feed:
        client = StreamClient(feed.endpoint, timeout_s=1.5)
        run = wait_for(lambda: client.fetch(None, 0)).new_run
        quiet = wait_for(lambda: client.fetch(run, 0))
        assert (quiet.delivery, quiet.ending, quiet.new_run) == (None, None, None)
    assert client.fetch(run, 0) is None
    with client, serving(tmp_path / "second.h5", feed.endpoint) as second:
        second.add(5)
        assert wait_for(lambda: client.fetch(run, 3)).new_run.run_id == second.run.run_id != run.run_id


def test_bad_requests_are_counted_and_the_service_goes_on(feed, context):
    feed.add(10)
    feed.end()
    fetch = {"version": 1, "type": "fetch", "run_id": feed.run.run_id}
    bad = [[b""], [b"\x80\x04junk"], [b"[" * 4000], [b"x" * 100_000], [b"{}", b"{}"]]
    bad += [
        [json.dumps(fetch | change).encode()] for change in ({"version": 2}, {"from_seq": -1}, {"type": "rm"})
    ]
    for message in [*bad, [b"x" * (MAX_MESSAGE_BYTES + 1)]]:
        dropped, dealer = feed.server.dropped_messages, context.socket(zmq.DEALER)
        dealer.connect(feed.endpoint)
        dealer.send_multipart(message)
        wait_for(lambda: feed.server.dropped_messages == dropped + 1)  # noqa: B023
        assert not dealer.poll(0)
    assert len(read_to_the_end(feed.endpoint)) == 10
    assert feed.server.dropped_messages == len(bad) + 1


def test_bad_replies_are_counted_and_the_client_goes_on(feed, context):
    router = context.socket(zmq.ROUTER)
    port = router.bind_to_random_port("tcp://127.0.0.1")
    good = wire.Reply(type="run", run_id=feed.run.run_id, available=0, run=feed.run)
    replies = [
        b"junk",
        good.model_copy(update={"version": 7}).model_dump_json().encode(),
        good.model_dump_json().encode(),
    ]

    def answer():
        peer, _ = router.recv_multipart()
        for reply in replies:
            router.send_multipart([peer, reply])

    thread = threading.Thread(target=answer)
    thread.start()
    with StreamClient(f"tcp://127.0.0.1:{port}", timeout_s=30) as client:
        assert client.fetch(None, 0).new_run == feed.run
        assert (client.dropped_messages, client.last_drop) == (2, "wire version 7, where this rydaq speaks 1")
    thread.join()


def test_the_documented_client_works(feed):
    code = re.search(
        r"```python\n(import json[^`]*?zmq\.REQ.*?)```", (ROOT / "docs/formats.md").read_text("utf-8"), re.S
    )[1]
    assert len(code.splitlines()) <= 20 and "daq" not in code
    feed.add(40)
    feed.end()
    code = code.replace("tcp://127.0.0.1:5557", feed.endpoint)
    printed = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert (printed[0], float(printed[1])) == ("0", pytest.approx(rabi_of(np.arange(40)).mean()))


def test_only_a_listed_key_gets_anything(tmp_path):
    server, friend, stranger = (write_key_pair(tmp_path / name) for name in ("server", "friend", "stranger"))
    assert os.name == "nt" or server[1].stat().st_mode & 0o077 == 0

    def client_keys(pair, server_public=server[0]):
        return ClientKeys.load(StreamSettings(server_public_key=server_public, client_secret_key=pair[1]))

    keys = ServerKeys.load(StreamSettings(server_secret_key=server[1], allowed_clients=(friend[0],)))
    with serving(tmp_path / "run.h5", keys=keys) as feed:
        feed.add(10)
        feed.end()
        for wrong in (None, client_keys(stranger), client_keys(friend, server_public=stranger[0])):
            dropped = feed.server.dropped_messages
            with StreamClient(feed.endpoint, wrong, timeout_s=0.4) as client:
                assert client.fetch(None, 0) is None
            wait_for(lambda: feed.server.dropped_messages > dropped)  # noqa: B023
        assert len(read_to_the_end(feed.endpoint, client_keys(friend))) == 10
    with pytest.raises(InputError, match="only a public key"):
        client_keys((None, friend[0]))
    with pytest.raises(InputError, match="never overwritten"):
        write_key_pair(tmp_path / "server")


@pytest.mark.parametrize("host", ["0.0.0.0", "*", "[::]", "eth0", "127.0.0.1.example"])
def test_leaving_loopback_needs_keys_or_consent(host):
    with pytest.raises(InputError, match="rydaq keygen"):
        ServerKeys.load(StreamSettings(endpoint=f"tcp://{host}:5557"))
    assert ServerKeys.load(StreamSettings(endpoint=f"tcp://{host}:5557", insecure=True)) is None


def test_a_taken_port_is_named(feed):
    with pytest.raises(RunError, match=f"{feed.endpoint} is in use"):
        StreamServer(feed.endpoint)


def test_bytes_that_are_not_zeromq_are_counted_and_the_service_goes_on(feed):
    feed.add(10)
    feed.end()
    random = np.random.default_rng(1)
    browser = b"GET / HTTP/1.1\r\nHost: localhost\r\n" + b"Accept: text/html\r\n" * 30 + b"\r\n"
    greeting = b"\xff" + bytes(8) + b"\x7f"
    junk = [browser, b"\x16\x03\x01" + random.bytes(500), b"\x01\x00\x02\x00x", bytes(100)]
    junk += [greeting + bytes([version]) + random.bytes(300) for version in (0, 1, 3)]
    for count, data in enumerate(junk, 1):
        with socket.create_connection(("127.0.0.1", int(feed.endpoint.rpartition(":")[2]))) as stranger:
            stranger.sendall(data)
            with contextlib.suppress(ConnectionError):
                stranger.recv(100)
        wait_for(lambda: feed.server.dropped_messages == count)  # noqa: B023
    assert feed.server.failure is None
    assert len(read_to_the_end(feed.endpoint)) == 10


def test_a_part_that_was_moved_away_is_served_as_missing(feed, tmp_path):
    for _ in range(3):
        feed.add(50)
    feed.end()
    wait_for(lambda: len(list(tmp_path.glob("*.journal"))) == 1)
    (tmp_path / "run.h5").rename(tmp_path / "elsewhere")
    expected = rabi_of(np.arange(150))
    np.testing.assert_array_equal(read_to_the_end(feed.endpoint)[50:], expected[50:])
    assert np.isnan(read_to_the_end(feed.endpoint)[:50]).all()
    assert [str(gap) for gap in feed.writer.capture.gaps] == [
        "snapshots 0 to 49 are missing: run.h5 is no longer in the folder"
    ]
    (tmp_path / "elsewhere").rename(tmp_path / "run.h5")
    np.testing.assert_array_equal(read_to_the_end(feed.endpoint), expected)


def test_a_request_that_fails_is_tried_again(feed, monkeypatch):
    feed.add(10)
    with StreamClient(feed.endpoint, timeout_s=30) as client:
        run = client.fetch(None, 0).new_run
        with monkeypatch.context() as patch:
            patch.setattr(feed, "read", lambda *_: 1 / 0)
            assert client.fetch(run, 0).delivery is None
        assert isinstance(feed.server.failure, ZeroDivisionError)
        delivery = client.fetch(run, 0).delivery
        np.testing.assert_array_equal(delivery.snapshots.systematic_rad_s, rabi_of(np.arange(10)) / 50)


def test_keys_need_no_event_loop(tmp_path, monkeypatch):
    """The default loop of Windows cannot watch ZeroMQ's sockets."""
    monkeypatch.setattr(asyncio.SelectorEventLoop, "add_reader", asyncio.AbstractEventLoop.add_reader)
    (server_public, server_secret), (public, secret) = zmq.curve_keypair(), zmq.curve_keypair()
    with serving(tmp_path / "run.h5", keys=ServerKeys(server_secret, frozenset([public]))) as feed:
        feed.add(10)
        feed.end()
        assert len(read_to_the_end(feed.endpoint, ClientKeys(secret, server_public))) == 10
