"""Runs drivers against a transcript in place of their instruments."""

import json
import math
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from daq.drivers.links import LinkError, LinkSpec, LinkTimeout
from daq.drivers.protocol import Driver, Setup
from daq.drivers.reenactment import Reenactment
from daq.drivers.registry import load_driver
from daq.drivers.transcript import COMMAND_SET, FORMAT, FORMAT_VERSION, RecordedSetup, summarise
from daq.errors import InputError, InstrumentError, RunError
from daq.waveforms import Waveforms

_MAX_WAIT_S = 10.0


class _Event(NamedTuple):
    kind: str
    data: bytes
    time_s: float


class TranscriptMismatch(RunError):
    """A driver sent something other than what the transcript holds."""


@dataclass
class Playback:
    """What one instrument's driver makes of the transcript today, beside what it made of it then."""

    identity: str | None = None
    waveforms: list[Mapping[int, Waveforms]] = field(default_factory=list)
    error: str | None = None
    recorded: list[dict[str, list[float]]] = field(default_factory=list)

    @property
    def agrees(self) -> bool:
        """Whether every result of then is reproduced. A mended driver may get further than it did."""
        return len(self.waveforms) >= len(self.recorded) and all(
            new.keys() == old.keys() and np.allclose([new[key] for key in old], list(old.values()), 1e-9, 0)
            for new, old in zip(map(summarise, self.waveforms), self.recorded, strict=False)
        )


def play_back(path: Path | str) -> dict[str, Playback]:
    """By instrument name. It opens no connection."""
    header, *events = _read_records(Path(path))
    is_older = header.get("command_set") != COMMAND_SET
    try:
        names = [event["name"] for event in events if event["event"] == "setup"]
        scripts = {
            name: _Script([event for event in events if event["name"] == name], is_older) for name in names
        }
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{path}: the transcript is damaged ({' '.join(str(error).split())[:200]})"
        ) from error
    return {name: script.play() for name, script in scripts.items()}


def _read_records(path: Path) -> list[dict[str, Any]]:
    from daq.traces import read_text

    records = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        try:
            records += [json.loads(line)] if line.strip() else []
        except ValueError:
            raise InputError(f"{path}: line {number} is not JSON, so this is no whole transcript") from None
    header = records[0] if records and isinstance(records[0], dict) else {}
    if header.get("format") != FORMAT:
        raise InputError(f"{path} is not a transcript of `rydaq doctor`")
    if header.get("version") != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {header.get('version')!r}; this rydaq reads {FORMAT_VERSION}"
        )
    return records


class _Script:
    def __init__(self, events: list[dict[str, Any]], is_older: bool) -> None:
        recorded = dict(RecordedSetup.model_validate(events[0]["data"]))
        self._setup = Setup(**recorded, opener=self._open, clock=time.monotonic if is_older else self._clock)
        self._armings = [int(each["data"] or 0) for each in events if each["event"] in ("arm", "gate-test")]
        self._results = [event["data"] for event in events if event["event"] == "result"]
        self._clock_readings = deque(float(each["data"]) for each in events if each["event"] == "clock")
        self._traffic: dict[str, deque[_Event]] = {}
        for event in (event for event in events if event["resource"]):
            entry = _Event(event["event"], event["data"].encode("latin-1", "replace"), float(event["time_s"]))
            self._traffic.setdefault(event["resource"], deque()).append(entry)
        self._reenactments = {each: Reenactment(events, each) for each in self._traffic if is_older}
        self._abandoned = _abandoned_armings(events)

    def play(self) -> Playback:
        playback = Playback(recorded=self._results)
        with closing(load_driver(self._setup.instrument.driver)(self._setup)) as driver:
            try:
                playback.identity = driver.connect().identity
                for phase, sweeps in enumerate(self._armings, 1):
                    for reenactment in self._reenactments.values():
                        reenactment.phase = phase
                    if not sweeps:  # the gate's test
                        driver.arm(1)
                        driver.finished()
                    elif phase in self._abandoned:
                        self._await_in_vain(driver, sweeps, self._abandoned[phase])
                    else:
                        playback.waveforms.append(self._acquire(driver, sweeps))
            except InstrumentError as error:
                playback.error = str(error)
        return playback

    def _clock(self) -> float:
        return self._clock_readings.popleft() if self._clock_readings else math.inf

    def _next_time_s(self) -> float:
        """When the driver did what it is about to do."""
        return min((traffic[0].time_s for traffic in self._traffic.values() if traffic), default=math.inf)

    def _await_in_vain(self, driver: Driver, sweeps: int, until_s: float) -> None:
        driver.arm(sweeps)
        deadline = time.monotonic() + _MAX_WAIT_S
        while not self._reenactments and self._next_time_s() < until_s and time.monotonic() < deadline:
            driver.finished()

    def _acquire(self, driver: Driver, sweeps: int) -> Mapping[int, Waveforms]:
        driver.arm(sweeps)
        deadline = time.monotonic() + _MAX_WAIT_S
        while not driver.finished():
            if time.monotonic() > deadline:
                raise self._setup.error(
                    "arm", "the transcript holds no complete acquisition", "no trigger came"
                )
            time.sleep(0.001)
        return driver.fetch()

    def _open(self, spec: LinkSpec) -> "_PlayedLink":
        if spec.resource in self._reenactments:
            return _ReenactedLink(spec, self._reenactments[spec.resource])
        return _ExactLink(self._setup.instrument.name, spec, self._traffic.get(spec.resource, deque()))


def _abandoned_armings(events: list[dict[str, Any]]) -> dict[int, float]:
    """By their number, when each ended that was given up for a smaller batch."""
    marks = [each for each in events if each["event"] in ("arm", "gate-test", "abandoned")]
    numbers = accumulate(each["event"] != "abandoned" for each in marks)
    pairs = zip(numbers, marks, strict=True)
    return {number: float(each["time_s"]) for number, each in pairs if each["event"] == "abandoned"}


class _PlayedLink(ABC):
    """Replies are one stream of bytes, so a driver may read them in other pieces than it did."""

    def __init__(self, spec: LinkSpec) -> None:
        self._line_end = spec.line_end[-1].encode("ascii")
        self._received = bytearray()

    @abstractmethod
    def write(self, data: bytes) -> None: ...

    @abstractmethod
    def _raise_recorded_failure(self) -> None: ...

    def read_line(self) -> bytes:
        return self.read_exactly(self._received.find(self._line_end) + 1 or len(self._received) + 1)

    def read_exactly(self, count: int) -> bytes:
        if count > len(self._received):
            self._raise_recorded_failure()
            raise LinkTimeout
        data = bytes(self._received[:count])
        del self._received[:count]
        return data

    def read_waiting(self) -> bytes:
        if not self._received:
            self._raise_recorded_failure()
            time.sleep(0.001)
        return self.read_exactly(len(self._received))

    def close(self) -> None:
        self._received.clear()


class _ReenactedLink(_PlayedLink):
    def __init__(self, spec: LinkSpec, reenactment: Reenactment) -> None:
        super().__init__(spec)
        self._reenactment, self._failure = reenactment, reenactment.opening_failure
        self._raise_recorded_failure()

    def write(self, data: bytes) -> None:
        self._raise_recorded_failure()
        reply, self._failure = self._reenactment.respond(data)
        self._received += reply

    def _raise_recorded_failure(self) -> None:
        failure, self._failure = self._failure, None
        if failure:
            raise failure


class _ExactLink(_PlayedLink):
    def __init__(self, name: str, spec: LinkSpec, traffic: deque[_Event]) -> None:
        super().__init__(spec)
        self._name, self._traffic = name, traffic
        self._expect("open", b"")
        self._raise_recorded_failure()

    def write(self, data: bytes) -> None:
        self._expect("sent", data)

    def _expect(self, kind: str, data: bytes) -> None:
        self._raise_recorded_failure()
        if not self._traffic:
            raise LinkError("the transcript ends here")
        if (recorded := self._traffic.popleft()[:2]) != (kind, data):
            self._traffic.clear()
            raise TranscriptMismatch(
                f"{self._name}: the driver did {(kind, data)}; the transcript has {recorded}"
            )
        while self._traffic and self._traffic[0][0] == "received":
            self._received += self._traffic.popleft()[1]

    def _raise_recorded_failure(self) -> None:
        if self._traffic and self._traffic[0][0] in ("timeout", "broken"):
            kind, text, _ = self._traffic.popleft()
            raise LinkTimeout if kind == "timeout" else LinkError(text.decode("latin-1"))
