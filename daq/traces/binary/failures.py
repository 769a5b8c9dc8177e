"""Other people's parsers fail on a damaged file in every way. This gives each failure one plain line."""

import contextlib
import io
import logging
import warnings
from collections.abc import Iterator
from pathlib import Path

from daq.errors import InputError, RydaqError

_log = logging.getLogger(__name__)


@contextlib.contextmanager
def failures_worded(path: Path) -> Iterator[None]:
    """Also keeps the library's own remarks off the terminal, where stdout may be JSON."""
    remarks = io.StringIO()
    try:
        with (
            contextlib.redirect_stdout(remarks),
            contextlib.redirect_stderr(remarks),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore")
            yield
    except (RydaqError, MemoryError):
        raise
    except Exception as error:
        _log.info("the parser failed on %s", path, exc_info=True)
        raise InputError(f"{path} {_trouble(error)}") from error
    finally:
        if remarks.getvalue():
            _log.info("the parser of %s printed: %s", path, remarks.getvalue())


def _trouble(error: Exception) -> str:
    said = " ".join(str(error).split())[:300] or type(error).__name__
    if isinstance(error, PermissionError | BlockingIOError):
        return "cannot be opened; close it in the program that has it open, or check its permissions"
    if "support" in said:
        return f"is of a kind that rydaq cannot read; save the trace as CSV ({said.partition('. ')[0]})"
    if any(
        isinstance(cause, EOFError) or "truncat" in str(cause).lower() for cause in (error, error.__cause__)
    ):
        return "is truncated: it ends before the samples that it declares"
    return f"is truncated, damaged or of an unknown version ({said})"
