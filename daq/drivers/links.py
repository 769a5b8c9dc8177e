"""Byte links to instruments. Every wait is bounded, every failure a LinkError, and all traffic logged."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, Protocol

from daq.errors import InputError

MAX_LINE_BYTES = 2**20
SERIAL_PART_BYTES = 1024  # so many restart the timeout; they take about a second at 9600 baud
_LOGGED_BYTES = 200
_log = logging.getLogger(__name__)
_manager_lock = threading.Lock()
_reply_limit_s: ContextVar[float | None] = ContextVar("reply_limit_s", default=None)


class LinkError(Exception):
    """The link is broken."""


class LinkTimeout(LinkError):
    """What was expected did not come in time."""

    def __str__(self) -> str:
        return "timed out"


class LinkCancelled(LinkError):
    """The wait was given up, because the run is stopping."""

    def __str__(self) -> str:
        return "the run is stopping"


class MissingBackEnd(LinkError):
    """This computer lacks the software for that kind of address. The text says what to install."""


@dataclass(frozen=True)
class LinkSpec:
    """Where a link goes, and how long it waits."""

    resource: str
    timeout_s: float
    visa_library: str = "@py"
    line_end: str = "\n"
    baud: int = 115_200
    cancelled: threading.Event = field(default_factory=threading.Event)  # reads give up once it is set

    @property
    def reply_s(self) -> float:
        """How long a read that starts now may wait."""
        return _reply_limit_s.get() or self.timeout_s


class Link(Protocol):
    """An open connection. A long reply may take longer than the timeout, as long as it keeps flowing."""

    def write(self, data: bytes) -> None:
        """Send all of it."""

    def read_line(self) -> bytes:
        """Up to and including the last character of the line end."""

    def read_exactly(self, count: int) -> bytes:
        """That many bytes, whatever they are."""

    def read_waiting(self) -> bytes:
        """Whatever arrives in the next moment, which may be nothing. For serial links only."""

    def close(self) -> None:
        """This never raises."""


LinkOpener = Callable[[LinkSpec], Link]


def is_visa(resource: str) -> bool:
    """Whether pyvisa opens this address, rather than pyserial."""
    return "::" in resource and "://" not in resource


def open_link(spec: LinkSpec) -> Link:
    """Connect through pyvisa or pyserial."""
    from daq.drivers.serial_link import SerialLink
    from daq.drivers.visa_link import VisaLink

    _log.debug("%s: opening", spec.resource)
    return _LoggedLink(spec.resource, VisaLink(spec) if is_visa(spec.resource) else SerialLink(spec))


@contextmanager
def replies_within(seconds: float) -> Iterator[None]:
    """Give this thread's reads another timeout. It reaches the link through anything that wraps it."""
    token = _reply_limit_s.set(seconds)
    try:
        yield
    finally:
        _reply_limit_s.reset(token)


@contextmanager
def as_link_errors() -> Iterator[None]:
    """pyvisa, its backends and pyserial raise many unrelated types, a bare Exception among them."""
    try:
        yield
    except LinkError:
        raise
    except Exception as error:
        if getattr(error, "abbreviation", None) == "VI_ERROR_TMO" or isinstance(error, TimeoutError):
            raise LinkTimeout from error
        raise LinkError(" ".join(str(error).split()) or type(error).__name__) from error


def visa_manager(library: str) -> Any:
    """The process's shared resource manager. Closing it would close every link, so nobody does."""
    import pyvisa

    try:
        with _manager_lock:
            return pyvisa.ResourceManager(library)
    except (OSError, ValueError) as error:
        raise InputError(
            f"acquisition.visa_library = {library!r} cannot be loaded ({' '.join(str(error).split())}); "
            "allowed are '@py', '@ivi' and the path of a VISA library"
        ) from error


class _LoggedLink:
    def __init__(self, resource: str, link: Link) -> None:
        self._resource, self._link = resource, link

    def write(self, data: bytes) -> None:
        self._note("sent", data)
        self._link.write(data)

    def read_line(self) -> bytes:
        return self._received(self._link.read_line)

    def read_exactly(self, count: int) -> bytes:
        return self._received(lambda: self._link.read_exactly(count))

    def read_waiting(self) -> bytes:
        return self._received(self._link.read_waiting)

    def close(self) -> None:
        _log.debug("%s: closing", self._resource)
        self._link.close()

    def _received(self, read: Callable[[], bytes]) -> bytes:
        try:
            data = read()
        except LinkError as error:
            _log.debug("%s: reading failed: %s", self._resource, error)
            raise
        self._note("received", data)
        return data

    def _note(self, verb: str, data: bytes) -> None:
        if data and _log.isEnabledFor(logging.DEBUG):
            rest = f" ... ({len(data)} bytes)" if len(data) > _LOGGED_BYTES else ""
            _log.debug("%s: %s %r%s", self._resource, verb, data[:_LOGGED_BYTES], rest)
