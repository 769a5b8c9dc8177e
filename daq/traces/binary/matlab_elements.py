"""Check the framing of a level 5 MATLAB file. SciPy trusts it, and one damaged byte can crash the process."""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

from daq.errors import InputError
from daq.limits import MAX_ARRAY_BYTES

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}  # the types of numbers and text
_SPARSE, _OPAQUE = 5, 17
_HOLDS_MATRICES = {1, 2, 3, 16, _OPAQUE}  # cells, structures, objects and functions
_COMPLEX_FLAG = 0x800

Element = tuple[int, memoryview]  # its type, and its content


def check_elements(path: Path, data: bytes) -> None:
    """ValueError for damage and EOFError for a cut. The size limit holds for the unpacked data."""
    order = "<" if data[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
    allowance = MAX_ARRAY_BYTES
    for element in _elements(memoryview(data)[_HEADER_BYTES:], order):
        inner = [element]
        if element[0] == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(element[1], allowance + 1)
            if (allowance := allowance - len(unpacked)) < 0:
                raise InputError(f"{path} unpacks to more than the limit of {MAX_ARRAY_BYTES:,} bytes")
            inner = list(_elements(memoryview(unpacked), order))
        for _, content in inner:
            _check_matrix(content, order)


def _elements(data: memoryview, order: str) -> Iterator[Element]:
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(order + "2I", data, at)
        if kind >> 16:  # up to four bytes share a word pair with their type and size
            yield kind & 0xFFFF, data[at + 4 : at + 8][: kind >> 16]
            at += 8
            continue
        if at + 8 + size > len(data):
            raise EOFError
        yield kind, data[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _check_matrix(content: memoryview, order: str) -> None:
    """A matrix has flags, a shape and a name, and then its numbers or further matrices."""
    if not (parts := list(_elements(content, order))):
        return
    flags, _ = struct.unpack(order + "2I", parts[0][1])
    array_class, kinds = flags & 0xFF, {kind for kind, _ in parts}
    if array_class in _HOLDS_MATRICES:
        shape = () if array_class == _OPAQUE else struct.iter_unpack(order + "I", parts[1][1])
        sound = kinds <= {*_PLAIN, _MATRIX} and math.prod(length for (length,) in shape) <= len(content)
    else:
        expected = (6 if array_class == _SPARSE else 4) + bool(flags & _COMPLEX_FLAG)
        sound = kinds <= _PLAIN and len(parts) == expected
    if not sound:
        raise ValueError("a variable is not laid out as its class requires")
    for kind, inner in parts:
        if kind == _MATRIX:
            _check_matrix(inner, order)
