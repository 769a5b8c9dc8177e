"""DATAQ serial digitizers. They have no trigger, so their stream is cut into sweeps by a sync input."""

import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from daq.drivers.conversation import UNREACHABLE
from daq.drivers.links import Link, LinkError, LinkTimeout, is_visa, replies_within
from daq.drivers.patience import patience
from daq.drivers.protocol import Connection, Setup
from daq.drivers.sync import Sync
from daq.limits import MAX_BLOCK_BYTES
from daq.waveforms import Waveforms

_CLOCK_HZ = 60_000_000
_MAX_DIVISOR = 65_535
_MAX_DECIMATION = 512
_MIN_POINTS = 16
_INPUTS = {"1100": 4, "2108": 8, "4108": 8}
_RANGES_V = (10.0, 5.0, 2.0, 1.0, 0.5, 0.2)  # by range code, which only the DI-4108 has
_PACKET_CODE, _PACKET_BYTES = 2, 64
_LAST_POINT, _AVERAGE = 0, 1  # what it reports of the samples that it decimates
_RAIL = 32_752  # the highest code of a 12-bit model
_QUIET_READS = 10
_POLL_S = 0.02  # about how long one read of the link waits
_OVERFLOW = re.compile(rb"stop 01[\r\0]*\Z")
_STOP_ECHO = re.compile(rb"stop ?\r\0*\Z")
_MARK_ECHO = re.compile(rb"info 0 DATAQ ?\r\0*\Z")
_PROMPT_ECHO_S = 0.3
_log = logging.getLogger(__name__)
_LOST = "bytes were lost on the serial line, or the sync signal is not a periodic square wave"


class Dataq:
    description = "DATAQ DI-2108, DI-4108 and DI-1100 digitizers, over a serial port"
    checked_against = "its emulator only; no hardware"

    def __init__(self, setup: Setup) -> None:
        setup.refuse_keys("stepping", "setup_commands")
        settings = setup.instrument
        if settings.trigger_channel is None:
            raise setup.refuse("trigger_channel must name the input that carries the sweep's sync signal")
        if is_visa(settings.resource):
            raise setup.refuse(f"resource = {settings.resource!r} must be a serial port, like 'COM3'")
        options = dict(settings.options)
        self._rate_is_total = options.pop("rate_is_total", False)
        if options or not isinstance(self._rate_is_total, bool):
            raise setup.refuse(f"options = {settings.options} may hold only rate_is_total, true or false")
        self._setup = setup
        self._inputs = [settings.trigger_channel, *sorted(settings.channels)]  # the order within a scan
        self._link: Link | None = None
        self._stream = bytearray()
        self._reader: threading.Thread | None = None
        self._reading = threading.Event()
        self._failure: LinkError | None = None

    def connect(self) -> Connection:
        """Stop any stream, identify the unit, and set its inputs and rate."""
        with self._talking("connect"):
            self._link = self._setup.open(line_end="\r")
        self._send("")  # ends half a command that an earlier client may have left in its buffer
        self._stop()  # an earlier client may have left it streaming
        model, firmware, serial = (self._command(f"info {number}") for number in (1, 2, 6))
        if max(self._inputs) > _INPUTS.get(model, 0):
            problem = f"it is a DI-{model}, for which this driver knows no channel {max(self._inputs)}"
            raise self._setup.error("info 1", problem, "the bench file is for another model")
        range_code = self._range_code() if model == "4108" else 0
        self._volts_per_code = _RANGES_V[range_code] / 32768
        self._command("encode 0")
        self._command(f"ps {_PACKET_CODE}")
        # The sync comes first: a DI-1100 mixes digital bits into that entry, and there they do no harm.
        for position, channel in enumerate(self._inputs):
            self._command(f"slist {position} {channel - 1 + (range_code << 8 if position else 0)}")
        self._set_rate(model)
        self._set_filters()
        return Connection(f"DATAQ,DI-{model},{serial},{firmware}", self._setup.batch_sweeps, "start")

    def arm(self, sweeps: int) -> bool:
        """Start the stream, and wait for its first bytes."""
        if self._reader is not None:
            self._stop()
        self._sweeps, self._stream = sweeps, bytearray()
        self._send("start")
        self._reading.set()
        self._reader = threading.Thread(target=self._read_stream, name="dataq", daemon=True)
        self._reader.start()
        for _ in patience(self._setup.timeout_s + _PACKET_BYTES * self._dt_s):
            if self._stream or self._failure:
                return True
        raise self._setup.error(
            "start", "no data came (acquisition.timeout_s sets the wait)", "the unit is hung"
        )

    def finished(self) -> bool:
        """Whether the stream holds enough sweeps."""
        scans = self._scans()
        starts = self._sync(scans).starts
        # Where the sync runs on, an edge after the last sweep shows that none of it was lost.
        edges = self._sweeps if self._setup.gated else max(self._sweeps + 1, 3)
        return len(starts) >= edges and bool(starts[self._sweeps - 1] + self._points <= len(scans))

    def fetch(self) -> dict[int, Waveforms]:
        """Stop the stream, check it, and cut it into sweeps."""
        self._stop()
        if all(len(self._stream) % size for size in (2 * len(self._inputs), _PACKET_BYTES)):
            raise self._setup.error("stop", "the stream ends within a scan", _LOST)
        scans = self._scans()
        sync = self._sync(scans)
        self._check_period(sync.period)
        rows = sync.starts[: self._sweeps, None] + np.arange(self._points)
        return {
            channel: Waveforms(
                scans[rows, column].astype(np.int16, copy=False),
                t0_s=self._dt_s / 2,  # the edge lies somewhere before the first sample
                dt_s=self._dt_s,
                volts_per_code=self._volts_per_code,
                clip_low=-_RAIL,
                clip_high=_RAIL,
            )
            for column, channel in enumerate(self._inputs)
            if column
        }

    def close(self) -> None:
        """Stop the stream and close the port. This never raises."""
        streaming = self._end_reading()
        if self._link is not None:
            with suppress(LinkError):
                if streaming:
                    self._link.write(b"stop\r")
            self._link.close()
            self._link = None

    def _range_code(self) -> int:
        peak_v = max(map(abs, self._setup.instrument.range_v or (10.0,)))
        return max((code for code, range_v in enumerate(_RANGES_V) if range_v >= peak_v), default=0)

    def _set_rate(self, model: str) -> None:
        setup, entries = self._setup, len(self._inputs)
        per_scan = entries if self._rate_is_total else 1
        ticks = _CLOCK_HZ * setup.duration_s / setup.instrument.points / per_scan
        decimation = 1 if model == "1100" else min(math.ceil(ticks / _MAX_DIVISOR), _MAX_DECIMATION)
        fastest = 3000 if model == "1100" else 375 * entries // per_scan
        divisor = min(max(round(ticks / decimation), fastest), _MAX_DIVISOR)
        self._dt_s = divisor * decimation * per_scan / _CLOCK_HZ
        self._points = int(setup.duration_s / self._dt_s + 1e-6)
        if self._points < _MIN_POINTS:
            problem = f"its fastest rate gives {self._points} points in a sweep of {setup.duration_s:g} s"
            raise setup.error(f"srate {divisor}", problem, "sweep.duration_s is too short for this digitizer")
        self._command(f"srate {divisor}")
        if model != "1100":
            self._command(f"dec {decimation}")
            self._command("deca 1")
        else:
            self._command_if_known("deca 1")  # later firmware has it, and keeps an earlier client's value

    def _set_filters(self) -> None:
        """An earlier client may have chosen maxima or minima. Averaging would smear the sync's edges."""
        for position, channel in enumerate(self._inputs):
            if not self._command_if_known(f"filter {channel - 1} {_AVERAGE if position else _LAST_POINT}"):
                return

    def _command_if_known(self, command: str) -> bool:
        assert self._link is not None
        self._send(command)
        with self._talking(command), suppress(LinkTimeout), replies_within(_PROMPT_ECHO_S):
            if command.encode("ascii") in self._link.read_line():
                return True
        _log.debug("%s does not take %r", self._setup.instrument.name, command)
        self._stop()  # which also takes in an echo that was merely late
        return False

    def _check_period(self, samples: float | None) -> None:
        if samples is None:
            return
        period_s, expected_s = samples * self._dt_s, self._setup.period_s
        if samples < 0.99 * self._points - 1 or (expected_s and abs(period_s / expected_s - 1) > 0.1):
            raise self._setup.error(
                "srate",
                f"at the rate that was set, the sync repeats every {period_s:.4g} s, which does not suit "
                "trigger.period_s and sweep.duration_s",
                "one of those is wrong, or the unit shares its rate among inputs (options.rate_is_total)",
            )

    def _scans(self) -> np.ndarray:
        stream = bytes(self._stream)
        if _OVERFLOW.search(stream[-16:]) or len(stream) > MAX_BLOCK_BYTES:
            raise self._setup.error(
                "start", "its buffer overflowed", "the host read too slowly; lower points"
            )
        if self._failure:
            raise self._setup.error("start", f"the stream broke off ({self._failure})", UNREACHABLE)
        entries = len(self._inputs)
        return np.frombuffer(stream, "<i2", len(stream) // (2 * entries) * entries).reshape(-1, entries)

    def _sync(self, scans: np.ndarray) -> Sync:
        edge = self._setup.edge
        signal = scans[:, 0] * np.float32(_RANGES_V[0] / 32768) - np.float32(edge.level_v)
        sync = Sync(signal if edge.slope == "rising" else -signal)
        if flaw := sync.flaw():
            raise self._setup.error("start", flaw, _LOST)
        return sync

    def _read_stream(self) -> None:
        """In a thread of its own, as the unit's buffer is small and the caller may be busy."""
        assert self._link is not None
        try:
            while self._reading.is_set() and len(self._stream) <= MAX_BLOCK_BYTES:
                self._stream += self._link.read_waiting()
        except LinkError as error:
            self._failure = error

    def _end_reading(self) -> bool:
        reader, self._reader = self._reader, None
        self._reading.clear()
        if reader is not None:
            reader.join()
        return reader is not None

    def _stop(self) -> None:
        """Take in what is still on its way. The echo of a query marks the true end of the stream."""
        self._end_reading()
        self._send("stop")
        self._drain("stop", _STOP_ECHO, _QUIET_READS)
        self._send("info 0")
        if not self._drain("info 0", _MARK_ECHO, math.inf):
            problem = "no echo came (acquisition.timeout_s sets the wait)"
            raise self._setup.error("info 0", problem, "it is no DATAQ unit, or not in CDC mode")
        for echo in (_MARK_ECHO, _STOP_ECHO):
            if found := echo.search(self._stream[-32:]):
                del self._stream[-len(found[0]) :]

    def _drain(self, command: str, echo: re.Pattern[bytes], max_quiet_reads: float) -> bool:
        assert self._link is not None
        quiet_reads = 0
        for _ in range(math.ceil(self._setup.timeout_s / _POLL_S)):
            with self._talking(command):
                self._stream += (data := self._link.read_waiting())
            quiet_reads = 0 if data else quiet_reads + 1
            if echo.search(self._stream[-32:]) or quiet_reads >= max_quiet_reads:
                return True
        return False

    def _command(self, command: str) -> str:
        """Send a command, check its echo, and return what the unit added to it."""
        assert self._link is not None
        self._send(command)
        with self._talking(command, "it does not know the command, or is hung"):
            echo = self._link.read_line().replace(b"\0", b"").decode("latin-1").strip()
        if not f"{echo} ".startswith(f"{command} "):
            raise self._setup.error(
                command, f"the echo is {echo[:60]!r}", "it rejected or changed the setting"
            )
        return echo[len(command) :].strip()

    def _send(self, command: str) -> None:
        assert self._link is not None
        with self._talking(command):
            self._link.write(f"{command}\r".encode("ascii"))

    @contextmanager
    def _talking(self, command: str, cause: str = UNREACHABLE) -> Iterator[None]:
        try:
            yield
        except LinkError as error:
            key = "; acquisition.timeout_s sets the wait" if isinstance(error, LinkTimeout) else ""
            raise self._setup.error(command, f"the port failed ({error}{key})", cause) from error
