"""Which file and channel belongs to which cell. The rules are in docs/saved-traces.md."""

import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import PurePosixPath
from typing import Any, Literal

from daq.drivers import InstrumentSettings
from daq.errors import InputError
from daq.traces.tracefile import find_channel
from rydaq.importing.folder import SavedFile, natural_key

Order = Literal["cells", "snapshots"]  # what changes from one file to the next

_FIELD = re.compile(r"([^\W\d_]*)([\W_]*?)(-?)(\d+(?:\.\d+)?)")
_PLACE_WORDS = {"cell", "pos", "position", "x"}
_GROUP_WORDS = {"group", "mux"}
_CHANNEL_WORDS = {"c", "ch", "chan", "channel"}
_REPEAT_WORDS = {"snap", "snapshot", "sweep", "shot", "rep", "repeat", "frame"}


@dataclass(frozen=True)
class FileSeries:
    """Files that hold successive sweeps of the same cells."""

    files: Sequence[SavedFile]
    cells: dict[int, int]  # place of the channel in the file -> cell

    @property
    def sweeps(self) -> int:
        """Of all its files together."""
        return sum(file.sweeps for file in self.files)


@dataclass(frozen=True)
class Arrangement:
    series: list[FileSeries]
    cells: int
    reason: str

    @property
    def snapshots(self) -> int:
        """The sweeps of the cell that has the most."""
        return max(series.sweeps for series in self.series)

    @property
    def files(self) -> list[SavedFile]:
        """Those that hold a cell."""
        return [file for series in self.series for file in series.files]

    def sources(self) -> list[dict[str, Any]]:
        """Where each cell's traces come from."""
        found = {
            cell: {
                "cell": cell,
                "channel": series.files[0].channels[place],
                "first_file": series.files[0].name,
                "files": len(series.files),
                "sweeps": series.sweeps,
            }
            for series in self.series
            for place, cell in series.cells.items()
        }
        return [found[cell] for cell in sorted(found)]

    def warnings(self) -> list[str]:
        """About cells that lack sweeps, and those of each file."""
        sweeps = {source["cell"]: source["sweeps"] for source in self.sources()}
        short = [str(cell) for cell in range(self.cells) if sweeps.get(cell, 0) < self.snapshots]
        lacking = f"fewer than {self.snapshots} sweeps, the rest marked missing, in cells {', '.join(short)}"
        of_files = [warning for file in self.files for warning in file.warnings]
        return [lacking, *of_files] if short else of_files


@dataclass(frozen=True)
class _Field:
    """A number that varies among the file names, and the word before it."""

    word: str
    values: dict[str, float]  # by file name


def by_wiring(
    files: Sequence[SavedFile], instruments: Sequence[InstrumentSettings], cells: int
) -> Arrangement | None:
    """Use the bench file's channel = cell tables, if each file belongs to an instrument and names no cell."""
    owners = {}
    for file in files:
        named = [one for one in instruments if len(instruments) == 1 or _mentions(file.name, one.name)]
        if not named or any(word in _PLACE_WORDS for word, *_ in _FIELD.findall(file.name.casefold())):
            return None
        owners[file.name] = max(named, key=lambda one: len(one.name))
    series = []
    for group in _grouped(files, lambda file: (owners[file.name].name, file.channels)):
        wiring = owners[group[0].name].channels
        numbers = [_channel_number(name) for name in group[0].channels]
        if None in numbers:
            return None
        series.append(
            FileSeries(
                group, {at: wiring[n] for at, n in enumerate(numbers) if n is not None and n in wiring}
            )
        )
    mapped = [cell for one in series for cell in one.cells.values()]
    if not mapped or len(mapped) != len(set(mapped)):
        return None
    series = [one for one in series if one.cells]
    return Arrangement(series, cells, "Channels go to cells as the bench file's instruments wire them.")


def by_names(
    files: Sequence[SavedFile], wanted: Sequence[str], cells: int | None, order: Order | None
) -> Arrangement:
    """Arrange by the numbers in the file names. With cells None, the files decide how many there are."""
    for name in wanted:
        if not any(_chosen_channels(file, [name]) for file in files):
            raise InputError(
                f"no file has a channel {name!r}; {files[0].path} has {', '.join(files[0].channels)}"
            )
    files = [file for file in files if _chosen_channels(file, wanted)]
    fields = _varying_fields(files)
    naming = _naming_fields(fields)
    lanes = _lanes(files, naming)
    width = sum(len(_chosen_channels(lane[0], wanted)) for lane in lanes)
    reason = "Each channel is a cell, and its files, by name, are successive snapshots."
    if naming:
        reason = f"The numbers after {' and '.join(repr(field.word) for field in naming)} order the cells."
    if [field.word for field in naming] == ["cell"] and width == len(lanes):
        return _by_cell_number(lanes, naming[0], wanted, cells)
    cells = cells or width
    if cells % width or (cells > width and any(field.word in _PLACE_WORDS for field in naming)):
        raise InputError(
            f"the files give {width} channels at a time, which do not fill the array's {cells} cells. "
            f"Choose the channels with --channel, or give --set array.cells={width}"
        )
    if cells > width:
        others = [field for field in fields if not any(field is one for one in naming)]
        positions, reason = _positions(lanes, others, cells // width, order, cells)
        lanes = [lane for position in positions for lane in position]
    series, cell = [], 0
    for lane in lanes:
        places = _chosen_channels(lane[0], wanted)
        series.append(FileSeries(lane, {place: cell + step for step, place in enumerate(places)}))
        cell += len(places)
    return Arrangement(series, cells, reason)


def _naming_fields(fields: Sequence[_Field]) -> list[_Field]:
    """Those that tell cells apart, channels last. Alone, scope_7 is just Keysight's count of saved files."""
    outer = _PLACE_WORDS | _GROUP_WORDS | ({"scope"} if len(fields) > 1 else set())
    return [field for words in (outer, _CHANNEL_WORDS) for field in fields if field.word in words]


def _lanes(files: Sequence[SavedFile], naming: Sequence[_Field]) -> list[list[SavedFile]]:
    """The files of each cell or group of cells that the names, or else the channels, tell apart."""

    def key(file: SavedFile) -> tuple:
        return tuple(field.values[file.name] for field in naming), tuple(natural_key("|".join(file.channels)))

    lanes = sorted(_grouped(files, key), key=lambda lane: key(lane[0]))
    for lane, following in pairwise(lanes):
        one, other = lane[0], following[0]
        if key(one)[0] == key(other)[0] and set(one.channels) & set(other.channels):
            raise InputError(
                f"{one.path} has the channels {', '.join(one.channels)}, "
                f"but {other.path} has {', '.join(other.channels)}; choose the files with --files"
            )
    return lanes


def _by_cell_number(
    lanes: list[list[SavedFile]], field: _Field, wanted: Sequence[str], cells: int | None
) -> Arrangement:
    """Numbers are kept, so that a cell with no file leaves a gap and shifts no other."""
    numbers = [field.values[lane[0].name] for lane in lanes]
    first = int(min(numbers) >= 1 and (cells is None or max(numbers) == cells))
    cells = cells or int(max(numbers)) + 1 - first
    for number, lane in zip(numbers, lanes, strict=True):
        if number % 1 or not first <= number < cells + first or numbers.count(number) > 1:
            raise InputError(
                f"{lane[0].path}: its cell {number:g} is taken, or is not one of the array's {cells}"
            )
    series = [
        FileSeries(lane, {_chosen_channels(lane[0], wanted)[0]: int(number) - first})
        for number, lane in zip(numbers, lanes, strict=True)
    ]
    return Arrangement(series, cells, f"The number after 'cell' in a file's name is its cell, from {first}.")


def _positions(
    lanes: list[list[SavedFile]], fields: Sequence[_Field], count: int, order: Order | None, cells: int
) -> tuple[list[list[list[SavedFile]]], str]:
    """Divide each lane's files among `count` places along the array."""
    candidates = [field for field in fields if field.word not in _REPEAT_WORDS]
    fitting = [field for field in candidates if len(set(field.values.values())) == count]
    if order is None and len(fitting) == 1:
        values = fitting[0].values
        positions = [
            [[f for f in lane if values[f.name] == value] for lane in lanes]
            for value in sorted(set(values.values()))
        ]
        if all(lane for position in positions for lane in position):
            return positions, f"The number in the file names that takes {count} values runs along the array."
    files = len(lanes[0])
    advice = "put cell0, cell1, ... or pos0, pos1, ... in the names, or give --set array.cells=N"
    if files % count or any(len(lane) != files for lane in lanes):
        raise InputError(
            f"{sum(map(len, lanes))} files do not divide evenly among the array's {cells} cells: {advice}"
        )
    if order is None and (files > count or (fields and not candidates)):
        raise InputError(
            f"the file names do not tell which of the {cells} cells each file holds. Give --order cells if "
            "the files run along the array and then repeat, or --order snapshots if they repeat and then "
            f"move on; or {advice}"
        )
    if order == "snapshots":
        each = files // count
        positions = [[lane[at * each : (at + 1) * each] for lane in lanes] for at in range(count)]
        return positions, f"Each run of {each} files, by name, is one place along the array."
    return [
        [lane[at::count] for lane in lanes] for at in range(count)
    ], "The files, by name, run along the array."


def _varying_fields(files: Sequence[SavedFile]) -> list[_Field]:
    parsed = {
        file.name: _FIELD.findall(str(PurePosixPath(file.name).with_suffix("")).casefold()) for file in files
    }
    if len({len(found) for found in parsed.values()}) > 1:
        if not {word for found in parsed.values() for word, *_ in found} & (_PLACE_WORDS | _GROUP_WORDS):
            return []
        shortest, longest = (pick(parsed, key=lambda name: len(parsed[name])) for pick in (min, max))
        raise InputError(f"{shortest} and {longest} are not named alike; choose the files with --files")
    fields = []
    for column in zip(*parsed.values(), strict=True):
        signed = len({dash for _, _, dash, _ in column}) > 1  # a dash in every name is no minus sign
        values = [float(dash * signed + digits) for _, _, dash, digits in column]
        if len(set(values)) > 1:
            fields.append(_Field(column[0][0], dict(zip(parsed, values, strict=True))))
    return fields


def _chosen_channels(file: SavedFile, wanted: Sequence[str]) -> list[int]:
    if not wanted:
        return list(range(len(file.channels)))
    places = dict.fromkeys(find_channel(file.channels, name) for name in wanted)
    return [place for place in places if place is not None]


def _channel_number(name: str) -> int | None:
    found = re.fullmatch(r"(?:c|ch|chan|channel|kanal)? ?(\d+|(?<= )[a-h])", name.casefold())
    return found and (int(found[1]) if found[1].isdecimal() else "abcdefgh".index(found[1]) + 1)


def _mentions(text: str, name: str) -> bool:
    return bool(re.search(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", text, re.IGNORECASE))


def _grouped(files: Iterable[SavedFile], key: Callable[[SavedFile], Hashable]) -> list[list[SavedFile]]:
    groups: dict[Hashable, list[SavedFile]] = {}
    for file in files:
        groups.setdefault(key(file), []).append(file)
    return list(groups.values())
