"""The framing of binary replies: '#', a digit n, n digits of length, the payload, and an end."""

from daq.drivers.links import Link, LinkError

OUT_OF_STEP = "a late or damaged reply has put questions and answers out of step"
_MAX_PREFIX_BYTES = 64


class BadBlock(Exception):
    """The reply is not framed as it should be. The arguments are the problem and its likely cause."""


class BrokenBlock(Exception):
    """The link failed within a payload."""

    def __init__(self, count: int, cause: LinkError) -> None:
        self.count, self.cause = count, cause


def read_blocks(link: Link, size: int, may_count_words: bool) -> bytes:
    """The payloads of one reply, joined. They may hold no more than `size` bytes."""
    parts: list[bytes] = []
    missing, end = size, b";"
    while end == b";":
        declared = _header(link)
        count = missing if declared is None else declared
        if count > missing or (parts and not count):
            problem = f"it announces {size - missing + count} bytes, where {size} are expected"
            raise BadBlock(problem, "its transfer settings were changed from elsewhere")
        payload, end = _payload(link, count, may_count_words and 0 < 2 * count <= missing)
        parts.append(payload)
        missing -= len(payload)
    return b"".join(parts)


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


def _payload(link: Link, count: int, may_be_half: bool) -> tuple[bytes, bytes]:
    try:
        payload = link.read_exactly(count) if count else b""
        end = link.read_exactly(1)
        if may_be_half and (count % 2 or end not in b"\r\n"):
            payload += end + link.read_exactly(count - 1)
            end = link.read_exactly(1)
        end = link.read_exactly(1) if end == b"\r" else end
    except LinkError as error:
        raise BrokenBlock(count, error) from error
    if end not in b"\n;":
        raise BadBlock(f"the block of {count} bytes runs on past its end", OUT_OF_STEP)
    return payload, end
