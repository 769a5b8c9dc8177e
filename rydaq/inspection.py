"""What a file holds, as `rydaq inspect` shows it."""

from pathlib import Path
from typing import Any

from daq.capture import open_capture
from daq.capture.summary import describe_capture
from daq.traces import describe_traces
from rydaq.spectra.recordings import holds_capture


def inspect_file(path: str | Path, *, verify: bool = False) -> dict[str, Any]:
    """The facts of a capture or a trace file, with a list of `warnings`.

    `verify` also reads a capture's raw traces, to check them.
    """
    if holds_capture(path):
        return describe_capture(open_capture(path, allow_interrupted=True), verify)
    return describe_traces(path)
