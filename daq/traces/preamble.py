"""The settings that an export writes above or beside its data, under whatever names its maker uses."""

import re
from collections.abc import Sequence
from typing import Self

from daq.traces.labels import parse_unit
from daq.traces.numerals import is_number, parse_number

# Keys without spaces, punctuation or capitals; the most trusted first.
INTERVAL = (
    *("sampleinterval", "samplinginterval", "samplingperiod", "sampleperiod", "timeinterval", "hresolution"),
    *(
        "xincrement",
        "xincr",
        "xinc",
        "tinc",
        "increment",
        "deltat",
        "dt",
        "deltax",
        "wfincrement",
        "tinterval",
    ),
    *("horizinterval", "spacing"),
)
RATE = ("samplerate", "samplingrate", "samplingfrequency", "fs")
START = (
    *("xorigin", "xorg", "xzero", "xstart", "hoffset", "horizoffset", "wfstartoffset", "tstart"),
    *("t0", "x0", "starttime", "start"),
)
ZERO_INDEX = ("zeroindex",)  # the sample at the trigger
LENGTH = (
    "recordlength",
    "memorylength",
    "blocksize",
    "numberofsamples",
    "datapoints",
    "numpoints",
    "points",
    "samples",
    "size",
)
SWEEP_LENGTH = ("segmentsize", "pointssegment")
SWEEPS = ("segments", "fastframecount")
X_UNIT = ("horizontalunits", "horizontalunit", "xunits", "xunit", "hunit", "wfxunitstring")
Y_UNIT = ("verticalunits", "verticalunit", "yunits", "yunit", "vunit", "unitstring", "units", "unit")
Y_GAIN = ("yinc", "yincrement", "ymult")
Y_OFFSET = ("yorg", "yorigin", "yzero")
SOURCE = ("source", "waveformsource", "tracename", "channel", "channelname")
POINT_FORMAT = ("pointformat", "ptfmt")
_KNOWN = frozenset(
    INTERVAL + RATE + START + LENGTH + SWEEP_LENGTH + SWEEPS + X_UNIT + Y_UNIT + SOURCE + POINT_FORMAT
) - {"spacing", "fs", "unit", "x0"}  # in text these may well mean something else

MOST_WHOLE_VOLTS = 15  # larger whole numbers are more likely an ADC's codes

_QUANTITY = re.compile(r"(?:\w+:)?\s*([+-]?[\d.,]+(?:[eE][+-]?\d+)?)\s*([^\s\d]*)")  # CH1:0.2us
_RATE_UNIT = re.compile(r"([kmg]?)(?:sa?/s|sps)", re.IGNORECASE)


def is_setting(cell: str) -> bool:
    return _key(cell)[0] in _KNOWN


class Preamble:
    """Settings by key. A key has one value for each channel that states it."""

    def __init__(self, rows: Sequence[Sequence[str]]) -> None:
        self._values: dict[str, list[str]] = {}
        self._units: dict[str, str] = {}
        for row, below in zip(rows, [*rows[1:], []], strict=False):
            for column, cell in enumerate(row):
                if inline := re.fullmatch(r"([^=:]+)[=:]\s*(\S.*)", cell):
                    self._add(inline[1], [inline[2]])
                elif is_setting(cell):
                    beside = _until_next_key(row[column + 1 :])
                    under = [cell for cell in below[column : column + 1] if is_number(cell)]
                    self._add(cell, under or beside)

    @classmethod
    def of_pairs(cls, pairs: Sequence[Sequence[str]]) -> Self:
        """From keys and their values, as a binary file holds them."""
        preamble = cls([])
        for cell, value in pairs:
            key, unit = _key(cell)
            preamble._values.setdefault(key, [value])
            preamble._units.setdefault(key, unit)
        return preamble

    @classmethod
    def merged(cls, preambles: Sequence[Self]) -> Self:
        """Where several state a key, the first wins."""
        whole = cls([])
        for preamble in reversed(preambles):
            whole._values |= preamble._values
            whole._units |= preamble._units
        return whole

    def texts(self, keys: Sequence[str]) -> list[str]:
        """The values of the first of these keys that is stated."""
        return next((self._values[key] for key in keys if key in self._values), [])

    def number(self, keys: Sequence[str]) -> float | None:
        """In SI units, where the key or the value names a unit."""
        for key in keys:
            if key in self._values and (parts := _QUANTITY.match(self._values[key][0])):
                value = parse_number(parts[1], "," if "," in parts[1] and "." not in parts[1] else ".")
                unit_text = parts[2] or self._units[key] or next(iter(self._values[key][1:2]), "")
                unit = parse_unit(_RATE_UNIT.sub(r"\1Hz", unit_text))
                if value is not None and (unit or not parts[2]):
                    return value * (unit.to_si if unit else 1.0)
        return None

    def count(self, keys: Sequence[str]) -> int | None:
        """A number of samples or sweeps, if it is a plausible one."""
        value = self.number(keys)
        return int(value) if value is not None and 1 <= value < 1e15 else None

    def interval_s(self) -> float | None:
        """The sample interval, which may be stated as a rate."""
        rate_hz = self.number(RATE)
        return self.number(INTERVAL) or (1 / rate_hz if rate_hz else None)

    def _add(self, cell: str, values: list[str]) -> None:
        key, unit = _key(cell)
        if values and key in _KNOWN:
            self._values.setdefault(key, []).extend(values)
            self._units.setdefault(key, unit)


def _key(cell: str) -> tuple[str, str]:
    """The bare key, and the unit in brackets after it."""
    unit = re.search(r"[(\[](.*?)[)\]]", cell)
    return re.sub(r"[(\[].*?[)\]]|[\W_]", "", cell.casefold()), unit[1] if unit else ""


def _until_next_key(cells: Sequence[str]) -> list[str]:
    values = []
    for cell in cells:
        if not cell or is_setting(cell):
            break
        values.append(cell)
    return values
