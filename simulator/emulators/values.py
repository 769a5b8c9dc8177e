"""The kinds of value that a SCPI setting can hold."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol


class Rejected(Exception):
    """A command goes to the error queue, and gets no reply."""

    def __init__(self, code: int, text: str) -> None:
        self.code, self.text = code, text


def illegal_value() -> Rejected:
    """For a word that is not among the choices."""
    return Rejected(-224, "Illegal parameter value")


def out_of_range() -> Rejected:
    """For a number beyond the limits."""
    return Rejected(-222, "Data out of range")


def conflict() -> Rejected:
    """For a command that the present state forbids."""
    return Rejected(-221, "Settings conflict")


def short_form(keyword: str) -> str:
    """The capitals of a keyword."""
    return "".join(letter for letter in keyword if not letter.islower())


class Value(Protocol):
    @property
    def default(self) -> Any:
        """The value after a reset."""

    def parse(self, text: str) -> Any:
        """The value in a command. Raises Rejected."""

    def show(self, value: Any) -> str:
        """The value as a reply."""


class Choice:
    """Keywords with their short form in capitals. The first is the default."""

    def __init__(self, *keywords: str, answer: Callable[[str], str] = short_form) -> None:
        self.default = keywords[0]
        self._keywords = keywords
        self._answer = answer

    def parse(self, text: str) -> str:
        """The value in a command."""
        for keyword in self._keywords:
            if text.upper() in (keyword.upper(), short_form(keyword)):
                return keyword
        raise illegal_value()

    def show(self, value: str) -> str:
        """The value as a reply."""
        return self._answer(value)


@dataclass(frozen=True)
class Flag:
    default: bool = False
    answers: tuple[str, str] = ("0", "1")

    def parse(self, text: str) -> bool:
        """The value in a command."""
        if text.upper() not in ("0", "1", "OFF", "ON"):
            raise illegal_value()
        return text.upper() in ("1", "ON")

    def show(self, value: bool) -> str:
        """The value as a reply."""
        return self.answers[value]


@dataclass(frozen=True)
class Number:
    default: float
    low: float = -1e9
    high: float = 1e9
    steps: Sequence[float] = ()  # per decade; other values go to the nearest

    def parse(self, text: str) -> float:
        """The value in a command."""
        if not (number := re.fullmatch(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?) ?[VS]?", text.upper())):
            raise Rejected(-104, "Data type error")
        value = float(number[1])
        if not self.low <= value <= self.high:
            raise out_of_range()
        if not self.steps:
            return value
        decade = 10.0 ** math.floor(math.log10(value))
        return min((step * decade for step in (*self.steps, 10)), key=lambda step: abs(step - value))

    def show(self, value: float) -> str:
        """The value as a reply."""
        return f"{value:.9E}"


class Count(Number):
    def parse(self, text: str) -> int:
        return round(super().parse(text))

    def show(self, value: float) -> str:
        """The value as a reply."""
        return str(value)
