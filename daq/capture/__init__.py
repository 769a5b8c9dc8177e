"""Crash-safe HDF5 captures. docs/formats.md describes the files."""

from daq.capture.gaps import Gap
from daq.capture.reader import Capture, is_capture, open_capture
from daq.capture.record import Record
from daq.capture.recovery import recover_capture
from daq.capture.settings import CaptureSettings
from daq.capture.steps import Step
from daq.capture.writer import CaptureWriter
from daq.run import Ending, RunInfo

__all__ = [
    "Capture",
    "CaptureSettings",
    "CaptureWriter",
    "Ending",
    "Gap",
    "Record",
    "RunInfo",
    "Step",
    "is_capture",
    "open_capture",
    "recover_capture",
]
