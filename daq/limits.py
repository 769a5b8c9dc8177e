"""Sizes far above real use. Input past them is refused before memory is allocated for it."""

MAX_CELLS = 4096
MAX_POINTS = 10_000_000  # per trace
MAX_BLOCK_BYTES = 512 * 2**20  # one binary reply of an instrument
MAX_MESSAGE_BYTES = 16 * 2**20  # one frame of the stream
MAX_ARRAY_BYTES = 2 * 2**30  # an array that a file declares and that must be read whole
MAX_CALIBRATION_BYTES = 64 * 2**20  # a calibration or dictionary file
MAX_STORED_BYTES = 4 * MAX_CALIBRATION_BYTES  # all the files that one capture stores
MAX_BENCH_FILE_BYTES = 4 * 2**20
MAX_STEPS = 10_000  # values in a range such as -15:15:1, and so the steps of a scan
