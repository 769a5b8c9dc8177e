"""The framing of binary replies: '#', a digit n, n digits of length, the payload, and an end."""

from contextlib import nullcontext

from daq.drivers.links import Link, LinkError, LinkTimeout, replies_within

OUT_OF_STEP = "a late or damaged reply has put questions and answers out of step"
_MAX_PREFIX_BYTES = 64
_FIRST_END_WAIT_S, _LATER_END_WAIT_S = 0.3, 0.05  # for a line end that may never come


class BadBlock(Exception):
    """The reply is not framed as it should be. The arguments are the problem and its likely cause."""


class BrokenBlock(Exception):
    """The link failed within a payload."""

    def __init__(self, count: int, cause: LinkError) -> None:
        self.count, self.cause = count, cause


class BlockReader:
    """Reads the replies to one command. The first shows whether a line end follows the payload."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._has_end: bool | None = None

    def read(self, size: int, may_count_words: bool) -> bytes:
        """The payloads of one reply, joined. They may hold no more than `size` bytes."""
        parts: list[bytes] = []
        missing, end = size, b";"
        while end == b";":
            declared = _header(self._link)
            count = missing if declared is None else declared
            if count > missing or (parts and not count):
                problem = f"it announces {size - missing + count} bytes, where {size} are expected"
                raise BadBlock(problem, "its transfer settings were changed from elsewhere")
            payload, end = self._payload(count, missing, may_count_words and 0 < 2 * count <= missing)
            parts.append(payload)
            missing -= len(payload)
        if self._has_end is None:
            self._has_end = bool(end)
        return b"".join(parts)

    def _payload(self, count: int, missing: int, may_be_half: bool) -> tuple[bytes, bytes]:
        try:
            payload = self._link.read_exactly(count) if count else b""
            end = self._byte_after(payload, count == missing)
            if may_be_half and end and (count % 2 or end not in b"\r\n"):
                payload += end + self._link.read_exactly(count - 1)
                end = self._byte_after(payload, 2 * count == missing)
            end = self._link.read_exactly(1) if end == b"\r" else end
        except LinkError as error:
            raise BrokenBlock(count, error) from error
        if end not in (b"", b"\n", b";"):
            raise BadBlock(f"the block of {count} bytes runs on past its end", OUT_OF_STEP)
        return payload, end

    def _byte_after(self, payload: bytes, is_all: bool) -> bytes:
        """Empty if none comes. A line end that comes later still is skipped with the next reply."""
        # A block that is a byte short has its line end in the place of a sample.
        if self._has_end or (self._has_end is None and payload.endswith(b"\n")):
            return self._link.read_exactly(1)
        if self._has_end is None:
            waiting = replies_within(_FIRST_END_WAIT_S) if is_all else nullcontext()
        elif is_all:
            return b""
        else:
            waiting = replies_within(_LATER_END_WAIT_S)
        try:
            with waiting:
                return self._link.read_exactly(1)
        except LinkTimeout:
            return b""


def _header(link: Link) -> int | None:
    """The declared count; None for '#0'. Stray line ends and a prefix like 'C1:WF ' are skipped."""
    seen = link.read_exactly(2)
    while seen[-2:-1] != b"#":
        if len(seen) > _MAX_PREFIX_BYTES or (seen.endswith(b"\n") and seen.strip()):
            raise BadBlock(f"the reply {seen!r} is no binary block", OUT_OF_STEP)
        seen += link.read_exactly(1)
    if seen.endswith(b"0"):
        return None
    digits = link.read_exactly(int(seen[-1:])) if seen[-1:].isdigit() else b""
    if not digits.isdigit():
        raise BadBlock(f"the block header {seen[-2:] + digits!r} is damaged", OUT_OF_STEP)
    return int(digits)
