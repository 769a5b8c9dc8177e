"""Every wait on a link ends, over every transport. A timeout that must not be waited out is 600 s."""

import importlib.util
import logging
import socket
import threading
from contextlib import closing, contextmanager, suppress

import pytest

from daq import InstrumentError
from daq.drivers import InstrumentSettings, Scpi, Setup
from daq.readout import Interrupted, Readout
from simulator.emulators import transports
from simulator.emulators.server import Servers
from simulator.emulators.transports import transport_for
from tests.daq.drivers.benches import (
    CELLS,
    DURATION_S,
    RESOURCES,
    assert_true_to_the_source,
    connected,
    emulated,
    instrument,
)
from tests.waiting import wait_for

WAYS = RESOURCES | {"serial": "a-serial-port"}
FOR_EVER_S = 600


@contextmanager
def talking_to(way, serve, timeout_s=5.0, bytes_per_s=None):
    transport = transport_for(WAYS[way])
    with closing(Servers()) as servers:
        port = servers.add("127.0.0.1", 0, transport.handler(serve, bytes_per_s))
        servers.start()
        resource = transport.address.format(host="127.0.0.1", port=port)
        entry = InstrumentSettings(name="unit", driver="any", resource=resource, channels={1: 0})
        setup = Setup(entry, 1.0, timeout_s=timeout_s)
        with closing(Scpi("unit", setup.open)) as scpi:
            yield scpi, setup


def answering(reply):
    def serve(client):
        while client.recv(4096):
            client.sendall(reply)

    return serve


@pytest.mark.parametrize("way", WAYS)
def test_scope_is_read_and_nothing_is_printed(way, capfd):
    with connected(instrument("tektronix", resource=WAYS[way])) as (bench, readout):
        assert_true_to_the_source(bench, readout.read(8), [0, 1])
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("way", WAYS)
def test_short_block_times_out_and_names_the_key(way):
    with (
        talking_to(way, answering(b"#210abc\n"), timeout_s=0.3) as (scpi, _),
        pytest.raises(InstrumentError, match=r"broke off \(timed out; acquisition\.timeout_s"),
    ):
        scpi.block("DATA?", 10)


@pytest.mark.parametrize("way", WAYS)
def test_reply_that_only_trickles_times_out(way):
    endless = answering(b"1" * 10**5)  # 500 s at this speed
    with (
        talking_to(way, endless, timeout_s=0.5, bytes_per_s=200) as (scpi, _),
        pytest.raises(InstrumentError, match=r"no reply came in time \(acquisition\.timeout_s"),
    ):
        scpi.query("VALUE?")


@pytest.mark.parametrize("way", WAYS)
def test_long_block_that_keeps_flowing_may_outlast_the_timeout(way):
    payload = bytes(range(256)) * 2000
    with talking_to(way, answering(b"#6512000" + payload + b"\n"), 0.5, bytes_per_s=6e5) as (scpi, _):
        assert scpi.block("DATA?", len(payload)) == payload


@pytest.mark.parametrize("way", ["vxi11", "hislip"])
@pytest.mark.parametrize("reply", [b"#14abcd", b"#14abcd\n\n"])
def test_message_needs_no_line_end_and_leaves_none_behind(way, reply):
    with talking_to(way, answering(reply)) as (scpi, _):
        assert scpi.block("DATA?", 4) == b"abcd"
        assert scpi.query("DATA?") == "#14abcd"


@pytest.mark.parametrize("way", WAYS)
def test_blocked_read_is_given_up_when_the_run_stops(way):
    def stay_mute(client):
        while client.recv(4096):
            setup.cancelled.set()

    with (
        talking_to(way, stay_mute, FOR_EVER_S) as (scpi, setup),
        pytest.raises(InstrumentError, match="abandoned"),
    ):
        scpi.query("VALUE?")


@pytest.mark.parametrize("way", WAYS)
def test_connecting_to_a_mute_port_can_be_interrupted(way):
    with emulated(instrument("keysight"), acquisition={"timeout_s": FOR_EVER_S}) as bench:
        settings = bench.settings
    with socket.create_server(("127.0.0.1", 0)) as mute:
        resource = transport_for(WAYS[way]).address.format(host="127.0.0.1", port=mute.getsockname()[1])
        entry = settings.instruments[0].model_copy(update={"resource": resource})
        readout = Readout(settings.model_copy(update={"instruments": (entry,)}), CELLS, DURATION_S)
        peers = []
        threading.Thread(target=lambda: (peers.append(mute.accept()[0]), readout.interrupt())).start()
        with pytest.raises(Interrupted), readout:
            pass
        wait_for(lambda: readout.states()[0]["error"])
        peers[0].close()


def test_link_that_is_refused_at_first_is_tried_again():
    transport, tries = transport_for(RESOURCES["vxi11"]), []

    def refuse_once(connection):
        tries.append(connection)
        if len(tries) == 1:
            connection.recv(4096)
            connection.sendall(b"\x80\0\0\x28\0\0\0\1\0\0\0\1" + bytes(16) + b"\0\0\0\x09" + bytes(12))
        else:
            transport.handler(answering(b"42\n"), None)(connection)

    with closing(Servers()) as servers:
        resource = transport.address.format(host="127.0.0.1", port=servers.add("127.0.0.1", 0, refuse_once))
        servers.start()
        entry = InstrumentSettings(name="unit", driver="any", resource=resource, channels={1: 0})
        with closing(Scpi("unit", Setup(entry, 1.0).open)) as scpi:
            assert (scpi.number("VALUE?"), len(tries)) == (42, 2)


@pytest.mark.parametrize(
    ("way", "hook"), [("vxi11", "Vxi11Client._results"), ("hislip", "HislipClient._acknowledge")]
)
def test_instrument_that_is_deaf_is_freed_by_a_device_clear(way, hook, monkeypatch):
    cleared, (owner, name) = threading.Event(), hook.split(".")
    original = getattr(getattr(transports, owner), name)

    def spy(self, call, *arguments):
        if call == {"vxi11": 15, "hislip": 19}[way]:
            cleared.set()
        return original(self, call, *arguments)

    def serve(client):
        while command := client.recv(4096):
            if cleared.is_set():
                client.sendall(b"Maker,Model,1,2\n" if b"IDN" in command else b"1\n")

    monkeypatch.setattr(getattr(transports, owner), name, spy)
    with talking_to(way, serve) as (scpi, _):
        assert scpi.identify(0.2) == "Maker,Model,1,2"


def test_late_answer_to_an_optional_query_is_still_taken():
    def serve(client):
        heard = b""
        while b"*IDN?" not in heard:
            heard += client.recv(4096)
        client.sendall(b"20\nMaker,Model,1,2\n")
        answering(b"next\n")(client)

    with talking_to("socket", serve) as (scpi, _):
        assert (scpi.query_if_known("PLACE?"), scpi.query("NEXT?")) == ("20", "next")


@pytest.mark.parametrize("way", RESOURCES)
def test_unknown_optional_query_leaves_no_trace(way):
    with emulated(instrument("keysight", resource=RESOURCES[way])) as bench:
        setup = Setup(bench.settings.instruments[0], 1.0, timeout_s=FOR_EVER_S)
        with closing(Scpi("unit", setup.open)) as scpi:
            scpi.read_errors = scpi.error_queue
            assert (scpi.query_if_known(":NOPE?"), scpi.error_queue()) == (None, [])


@pytest.mark.skipif(importlib.util.find_spec("usb") is not None, reason="PyUSB is installed")
def test_missing_usb_back_end_is_named():
    entry = InstrumentSettings(name="unit", driver="any", resource="USB::1::2::none::INSTR", channels={1: 0})
    with pytest.raises(InstrumentError, match=r"back end is missing.*rydaq\[usb\]"):
        Scpi("unit", Setup(entry, 1.0).open)


def test_traffic_and_a_drivers_traceback_are_logged(caplog, monkeypatch):
    monkeypatch.setattr("daq.drivers.keysight.Keysight.read_bulk", lambda *_: 1 / 0)
    caplog.set_level(logging.DEBUG, "daq")
    with connected(instrument("keysight")) as (_, readout), suppress(InstrumentError):
        readout.read(1)
        readout.read(2)
    for words in (
        r"sent b'*IDN?\n'",
        "received b'KEYSIGHT",
        "... (1000 bytes)",
        "in _bulk",
        "ZeroDivisionError",
    ):
        assert words in caplog.text
