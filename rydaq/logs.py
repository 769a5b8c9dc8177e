"""Where the command line sends what the packages log. A program that imports rydaq sets up its own."""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from daq.errors import InputError
from rydaq import terminal

PACKAGES = ("daq", "estimator", "simulator", "rydaq")
_LEVEL_BY_VERBOSITY = (logging.WARNING, logging.INFO, logging.DEBUG)
_REPEAT_AFTER_S, _REMEMBERED_WARNINGS = 30.0, 50  # a file that is read twice should not warn twice
_LINE = "%(asctime)s %(process)d %(threadName)s %(levelname)s %(name)s: %(message)s"
# How the acquisition process learns of its parent's choices.
_VERBOSITY_VARIABLE, _FILE_VARIABLE = "RYDAQ_VERBOSITY", "RYDAQ_LOG_FILE"


class _TerminalHandler(logging.Handler):
    """Our warnings as one line each. With -v, also the notes, tracebacks and other libraries' warnings."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._warned_at_s: dict[str, float] = {}

    def emit(self, record: logging.LogRecord) -> None:
        verbose = self.level < logging.WARNING
        if hasattr(record, "shown") or not (verbose or record.name.partition(".")[0] in PACKAGES):
            return
        try:
            text = terminal.printable(self.format(record) if verbose else record.getMessage())
            if record.levelno < logging.WARNING:
                terminal.err.print(f"{record.name}: {text}", style="dim")
            elif self._is_news(text):
                terminal.err.print(f"warning: {text}", style="yellow")
        except Exception:
            self.handleError(record)

    def _is_news(self, text: str) -> bool:
        now_s = time.monotonic()
        if text in self._warned_at_s and now_s - self._warned_at_s[text] < _REPEAT_AFTER_S:
            return False
        self._warned_at_s = dict([*self._warned_at_s.items()][-_REMEMBERED_WARNINGS:]) | {text: now_s}
        return True


class _FileHandler(logging.FileHandler):
    """A log that cannot be written, as on a full disk, says so once and stops nothing."""

    _complained = False

    def handleError(self, record: logging.LogRecord) -> None:
        if not self._complained:
            self._complained = True
            terminal.err.print(f"warning: the log {terminal.printable(self.baseFilename)} cannot be written")

    def close(self) -> None:
        try:
            super().close()
        except OSError:
            self.handleError(logging.makeLogRecord({}))


class Logs(ExitStack):
    """Warnings go to stderr from now on. Leaving the context puts everything back as it was."""

    def __init__(self) -> None:
        super().__init__()
        self._terminal = _TerminalHandler()
        self._attach(self._terminal)

    def show_more(self, verbosity: int) -> None:
        """1 adds notes and tracebacks to the terminal, and 2 the traffic with the instruments."""
        self._terminal.setLevel(_LEVEL_BY_VERBOSITY[min(verbosity, len(_LEVEL_BY_VERBOSITY) - 1)])
        self._let_through(self._terminal.level)
        self.enter_context(_variable(_VERBOSITY_VARIABLE, str(verbosity)))

    def keep_in(self, path: Path) -> None:
        """Append everything to a file."""
        try:
            handler = _FileHandler(path, encoding="utf-8", errors="backslashreplace")
        except OSError as error:
            raise InputError(f"--log {path} cannot be written: {error.strerror}") from error
        handler.setFormatter(logging.Formatter(_LINE))
        self._attach(handler)
        self._let_through(logging.DEBUG)
        self.enter_context(_variable(_FILE_VARIABLE, str(path.absolute())))

    def _attach(self, handler: logging.Handler) -> None:
        logging.root.addHandler(handler)
        self.callback(handler.close)
        self.callback(logging.root.removeHandler, handler)

    def _let_through(self, level: int) -> None:
        for logger in map(logging.getLogger, PACKAGES):
            self.callback(logger.setLevel, logger.level)
            logger.setLevel(min(level, logger.getEffectiveLevel()))


def inherit_logging() -> None:
    """In a child process: log as the command that started it does."""
    logs = Logs()
    logs.show_more(int(os.environ.get(_VERBOSITY_VARIABLE, "0")))
    if path := os.environ.get(_FILE_VARIABLE):
        try:
            logs.keep_in(Path(path))
        except InputError as error:
            terminal.warn(str(error))


@contextmanager
def _variable(name: str, value: str) -> Iterator[None]:
    os.environ[name] = value
    try:
        yield
    finally:
        os.environ.pop(name, None)
