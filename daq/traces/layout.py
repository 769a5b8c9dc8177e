"""The structure of delimited text: its delimiter, where the numbers begin, and the headings above them."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

from daq.errors import InputError
from daq.traces.labels import Label, parse_label, parse_unit
from daq.traces.numerals import is_number, parse_number
from daq.traces.preamble import Preamble, is_setting
from daq.traces.text import Warn

_DELIMITERS = ("\t", ";", "|", ",", " ")  # the comma late, as it may be a decimal mark
_SAMPLE_LINES = 60
_LEAST_POINTS_IN_A_ROW = 100  # more than a table has channels, in all but the largest arrays
_MAX_PREAMBLE_LINES = 70_000  # a sequence export lists every segment before its data
_COMMENT = re.compile(r'[\s"]*(#(?![A-Z/0]+!|N/A|NV\b)|%|//)+\s*')  # but not a spreadsheet's #N/A
_NUMBER_INSIDE = re.compile(r"(?<![\w.])\d[\d.,]{2,}")
_DATE_OR_TIME = re.compile(r"\d+[:/-]\d+[:/-]\d")
_WORD = re.compile(r'"[^"]*"|\S+(?: +[(\[][^)\]]*[)\]])*')  # keeps "Time (s)" together


@dataclass(frozen=True)
class TextLayout:
    delimiter: str
    first_line: int  # index of the first line of data
    columns: tuple[int, ...]  # those that hold numbers in most rows
    settings_columns: frozenset[int]
    labels: dict[int, Label]
    headings: tuple[list[str], ...]  # the rows that the labels came from
    preamble: Preamble
    sample: tuple[list[str], ...]  # rows of data from all over the file


def split_lines(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """One row for each line, so that a stray quote cannot swallow the lines after it."""
    for line in lines:
        if delimiter == " ":
            yield [word.strip('"') for word in _WORD.findall(line)]
        elif '"' in line and len(line) < csv.field_size_limit():
            yield next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        else:
            yield line.split(delimiter)


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def find_layout(path: Path, lines: Sequence[str], delimiter: str = "") -> TextLayout:
    numbered = _numeric_lines(lines)
    delimiter = delimiter or max(_DELIMITERS, key=lambda candidate: _delimiter_score(numbered, candidate))
    settings_columns = _settings_columns(list(_clean_rows(lines[:_SAMPLE_LINES], delimiter)))
    sample = _data_rows(_clean_rows(numbered, delimiter), settings_columns)
    if not sample:
        raise InputError(f"{path} holds no rows of numbers")
    columns = _columns_where(sample, numeric=True, skip=settings_columns)
    worded = {*_columns_where(sample, numeric=False, skip=settings_columns), *settings_columns}
    above = _rows_above_data(lines, delimiter, columns, worded) if columns else None
    if above is None:
        raise InputError(f"{path} holds no table of numbers")
    beside = _clean_rows(lines[len(above) : len(above) + _SAMPLE_LINES], delimiter)
    settings = [[cell if at in settings_columns else "" for at, cell in enumerate(row)] for row in beside]
    names, units = _headings([row for row in above if any(row)], columns, settings_columns)
    labels = {
        column: parse_label(_cell(names, column), _cell(units, column))
        for column in range(max(len(names), len(units), columns[-1] + 1))
    }
    preamble = Preamble(above + settings)
    return TextLayout(
        delimiter, len(above), columns, settings_columns, labels, (names, units), preamble, sample
    )


def _cell(row: Sequence[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _clean_rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """Rows without padding, and without the marks that make comments of headings and settings."""
    for row in split_lines(lines, delimiter):
        if row and (mark := _COMMENT.match(row[0])):
            rest = row[0][mark.end() :]
            row = row[1:] if delimiter == " " and not rest else [rest, *row[1:]]
        yield [cell.strip() for cell in row]


def _numeric_lines(lines: Sequence[str]) -> list[str]:
    """Lines with digits from all over the file, and the last ones, in case the preamble is most of it."""
    spread = range(0, len(lines), max(1, len(lines) // _SAMPLE_LINES))
    chosen = sorted({*spread, *range(max(0, len(lines) - _SAMPLE_LINES), len(lines))})
    return [lines[at] for at in chosen if re.search(r"\d", lines[at]) and not is_comment(lines[at])]


def _delimiter_score(lines: Sequence[str], delimiter: str) -> float:
    """How much of the text it splits into numbers. Of equal scores the first delimiter wins."""
    lines = [line for line in lines if delimiter in line]
    rows = ([cell for cell in row if cell] for row in _clean_rows(lines, delimiter) if len(row) > 1)
    spaced = delimiter == ","  # "1,5 100,5" is two numbers, not three
    return sum(
        sum(is_number(cell) and not (spaced and " " in cell) for cell in row) / len(row)
        for row in rows
        if row
    )


def _settings_columns(rows: Sequence[Sequence[str]]) -> frozenset[int]:
    """Key, value and unit columns beside the data, as older Tektronix and Siglent scopes write them."""
    keys = {at for row in rows for at, cell in enumerate(row) if is_setting(cell)}
    found: set[int] = set()
    for at in keys:
        shares_lines = any(
            [is_number(_cell(row, at + step)) for step in (0, 2, 3, 4)] == [False, False, True, True]
            and row[at]
            for row in rows
            if at < len(row)
        )
        if shares_lines and not any(is_number(_cell(row, at)) for row in rows):
            found |= {at, at + 1, at + 2}
    return frozenset(found)


def _data_rows(rows: Iterable[list[str]], skip: frozenset[int]) -> tuple[list[str], ...]:
    """The rows that look like data: those without words, unless every row has some."""
    by_words: dict[tuple[int, ...], list[list[str]]] = {}
    for row in rows:
        cells = {at: is_number(cell) for at, cell in enumerate(row) if cell and at not in skip}
        if any(cells.values()):
            by_words.setdefault(tuple(at for at, numeric in cells.items() if not numeric), []).append(row)
    plain = by_words.get((), [])
    commonest: list[list[str]] = max([[], *by_words.values()], key=len)
    return tuple(plain if len(plain) > 1 else commonest)


def _columns_where(rows: Sequence[Sequence[str]], numeric: bool, skip: frozenset[int]) -> tuple[int, ...]:
    counts = Counter(at for row in rows for at, cell in enumerate(row) if cell and is_number(cell) == numeric)
    return tuple(sorted(at for at, count in counts.items() if 2 * count >= len(rows) and at not in skip))


def _rows_above_data(
    lines: Sequence[str], delimiter: str, columns: Sequence[int], worded: set[int]
) -> list[list[str]] | None:
    """Damaged first rows count as data: they must be reported, not taken for headings."""
    above: list[list[str]] = []
    doubtful_from: int | None = None
    under_names = False
    for line, row in zip(lines, _clean_rows(lines[:_MAX_PREAMBLE_LINES], delimiter), strict=False):
        if any(row) and not is_comment(line):
            if not _resembles_data(row, columns, worded, under_names):
                doubtful_from = None
                under_names = _heads_an_axis(row, columns)
            elif all(is_number(_cell(row, at)) for at in columns) or doubtful_from is not None:
                return above[:doubtful_from]
            else:
                doubtful_from = len(above)
        above.append(row)
    return None


def _resembles_data(row: Sequence[str], columns: Sequence[int], worded: set[int], under_names: bool) -> bool:
    if any(cell and at not in worded and not is_number(cell) for at, cell in enumerate(row[: columns[0]])):
        return False
    if columns[0] == 1 and Preamble([row]).interval_s():  # its key stands where the data have a date
        return False
    first, *others = cells = [_cell(row, at) for at in columns]
    numbers = sum(map(is_number, cells))
    if not any(re.search(r"\w", cell) for cell in cells) or 2 * numbers < sum(map(bool, cells)):
        return False
    if all(parse_unit(cell) for cell in cells if cell.strip("-")):
        return False
    if is_number(first):
        return True
    names_channels = all(cell.isdecimal() and len(cell) < 3 for cell in others) or _counts_up(others)
    damaged = not first or _NUMBER_INSIDE.search(first) or (under_names and not is_setting(first))
    return bool(damaged) and not names_channels and any(re.search(r"\d", cell) for cell in others)


def _heads_an_axis(row: Sequence[str], columns: Sequence[int]) -> bool:
    return _is_names_row(row, columns) and parse_label(_cell(row, columns[0])).unit is not None


def _counts_up(cells: Sequence[str]) -> bool:
    return list(cells) in ([str(n) for n in range(first, first + len(cells))] for first in (0, 1))


def _headings(
    rows: list[list[str]], columns: Sequence[int], skip: frozenset[int]
) -> tuple[list[str], list[str]]:
    """The row of names and the row of units, either of which may be empty."""
    rows = [["" if at in skip else cell for at, cell in enumerate(row)] for row in rows]
    units: list[str] = []
    if rows and _is_units_row([_cell(rows[-1], at) for at in columns]):
        units = rows.pop()
    # A remark or a rule may stand between the names and the numbers.
    for row in reversed(rows[-3:]):
        if _is_names_row(row, columns):
            return row, units
        if sum(bool(re.search(r"\w", cell)) for cell in row) > 1:
            break
    return [], units


def _is_units_row(cells: Sequence[str]) -> bool:
    """One unit that we do not know must not turn the others into names."""
    cells = [cell for cell in cells if cell.strip("-")]
    unknown = [parse_label(cell) for cell in cells if parse_unit(cell) is None]
    if any(label.dimension or label.may_count_rows for label in unknown):
        return False
    bracketed = all(re.fullmatch(r"[(\[].*[)\]]", cell) for cell in cells)
    beside_axis = len(cells) == 2 and parse_unit(cells[1]) is None  # as in "second,signal"
    return bool(cells) and (bracketed or (2 * len(unknown) <= len(cells) and not beside_axis))


def _is_names_row(row: Sequence[str], columns: Sequence[int]) -> bool:
    cells = [_cell(row, at) for at in columns]
    named = all(re.search(r"[\w#]", cell) for cell in cells[1:]) and any(cells)
    is_setting_row = re.search(r":$|=|[a-z]:\w(?!.*[)\]]$)", row[0], re.IGNORECASE) or (
        columns[0] == 1 and row[0] and all(map(is_number, cells))
    )
    # Channels may be named 1 and 2, but not 0.25, unless that is one of a row of positions.
    has_values = any(
        (is_number(cell) and not cell.isdecimal()) or _DATE_OR_TIME.match(cell) for cell in cells
    )
    return named and not is_setting_row and (not has_values or _are_positions(cells[1:]))


def _are_positions(cells: Sequence[str]) -> bool:
    """Four or more numbers that rise or fall throughout."""
    numbers = [parse_number(cell.replace(",", "."), ".") for cell in cells]
    known = [number for number in numbers if number is not None]
    return len(set(known)) == len(cells) > 3 and sorted(known) in (known, known[::-1])


def turned_upright(path: Path, lines: list[str], warn: Warn) -> list[str]:
    """A few long rows, of which the first is an axis, become columns. Other tables stay as they are."""
    if len(lines) > _SAMPLE_LINES:
        return lines
    delimiter = find_layout(path, lines).delimiter
    rows = [row for row in _clean_rows(lines, delimiter) if len(row) >= _LEAST_POINTS_IN_A_ROW]
    if not (1 < len(rows) < len(rows[0]) / 4 and _are_positions([cell for cell in rows[0][1:] if cell])):
        return lines
    warn(f"{path}: its rows were read as the axis and the channels; a line in a message means a column")
    return ["\t".join(cells) for cells in zip_longest(*rows, fillvalue="")]
