"""Writes all of an HDF5 part but its rows: attributes, settings, steps, units and dimension scales."""

import io
import json
import math
from pathlib import Path

import h5py
import numpy as np

from daq.capture import hdf5_layout as layout
from daq.capture.journal import PartJournal
from daq.run import Ending, RunInfo
from daq.safe_files import sync_file, write_all


def write_placeholder(part: Path, run: RunInfo) -> None:
    """Claim the part's name with a file that tells any reader where the data are."""
    image = io.BytesIO()
    with h5py.File(image, "w", libver=layout.LIBVER) as file:
        reason = (
            "The data are in the .journal file beside this one. If no run is writing it, use `rydaq recover`."
        )
        _write_attributes(file, run, layout.RECORDING, reason)
    with part.open("xb", buffering=0) as target:
        write_all(target, image.getvalue())
        sync_file(target.fileno())


def fixed_text(text: str) -> np.ndarray:
    """Fixed length, because HDF5 keeps variable-length strings where no checksum covers them."""
    encoded = text.encode(errors="replace")
    return np.array(encoded, h5py.string_dtype("utf-8", max(1, len(encoded))))


def _write_attributes(file: h5py.File, run: RunInfo, outcome: str, reason: str) -> None:
    file.attrs["format"] = fixed_text(layout.FORMAT)
    file.attrs["format_version"] = layout.FORMAT_VERSION
    file.attrs["complete"] = outcome in ("finished", "stopped")
    file.attrs["outcome"] = fixed_text(outcome)
    file.attrs["reason"] = fixed_text(reason[:900])
    for name in ("run_id", "started_utc", "software_version"):
        file.attrs[name] = fixed_text(getattr(run, name))
    file.attrs["cells"] = run.cells
    file.attrs["simulated"] = run.simulated


def write_header(file: h5py.File, journal: PartJournal, ending: Ending | None) -> None:
    run = journal.run
    _write_attributes(file, run, *((ending.outcome, ending.reason) if ending else (layout.CONTINUED, "")))
    file.attrs["first_seq"] = journal.first_seq
    events = [event.model_dump() for event in journal.events]
    texts: dict[str, object] = {
        "bench": run.bench,
        "instruments": run.instruments,
        "metadata": run.metadata,
        "events": events,
    }
    texts["gaps"] = [gap.model_dump() for gap in journal.gaps]
    for name, value in texts.items():
        file.create_dataset(name, data=fixed_text(json.dumps(value, indent=1)).reshape(1), fletcher32=True)
    files = file.create_group("files")
    for name, data in journal.files.items():
        files.create_dataset(name, data=np.frombuffer(data, np.uint8), fletcher32=bool(data))
    file.create_dataset("snapshots/cell", data=np.arange(run.cells, dtype="<i4"), fletcher32=True)
    _name_axes(file["snapshots"], ("seq", "cell"))
    if marks := journal.marks:
        file.create_dataset(
            "steps/first_seq", None, "<i8", [mark.first_seq for mark in marks], fletcher32=True
        )
        for name in {name for mark in marks for name in mark.labels}:
            values = [mark.labels.get(name, math.nan) for mark in marks]
            file.create_dataset(f"steps/{name}", None, "<f8", values, fletcher32=True)
        _name_axes(file["steps"], ("first_seq",))
    if "truth" in file:
        _name_axes(file["truth"], ())


def _name_axes(group: h5py.Group, scales: tuple[str, ...]) -> None:
    """Dimension scales and units, by which viewers and xarray label the group's arrays."""
    for scale in scales:
        group[scale].make_scale(scale)
    for name, dataset in group.items():
        if units := next((units for end, units in layout.UNITS.items() if name.endswith(end)), None):
            dataset.attrs["units"] = fixed_text(units)
        if name not in scales:
            for axis, scale in zip(dataset.dims, scales, strict=False):
                axis.attach_scale(group[scale])
