"""Plays the instrument of a transcript that an older driver recorded with other commands.

A query gets the reply that it got then, in the same acquisition and with the same channel and frame chosen.
A setting that is new is taken as accepted.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from daq.drivers.links import LinkError, LinkTimeout

_ERROR_QUERIES = (":SYSTem:ERRor?", "*ESR?")
_SIGLENT_FRAME, _SIGLENT_DATA = ":WAVeform:SEQuence", ":WAVeform:DATA?"
_Choice = tuple[str | None, ...]  # the values of the settings that change within one acquisition


@dataclass
class _Exchange:
    command: str
    settings: dict[str, str]
    last_write: str
    reply: bytes = b""
    failure: LinkError | None = None


class _Memory:
    """What has been written to an instrument."""

    def __init__(self) -> None:
        self.settings: dict[str, str] = {}
        self.last_write = ""

    def note(self, data: bytes) -> str:
        command = data.decode("latin-1").strip()
        header, _, value = command.partition(" ")
        if "?" not in command:
            self.last_write = command
            self.settings = self.settings | {header: value}
        return command


class _Phase:
    """The exchanges of the connection, or of one acquisition."""

    def __init__(self, exchanges: list[_Exchange]) -> None:
        writes = {each.command for each in exchanges if "?" not in each.command}
        values = Counter(command.partition(" ")[0] for command in writes)
        self._choosers = [header for header, count in values.items() if count > 1]
        self._replies: dict[str, dict[_Choice, deque[_Exchange]]] = defaultdict(lambda: defaultdict(deque))
        for each in (*exchanges, *_frames_of_bulk(exchanges)):
            self._replies[each.command][self._choice(each.settings)].append(each)

    def answer(self, command: str, settings: dict[str, str], use_up: bool) -> _Exchange | None:
        """Replies to one question come in their order, and the last one stays."""
        header, choice = command.removesuffix("?"), self._choice(settings)

        def fits(each: _Exchange) -> bool:
            return header == command or each.settings.get(header) == settings.get(header)

        recorded = self._replies.get(command, {})
        nearest = [choice] if choice in recorded and fits(recorded[choice][-1]) else recorded
        for key in sorted(nearest, key=lambda key: sum(a != b for a, b in zip(key, choice, strict=True))):
            if fitting := [each for each in recorded[key] if fits(each)]:
                if use_up and len(fitting) > 1:
                    recorded[key].remove(fitting[0])
                return fitting[0 if use_up else -1]
        return None

    def _choice(self, settings: dict[str, str]) -> _Choice:
        return tuple(map(settings.get, self._choosers))


def _frames_of_bulk(exchanges: list[_Exchange]) -> Iterable[_Exchange]:
    """The Siglent driver reads its first batch frame by frame, where it once read all frames together."""
    reads = [each for each in exchanges if each.command == _SIGLENT_DATA and b"#9" in each.reply[:64]]
    frames = max((int(each.settings.get(_SIGLENT_FRAME, "0").split(",")[0]) for each in reads), default=0)
    for bulk in (each for each in reads if frames and each.settings.get(_SIGLENT_FRAME) == "0,1"):
        start = bulk.reply.index(b"#9") + 11
        size = int(bulk.reply[start - 9 : start]) // frames
        known = {each.settings[_SIGLENT_FRAME] for each in reads if _differ_only_in_frame(each, bulk)}
        for index in (index for index in range(frames) if f"{index + 1},1" not in known):
            reply = b"#9%09d%s\n" % (size, bulk.reply[start + index * size :][:size])
            yield replace(bulk, settings=bulk.settings | {_SIGLENT_FRAME: f"{index + 1},1"}, reply=reply)


def _differ_only_in_frame(first: _Exchange, second: _Exchange) -> bool:
    return first.settings | {_SIGLENT_FRAME: ""} == second.settings | {_SIGLENT_FRAME: ""}


class Reenactment:
    """One address of an older transcript. Its owner moves `phase` on at each arming."""

    def __init__(self, events: list[dict[str, Any]], resource: str) -> None:
        self.phase = 0
        self._memory = _Memory()
        phases = _exchanges(events, resource)
        self._phases = [_Phase(each) for each in phases]
        self.opening_failure = phases[0][0].failure
        self._complaints: dict[tuple[str, str], deque[_Exchange]] = defaultdict(deque)
        self._all_clear: dict[str, _Exchange] = {}
        for each in (each for phase in phases for each in phase if each.command in _ERROR_QUERIES):
            if each.reply.strip().lstrip(b"+").startswith(b"0"):
                self._all_clear[each.command] = each
            else:
                self._complaints[each.command, each.last_write].append(each)

    def respond(self, data: bytes) -> tuple[bytes, LinkError | None]:
        """The bytes that follow these, and the failure that follows those."""
        command, settings = self._memory.note(data), self._memory.settings
        if command in _ERROR_QUERIES:
            complaints = self._complaints[command, self._memory.last_write]
            found = complaints.popleft() if complaints else self._all_clear.get(command)
        else:
            found = self._phases[self.phase].answer(command, settings, use_up=True) or self._elsewhere(
                command
            )
        if found:
            return found.reply, found.failure
        if "?" in command and (command.removesuffix("?") in settings or self.phase == 0):
            return f"{settings.get(command.removesuffix('?'), 0)}\n".encode("latin-1"), None
        return b"", LinkError("the transcript ends here") if "?" in command else None

    def _elsewhere(self, command: str) -> _Exchange | None:
        """A reply of another phase will do, unless it holds that phase's sweeps."""
        answers = (phase.answer(command, self._memory.settings, use_up=False) for phase in self._phases)
        return next((each for each in answers if each and not each.failure and b"#" not in each.reply), None)


def _exchanges(events: list[dict[str, Any]], resource: str) -> list[list[_Exchange]]:
    """By phase. The very first exchange stands for the opening."""
    memory, latest = _Memory(), _Exchange("open", {}, "")
    phases = [[latest]]
    for event in events:
        if event["event"] in ("arm", "gate-test"):
            phases.append([])
        elif event["resource"] == resource:
            data = event["data"].encode("latin-1", "replace")
            if event["event"] == "sent":
                phases[-1].append(latest := _Exchange(memory.note(data), memory.settings, memory.last_write))
            elif event["event"] == "received":
                latest.reply += data
            elif event["event"] != "open":
                latest.failure = LinkTimeout() if event["event"] == "timeout" else LinkError(event["data"])
    return phases
