"""Reads one HDF5 part, trusting nothing that the file declares."""

import errno
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from daq.capture import hdf5_layout as layout
from daq.capture.faults import Corrupt, InUse, Placeholder
from daq.capture.gaps import Gap
from daq.capture.record import Event, Record, record_from
from daq.capture.steps import StepMark
from daq.errors import InputError
from daq.limits import MAX_ARRAY_BYTES, MAX_CELLS, MAX_MESSAGE_BYTES, MAX_POINTS, MAX_STORED_BYTES
from daq.raw_arrays import OPTIONAL_ARRAYS, SCALING_FIELDS, SNAPSHOT_DTYPES, Arrays, waveforms_from
from daq.run import Ending, RunInfo
from daq.safe_files import outwait_holders
from daq.waveforms import Waveforms

SIGNATURE = b"\x89HDF\r\n\x1a\n"
BUILT_IN_FILTERS = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32}
HDF5_LOCK_WORDS = ("already open", "unable to lock")  # the library has no error type for these


class Hdf5Part:
    """The header of a finished part. The file is open only during a read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._opened() as file:
            outcome = _attribute(file, "outcome")
            if outcome == layout.RECORDING:
                raise Placeholder(path, _attribute(file, "run_id"))
            self.continued = outcome == layout.CONTINUED
            self.ending = (
                None if self.continued else Ending(outcome=outcome, reason=_attribute(file, "reason"))
            )
            self.format_version = int(_attribute(file, "format_version"))
            if _attribute(file, "cells") > MAX_CELLS:
                raise self._refusal(f"it declares more than the limit of {MAX_CELLS} cells")
            names = ("run_id", "cells", "started_utc", "software_version", "simulated")
            self.run = RunInfo(
                **{name: _attribute(file, name) for name in names},
                bench=self._json(file, "bench"),
                instruments=self._json(file, "instruments"),
                metadata=self._json(file, "metadata") if "metadata" in list(file) else {},
            )
            self.events = [Event.model_validate(event) for event in self._json(file, "events")]
            gaps = self._json(file, "gaps") if "gaps" in list(file) else []
            self.gaps = [Gap.model_validate(gap) for gap in gaps]
            self.marks = self._step_marks(file) if "steps" in list(file) else []
            self.first_seq = int(_attribute(file, "first_seq"))
            self.next_seq = self.first_seq + len(self._dataset(file, "snapshots/seq"))
            self.has_traces = "traces" in list(file)
            self._row_datasets(file, self.has_traces)

    @property
    def part_path(self) -> Path:
        """Its HDF5 file, which for a journal is another than `path`."""
        return self.path

    @property
    def files(self) -> dict[str, bytes]:
        """The stored calibration files."""
        with self._opened() as file:
            datasets = {name: self._dataset(file, f"files/{name}") for name in self._member(file, "files")}
            if sum(dataset.nbytes for dataset in datasets.values()) > MAX_STORED_BYTES:
                raise self._refusal(f"its stored files are past the limit of {MAX_STORED_BYTES:,} bytes")
            return {name: dataset[:].tobytes() for name, dataset in datasets.items()}

    def read(self, start: int, stop: int, traces: bool) -> Iterator[Record]:
        """The records of these snapshots. FileNotFoundError if the file has gone."""
        with self._opened() as file:
            if (_attribute(file, "run_id"), len(file["snapshots/seq"]) >= stop - self.first_seq) != (
                self.run.run_id,
                True,
            ):
                raise ValueError("it was replaced by another file")
            datasets = self._row_datasets(file, traces and self.has_traces)
            rows = layout.block_rows(sum(map(_row_bytes, datasets.values())))
            chunk_rows = (datasets["snapshots/seq"].chunks or (1,))[0]
            rows = min(max(rows // chunk_rows, 1) * chunk_rows, 2 * rows)  # read no chunk twice
            low = start - self.first_seq
            while low < stop - self.first_seq:
                high = min(low - low % rows + rows, stop - self.first_seq)
                block = {path: dataset[low:high] for path, dataset in datasets.items()}
                if not np.array_equal(block["snapshots/seq"], self.first_seq + np.arange(low, high)):
                    raise ValueError("its sequence numbers have a gap")
                yield from _records(self.first_seq + low, block)
                low = high

    @contextmanager
    def _opened(self) -> Iterator[h5py.File]:
        try:
            self._check_signature()
            with _open_hdf5(self.path) as file:
                self._check_format(file)
                yield file
        except (InputError, FileNotFoundError):
            raise
        except (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError) as error:
            if any(words in str(error) for words in HDF5_LOCK_WORDS):
                raise InUse(
                    f"{self.path} is open in another program, or was left open by one: close it there, then "
                    "try again"
                ) from error
            if isinstance(error, OSError) and error.errno not in (
                None,
                errno.EINVAL,
            ):  # EINVAL: a wild address
                raise InUse.from_error(self.path, error) from error
            cut_short = "truncated file" in str(error) or self.path.stat().st_size < 48  # 48: the superblock
            raise Corrupt(f"{self.path} is {'truncated' if cut_short else 'corrupt'}: {error}") from error

    def _check_signature(self) -> None:
        with outwait_holders(lambda: self.path.open("rb")) as raw:
            head = raw.read(len(SIGNATURE))
        if head != SIGNATURE and SIGNATURE.startswith(head):
            raise Corrupt(f"{self.path} is truncated" + ("" if head else ": it is empty"))
        if head != SIGNATURE:
            raise InputError(f"{self.path} is not a rydaq capture: it is not an HDF5 file")

    def _check_format(self, file: h5py.File) -> None:
        if "format" not in file.attrs or _attribute(file, "format") != layout.FORMAT:
            raise InputError(f"{self.path} is not a rydaq capture: it is an HDF5 file of another program")
        version = _attribute(file, "format_version")
        if version > layout.FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {version}, newer than this rydaq's {layout.FORMAT_VERSION}: "
                "upgrade rydaq to read it"
            )

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self.path} is refused: {cause}")

    def _member(self, file: h5py.File, path: str) -> Any:
        node = file
        for name in path.split("/"):
            link = node.get(name, getlink=True)
            if link is None:
                raise ValueError(f"it has no /{path}")
            if not isinstance(link, h5py.HardLink):
                raise self._refusal(f"/{path} is a soft or external link, and those are not followed")
            node = node[name]
        return node

    def _dataset(self, file: h5py.File, path: str) -> h5py.Dataset:
        dataset = self._member(file, path)
        if not isinstance(dataset, h5py.Dataset) or not dataset.shape or dataset.dtype.hasobject:
            raise ValueError(f"/{path} is not a plain array")
        creation = dataset.id.get_create_plist()
        filters = {creation.get_filter(index)[0] for index in range(creation.get_nfilters())}
        if dataset.is_virtual or dataset.external or not filters <= BUILT_IN_FILTERS:
            raise self._refusal(f"/{path} needs an external file or plug-in, and those are not followed")
        chunk_bytes = math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
        if max(dataset.shape[1:], default=0) > MAX_POINTS or chunk_bytes > MAX_ARRAY_BYTES:
            raise self._refusal(f"/{path} declares the shape {dataset.shape}, which is past the limits")
        if not _is_all_stored(dataset):  # HDF5 would make up the rest from zeros
            raise ValueError(f"/{path} declares the shape {dataset.shape} but does not hold that much")
        return dataset

    def _json(self, file: h5py.File, path: str) -> Any:
        dataset = self._dataset(file, path)
        if dataset.nbytes > MAX_MESSAGE_BYTES:
            raise self._refusal(f"/{path} is past the limit of {MAX_MESSAGE_BYTES:,} bytes")
        return json.loads(dataset[0])

    def _step_marks(self, file: h5py.File) -> list[StepMark]:
        datasets = {name: self._dataset(file, f"steps/{name}") for name in self._member(file, "steps")}
        if sum(dataset.nbytes for dataset in datasets.values()) > MAX_STORED_BYTES:
            raise self._refusal(f"its steps are past the limit of {MAX_STORED_BYTES:,} bytes")
        columns = {name: dataset[:].tolist() for name, dataset in datasets.items()}
        return [
            StepMark(
                first_seq=first_seq,
                labels={name: values[row] for name, values in columns.items() if not math.isnan(values[row])},
            )
            for row, first_seq in enumerate(columns.pop("first_seq"))
        ]

    def _row_datasets(self, file: h5py.File, traces: bool) -> dict[str, h5py.Dataset]:
        absent = OPTIONAL_ARRAYS - set(self._member(file, "snapshots"))
        paths = [
            f"snapshots/{name}" for name in ("seq", "splitting_hz", *SNAPSHOT_DTYPES) if name not in absent
        ]
        if "truth" in list(file):
            paths += ["truth/angles_deg", "truth/rabi_rad_s"]
        if traces:
            paths += [f"traces/{name}" for name in self._member(file, "traces")]
        datasets = {path: self._dataset(file, path) for path in paths}
        shape = (len(datasets["snapshots/seq"]), self.run.cells)
        if datasets["snapshots/rabi_rad_s"].shape != shape or any(
            len(d) != shape[0] for d in datasets.values()
        ):
            raise ValueError(f"its arrays do not all match snapshots x cells = {shape}")
        if sum(map(_row_bytes, datasets.values())) > MAX_ARRAY_BYTES:
            raise self._refusal(f"one snapshot is past the limit of {MAX_ARRAY_BYTES:,} bytes")
        return datasets


def _open_hdf5(path: Path) -> h5py.File:
    """Without a lock, unless this process has the file open with one: HDF5 then insists on the same."""
    try:
        return outwait_holders(lambda: h5py.File(path, "r", locking=False, rdcc_nbytes=0))
    except OSError as error:
        if "locking" not in str(error).replace(str(path), ""):
            raise
        return h5py.File(path, "r", rdcc_nbytes=0)


def _attribute(file: h5py.File, name: str) -> Any:
    value = np.asarray(file.attrs[name]).item()
    return value.decode() if isinstance(value, bytes) else value


def _row_bytes(dataset: h5py.Dataset) -> int:
    return int(math.prod(dataset.shape[1:]) * dataset.dtype.itemsize)


def _is_all_stored(dataset: h5py.Dataset) -> bool:
    if dataset.chunks is None:
        return bool(dataset.id.get_storage_size() >= dataset.nbytes)
    needed = math.prod(-(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True))
    return needed <= dataset.file.id.get_filesize() and dataset.id.get_num_chunks() == needed


def _records(first_seq: int, block: Arrays) -> Iterator[Record]:
    """Cut a block wherever any cell's scaling changes, since a Waveforms has only one."""
    whole = record_from(first_seq, block)
    if "traces/scaling" not in block:
        yield whole
        return
    scaling = block["traces/scaling"]
    raw = scaling.view(np.uint8)  # bytes, as NaN would differ from itself
    changes = 1 + np.flatnonzero((raw[1:] != raw[:-1]).any(axis=1))
    for start, stop in pairwise([0, *changes.tolist(), len(whole)]):
        waveforms = tuple(
            _waveforms(block[layout.codes_path(cell)][start:stop], row) if row["points"] else None
            for cell, row in enumerate(scaling[start])
        )
        piece = whole.rows(start, stop)
        yield Record(piece.snapshots, piece.splitting_hz, waveforms, piece.truth)


def _waveforms(codes: np.ndarray, scaling: np.void) -> Waveforms:
    dtype = np.dtype(scaling["dtype"].decode())
    if dtype.kind not in "iuf" or scaling["points"] > codes.shape[1]:
        raise ValueError("a trace does not match its scaling")
    codes = np.ascontiguousarray(codes[:, : scaling["points"]], dtype)
    return waveforms_from(codes, [scaling[name] for name in SCALING_FIELDS])
