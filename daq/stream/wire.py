"""The messages of the stream (docs/formats.md): a JSON header frame, then one frame per array."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from daq.raw_arrays import ArrayLayout, Arrays, pack, snapshot_arrays, snapshots_from, unpack
from daq.run import Ending, JsonObject, RunInfo
from daq.snapshot import SnapshotBatch

WIRE_VERSION = 1
MAX_REQUEST_BYTES = 4096
HEARTBEAT_S = 0.5


class WrongVersion(ValueError):
    pass


class Request(BaseModel):
    model_config = ConfigDict(strict=True)

    version: int = WIRE_VERSION
    type: Literal["hello", "fetch", "trace", "bye"]
    client: str = Field("", max_length=200)
    run_id: str | None = Field(None, max_length=64)
    from_seq: int = Field(0, ge=0, lt=2**63)
    max_snapshots: int = Field(2**31, ge=1)
    cell: int = Field(0, ge=0)


class Reply(BaseModel):
    model_config = ConfigDict(strict=True)

    version: int = WIRE_VERSION
    type: Literal["run", "snapshots", "heartbeat", "end", "trace"]
    run_id: str
    available: int = Field(ge=0)
    status: JsonObject = {}
    run: RunInfo | None = None
    first_seq: int | None = Field(None, ge=0)
    ending: Ending | None = None
    arrays: list[ArrayLayout] = []


@dataclass(frozen=True)
class Delivery:
    """Snapshots as the stream carries them. The true angles, snapshots x sources, are for display only."""

    snapshots: SnapshotBatch
    true_angles_deg: NDArray[np.float64] | None = None

    def arrays(self) -> Arrays:
        """By their names on the wire."""
        truth = {} if self.true_angles_deg is None else {"true_angles_deg": self.true_angles_deg}
        return snapshot_arrays(self.snapshots) | truth

    @classmethod
    def from_arrays(cls, first_seq: int, arrays: Arrays) -> "Delivery":
        """The reverse of arrays(). ValueError if they do not make snapshots."""
        batch, truth = snapshots_from(first_seq, arrays), arrays.get("true_angles_deg")
        if truth is not None and (truth.ndim != 2 or len(truth) != len(batch)):
            raise ValueError("true_angles_deg does not match the snapshots")
        return cls(batch, truth)

    @classmethod
    def join(cls, pieces: Sequence["Delivery"]) -> "Delivery":
        """One from consecutive ones."""
        angles = [piece.true_angles_deg for piece in pieces if piece.true_angles_deg is not None]
        truth = np.concatenate(angles) if len(angles) == len(pieces) else None
        return cls(SnapshotBatch.join([piece.snapshots for piece in pieces]), truth)

    def rows(self, start: int, stop: int) -> "Delivery":
        """The snapshots at positions start to stop, without copying."""
        truth = None if self.true_angles_deg is None else self.true_angles_deg[start:stop]
        return Delivery(self.snapshots.rows(start, stop), truth)


def encode_request(request: Request) -> bytes:
    return request.model_dump_json().encode()


def decode_request(frames: Sequence[bytes]) -> Request:
    """ValueError for anything but a request of this version."""
    if len(frames) != 1 or len(frames[0]) > MAX_REQUEST_BYTES:
        raise ValueError(f"a request is one frame of at most {MAX_REQUEST_BYTES} bytes")
    _check_version(frames[0])
    return Request.model_validate_json(frames[0])


def encode_reply(reply: Reply, arrays: Arrays) -> list[bytes | memoryview]:
    layouts, buffers = pack(arrays)
    return [reply.model_copy(update={"arrays": layouts}).model_dump_json().encode(), *buffers]


def decode_reply(frames: Sequence[bytes]) -> tuple[Reply, Arrays]:
    """ValueError for anything but a reply of this version."""
    if not frames:
        raise ValueError("an empty message")
    _check_version(frames[0])
    reply = Reply.model_validate_json(frames[0])
    return reply, unpack(reply.arrays, [bytearray(frame) for frame in frames[1:]])


def _check_version(header: bytes) -> None:
    try:
        version = json.loads(header)["version"]
    except (KeyError, TypeError, RecursionError):
        raise ValueError("a header without a version") from None
    if version != WIRE_VERSION:
        raise WrongVersion(f"wire version {str(version)[:20]}, where this rydaq speaks {WIRE_VERSION}")
