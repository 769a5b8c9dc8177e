"""The room that is left for a capture."""

import shutil
from pathlib import Path

from daq.errors import RunError


class DiskNearlyFull(RunError):
    """Nothing more is taken, and there is still room to close the capture."""


def free_bytes(folder: Path) -> int | None:
    """None if the file system does not tell: some network shares fail, or report a size of 0."""
    try:
        usage = shutil.disk_usage(folder)
    except OSError:
        return None
    return usage.free if usage.free or usage.total else None


def check_room(path: Path, needed_bytes: float, min_free_mb: float) -> None:
    free, needed_mb = free_bytes(path.parent), needed_bytes / 1e6 + min_free_mb
    if free is not None and free / 1e6 < needed_mb:
        raise DiskNearlyFull(
            f"the disk of {path} is nearly full: {free / 1e6:,.0f} MB are free, and "
            f"{needed_mb:,.0f} MB are needed to go on (capture.min_free_mb = {min_free_mb:g})"
        )
