"""Opening a VISA resource in bounded time, and saying why that failed."""

import logging
import time
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from daq.drivers.links import LinkError, LinkSpec, MissingBackEnd, as_link_errors, visa_manager
from daq.drivers.watchdog import GRACE_S, in_background, result_within

_REOPEN_PAUSE_S = 0.5
_log = logging.getLogger(__name__)


def milliseconds(seconds: float) -> int:
    """A timeout as VISA takes it. To VISA, 0 would mean no wait at all."""
    return max(round(seconds * 1000), 1)


def open_resource(spec: LinkSpec, retry: bool) -> Any:
    """A Rigol refuses a new VXI-11 link for a few seconds after the last one has closed."""
    deadline = time.monotonic() + spec.timeout_s
    while True:
        try:
            return _open_once(spec)
        except LinkError as error:
            _log.debug("%s: opening failed", spec.resource, exc_info=True)
            if isinstance(error.__cause__, ValueError) and "install" in str(error).lower():
                raise MissingBackEnd(_what_to_install(spec.resource, error)) from error
            if (
                not retry
                or time.monotonic() + _REOPEN_PAUSE_S > deadline
                or spec.cancelled.wait(_REOPEN_PAUSE_S)
            ):
                raise


def _open_once(spec: LinkSpec) -> Any:
    manager = visa_manager(spec.visa_library)
    if "hislip" in spec.resource.lower():
        from pyvisa_py.protocols import hislip

        hislip.print = _log.debug  # it prints to stdout when an instrument prefers overlapped mode
    opening = in_background(
        lambda: manager.open_resource(spec.resource, open_timeout=milliseconds(spec.timeout_s)),
        "link-opening",
    )
    try:
        with as_link_errors():
            return result_within(opening, spec.timeout_s + GRACE_S, spec.cancelled)
    except BaseException:
        opening.add_done_callback(_close_if_opened)
        raise


def _close_if_opened(opening: Future[Any]) -> None:
    with suppress(Exception):
        opening.result().close()


def _what_to_install(resource: str, error: LinkError) -> str:
    if resource.upper().startswith("USB"):
        advice = "USB needs PyUSB and libusb, which `pip install 'rydaq[usb]'` brings"
    else:
        advice = f"pyvisa-py says: {error}"
    return f"{advice}; or install a maker's VISA, and set acquisition.visa_library = '@ivi'"
