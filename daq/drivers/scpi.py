"""A conversation in SCPI: queries, settings that are read back, binary blocks and the error queue."""

import logging
import math
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from daq.drivers.links import Link, LinkCancelled, LinkError, LinkTimeout, MissingBackEnd, replies_within
from daq.drivers.patience import patience as patience
from daq.drivers.protocol import instrument_error
from daq.errors import InstrumentError
from daq.limits import MAX_BLOCK_BYTES

OUT_OF_STEP = "a late or damaged reply has put questions and answers out of step"
UNREACHABLE = "the instrument is off or rebooting, the cable is out, or the address is wrong"
IGNORED = "this model ignores or limits the setting"
_IDENTITY = re.compile(r"[A-Za-z][ -+\--~]*(,[ -+\--~]*){3,}")
_QUEUED_ERROR = re.compile(r'([+-]?\d+)\s*,\s*".*', re.DOTALL)
_MAX_QUEUED_ERRORS = 40
_MAX_BLOCK_PREFIX = 64
_NO_VALUE = 9e37
_FIRST_REPLY_TIMEOUTS = 3  # a DSO-X 2000 takes about 10 s over its first reply on port 5025
_PROMPT_REPLY_S = 0.3  # an idle instrument that is silent for so long probably does not know the query
_SETTLING_PAUSES_S = (0.01, 0.03, 0.1)  # a setting may read back its old value for a moment
_log = logging.getLogger(__name__)


class NoDataYet(InstrumentError):
    """The instrument had nothing to send. Some need a moment after an acquisition."""


class SettingRefused(InstrumentError):
    """The instrument is in step, but does not take a setting."""


def format_value(value: str | float) -> str:
    """A value as it is written in a command."""
    return value if isinstance(value, str) else f"{value:.15g}"


def same_value(reply: str, wanted: str | float) -> bool:
    """Whether a reply means what was sent. Keywords are written with their short form in capitals."""
    reply = reply.strip().upper()
    if isinstance(wanted, str):
        short = "".join(letter for letter in wanted if not letter.islower())
        return reply in (wanted.upper(), short, {"ON": "1", "OFF": "0"}.get(wanted))
    try:
        return math.isclose(float(reply), wanted, rel_tol=1e-9)
    except ValueError:
        return False


def _is_close(reply: str, wanted: str | float, within: float | None) -> bool:
    with suppress(ValueError):
        if within is not None and abs(float(reply) - float(wanted)) <= within:
            return True
    return same_value(reply, wanted)


class Scpi:
    """Failures are InstrumentErrors that name the instrument, the command and the likely cause."""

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
        if (reply := self.query("*OPC?")).lstrip("+") != "1":
            raise self.error("*OPC?", f"the reply is {reply[:60]!r}", OUT_OF_STEP)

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

    def set(self, header: str, value: str | float, within: float | None = None) -> None:
        """Send a setting and read it back, as instruments reject settings in silence."""
        command = f"{header} {format_value(value)}"
        for _ in range(2):  # a command that comes while the instrument is busy can be lost
            self.write(command)
            for pause_s in (*_SETTLING_PAUSES_S, 0):
                if _is_close(reply := self.query(f"{header}?"), value, within):
                    return
                time.sleep(pause_s)
        queued = "".join(f"; it reports {entry}" for entry in dict.fromkeys(self._errors()))
        raise self.refused(command, f"it reads back as {reply[:60]!r}{queued}")

    def prefer(self, *commands: str) -> None:
        """Send commands that only some models know. The others lack the feature that they switch off."""
        self.check_errors()
        for command in commands:
            self._send(command)
            if errors := self._errors():
                _log.debug("%s does not take %r: %s", self.name, command, ", ".join(errors))

    def offers(self, header: str, value: str | float) -> bool:
        """Try a setting that only some models or licences have."""
        self.check_errors()
        self._send(f"{header} {format_value(value)}")
        return not self._errors() and same_value(self.query(f"{header}?"), value)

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
            if not (entry := _QUEUED_ERROR.fullmatch(reply)):
                raise self.error(command, f"the reply {reply[:60]!r} is no queue entry", OUT_OF_STEP)
            if int(entry[1]) == 0:
                break
            errors.append(reply[:120])
        return errors

    def identify(self, timeout_s: float) -> str:
        """Ask who it is, skipping what an earlier client left unread. After this, replies are in step."""
        with replies_within(first_reply_s := _FIRST_REPLY_TIMEOUTS * timeout_s):
            identity = self._await_line("*IDN?", _IDENTITY, first_reply_s)
        self._await_line("*OPC?", re.compile(r"\+?1"), timeout_s)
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
        self._send(command)
        parts: list[bytes] = []
        missing, end = size, b";"
        while end == b";":
            with self._exchange(command):
                declared = self._block_header(command)
            count = missing if declared is None else declared
            if count > missing or (parts and not count):
                problem = f"it announces {size - missing + count} bytes, where {size} are expected"
                raise self.error(command, problem, "its transfer settings were changed from elsewhere")
            payload, end = self._payload(command, count, may_count_words and 0 < 2 * count <= missing)
            parts.append(payload)
            missing -= len(payload)
        if missing == size:
            raise self.no_data(command, "the block is empty")
        if missing and not at_most:
            problem = f"it sent {size - missing} bytes, where {size} are expected"
            raise self.error(command, problem, "the record was cut short")
        return b"".join(parts)

    def _block_header(self, command: str) -> int | None:
        """The declared byte count; None for '#0'. Stray line ends and a prefix like 'C1:WF ' are skipped."""
        seen = self._link.read_exactly(2)
        while seen[-2:-1] != b"#":
            if len(seen) > _MAX_BLOCK_PREFIX or (seen.endswith(b"\n") and seen.strip()):
                raise self.error(command, f"the reply {seen!r} is no binary block", OUT_OF_STEP)
            seen += self._link.read_exactly(1)
        if seen.endswith(b"0"):
            return None
        digits = self._link.read_exactly(int(seen[-1:])) if seen[-1:].isdigit() else b""
        if not digits.isdigit():
            raise self.error(command, f"the block header {seen[-2:] + digits!r} is damaged", OUT_OF_STEP)
        return int(digits)

    def _payload(self, command: str, count: int, may_be_half: bool) -> tuple[bytes, bytes]:
        try:
            payload = self._link.read_exactly(count) if count else b""
            end = self._link.read_exactly(1)
            if may_be_half and (count % 2 or end not in b"\r\n"):
                payload += end + self._link.read_exactly(count - 1)
                end = self._link.read_exactly(1)
            end = self._link.read_exactly(1) if end == b"\r" else end
        except LinkError as error:
            problem = f"the block of {count} bytes broke off ({self._told(error)})"
            raise self.error(command, problem, "it sent less than it announced, or went away") from error
        if end not in b"\n;":
            raise self.error(command, f"the block of {count} bytes runs on past its end", OUT_OF_STEP)
        return payload, end

    def _await_line(self, command: str, pattern: re.Pattern[str], timeout_s: float) -> str:
        self._send(command)
        deadline = time.monotonic() + timeout_s
        silence = "another client holds it, it is busy, or this is not its SCPI port"
        with self._exchange(command, silence):
            while not pattern.fullmatch(line := self._line()):
                if time.monotonic() > deadline:
                    raise self.error(command, f"it keeps sending other things, like {line[:60]!r}", silence)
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
