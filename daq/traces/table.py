"""Delimited text to columns of numbers. What cannot be read is reported with its line."""

import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.limits import MAX_CELLS
from daq.traces.labels import Label, is_quantity
from daq.traces.layout import TextLayout, find_layout, is_comment, split_lines
from daq.traces.numerals import OVERLOAD, DecimalMark, clock_seconds, decimal_mark, is_number, parse_number
from daq.traces.preamble import Preamble
from daq.traces.size import check_table_size
from daq.traces.text import Warn

Cells = tuple[NDArray[np.float64], NDArray[np.bool_]]  # values, and which are blank

_CHUNK_CELLS = 200_000
_MAX_COLUMNS = 8 * MAX_CELLS  # a channel may bring settings and a time column of its own
_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|summe|mean|average|avg|median|std|stdev|min|max)\W*", re.IGNORECASE
)


@dataclass(frozen=True)
class Column:
    place: int  # from 1, as a spreadsheet user counts
    label: Label
    values: NDArray[np.float64]  # NaN where there is no value
    blank: NDArray[np.bool_]

    @property
    def counts_rows(self) -> bool:
        """Whether the values are whole numbers that rise by one."""
        return bool((np.diff(self.values) == 1).all() and self.values[0] % 1 == 0)

    @property
    def is_bookkeeping(self) -> bool:
        """Whether the heading names a time or an index."""
        return self.label.dimension == "time" or (bool(self.label.name) and self.label.may_count_rows)


@dataclass(frozen=True)
class Table:
    path: Path
    columns: tuple[Column, ...]  # without those of words; those that are all blank are kept
    lines: NDArray[np.int64]  # the line number of each row
    preamble: Preamble
    title: str  # all the text above the numbers
    first_break: int | None  # the first line of remarks or headings between rows
    clock_s: NDArray[np.float64] | None = None  # a column of times of day, in seconds from the first

    def where(self, row: int) -> str:
        """The file and the line of a row, for messages."""
        return f"{self.path}, line {self.lines[row]}"


def table_of_lines(path: Path, lines: list[str], warn: Warn, offset: int = 0, delimiter: str = "") -> Table:
    """`offset` is the number of lines of the file that come before these."""
    layout = find_layout(path, lines, delimiter)
    width = max(len(layout.labels), *map(len, layout.sample))
    if width > _MAX_COLUMNS:
        raise InputError(
            f"{path} has {width:,} columns; the limit is {_MAX_COLUMNS:,}. Put each sample in a row"
        )
    check_table_size(path, len(lines), width, one_trace=False)
    while not lines[-1].strip():
        lines.pop()
    body = _Body(path, lines, layout, width, warn, offset)
    chunk_lines = max(1, _CHUNK_CELLS // width)
    for start in range(layout.first_line, len(lines), chunk_lines):
        body.add(range(offset + start + 1, offset + min(start + chunk_lines, len(lines)) + 1))
    if body.footer:
        warn(f"{path}, line {body.footer[0]}: the text from here on is not data and was left out")
    title = "\n".join(lines[: layout.first_line])
    return Table(
        path, body.columns(), np.array(body.numbers), layout.preamble, title, body.first_break, body.clock_s()
    )


class _Body:
    """The rows of numbers, gathered chunk by chunk so that a long record needs little more than its text."""

    def __init__(
        self, path: Path, lines: list[str], layout: TextLayout, width: int, warn: Warn, offset: int
    ) -> None:
        self.offset = offset
        self.path, self.lines, self.layout, self.width, self.warn = path, lines, layout, width, warn
        self.mark = _decimal_mark(path, layout, warn)
        self.numbers = array("q")  # the line of each row
        self.footer: tuple[int, str] | None = None
        self.first_break: int | None = None
        self._first_remark: int | None = None
        self._first_word: dict[int, tuple[int, str]] = {}
        self._chunks: dict[int, list[Cells]] = {
            at: [] for at in range(width) if at not in layout.settings_columns
        }

    def add(self, numbers: range) -> None:
        """Take in the lines with these numbers."""
        lines = self.lines[numbers.start - 1 - self.offset : numbers.stop - 1 - self.offset]
        if (plain := self._as_plain_numbers(lines)) is not None:
            self.numbers.extend(numbers)
            for at, parts in self._chunks.items():
                blank = at >= len(plain)
                parts.append(
                    (np.full(len(lines), np.nan) if blank else plain[at], np.full(len(lines), blank))
                )
            return
        split = zip(numbers, split_lines(lines, self.layout.delimiter), strict=True)
        rows = {number: row for number, row in split if self._is_data(number, row)}
        self.numbers.extend(rows)
        by_column = list(zip_longest(*rows.values(), fillvalue=""))
        for at, parts in self._chunks.items():
            parts.append(
                self._parse(at, by_column[at] if at < len(by_column) else [""] * len(rows), list(rows))
            )

    def _as_plain_numbers(self, lines: list[str]) -> NDArray[np.float64] | None:
        """Columns x rows, many times faster, if the lines hold nothing but the expected numbers."""
        delimiter, columns = self.layout.delimiter, len(self.layout.columns)
        lines = [self._with_point(line.rstrip(delimiter + " ")) for line in lines]
        if self.footer or self._first_remark or self.layout.columns[-1] >= columns or not all(lines):
            return None
        try:
            rows = np.loadtxt(lines, comments=None, delimiter=delimiter.strip(" ") or None, ndmin=2)
        except ValueError:
            return None
        return rows.T if rows.shape == (len(lines), columns) else None

    def _with_point(self, text: str) -> str:
        """Among decimal commas a point is made to fail, and so to reach the careful path."""
        return text if self.mark == "." else text.replace(".", "!").replace(",", ".")

    def _is_data(self, number: int, row: list[str]) -> bool:
        layout = self.layout
        if not any(text.strip() for at, text in enumerate(row) if at not in layout.settings_columns):
            return False
        if (
            is_comment(self.lines[number - 1 - self.offset])
            or [text.strip() for text in row] in layout.headings
        ):
            self._first_remark = self._first_remark or number
            return False
        if word := _word_in_place_of_data(row, layout.columns[0]):
            if _is_damaged_row(word, row, layout.columns):
                raise InputError(f"{self.path}, line {number}: {word[:40]!r} is not a number")
            self.footer = self.footer or (number, word)
            return False
        if self.footer:
            raise InputError(f"{self.path}, line {self.footer[0]}: {self.footer[1][:40]!r} is not a number")
        if any(map(is_number, row[self.width :])):
            raise self._too_wide(number)
        if len(row) <= layout.columns[-1] and number == self.offset + len(self.lines):
            self.warn(f"{self.path}, line {number}: the last line is cut short and was left out")
            return False
        if layout.columns[0] + 1 < len(row) <= layout.columns[-1]:  # a time alone is a row with no readings
            raise InputError(f"{self.path}, line {number}: this row has fewer cells than the others")
        self.first_break = self._first_remark
        return True

    def columns(self) -> tuple[Column, ...]:
        """All but those of words, once every line has been added."""
        if not self.numbers:
            raise InputError(f"{self.path} holds no rows of numbers")
        columns = []
        for at, parts in self._chunks.items():
            values, blank = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
            label = self.layout.labels.get(at, Label())
            numeric = np.isfinite(values)
            if at in self._first_word:
                if not numeric.any() and at not in self.layout.columns:
                    self._check_words(at, label)
                    continue
                line, word = self._first_word[at]
                hint = f" with {self.mark!r} as the decimal mark" if is_number(word) else ""
                raise InputError(
                    f"{self.path}, line {line}, column {at + 1}: {word[:40]!r} is not a number{hint}"
                )
            if at > self.layout.columns[-1] and not label.name and 0 < numeric.sum() <= 1 + len(values) / 10:
                raise self._too_wide(self.numbers[numeric.argmax()])
            values[np.abs(values) >= OVERLOAD] = np.nan
            columns.append(Column(at + 1, label, values, blank))
        return tuple(columns)

    def clock_s(self) -> NDArray[np.float64] | None:
        """From the first column of words that holds times of day."""
        for at in self._first_word:
            rows = split_lines((self.lines[n - 1 - self.offset] for n in self.numbers), self.layout.delimiter)
            if seconds := clock_seconds("".join(row[at : at + 1]) for row in rows):
                return np.array(seconds)
        return None

    def _parse(self, at: int, cells: Sequence[str], lines: list[int]) -> Cells:
        try:
            return np.array(list(map(self._with_point, cells)), np.float64), np.zeros(len(cells), bool)
        except ValueError:
            blank = np.array([not cell.strip() for cell in cells])
        values = np.full(len(cells), np.nan)
        for row in np.flatnonzero(~blank).tolist():
            if (value := parse_number(cells[row], self.mark)) is None:
                self._first_word.setdefault(at, (lines[row], cells[row].strip()))
            else:
                values[row] = value
        return values, blank

    def _check_words(self, at: int, label: Label) -> None:
        """Dates and notes may be passed over, but not a column of readings such as 5 mV."""
        line, word = self._first_word[at]
        if (
            is_quantity(word)
            or re.fullmatch(r"\([\d.,]+\)", word)
            or (label.unit and label.unit.dimension != "time")
        ):
            raise InputError(
                f"{self.path}, line {line}, column {at + 1}: {word[:40]!r} is not a number; "
                "a unit belongs in the heading, as in 'signal (mV)'"
            )

    def _too_wide(self, line: int) -> InputError:
        return InputError(f"{self.path}, line {line}: this row has more numbers than the others")


def _word_in_place_of_data(row: Sequence[str], first_numeric_column: int) -> str | None:
    lead = next((cell.strip() for cell in row if cell.strip()), "")
    if _SUMMARY.fullmatch(lead):
        return lead
    cell = row[first_numeric_column].strip() if first_numeric_column < len(row) else lead
    return cell if cell and not is_number(cell) else None


def _is_damaged_row(word: str, row: Sequence[str], columns: Sequence[int]) -> bool:
    """A misspelled number with readings beside it, as in "(2.5), 0.1, 0.3", is data and not a footer."""
    others = [row[at] if at < len(row) else "" for at in columns[1:]]
    return bool(re.fullmatch(r"\W*\d[\d.,]*\W*", word)) and all(map(is_number, others))


def _decimal_mark(path: Path, layout: TextLayout, warn: Warn) -> DecimalMark:
    cells = [row[at] for row in layout.sample for at in layout.columns if at < len(row)]
    if mark := decimal_mark(cells):
        return mark
    doubtful = next(
        (cell for cell in cells if "," in cell or ("." in cell and layout.delimiter == ";")), None
    )
    if doubtful is None:
        return "."
    mark = "," if "," in doubtful and layout.delimiter != "," else "."
    where = f"{path}, from line {layout.first_line + 1}"
    warn(f"{where}: {doubtful!r} can be read in two ways; it was taken as {parse_number(doubtful, mark):g}")
    return mark
