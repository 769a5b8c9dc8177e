"""Keeping questions and answers in step: queries, binary blocks and the error queue."""

import logging
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from daq.drivers.blocks import OUT_OF_STEP, BadBlock, BlockReader, BrokenBlock
from daq.drivers.links import Link, LinkCancelled, LinkError, LinkTimeout, MissingBackEnd, replies_within
from daq.drivers.patience import patience
from daq.drivers.protocol import instrument_error
from daq.errors import InstrumentError
from daq.limits import MAX_BLOCK_BYTES

UNREACHABLE = "the instrument is off or rebooting, the cable is out, or the address is wrong"
IGNORED = "this model ignores or limits the setting"
_IDENTITY = re.compile(r"[A-Za-z][ -+\--~]*(,[ -+\--~]*){3,}")
_QUEUED_ERROR = re.compile(r'([+-]?\d+)\s*,\s*["A-Za-z].*', re.DOTALL)
_COMPLETION = re.compile(r"\+?[01]")
_MAX_QUEUED_ERRORS = 40
_NO_VALUE = 9e37
_FIRST_REPLY_TIMEOUTS = 3  # a DSO-X 2000 takes about 10 s over its first reply on port 5025
_PROMPT_REPLY_S = 0.3  # an idle instrument that is silent for so long probably does not know the query
_BUSY_PATIENCE_S = 2.0  # longer than the slowest command that has been reported
_EVER_BUSY_PATIENCE_S = 0.15  # longer than the slowest choice of a frame
_MAX_IDENTITY_CHARACTERS = 200
_log = logging.getLogger(__name__)


class NoDataYet(InstrumentError):
    """The instrument had nothing to send. Some need a moment after an acquisition."""


class SettingRefused(InstrumentError):
    """The instrument is in step, but does not take a setting."""


class Conversation:
    """The part of Scpi that owns the link."""

    def __init__(
        self,
        name: str,
        opener: Callable[[], Link],
        line_end: str = "\n",
        timeout_key: str = "acquisition.timeout_s",
    ) -> None:
        self.name = name
        self.read_errors: Callable[[], list[str]] | None = None  # set once the dialect is known
        self._line_end = line_end
        self._unchecked: list[str] = []
        self._timeout_key = timeout_key
        self._block_readers: dict[str, BlockReader] = {}
        self._busy_patience_s = _BUSY_PATIENCE_S
        try:
            self._link = opener()
        except MissingBackEnd as error:
            raise self.error("connect", "a VISA back end is missing", str(error)) from error
        except LinkError as error:
            raise self.error("connect", f"cannot open it ({self._told(error)})", UNREACHABLE) from error

    def close(self) -> None:
        """Close the link. This never raises."""
        self._link.close()

    def error(self, command: str, problem: str, cause: str) -> InstrumentError:
        """An error that names this instrument."""
        return instrument_error(self.name, command, problem, cause)

    def no_data(self, command: str, problem: str) -> NoDataYet:
        """An error after which a read is worth trying again."""
        return NoDataYet(*self.error(command, problem, "the channel is off, or nothing was acquired").args)

    def refused(self, command: str, problem: str, cause: str = IGNORED) -> SettingRefused:
        """An error that other settings might mend."""
        return SettingRefused(*self.error(command, problem, cause).args)

    def write(self, *commands: str) -> None:
        """Send commands that have no reply. check_errors() tells whether they were understood."""
        for command in commands:
            self._send(command)
        self._unchecked = [*self._unchecked, *commands][-8:]

    def query(self, command: str, timeout_key: str | None = None) -> str:
        """Send a query, and return its line of reply. timeout_key is named if none comes in time."""
        self._send(command)
        with self._exchange(command, timeout_key=timeout_key):
            return self._reply(command)

    def query_if_known(self, command: str) -> str | None:
        """The reply to a query that some models lack, without waiting out the timeout on those."""
        self.check_errors()
        self._send(command)
        with self._exchange(command), suppress(LinkTimeout), replies_within(_PROMPT_REPLY_S):
            return self._reply(command)
        late = None if _IDENTITY.fullmatch(reply := self.query("*IDN?")) else reply
        if late is not None:
            with self._exchange("*IDN?"):
                self._reply("*IDN?")
        self._errors()
        return late

    def wait_until_done(self) -> None:
        """Wait until all earlier commands have taken effect. Not while it waits for a trigger."""
        for _ in patience(self._busy_patience_s):  # a Rigol does not wait, but answers 0
            if not _COMPLETION.fullmatch(reply := self.query("*OPC?")):
                raise self.error("*OPC?", f"the reply is {reply[:60]!r}", OUT_OF_STEP)
            if reply.endswith("1"):
                return
        _log.debug("%s stays busy, as some do while they run; the read-backs must suffice", self.name)
        self._busy_patience_s = _EVER_BUSY_PATIENCE_S

    def numbers(self, command: str, count: int) -> list[float]:
        """Comma-separated numbers, of which at least `count` must come."""
        reply = self.query(command)
        try:
            values = [float(word) for word in reply.split(",")]
        except ValueError:
            raise self.error(command, f"the reply {reply[:60]!r} is not numeric", OUT_OF_STEP) from None
        if len(values) < count or not all(abs(value) < _NO_VALUE for value in values):
            raise self.no_data(command, f"the reply {reply[:60]!r} does not hold {count} values")
        return values[:count]

    def number(self, command: str) -> float:
        """The reply to a query, as a number."""
        return self.numbers(command, 1)[0]

    def integer(self, command: str) -> int:
        """The reply to a query, as a whole number."""
        return round(self.number(command))

    def check_errors(self) -> None:
        """Raise what the error queue holds. Getting a proper answer also shows that replies are in step."""
        commands, self._unchecked = "; ".join(self._unchecked), []
        if errors := self._errors():
            raise self.refused(
                commands or "error queue",
                f"it reports {', '.join(errors)}",
                "this model or firmware does not know the command or the value",
            )

    def error_queue(self, command: str = ":SYSTem:ERRor?") -> list[str]:
        """Empty a standard error queue."""
        errors = []
        for _ in range(_MAX_QUEUED_ERRORS):
            reply = self.query(command)
            if reply.lower() == "command error":  # a DS1000Z may say so unasked, ahead of the reply
                errors.append(reply)
                with self._exchange(command):
                    reply = self._reply(command)
            if not (entry := _QUEUED_ERROR.fullmatch(reply)):
                raise self.error(command, f"the reply {reply[:60]!r} is no queue entry", OUT_OF_STEP)
            if int(entry[1]) == 0:
                break
            errors.append(reply[:120])
        return errors

    def identify(self, timeout_s: float) -> str:
        """Ask who it is, skipping what an earlier client left unread. After this, replies are in step."""
        with replies_within(first_reply_s := _FIRST_REPLY_TIMEOUTS * timeout_s):
            identity = self._await_line("*IDN?", _IDENTITY, first_reply_s, may_ask_again=True)
        self._await_line("*OPC?", _COMPLETION, timeout_s)
        return identity

    def get_back_in_step(self, timeout_s: float) -> None:
        """After a query went unanswered, skip its late reply and forget the error that it caused."""
        self._await_line("*IDN?", _IDENTITY, timeout_s)
        self._errors()

    def block(
        self, command: str, size: int, *, at_most: bool = False, may_count_words: bool = False
    ) -> bytes:
        """The payload of a binary reply of `size` bytes. Blocks joined by ';' count as one.

        may_count_words is for headers that may count 16-bit samples, whose low byte is never a line end.
        """
        if size > MAX_BLOCK_BYTES:
            raise self.error(command, f"it would send {size} bytes", "its record length is set far too long")
        reader = self._block_readers.setdefault(command, BlockReader(self._link))
        self._send(command)
        try:
            with self._exchange(command):
                payload = reader.read(size, may_count_words)
        except BrokenBlock as error:
            problem = f"the block of {error.count} bytes broke off ({self._told(error.cause)})"
            raise self.error(
                command, problem, "it sent less than it announced, or went away"
            ) from error.cause
        except BadBlock as error:
            raise self.error(command, *error.args) from None
        if not payload:
            raise self.no_data(command, "the block is empty")
        if len(payload) < size and not at_most:
            problem = f"it sent {len(payload)} bytes, where {size} are expected"
            raise self.error(command, problem, "the record was cut short")
        return payload

    def _await_line(
        self, command: str, pattern: re.Pattern[str], timeout_s: float, may_ask_again: bool = False
    ) -> str:
        self._send(command)
        deadline = time.monotonic() + timeout_s
        silence = "another client holds it, it is busy, or this is not its SCPI port"
        with self._exchange(command, silence):
            while not pattern.fullmatch(line := self._line()):
                if time.monotonic() > deadline:
                    raise self.error(command, f"it keeps sending other things, like {line[:60]!r}", silence)
                if may_ask_again and pattern.search(line[-_MAX_IDENTITY_CHARACTERS:]):
                    self._send(command)  # the reply may have come on the tail of a block that broke off
                    may_ask_again = False
        return line

    def _reply(self, command: str) -> str:
        for _ in range(4):  # doubled terminators leave empty lines
            if reply := self._line():
                return reply
        raise self.error(command, "only empty lines came", OUT_OF_STEP)

    def _told(self, error: LinkError) -> str:
        return f"{error}; {self._timeout_key} sets the wait" if isinstance(error, LinkTimeout) else str(error)

    def _line(self) -> str:
        return self._link.read_line().decode("latin-1").strip(" \r\n\0")

    def _send(self, command: str) -> None:
        if not (command.isascii() and command.isprintable()):
            raise self.error(command, "it was not sent", "a command must be one line of printable ASCII")
        with self._exchange(command):
            self._link.write((command + self._line_end).encode("ascii"))

    def _errors(self) -> list[str]:
        """The reader is put aside while it runs, so that its own timeout cannot call it again."""
        reader, self.read_errors = self.read_errors, None
        try:
            return reader() if reader else []
        finally:
            self.read_errors = reader

    @contextmanager
    def _exchange(
        self,
        command: str,
        silence: str = "it is busy or hung, or has gone away",
        timeout_key: str | None = None,
    ) -> Iterator[None]:
        try:
            yield
        except LinkTimeout as error:
            with suppress(InstrumentError), replies_within(_PROMPT_REPLY_S):
                if queued := self._errors():
                    silence = f"it rejected a command, and reports {', '.join(queued)}"
            problem = f"no reply came in time ({timeout_key or self._timeout_key} sets the wait)"
            raise self.error(command, problem, silence) from error
        except LinkCancelled as error:
            raise self.error(command, "it was abandoned", str(error)) from error
        except LinkError as error:
            raise self.error(command, f"the connection failed ({error})", UNREACHABLE) from error
