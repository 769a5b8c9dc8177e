"""Records every byte exchanged with a bench, as JSON Lines. docs/instruments.md gives the format."""

import json
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from typing import Any, TextIO, TypeVar

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from daq.drivers.links import Link, LinkError, LinkOpener, LinkSpec, LinkTimeout, open_link
from daq.drivers.protocol import Setup
from daq.drivers.settings import EdgeSettings, InstrumentSettings
from daq.settings import Settings
from daq.waveforms import Waveforms

FORMAT = "rydaq-transcript"
FORMAT_VERSION = 1
COMMAND_SET = 2  # raised whenever a driver of ours changes what it sends
_Result = TypeVar("_Result")


class RecordedSetup(Settings):
    """The part of a Setup that decides what a driver sends."""

    instrument: InstrumentSettings
    edge: EdgeSettings
    duration_s: PositiveFloat
    batch_sweeps: PositiveInt
    timeout_s: float = Field(gt=0, le=600)
    gated: bool
    period_s: PositiveFloat | None
    batch_s: PositiveFloat | None = None


def summarise(waveforms: Mapping[int, Waveforms]) -> dict[str, list[float]]:
    """By channel: sweeps, points, t0_s, dt_s, and the volts of the very first and last sample."""
    return {
        str(channel): [
            *each.codes.shape,
            each.t0_s,
            each.dt_s,
            *np.nan_to_num(each.volts.flat[[0, -1]]).tolist(),
        ]
        for channel, each in waveforms.items()
    }


class Transcript:
    """Give one to a Readout. Each line is flushed, so a hang or a crash leaves all that came before."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        self._lock = threading.Lock()
        self._started = time.monotonic()
        header = {"format": FORMAT, "version": FORMAT_VERSION, "software_version": version("rydaq")}
        self._write(header | {"command_set": COMMAND_SET})

    def watch(self, setup: Setup) -> Setup:
        """The same set-up, with links that are recorded."""
        name = setup.instrument.name
        self.note(
            name, "setup", RecordedSetup.model_validate(setup, from_attributes=True).model_dump(mode="json")
        )
        return replace(setup, opener=self.opener(name), clock=partial(self._read_clock, name))

    def opener(self, name: str) -> LinkOpener:
        """Opens links that are recorded under this name."""
        return lambda spec: _RecordedLink(
            spec, lambda event, data: self.note(name, event, data, spec.resource)
        )

    def note_result(self, name: str, waveforms: Mapping[int, Waveforms]) -> None:
        """Record what a driver made of a read-out."""
        self.note(name, "result", summarise(waveforms))

    def note(self, name: str, event: str, data: Any, resource: str | None = None) -> None:
        """Record one event."""
        time_s = round(time.monotonic() - self._started, 6)
        self._write({"time_s": time_s, "name": name, "resource": resource, "event": event, "data": data})

    def _read_clock(self, name: str) -> float:
        self.note(name, "clock", now_s := round(time.monotonic() - self._started, 6))
        return now_s

    def _write(self, record: dict[str, Any]) -> None:
        with self._lock:
            self._file.write(json.dumps(record) + "\n")
            self._file.flush()


class _RecordedLink:
    def __init__(self, spec: LinkSpec, note: Callable[[str, str], None]) -> None:
        self._note = note
        note("open", "")
        self._link: Link = self._watched(lambda: open_link(spec))

    def write(self, data: bytes) -> None:
        self._note("sent", data.decode("latin-1"))
        self._watched(lambda: self._link.write(data))

    def read_line(self) -> bytes:
        return self._received(self._link.read_line)

    def read_exactly(self, count: int) -> bytes:
        return self._received(lambda: self._link.read_exactly(count))

    def read_waiting(self) -> bytes:
        return self._received(self._link.read_waiting)

    def close(self) -> None:
        self._link.close()

    def _received(self, read: Callable[[], bytes]) -> bytes:
        if data := self._watched(read):
            self._note("received", data.decode("latin-1"))
        return data

    def _watched(self, operation: Callable[[], _Result]) -> _Result:
        try:
            return operation()
        except LinkError as error:
            self._note("timeout" if isinstance(error, LinkTimeout) else "broken", str(error))
            raise
