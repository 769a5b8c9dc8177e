"""National Instruments' TDMS files, through npTDMS, which also applies their scaling."""

import contextlib
import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from daq.traces.binary.failures import failures_worded
from daq.traces.entries import Entries, Name, check_size
from daq.traces.named import traces_of_entries
from daq.traces.tracefile import TraceFile

SIGNATURE = b"TDSm"
INDEX_SIGNATURE = b"TDSh"
_MOST_SCALES = 100  # a channel has two or three; the library would try billions if a damaged file said so


def read_tdms(path: Path) -> TraceFile:
    from nptdms import TdmsFile

    entries: Entries = {}
    notes: list[str] = []
    # From an open file, so that a stale .tdms_index beside it is not trusted.
    with _complaints_noted(path, notes), failures_worded(path), path.open("rb") as stream:
        groups = TdmsFile.read_metadata(stream).groups()
        check_size(path, sum(len(channel) for group in groups for channel in group.channels()))
        stream.seek(0)
        file = TdmsFile.read(stream)
        _add_properties(entries, (), file.properties)
        for group in file.groups():
            _add_properties(entries, (group.name,), group.properties)
            for channel in filter(len, group.channels()):
                name = (group.name, channel.name)
                _add_properties(entries, name, channel.properties)
                values = channel[:]
                if values.dtype.kind == "M":
                    values, entries[(*name, "unit")] = (values - values[0]) / np.timedelta64(1, "s"), "s"
                if values.dtype.kind in "fiu":
                    entries[name] = values
    if file.file_status.incomplete_final_segment:
        notes = [
            f"{path} is truncated, as when LabVIEW is stopped while it writes; "
            "the samples before the cut were read"
        ]
    return traces_of_entries(path, "TDMS", entries, notes)


def _add_properties(entries: Entries, owner: Name, properties: dict[str, object]) -> None:
    for key, value in properties.items():
        if key == "NI_Number_Of_Scales" and float(str(value)) > _MOST_SCALES:
            raise ValueError(f"it declares {value} scales")
        if isinstance(value, str | int | float):
            entries[(*owner, key)] = value if isinstance(value, str) else np.array(float(value))


@contextlib.contextmanager
def _complaints_noted(path: Path, notes: list[str]) -> Iterator[None]:
    """The library only logs what it cannot handle, such as a scale of an unknown kind."""

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            notes.append(f"{path}: {record.getMessage()}")
        return False

    loggers = [
        logging.getLogger(name)
        for name in list(logging.root.manager.loggerDict)
        if name.startswith("nptdms.")
    ]
    for logger in loggers:
        logger.addFilter(note)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(note)
