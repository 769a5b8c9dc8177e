"""Turns a journal into a finished HDF5 part."""

import io
import json
import math
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from daq.capture import hdf5_layout as layout
from daq.capture.hdf5_header import fixed_text, write_header
from daq.capture.hdf5_reader import Hdf5Part
from daq.capture.journal import PartJournal
from daq.capture.paths import scratch_path
from daq.capture.record import Record, fit_arrays
from daq.errors import RunError
from daq.raw_arrays import SNAPSHOT_DTYPES, Arrays, scaling_of
from daq.run import Ending
from daq.safe_files import is_held, move_into_place, remove, sync_file
from daq.snapshot import Status

RowTypes = dict[str, tuple[tuple[int, ...], np.dtype]]  # shape and type of a row, by dataset


class _ForgivingFile(io.FileIO):
    """Keeps a write error from the HDF5 library, which crashes the process when closing after one."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        try:
            remaining = memoryview(data).cast("B")
            while remaining and self.error is None:
                remaining = remaining[super().write(remaining) :]
        except OSError as error:
            self.error = error
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = error
            return 0

    def check(self) -> None:
        if self.error is not None:
            raise self.error

    def sync(self) -> None:
        self.check()
        sync_file(self.fileno())


class Converter:
    """Copies a journal to a scratch HDF5 file, if wanted while it grows. Use from one thread."""

    def __init__(self, journal: PartJournal) -> None:
        self.journal, self._part, self._scratch = journal, journal.part_path, scratch_path(journal.part_path)
        self.size_bytes = 0
        self._file: h5py.File | None = None
        self._types: RowTypes = {}

    def advance(self, to_the_end: bool = False) -> None:
        """Copy the whole blocks that the journal has gained, so that little is left for the close."""
        total = self.journal.next_seq - self.journal.first_seq  # first, so that the types cover these rows
        types = _row_types(self.journal)
        rows = layout.block_rows(sum(math.prod(shape) * dtype.itemsize for shape, dtype in types.values()))
        if total < rows and not to_the_end:
            return
        with self._discarding_on_error():
            if self._file is None or types != self._types:  # a longer record needs wider datasets
                self._begin(types, max(1, min(rows, total)))
            self._copy(total if to_the_end else total - total % self._block_rows)
            self._target.sync()
            self.size_bytes = os.fstat(self._target.fileno()).st_size

    def finish(self, ending: Ending | None) -> Hdf5Part:
        """Replace the placeholder by the whole part; ending None if more follow. The journal stays."""
        self.advance(to_the_end=True)
        with self._discarding_on_error():
            assert self._file is not None
            write_header(self._file, self.journal, ending)
            self._file.close()
            self._target.sync()
            self._target.close()
            finished = Hdf5Part(self._scratch)
            if finished.next_seq != self.journal.next_seq:
                raise RunError(f"{self._scratch} did not read back as written; {self.journal.path} is kept")
            _put_in_place(self._scratch, self._part)
        self.discard()
        finished.path = self._part
        return finished

    def discard(self) -> None:
        """Forget what has been copied."""
        if self._file is not None:
            with suppress(Exception):  # it may stumble over the writes that were kept from it
                self._file.close()
            with suppress(OSError):
                self._target.close()
        self._file, self.size_bytes = None, 0
        with suppress(OSError):
            remove(self._scratch)

    @contextmanager
    def _discarding_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            cause = self._target.error if self._file is not None else None
            self.discard()
            raise cause or error from None

    def _begin(self, types: RowTypes, block_rows: int) -> None:
        self.discard()
        self._types, self._block_rows, self._copied = types, block_rows, 0
        self._target = _ForgivingFile(self._scratch, "w+")
        self._file = h5py.File(self._target, "w", libver=layout.LIBVER, rdcc_nbytes=0)
        self._block = {path: np.empty((block_rows, *shape), dtype) for path, (shape, dtype) in types.items()}
        self._datasets = {
            path: self._file.create_dataset(
                path,
                (0, *shape),
                dtype,
                maxshape=(None, *(width or None for width in shape)),
                chunks=(block_rows, *(width or 1 for width in shape)),
                fletcher32=True,
                **({"compression": "gzip", "compression_opts": 1} if path == "traces/scaling" else {}),
            )
            for path, (shape, dtype) in types.items()
        }
        self._datasets["snapshots/status"].attrs["meanings"] = fixed_text(
            json.dumps({s: s.word for s in Status})
        )

    def _copy(self, stop: int) -> None:
        """Write whole chunks, whatever the sizes of the records."""
        first_seq, filled = self.journal.first_seq, 0
        for record in self.journal.read(first_seq + self._copied, first_seq + stop, traces=True):
            while len(record):
                room = self._block_rows - filled
                piece, record = record.rows(0, room), record.rows(room, len(record))
                _fill({path: rows[filled : filled + len(piece)] for path, rows in self._block.items()}, piece)
                filled += len(piece)
                if filled == self._block_rows or self._copied + filled == stop:
                    for path, dataset in self._datasets.items():
                        _append(dataset.id, self._copied, self._block[path][:filled])
                    self._target.check()
                    filled, self._copied = 0, self._copied + filled


def _put_in_place(scratch: Path, part: Path) -> None:
    """Windows replaces no file that a viewer has open, but may let it be overwritten."""
    try:
        move_into_place(scratch, part)
    except OSError as error:
        if not (is_held(error) and part.exists()):
            raise
        with scratch.open("rb") as source, part.open("r+b") as target:
            shutil.copyfileobj(source, target)  # not atomic, but the journal is still there
            target.truncate()
            target.flush()
            sync_file(target.fileno())


def _append(dataset: h5py.h5d.DatasetID, start: int, rows: np.ndarray) -> None:
    """By h5py's low-level calls, since its slicing costs more than writing a chunk does."""
    dataset.set_extent((start + len(rows), *rows.shape[1:]))
    if rows.size:
        space = dataset.get_space()
        space.select_hyperslab((start, 0)[: rows.ndim], rows.shape)
        dataset.write(h5py.h5s.create_simple(rows.shape), space, rows)


def _row_types(journal: PartJournal) -> RowTypes:
    cells = (journal.run.cells,)
    types = {"seq": "<i8", "splitting_hz": "<f4"} | SNAPSHOT_DTYPES
    rows: RowTypes = {
        f"snapshots/{name}": (() if name in ("seq", "time_utc_ns", "same_sweep") else cells, np.dtype(dtype))
        for name, dtype in types.items()
    }
    for name, array in journal.layouts.copy().items():
        if name == "scaling":
            rows["traces/scaling"] = (cells, layout.SCALING_DTYPE)
        else:
            rows[layout.codes_path(int(name)) if name.isdigit() else name] = (
                array.shape[1:],
                np.dtype(array.dtype),
            )
    return rows


def _fill(block: Arrays, record: Record) -> None:
    arrays = fit_arrays(record)
    arrays["snapshots/seq"] = np.arange(record.snapshots.first_seq, record.snapshots.next_seq)
    if "traces/scaling" in block:
        scaling = np.zeros(record.snapshots.cells, layout.SCALING_DTYPE)
        for cell, waveforms in enumerate(record.waveforms):
            if waveforms is not None:
                codes = arrays[layout.codes_path(cell)] = waveforms.codes
                scaling[cell] = (*scaling_of(waveforms), codes.shape[1], codes.dtype.str.encode())
        arrays["traces/scaling"] = scaling[np.newaxis]
    for path, target in block.items():
        array = arrays.get(path)
        if array is None or array.shape[1:] != target.shape[1:]:
            target[:] = np.nan if path.startswith("truth") else 0
        if array is not None:
            target[(slice(None), *(slice(width) for width in array.shape[1:]))] = array
