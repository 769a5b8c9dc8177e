"""Names and types of the HDF5 format (docs/formats.md), shared by its writer and reader."""

import numpy as np

from daq.raw_arrays import SCALING_FIELDS

FORMAT = "rydaq capture"
FORMAT_VERSION = 1
LIBVER = ("v110", "v110")  # the oldest format in which metadata and chunk indexes carry checksums
RECORDING = "recording"  # outcome of a placeholder: the data are still in the journal
CONTINUED = "continued"  # outcome of a part that has a successor
SCALING_DTYPE = np.dtype([*((name, "<f8") for name in SCALING_FIELDS), ("points", "<u4"), ("dtype", "S4")])
BLOCK_BYTES = 8 * 2**20  # rows are handled in blocks of about this size, whatever the file's length
MAX_BLOCK_ROWS = 1024
HDF5_OVERHEAD = 1.1  # of a finished part over its journal, at most
UNITS = {  # by the end of a dataset's name, spelled as UDUNITS does, which xarray and Panoply follow
    "_utc_ns": "nanoseconds since 1970-01-01T00:00:00Z",
    "_rad_s": "rad/s",
    "_hz": "Hz",
    "_deg": "degree",
    "_dbm": "dBm",
    "_m": "m",
}


def codes_path(cell: int) -> str:
    return f"traces/cell_{cell:04d}"


def block_rows(row_bytes: int) -> int:
    return max(1, min(MAX_BLOCK_ROWS, BLOCK_BYTES // row_bytes))
