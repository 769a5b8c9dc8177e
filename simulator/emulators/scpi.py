"""A strict SCPI instrument: what it does not know goes to the error queue and gets no reply."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, TypeVar

from daq.drivers import InstrumentSettings
from daq.errors import InputError
from simulator.emulators.device import Device, lines, strikes
from simulator.emulators.server import Client
from simulator.emulators.settings import FaultSettings
from simulator.emulators.source import Wiring
from simulator.emulators.values import Count, Rejected, Value, short_form

Reply = str | bytes | None
_Method = TypeVar("_Method", bound=Callable[..., Reply])
_MAX_ERRORS = 30


def command(*headers: str) -> Callable[[_Method], _Method]:
    """Mark a handler. '#' in a header passes its number, and a trailing ' _' the command's argument."""

    def mark(method: _Method) -> _Method:
        method.headers = headers  # type: ignore[attr-defined]
        return method

    return mark


class ScpiDevice(Device):
    default_model: ClassVar[str]
    models: ClassVar[str]  # a regular expression
    identity_format: ClassVar[str]
    timing_headers: ClassVar[tuple[str, ...]]  # what the ignored-setting fault ignores by default
    any_abbreviation: ClassVar[bool] = False  # also accept what lies between the short and long form
    optional_arguments: ClassVar[tuple[str, ...]] = ()  # handlers that also do without theirs
    keeps_unread_replies: ClassVar[bool] = False  # for the next client

    inputs = 4

    def __init__(self, settings: InstrumentSettings, wiring: Wiring, faults: Sequence[FaultSettings]) -> None:
        super().__init__(settings.name, faults)
        self.settings, self.wiring = settings, wiring
        self.model = (settings.model or self.default_model).upper()
        if not re.fullmatch(self.models, self.model):
            raise InputError(
                f"instrument {self.name!r}: model = {settings.model!r} is not one that its emulator "
                f"plays; give a full model name like {self.default_model!r}"
            )
        self._kinds = {"*ESE": Count(0, 0, 255), "*SRE": Count(0, 0, 255), **self.define_settings()}
        self._handlers = {
            header: getattr(self, name)
            for cls in reversed(type(self).__mro__)
            for name, member in vars(cls).items()
            for header in getattr(member, "headers", ())
            if self.knows(header)
        }
        self._resolved: dict[str, tuple[str, tuple[int, ...]]] = {}
        self._uses: Counter[FaultSettings] = Counter()
        self._unread = b""
        self._reply_is_late = False
        self.power_on()

    def define_settings(self) -> Mapping[str, Value]:
        """Headers that are simply stored and read back."""
        return {}

    def knows(self, header: str) -> bool:
        """Whether this model has a command that the class has a handler for."""
        return True

    def power_on(self) -> None:
        self.errors: list[Rejected] = []
        self.reset()
        start = self.wiring.real_time.start if self.wiring.real_time else "ready"
        found = {} if start == "ready" else self.factory_settings()
        for header, value in (found | self.left_by_a_user() if start == "used" else found).items():
            for suffixes in [(number,) for number in range(1, self.inputs + 1)] if "#" in header else [()]:
                self.put(header, value, *suffixes)

    def factory_settings(self) -> dict[str, Any]:
        """Those that differ from a ready instrument's. '#' stands for every channel."""
        return {}

    def left_by_a_user(self) -> dict[str, Any]:
        """Settings that would spoil a record, if nobody changed them."""
        return {}

    def before(self, header: str) -> None:
        """Called ahead of each command, with the header as it is declared."""

    @command("*RST")
    def reset(self) -> None:
        """Return to the settings of a ready instrument."""
        self._values: dict[tuple[str | int, ...], Any] = {}

    def get(self, header: str, *suffixes: int) -> Any:
        """A setting's value."""
        return self._values.get((header, *suffixes), self._kinds[header].default)

    def put(self, header: str, value: Any, *suffixes: int) -> None:
        """Change a setting."""
        self._values[(header, *suffixes)] = value

    def label(self, header: str, reply: bytes) -> bytes:
        """A dialect may put the header in front of a reply."""
        return reply

    def deliver(self, data: bytes) -> bytes:
        """Pass a measurement through the faults that any reply can have."""
        self.maybe_hang_up(data)
        self._reply_is_late = self.fault("late-reply") is not None
        return data

    def converse(self, client: Client) -> None:
        with self.lock:
            unread, self._unread = self._unread, b""
        client.sendall(unread if self.keeps_unread_replies else b"")
        for line in lines(client):
            with self.lock:
                self.wiring.pause(self.wiring.real_time.latency_s if self.wiring.real_time else 0.0)
                reply = self._answer(line)
                if self._reply_is_late or (self._unread and self.keeps_unread_replies):
                    reply, self._unread, self._reply_is_late = b"", self._unread + reply, False
                elif self._unread:
                    reply, self._unread = self._unread + reply, b""
            if reply:
                client.sendall(reply)

    @command("*IDN?")
    def _identity(self) -> str:
        return self.identity_format.format(model=self.model)

    @command("*OPC?")
    def _operation_complete(self) -> Reply:
        return "1"

    @command("*OPC", "*WAI")
    def _nothing_to_wait_for(self) -> None:
        pass

    @command("*CLS")
    def _clear_status(self) -> None:
        self.errors.clear()

    @command("*STB?")
    def _status_byte(self) -> str:
        return "4" if self.errors else "0"

    @command("*ESR?")
    def _event_status(self) -> str:
        return "32" if self.errors else "0"

    @command("SYSTem:ERRor?")
    def next_error(self) -> str:
        """Take the oldest entry from the error queue."""
        error = self.errors.pop(0) if self.errors else Rejected(0, "No error")
        return f'{error.code:+d},"{error.text}"'

    def _answer(self, line: str) -> bytes:
        replies = []
        try:
            for header, argument in _commands(line):
                if (reply := self._execute(header, argument)) is not None:
                    replies.append(
                        self.label(header, reply.encode("latin-1") if isinstance(reply, str) else reply)
                    )
        except Rejected as rejection:
            self.errors = [*self.errors, rejection][:_MAX_ERRORS]
        end = b"\n\n" if self.fault("double-terminator") else b"\n"
        return b";".join(replies) + end if replies else b""

    def _execute(self, header: str, argument: str) -> Reply:
        key, suffixes = self._resolve(header)
        self.before(key)
        if not header.endswith("?") and self._ignores(key):
            return None
        takes_argument = key.endswith(" _") or (key in self._kinds and not header.endswith("?"))
        if bool(argument) != takes_argument and key not in self.optional_arguments:
            raise Rejected(-108, "Parameter not allowed") if argument else Rejected(-109, "Missing parameter")
        if key in self._handlers:
            return self._handlers[key](*suffixes, *([argument] if argument else []))
        if header.endswith("?"):
            return self._kinds[key].show(self.get(key, *suffixes))
        self.put(key, self._kinds[key].parse(argument), *suffixes)
        return None

    def _resolve(self, header: str) -> tuple[str, tuple[int, ...]]:
        if header not in self._resolved:
            candidates = [(key, header) for key in self._handlers]
            for key, text in candidates + [(key, header.removesuffix("?")) for key in self._kinds]:
                if (suffixes := self._match(key.removesuffix(" _"), text)) is not None:
                    if not all(1 <= suffix <= self.inputs for suffix in suffixes):
                        raise Rejected(-114, "Header suffix out of range")
                    self._resolved[header] = key, suffixes
                    break
            else:
                raise Rejected(-113, "Undefined header")
        return self._resolved[header]

    def _match(self, pattern: str, header: str) -> tuple[int, ...] | None:
        """The numbers that stand for '#', or None if the header is another."""
        if pattern.endswith("?") != header.endswith("?") or pattern.count(":") != header.count(":"):
            return None
        suffixes = []
        for keyword, word in zip(pattern.rstrip("?").split(":"), header.rstrip("?").split(":"), strict=True):
            if keyword.endswith("#"):
                keyword, stem = keyword[:-1], word.rstrip("0123456789")
                suffixes.append(int(word[len(stem) :][:9] or 1))
                word = stem
            between = keyword.upper().startswith(word) and word.startswith(short_form(keyword))
            if word not in (keyword.upper(), short_form(keyword)) and not (self.any_abbreviation and between):
                return None
        return tuple(suffixes)

    def _ignores(self, key: str) -> bool:
        for fault in self.faults("ignored-setting"):
            headers = [fault.command] if fault.command else self.timing_headers
            if any(
                self._match(key.removesuffix(" _"), each.upper().lstrip(":")) is not None for each in headers
            ):
                self._uses[fault] += 1
                return strikes(fault, self._uses[fault] - 1)
        return False


def _commands(line: str) -> Iterator[tuple[str, str]]:
    """Split a message. After ';' a header without a leading ':' continues the path of the one before."""
    path = ""
    for unit in filter(None, (unit.strip() for unit in line.split(";"))):
        header, _, argument = unit.partition(" ")
        header = header.upper()
        if not header.startswith("*"):
            header = header[1:] if header.startswith(":") else path + header
            path = header[: header.rfind(":") + 1]
        yield header, argument.strip()
