"""Files that labs already have: oscilloscope exports, trace arrays, and tables of snapshots or angles."""

from daq.traces.angles import AngleTable, read_angle_list, read_angle_table
from daq.traces.arrays import read_arrays
from daq.traces.formats import describe_traces, read_traces
from daq.traces.snapshots import read_snapshot_table
from daq.traces.text import read_text
from daq.traces.tracefile import TraceFile

__all__ = [
    "AngleTable",
    "TraceFile",
    "describe_traces",
    "read_angle_list",
    "read_angle_table",
    "read_arrays",
    "read_snapshot_table",
    "read_text",
    "read_traces",
]
