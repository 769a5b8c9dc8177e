"""Results go to stdout; progress and remarks go to stderr. Text is never read as markup."""

import json
import logging
import math
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import Any, TextIO
from weakref import WeakSet

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

_log = logging.getLogger("rydaq")
_bars: WeakSet[Progress] = WeakSet()
_reserved_stdout: list[TextIO] = []


@contextmanager
def _bars_lifted(always: bool = False) -> Iterator[None]:
    """A bar on stderr would be drawn into the results where both go to one terminal."""
    shown = [bar for bar in _bars if bar.live.is_started and (always or sys.stdout.isatty())]
    for bar in shown:
        bar.stop()
    yield
    for bar in shown:
        bar.start()


class _ResultConsole(Console):
    def print(self, *objects: Any, **options: Any) -> None:
        with _bars_lifted():
            super().print(*objects, **options)


out = _ResultConsole(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True, soft_wrap=True)


def printable(text: str) -> str:
    """Show control characters as escapes, so that text from a file cannot steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda match: f"\\x{ord(match[0]):02x}", text)


def json_line(record: Mapping[str, Any]) -> str:
    """One line of strict JSON: numpy values become plain ones, NaN and infinities become null."""
    return json.dumps(_plain(record), allow_nan=False)


def print_json(record: Mapping[str, Any]) -> None:
    stream = _reserved_stdout[-1] if _reserved_stdout else sys.stdout
    with _bars_lifted():
        stream.write(json_line(record) + "\n")
        stream.flush()


@contextmanager
def stdout_for_json_only(until_exit: bool = False) -> Iterator[None]:
    """All else that is printed goes to stderr, whether by Python, a C library or a child process.

    With `until_exit` that lasts past the block, since C libraries empty their buffers as the process ends.
    """
    results = sys.stdout
    results.flush()
    with ExitStack() as stack:
        with suppress(OSError):  # without real descriptors, only Python can print
            kept = os.dup(1)
            os.dup2(2, 1)
            if not until_exit:
                stack.callback(os.close, kept)
                stack.callback(os.dup2, kept, 1)
            if results.fileno() == 1:
                results = os.fdopen(kept, "w", encoding="ascii", closefd=False)
                stack.callback(_close_quietly, results)
        _reserved_stdout.append(results)
        stack.callback(_reserved_stdout.pop)
        with redirect_stdout(sys.stderr):
            yield


def _close_quietly(stream: TextIO) -> None:
    with suppress(BrokenPipeError):  # the reader has left, as `head` does
        stream.close()


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column in columns:
        table.add_column(column, overflow="fold")
    for row in rows:
        table.add_row(*(printable(str(value)) for value in row))
    out.print(table)


def remark(message: str) -> None:
    _log.info("%s", message, extra={"shown": True})
    err.print(printable(message))


def warn(message: str) -> None:
    """Through logging, so that a program that imports rydaq decides where it goes."""
    _log.warning("%s", message)


def ask(question: str) -> bool:
    """Wait for Enter. False if there is nobody to press it."""
    with _bars_lifted(always=True):
        err.print(printable(question), style="bold", end="")
        try:
            input()
        except (EOFError, OSError):
            err.print()
            return False
        except KeyboardInterrupt:
            err.print()
            raise
    return True


def progress_bar() -> Progress:
    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        console=err,
        transient=True,
        redirect_stdout=False,
        disable=not err.is_terminal,
    )
    _bars.add(bar)
    return bar


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):  # of numpy, which --help should not wait for
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
