"""What a column heading says: a name, and perhaps a unit."""

import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

Dimension = Literal["time", "frequency", "voltage", "angle", "logarithmic", "other"]


@dataclass(frozen=True)
class Unit:
    dimension: Dimension
    to_si: float = 1.0  # to the SI unit


def _prefixed(
    bases: str, dimension: Dimension, prefixes: dict[str, float], to_si: float = 1
) -> dict[str, Unit]:
    return {
        prefix + base: Unit(dimension, factor * to_si)
        for base in bases.split()
        for prefix, factor in {"": 1.0, **prefixes}.items()
    }


ARBITRARY = Unit("other")  # says nothing of what a column holds, unlike amperes or watts

# Letter case is not trusted, so "m" is milli for seconds and volts, and mega for frequencies.
_SMALL = {"m": 1e-3, "milli": 1e-3, "u": 1e-6, "μ": 1e-6, "micro": 1e-6, "n": 1e-9, "nano": 1e-9, "p": 1e-12}
_LARGE = {"k": 1e3, "kilo": 1e3, "m": 1e6, "mega": 1e6, "g": 1e9, "giga": 1e9, "t": 1e12}
_UNITS = {
    **_prefixed("s sec secs second seconds", "time", _SMALL),
    **_prefixed("v volt volts", "voltage", _SMALL | {"k": 1e3}),
    **_prefixed("hz hertz", "frequency", _LARGE),
    **_prefixed("rad/s rad/sec rad_s rad_per_s", "frequency", _LARGE, 1 / math.tau),
    **_prefixed("rad rads radian radians", "angle", {"m": 1e-3}),
    **_prefixed("deg deg. degs degree degrees ° grad degrés grados", "angle", {}, math.pi / 180),
    **dict.fromkeys(("db", "dbm", "dbv"), Unit("logarithmic")),
    **dict.fromkeys(("a.u.", "au", "arb", "arb.", "arb. units", "%", "value", "sequence"), ARBITRARY),
    **dict.fromkeys(("a", "amp", "ampere", "w", "watt"), Unit("other")),
    **dict.fromkeys(("ma", "mw"), Unit("other", 1e-3)),
    **dict.fromkeys(("ua", "μa", "uw", "μw"), Unit("other", 1e-6)),
}
_UNIT_PLACES = (
    re.compile(r"(?P<name>.*?)\s*[(\[{](?P<unit>[^()\[\]{}]*)[)\]}]"),  # Time (ms)
    re.compile(r"(?P<name>.*?)\s*\bin\s+(?P<unit>\S+)", re.IGNORECASE),  # C1 in V
    re.compile(r"(?P<name>.*?)[\s_/,-]*(?P<unit>[kmg]?rad(/|_|_per_)s)", re.IGNORECASE),
    re.compile(r"(?P<name>.*?)[\s_/,.-]+(?P<unit>[^\s_/,.-]+)"),  # detuning_hz, t / ms
    re.compile(r"(?P<name>.*\d)(?P<unit>[mu]?v)", re.IGNORECASE),  # CH1V
    re.compile(
        r"(?P<name>time|detuning|frequency|freq|signal|angle|theta)(?P<unit>\w+)", re.IGNORECASE
    ),  # detuningMHz
)
_TIME_NAME = re.compile(r"t$|(.*\W)?(time|zeit|temps|tiempo|tempo|tijd|tid|czas|时间|時間|время)(\W|stamp|$)")
_FREQUENCY_NAME = re.compile(r"f$|(.*\W)?(detun|freq|fréq|verstimmung)|(delta|δ)( ?[fpc])?$")
_DETUNING_NAME = re.compile(r"detun|verstimmung|delta|δ")
_RAMP_NAME = re.compile(
    r"\b(v ?)?(piezo|pzt|ramp|rampe|sawtooth|triangle|(scan|sweep|tuning) ?(volt|out|\Z))"
)
_COUNTER_NAME = re.compile(
    r"(|x|#|i|n|no\.?|nr\.?|id|idx|index|row|seq|sequence|unnamed: 0|(sample|point|snapshot|sweep|shot)s?)"
    r"( (no\.?|number|index|id))?"
)


@dataclass(frozen=True)
class Label:
    name: str = ""
    unit: Unit | None = None
    unknown_unit: str = ""  # text in brackets that is no unit we know

    @property
    def dimension(self) -> Dimension | None:
        """By the unit, or else by the name."""
        if self.unit:
            return self.unit.dimension
        if _TIME_NAME.match(self.words):
            return "time"
        return "frequency" if _FREQUENCY_NAME.match(self.words) else None

    @property
    def is_detuning(self) -> bool:
        """Whether the name says detuning, and not just frequency."""
        return bool(_DETUNING_NAME.search(self.words))

    @property
    def is_ramp(self) -> bool:
        """Whether this heads the voltage that sweeps the laser. A bare "scan" is more often a number."""
        found = _RAMP_NAME.search(self.words)
        return bool(found) and (
            self.dimension == "voltage"
            or (self.dimension is None and not self.may_count_rows and self.words != "scan")
        )

    @property
    def may_count_rows(self) -> bool:
        """Whether an index column could be headed so."""
        return self.dimension in (None, "other") and bool(_COUNTER_NAME.fullmatch(self.words))

    @property
    def words(self) -> str:
        """The name in lower case, with spaces for underscores."""
        return self.name.casefold().replace("_", " ")


def parse_unit(text: str) -> Unit | None:
    text = unicodedata.normalize("NFKC", text).strip("()[]{} ")
    return None if text == "mHz" else _UNITS.get(text.lower()) or _UNITS.get(text.lower().replace(" ", ""))


def parse_label(heading: str, unit_cell: str = "") -> Label:
    """Read a heading, and the cell of a units row below it."""
    heading = unicodedata.normalize("NFKC", heading).strip()
    label = _split_heading(heading)
    if unit := parse_unit(unit_cell):
        return Label(label.name, unit)
    return Label(label.name, label.unit, unit_cell.strip("-") or label.unknown_unit)


def _split_heading(heading: str) -> Label:
    for place in _UNIT_PLACES:
        parts = place.fullmatch(heading)
        unit = parse_unit(parts["unit"]) if parts else None
        # Outside brackets, the A of "Channel A" is no ampere.
        if parts and unit and (unit.dimension != "other" or place is _UNIT_PLACES[0]):
            return Label(parts["name"], unit)
    if (unit := parse_unit(heading)) and unit.dimension != "other":
        return Label(heading, unit)
    bracketed = _UNIT_PLACES[0].fullmatch(heading)
    return Label(heading, None, bracketed["unit"] if bracketed else "")


def is_quantity(cell: str) -> bool:
    """A number with its unit, such as 5 mV."""
    parts = re.fullmatch(r"[+-]?[\d.,]+(?:[eE][+-]?\d+)?\s*(\D+)", cell)
    return bool(parts and parse_unit(parts[1]))
