"""The frames of a journal: how they are written, and how they are found again among damaged bytes.

A frame is a prefix, a JSON header, and the raw arrays that the header lists.
"""

import io
import json
import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, Literal

from pydantic import BaseModel, Field

from daq.capture.gaps import Gap
from daq.capture.record import Event
from daq.capture.steps import StepMark
from daq.errors import InputError
from daq.limits import MAX_ARRAY_BYTES, MAX_MESSAGE_BYTES
from daq.raw_arrays import ArrayLayout, Arrays, pack, unpack
from daq.run import Ending, RunInfo
from daq.safe_files import write_all

JOURNAL_VERSION = 2
FIRST_LINES = {1: b"rydaq journal 1\n", 2: b"rydaq journal 2\n"}
_SIZES = struct.Struct("<IIQI")  # header size, header CRC-32, arrays' size, arrays' CRC-32
_PREFIX_BYTES = {1: _SIZES.size, 2: _SIZES.size + 4}  # version 2 adds a CRC-32 of those four
_OPENING = b'{"kind":"'  # of every header
_SEARCH_BYTES = 2**18
_CRC32_POLYNOMIAL = 0xEDB88320


class Frame(BaseModel):
    kind: Literal["start", "traces", "fits", "event", "gap", "continued", "end", "closed"]
    arrays: list[ArrayLayout] = []
    first_seq: int = Field(0, ge=0)
    version: int | None = None
    run: RunInfo | None = None
    event: Event | None = None
    step: StepMark | None = None  # on every `fits` frame of the step, so that damage mislabels nothing
    gap: Gap | None = None
    ending: Ending | None = None


@dataclass(frozen=True)
class PlacedFrame:
    """A frame with a sound header, and where it lies. `arrays` is None if they are damaged."""

    frame: Frame
    offset: int
    end: int
    arrays: Arrays | None
    mended: bool = False  # its prefix or one bit is damaged, and the checksums vouch for the rest


def write_frame(file: io.RawIOBase, frame: Frame, arrays: Arrays) -> PlacedFrame:
    offset, (frame.arrays, buffers) = file.seek(0, os.SEEK_END), pack(arrays)
    header = frame.model_dump_json(exclude_none=True).encode()
    size_bytes = sum(map(len, buffers))
    if size_bytes > MAX_ARRAY_BYTES:
        raise InputError(
            f"a batch of {size_bytes:,} bytes is past the limit of {MAX_ARRAY_BYTES:,}: take fewer sweeps"
        )
    write_all(file, _prefix(header, size_bytes, _crc32(buffers)) + header)
    for buffer in buffers:
        write_all(file, buffer)
    return PlacedFrame(frame, offset, file.tell(), {})


class FrameReader:
    """Reads a journal that may be growing, cut short or damaged, up to the size that it has now."""

    def __init__(self, file: BinaryIO, version: int) -> None:
        self.size_bytes = os.fstat(file.fileno()).st_size
        self._file, self._prefix_bytes = file, _PREFIX_BYTES[version]
        self._only_start_at = len(FIRST_LINES[1]) if version == 1 else None

    def walk(self, offset: int, verify: bool) -> Iterator[PlacedFrame]:
        """Every frame from there on. Without verify, arrays are skipped and taken to be sound."""
        position: int | None = offset
        while position is not None and position < self.size_bytes:
            found = self.frame_at(position, verify)
            if found is not None:
                yield found
            # Damaged arrays may also be short of bytes, so their stated size is not believed.
            position = found.end if found and found.arrays is not None else self._next_opening(position)

    def frame_at(self, offset: int, with_arrays: bool) -> PlacedFrame | None:
        """None if no header is vouched for there, or the file ends within the frame."""
        prefix, header_at = self._read(offset, self._prefix_bytes), offset + self._prefix_bytes
        if len(prefix) < self._prefix_bytes:
            return None
        header_bytes, header_crc, size_bytes, arrays_crc = _SIZES.unpack_from(prefix)
        header = self._read(header_at, header_bytes) if header_bytes <= MAX_MESSAGE_BYTES else bytearray()
        sound = prefix == _prefix(header, size_bytes, arrays_crc)[: len(prefix)] and len(header) > 0
        if not sound and offset == self._only_start_at and _mend_one_bit(header, header_crc):
            header_crc = zlib.crc32(header)
        elif not sound:
            header = self._json_at(header_at)
        try:
            frame = Frame.model_validate_json(header)
        except ValueError:
            return None
        listed_bytes = sum(layout.size_bytes for layout in frame.arrays)
        end, sound = header_at + len(header) + listed_bytes, sound and listed_bytes == size_bytes
        if end > self.size_bytes or listed_bytes > MAX_ARRAY_BYTES:
            return None
        if sound and not with_arrays:
            return PlacedFrame(frame, offset, end, {})
        self._file.seek(header_at + len(header))
        buffers = [self._read(None, layout.size_bytes) for layout in frame.arrays]
        found_crc = _crc32(buffers)
        if (zlib.crc32(header), found_crc) == (header_crc, arrays_crc) or (
            prefix[_SIZES.size :] == _prefix(header, listed_bytes, found_crc)[_SIZES.size :]
        ):
            return PlacedFrame(frame, offset, end, unpack(frame.arrays, buffers), mended=not sound)
        return PlacedFrame(frame, offset, end, None) if zlib.crc32(header) == header_crc else None

    def is_torn_at(self, offset: int) -> bool:
        """Whether all from there on is the beginning of one frame, as a crash in mid-write leaves it."""
        prefix, header_at = self._read(offset, self._prefix_bytes), offset + self._prefix_bytes
        if len(prefix) < self._prefix_bytes:
            return True
        header_bytes, header_crc, size_bytes, _ = _SIZES.unpack_from(prefix)
        if header_bytes > MAX_MESSAGE_BYTES or not _sealed(prefix[: _SIZES.size]).startswith(prefix):
            return False
        header = self._read(header_at, header_bytes)
        if len(header) < header_bytes:
            return _OPENING.startswith(header[: len(_OPENING)]) and not self._json_at(header_at)
        return zlib.crc32(header) == header_crc and header_at + header_bytes + size_bytes > self.size_bytes

    def _next_opening(self, offset: int) -> int | None:
        """Where the next frame after the one at offset may begin."""
        for start in range(offset + self._prefix_bytes + 1, self.size_bytes, _SEARCH_BYTES):
            if (index := self._read(start, _SEARCH_BYTES + len(_OPENING)).find(_OPENING)) >= 0:
                return start + index - self._prefix_bytes
        return None

    def _json_at(self, offset: int) -> bytearray:
        """A header by its own braces, for when its stated size is in doubt. Empty if there is none."""
        for size_bytes in (_SEARCH_BYTES, MAX_MESSAGE_BYTES):
            text = self._read(offset, size_bytes)
            if not text.startswith(_OPENING):
                break
            try:
                return text[: json.JSONDecoder().raw_decode(text.decode("latin-1"))[1]]
            except (ValueError, RecursionError):
                continue
        return bytearray()

    def _read(self, offset: int | None, size_bytes: int) -> bytearray:
        """Writable, as compiled code would compile again for read-only arrays. Short at the file's end."""
        position = self._file.tell() if offset is None else self._file.seek(offset)
        data = bytearray(max(0, min(size_bytes, self.size_bytes - position)))
        del data[self._file.readinto(data) :]  # type: ignore[attr-defined]
        return data


def _mend_one_bit(header: bytearray, checksum: int) -> bool:
    """A CRC is linear, so its error says which single bit was flipped. True if all is now sound."""
    error, effect = zlib.crc32(header) ^ checksum, 1
    if error.bit_count() == 1:  # in the checksum itself
        return True
    if error and len(header) <= _SEARCH_BYTES:  # in longer ones the search is slow, and may hit by chance
        for bit in reversed(range(8 * len(header))):
            effect = effect >> 1 ^ _CRC32_POLYNOMIAL * (effect & 1)
            if effect == error:
                header[bit // 8] ^= 1 << bit % 8
                return True
    return False


def _prefix(header: bytes | bytearray, size_bytes: int, arrays_crc: int) -> bytes:
    return _sealed(_SIZES.pack(len(header), zlib.crc32(header), size_bytes, arrays_crc))


def _sealed(sizes: bytes | bytearray) -> bytes:
    return bytes(sizes) + zlib.crc32(sizes).to_bytes(4, "little")


def _crc32(buffers: list[memoryview] | list[bytearray]) -> int:
    checksum = 0
    for buffer in buffers:
        checksum = zlib.crc32(buffer, checksum)
    return checksum
