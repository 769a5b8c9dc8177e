"""Named arrays as a JSON description plus raw little-endian bytes, for the journal and the stream."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from daq.snapshot import SnapshotBatch, Status
from daq.waveforms import Waveforms

Arrays = dict[str, np.ndarray]
SNAPSHOT_DTYPES = {
    "time_utc_ns": "<i8",
    "rabi_rad_s": "<f4",
    "sigma_rad_s": "<f4",
    "status": "|u1",
    "same_sweep": "|b1",
    "systematic_rad_s": "<f4",
}
OPTIONAL_ARRAYS = {"systematic_rad_s"}  # the first release wrote none of these
SCALING_FIELDS = ("t0_s", "dt_s", "volts_per_code", "offset_v", "clip_low", "clip_high", "hole")


class ArrayLayout(BaseModel):
    model_config = ConfigDict(frozen=True)

    name: str
    dtype: Literal["|b1", "|i1", "|u1", "<i2", "<u2", "<i4", "<u4", "<i8", "<f4", "<f8"]
    shape: tuple[Annotated[int, Field(ge=0, lt=2**31)], ...] = Field(min_length=1, max_length=2)

    @property
    def size_bytes(self) -> int:
        """Of the array's raw bytes."""
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize


def pack(arrays: Mapping[str, np.ndarray]) -> tuple[list[ArrayLayout], list[memoryview]]:
    layouts, buffers = [], []
    for name, array in arrays.items():
        little = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
        layouts.append(
            ArrayLayout.model_validate({"name": name, "dtype": little.dtype.str, "shape": little.shape})
        )
        buffers.append(little.reshape(-1).view(np.uint8).data)
    return layouts, buffers


def unpack(layouts: Sequence[ArrayLayout], buffers: Sequence[Any]) -> Arrays:
    """Views of the buffers, so nothing that a layout declares is allocated. ValueError on a mismatch."""
    return {
        layout.name: np.frombuffer(buffer, layout.dtype).reshape(layout.shape)
        for layout, buffer in zip(layouts, buffers, strict=True)
    }


def snapshot_arrays(batch: SnapshotBatch) -> Arrays:
    return {name: np.asarray(getattr(batch, name), dtype) for name, dtype in SNAPSHOT_DTYPES.items()}


def snapshots_from(first_seq: int, arrays: Mapping[str, np.ndarray]) -> SnapshotBatch:
    names = [name for name in SNAPSHOT_DTYPES if name in arrays or name not in OPTIONAL_ARRAYS]
    for name in names:
        if name not in arrays or arrays[name].dtype != SNAPSHOT_DTYPES[name]:
            raise ValueError(f"no array {name} of type {SNAPSHOT_DTYPES[name]}")
    if arrays["status"].max(initial=0) > max(Status):
        raise ValueError("an unknown status")
    return SnapshotBatch(first_seq, **{name: arrays[name] for name in names})


def scaling_of(waveforms: Waveforms) -> list[float]:
    """The values of SCALING_FIELDS, with NaN for a special code that the instrument does not have."""
    values = (getattr(waveforms, name) for name in SCALING_FIELDS)
    return [math.nan if value is None else float(value) for value in values]


def waveforms_from(codes: np.ndarray, scaling: Sequence[float] | np.ndarray) -> Waveforms:
    t0_s, dt_s, volts_per_code, offset_v, *special = map(float, scaling)
    clip_low, clip_high, hole = (None if math.isnan(code) else code for code in special)
    return Waveforms(codes, t0_s, dt_s, volts_per_code, offset_v, clip_low, clip_high, hole)
