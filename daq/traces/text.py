"""The one place where a user's file is opened and its bytes become text."""

import codecs
import re
from collections.abc import Callable
from pathlib import Path

from daq.errors import InputError
from daq.limits import MAX_ARRAY_BYTES

Warn = Callable[[str], None]

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_FIELD_PADDING = re.compile(r'(?<![\d.\x00])\x00{1,64}(?=[",;\t\r\n])')
_SNIFF_BYTES = 4096


def read_bytes(path: Path, count: int | None = None, limit_bytes: int = MAX_ARRAY_BYTES) -> bytes:
    """The whole file, or its first bytes."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder, not a file")
        if count is None and (size := path.stat().st_size) > limit_bytes:
            raise InputError(f"{path} has {size:,} bytes; the limit is {limit_bytes:,}")
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error


def read_text(path: str | Path, warn: Warn | None = None, limit_bytes: int = MAX_ARRAY_BYTES) -> str:
    """Text with LF line ends, from UTF-8, UTF-16, UTF-32 or a Windows code page.

    A file does not say which code page it is in. Windows-1252 is taken, and `warn` is told.
    A file of more than `limit_bytes` is refused unread.
    """
    path = Path(path)
    return _cleaned(path, _decode(path, read_bytes(path, limit_bytes=limit_bytes), warn))


def read_first_lines(path: Path, size_bytes: int) -> list[str]:
    """The whole lines among the first bytes of a file."""
    head = read_bytes(path, size_bytes)
    return _cleaned(path, head.decode(_marked_encoding(head) or "utf-8", "replace")).split("\n")[:-1] or [""]


def _cleaned(path: Path, text: str) -> str:
    # Scopes pad files and words with NUL, and DOS tools end files with Ctrl-Z.
    text = text.rstrip("\x00\x1a").replace("\ufeff", "")
    if "\x00" in text:
        text = _FIELD_PADDING.sub("", text)
    if "\r" in text:
        text = re.sub(r"\r*\n|\r", "\n", text)
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{path}, line {line}: not a text file, or damaged (byte 0x{ord(control[0]):02x})")
    return text


def is_text(head: bytes) -> bool:
    """Whether a file that begins like this is text."""
    unpadded = _FIELD_PADDING.sub("", head.rstrip(b"\x00").decode("latin-1"))
    return bool(_marked_encoding(head)) or not _CONTROL.search(unpadded)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:_SNIFF_BYTES]
    for encoding, low, high in (("utf-16-le", head[::2], head[1::2]), ("utf-16-be", head[1::2], head[::2])):
        mostly_ascii = high.count(0) > 0.7 * len(high) > 0
        if mostly_ascii and not _CONTROL.search(low.decode("latin-1")):
            return encoding
    return None


def _decode(path: Path, data: bytes, warn: Warn | None) -> str:
    encoding = _marked_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding:
            raise InputError(
                f"{path}, line {line}: not valid {encoding.upper()}; cut short or damaged"
            ) from None
    if warn:
        warn(f"{path}, line {line}: not UTF-8, so letters beyond ASCII were read as Windows-1252")
    # Byte by byte, as a file that two programs have edited may be UTF-8 in most places.
    escaped = data.decode("utf-8", "surrogateescape")
    return escaped.translate(
        {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    )
