"""Instrument drivers, and what is needed to write one."""

from daq.drivers.layout import Layout
from daq.drivers.links import Link, LinkError, LinkTimeout
from daq.drivers.playback import Playback, TranscriptMismatch, play_back
from daq.drivers.protocol import Connection, Driver, Setup
from daq.drivers.registry import describe_drivers, load_driver
from daq.drivers.scope import Scope
from daq.drivers.scope_controls import State
from daq.drivers.scpi import Scpi
from daq.drivers.settings import EdgeSettings, InstrumentSettings
from daq.drivers.transcript import Transcript

__all__ = [
    "Connection",
    "Driver",
    "EdgeSettings",
    "InstrumentSettings",
    "Layout",
    "Link",
    "LinkError",
    "LinkTimeout",
    "Playback",
    "Scope",
    "Scpi",
    "Setup",
    "State",
    "Transcript",
    "TranscriptMismatch",
    "describe_drivers",
    "load_driver",
    "play_back",
]
