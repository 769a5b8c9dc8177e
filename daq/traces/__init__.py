"""Files that labs already have: oscilloscope exports, trace arrays, and tables of snapshots or angles."""

from daq.traces.angles import AngleTable, read_angle_list, read_angle_table
from daq.traces.arrays import read_arrays
from daq.traces.binary.hdf5 import is_foreign_hdf5
from daq.traces.formats import describe_traces, read_traces
from daq.traces.ramp import against_ramp
from daq.traces.snapshots import read_snapshot_table
from daq.traces.text import read_text
from daq.traces.tracefile import TraceFile

__all__ = [
    "AngleTable",
    "TraceFile",
    "against_ramp",
    "describe_traces",
    "is_foreign_hdf5",
    "read_angle_list",
    "read_angle_table",
    "read_arrays",
    "read_snapshot_table",
    "read_text",
    "read_traces",
]
