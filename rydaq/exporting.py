"""A capture's fields as a table for a spreadsheet."""

import csv
import io
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from daq.capture import is_capture
from daq.errors import InputError
from daq.ranges import OFF_DBM
from daq.safe_files import atomic_write
from daq.snapshot import Status, has_value
from rydaq.measurement import Measurement, load

_QUANTITIES = ("field_v_per_m", "field_sigma_v_per_m", "field_systematic_v_per_m")
_WORDS = np.array([status.word for status in Status], object)


def export_fields(
    data: str | Path | Measurement,
    out: str | Path,
    overwrite: bool = False,
    progress: Callable[[int], object] = lambda snapshots: None,
) -> None:
    """Write a CSV file with a row for each snapshot, and each cell's field, errors and status in columns.

    `progress` is told how many more snapshots are done.
    """
    data, out = data if isinstance(data, Measurement) else load(data), Path(out)
    if (out.is_file() and is_capture(out)) or out.suffix.lower() in (
        ".h5",
        ".xlsx",
        ".npz",
        ".npy",
        ".nc",
        ".mat",
        ".json",
    ):
        raise InputError(f"{out}: fields are exported as CSV, so give a name that ends in .csv")
    per_cell = [f"{name}_{cell}" for cell in range(data.cells) for name in (*_QUANTITIES, "status")]
    with atomic_write(out, overwrite) as file, io.TextIOWrapper(file, "utf-8", newline="") as text:
        writer = csv.writer(text)
        writer.writerow(["snapshot", "time_utc", "time_s", *data.label_names, *per_cell])
        start = data[:1].time_utc
        for block in data.blocks():
            writer.writerows(zip(*_columns(block, start), strict=True))
            progress(len(block))


def _columns(block: Measurement, start: np.ndarray) -> Iterator[list]:
    times = block.time_utc
    yield block.snapshot.tolist()
    yield np.where(np.isnat(times), "", np.datetime_as_string(times, "us", "UTC")).tolist()
    yield _numbers((times - start) / np.timedelta64(1, "s"), ".6f")
    for values in block.labels.values():
        yield [
            "off" if value == OFF_DBM else text
            for value, text in zip(values, _numbers(values, ".10g"), strict=True)
        ]
    valued = has_value(block.rabi_rad_s, block.status)
    for cell in range(block.cells):
        for name in _QUANTITIES:
            yield _numbers(np.where(valued[:, cell], getattr(block, name)[:, cell], np.nan), ".7g")
        yield _WORDS[block.status[:, cell]].tolist()


def _numbers(values: np.ndarray, form: str) -> list[str]:
    return [format(value, form) if value == value else "" for value in values.tolist()]
