"""The SCPI layer against replies written out by hand, so that no emulator shares its mistakes."""

import os
import socket
from contextlib import closing, contextmanager

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq import InstrumentError
from daq.drivers import InstrumentSettings, Scpi, Setup
from daq.readout import Readout
from tests.daq.drivers.benches import (
    CELLS,
    DURATION_S,
    assert_true_to_the_source,
    emulated,
    instrument,
    on_a_pty,
)


@contextmanager
def hearing(replies, timeout_s=5.0):
    """A conversation with a socket that has already sent these bytes."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        resource = f"TCPIP::127.0.0.1::{server.getsockname()[1]}::SOCKET"
        entry = InstrumentSettings(name="unit", driver="any", resource=resource, channels={1: 0})
        with (
            closing(Scpi("unit", Setup(entry, 1.0, timeout_s=timeout_s).open)) as scpi,
            server.accept()[0] as peer,
        ):
            peer.sendall(replies)
            yield scpi


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    payload=st.lists(st.sampled_from(b"\n\r#; 0\xff\0"), min_size=1, max_size=40).map(bytes),
    prefix=st.sampled_from([b"", b"\n", b"C1:WF DAT2,", b"\n\n:CURVE "]),
    digits=st.sampled_from([0, 2, 5, 9]),
    end=st.sampled_from([b"\n", b"\n\n", b"\r\n"]),
)
def test_any_payload_survives_any_framing(payload, prefix, digits, end):
    header = b"#%d%s" % (digits, str(len(payload)).zfill(digits).encode() if digits else b"")
    with hearing(prefix + header + payload + end + b"next\n") as scpi:
        assert scpi.block("DATA?", len(payload)) == payload
        assert scpi.query("NEXT?") == "next"


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (b"#9999999999", "announces 999999999 bytes, where 4"),
        (b"#12ab\n", "sent 2 bytes, where 4"),
        (b"#14abcdef\n", "runs on past its end"),
        (b"#0abcdef\n", "runs on past its end"),
        (b"#2-1\n", "header .* is damaged"),
        (b"#x\n", "header .* is damaged"),
        (b"1\n", "no binary block"),
        (b"x" * 100, "no binary block"),
        (b"#12ab;#10;#10;", "announces"),
    ],
)
def test_damaged_block_is_refused(reply, words):
    with hearing(reply) as scpi, pytest.raises(InstrumentError, match=rf"unit: 'DATA\?': .*{words}"):
        scpi.block("DATA?", 4)


@pytest.mark.parametrize("reply", [b"9.91E+37\n", b"nan\n", b"READY\n", b"\n" * 9])
def test_reply_that_is_no_value_is_refused(reply):
    with hearing(reply) as scpi, pytest.raises(InstrumentError, match=r"'VALUE\?'"):
        scpi.number("VALUE?")


def test_identification_skips_what_an_earlier_client_left():
    left = b"#14\xff,\x01,\n+0,+0,+1000,+1\n1\nMaker,Model,1,2\n"
    with hearing(left + b"Maker,Model,1,2\n1\n42\n") as scpi:
        assert scpi.identify(5.0) == "Maker,Model,1,2"
        assert scpi.number("VALUE?") == 42


def test_unasked_complaint_is_taken_for_an_entry_of_the_error_queue():
    with hearing(b'command error\n0,"No error"\n') as scpi:
        assert scpi.error_queue() == ["command error"]


def test_setting_that_reads_back_late_is_accepted():
    with hearing(b"1000\n1000\n10000\n") as scpi:
        assert scpi.offers("LENGth", 10_000)


@pytest.mark.parametrize("header", [b"#14", b"#18"])
def test_header_may_count_words_or_bytes(header):
    with hearing(header + b"\0\n" * 4 + b"\n\n") as scpi:
        assert scpi.block("DATA?", 8, may_count_words=True) == b"\0\n" * 4


def test_command_with_a_line_end_is_never_sent():
    with hearing(b"") as scpi, pytest.raises(InstrumentError, match="was not sent"):
        scpi.write("LABEL a\n*RST")


def test_silence_after_a_rejected_query_is_explained_from_the_error_queue():
    with emulated(instrument("keysight")) as bench:
        setup = Setup(bench.settings.instruments[0], 1.0, timeout_s=0.4)
        with closing(Scpi("unit", setup.open)) as scpi:
            scpi.read_errors = scpi.error_queue
            with pytest.raises(InstrumentError, match=r"':NOPE\?': no reply.*Undefined header"):
                scpi.query(":NOPE?")


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_digitizer_on_a_real_serial_device():
    with emulated(instrument("dataq"), gated=True) as bench, on_a_pty(bench.settings.instruments[0]) as entry:
        settings = bench.settings.model_copy(update={"instruments": (entry,)})
        with Readout(settings, CELLS, DURATION_S) as readout:
            assert_true_to_the_source(bench, readout.read(4), [0, 1])
