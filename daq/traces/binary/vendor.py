"""The makers' binary formats that the RigolWFM library reads, with its known faults mended or voiced."""

from pathlib import Path
from typing import Any

import numpy as np

from daq.errors import InputError
from daq.traces.binary import siglent, tektronix
from daq.traces.binary.channels import traces_in_time, unchecked_scale
from daq.traces.binary.failures import failures_worded
from daq.traces.text import read_bytes
from daq.traces.tracefile import TraceFile

_KEYSIGHT_SUFFIXES = {1: "", 2: " Max", 3: " Min"}  # by buffer type; the other types are not analog
_KEYSIGHT_HERTZ = 6

# Families for which the library follows a description, and has no file of a real scope among its tests.
_UNCHECKED = {"6", "7", "8", "Siglent", "Yokogawa", "yokogawa_wvf"}


def read_vendor_binary(path: Path) -> TraceFile:
    from RigolWFM import wfm

    data = read_bytes(path)
    with failures_worded(path):
        if traces := siglent.read_siglent(path, data) or tektronix.read_wfm(path, data):
            return traces
        try:
            family = "Siglent" if siglent.is_version_4(data) else wfm.detect_model(str(path))
        except wfm.Parse_WFM_Error:
            family = None
        # The library's test for Siglent's oldest layout passes almost any file with many zeros.
        if family in (None, "SiglentOld"):
            raise InputError(f"{path} is neither text nor a binary trace format that rydaq knows")
        if family == "Keysight":
            return _read_keysight(path, data)
        if family == "5" and data.count(b"RG01") > 1 and int.from_bytes(data[4:8], "little") != len(data):
            raise InputError(f"{path} holds raw codes with no scale, as some MSO5000 firmware saves; use CSV")
        return _read_by_library(path, family, wfm.Wfm.from_file(str(path), family))


def _read_by_library(path: Path, family: str, record: Any) -> TraceFile:
    analog = [channel for channel in record.channels if channel.volts is not None and len(channel.volts)]
    notes = []
    if family == "Z":
        notes.append(
            f"{path}: a DS1000Z .wfm file lacks the scope's calibration, so its volts may be 15% and a "
            "division off; a fit does not depend on that, but for true volts save CSV"
        )
    elif family in _UNCHECKED and record.header_name != "Siglent V4.0":
        notes.append(unchecked_scale(path, record.header_name))
    if family in ("B", "C"):  # the library spreads n samples over n intervals
        for channel in analog:
            channel.times = channel.times[0] + channel.seconds_per_point * np.arange(len(channel.times))
    channels = {channel.name.replace(" ", ""): [channel.volts] for channel in analog}
    axes = [np.asarray(channel.times, np.float64) for channel in analog]
    return traces_in_time(path, f"{record.header_name} binary", axes, channels, notes)


def _read_keysight(path: Path, data: bytes) -> TraceFile:
    """With the library's bare parser, as its front end refuses segments and turns NaN into 0 V."""
    from RigolWFM.agilent_agxx_bin import AgilentAgxxBin

    axes: dict[tuple[float, float, int], np.ndarray] = {}
    channels: dict[str, list[np.ndarray]] = {}
    for waveform in AgilentAgxxBin.from_bytes(data).waveforms:
        header = waveform.wfm_header
        for buffer in waveform.buffers:
            suffix = _KEYSIGHT_SUFFIXES.get(buffer.data_header.buffer_type)
            if suffix is not None and header.x_units != _KEYSIGHT_HERTZ and buffer.data_raw:
                volts = np.frombuffer(buffer.data_raw, "<f4")
                channels.setdefault(header.waveform_label.strip() + suffix, []).append(volts)
                times_s = header.x_origin + header.x_increment * np.arange(len(volts))
                axes.setdefault((header.x_origin, header.x_increment, len(volts)), times_s)
    return traces_in_time(path, "Keysight binary", list(axes.values()), channels)
