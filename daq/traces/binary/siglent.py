"""Siglent .bin files of versions 1 to 3, through RigolWFM's bare parsers.

Its front end refuses files whose unit words hold junk, as those of real scopes do. It also follows
Siglent's description in adding the vertical offset, where the scopes subtract it.
"""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from daq.errors import InputError
from daq.traces.binary.channels import traces_in_time, unchecked_scale
from daq.traces.tracefile import TraceFile

_HEADER_BYTES = 0x800
_UNITY, _LARGEST_PREFIX = 8, 16  # a value's metric prefix is stored as a number; each step is a factor 1000
_DIVISIONS, _CODES_PER_DIVISION = 14, 25  # before version 3, which states both
_MOST_DIVISIONS = 20
_VERSION_1_PROBES = 0x11C


class _Scale(NamedTuple):
    version: int
    code_bytes: int = 1
    byte_order: str = "<"
    divisions: int = _DIVISIONS
    codes_per_division: tuple[float, ...] = (_CODES_PER_DIVISION,) * 4
    probes: tuple[float, ...] = (1.0,) * 4


def is_version_4(data: bytes) -> bool:
    """Version 4 is left to the library, which would recognise it only under a name that ends in .bin."""
    from RigolWFM.siglent import detect_revision_from_bytes

    try:
        return bool(detect_revision_from_bytes(data[:8192], len(data)) == "v4")
    except ValueError:
        return False


def read_siglent(path: Path, data: bytes) -> TraceFile | None:
    """None for another format. These files have no signature: a header that makes sense is the only sign."""
    found = _parse(data) if len(data) >= _HEADER_BYTES else None
    if found is None:
        return None
    header, scale = found
    shown = np.flatnonzero(header.ch_on.entries)
    count = len(shown) * header.wave_length
    if len(data) < (end := _HEADER_BYTES + count * scale.code_bytes):
        raise InputError(f"{path} is truncated: it has {len(data):,} of the {end:,} bytes that it declares")
    codes = np.frombuffer(data, f"{scale.byte_order}u{scale.code_bytes}", count, _HEADER_BYTES)
    channels, notes = {}, []
    for at, row in zip(shown, codes.reshape(len(shown), -1), strict=True):
        volts_per_code = _si(header.ch_volt_div.entries[at]) / scale.codes_per_division[at]
        centred = row - 2.0 ** (8 * scale.code_bytes - 1)
        volts = centred * volts_per_code - _si(header.ch_vert_offset.entries[at])
        channels[f"CH{at + 1}"] = [volts]
        if scale.probes[at] > 0 and scale.probes[at] != 1:
            notes.append(
                f"{path}: CH{at + 1} may have a probe factor of {scale.probes[at]:g}; none was applied"
            )
    kind = f"Siglent V{scale.version}.0"
    if scale.version > 1:
        notes.append(unchecked_scale(path, kind))
    t0_s = -_si(header.time_div) * scale.divisions / 2 - _si(header.time_delay)
    times_s = t0_s + np.arange(header.wave_length) / _si(header.sample_rate)
    return traces_in_time(path, f"{kind} binary", [times_s], channels, notes)


def _parse(data: bytes) -> tuple[Any, _Scale] | None:
    from RigolWFM.siglent_v1_bin import SiglentV1Bin
    from RigolWFM.siglent_v2_bin import SiglentV2Bin
    from RigolWFM.siglent_v3_bin import SiglentV3Bin

    head = data[:_HEADER_BYTES]
    if _makes_sense(header := SiglentV1Bin.from_bytes(head)):
        return header, _Scale(1, probes=tuple(np.frombuffer(head, "<f8", 4, _VERSION_1_PROBES)))
    # Versions 2 and 3 begin with a number up to 3, which does not tell them apart.
    if int.from_bytes(head[:4], "little") > 3 or not _makes_sense(header := SiglentV2Bin.from_bytes(head)):
        return None
    code_bytes, probes = 2 if header.data_width else 1, tuple(header.ch_probe.entries)
    newer = SiglentV3Bin.from_bytes(head)
    stated = tuple(newer.ch_vert_code_per_div.entries)
    if 0 < newer.hori_div_num <= _MOST_DIVISIONS and all(
        stated[at] > 0 for at in np.flatnonzero(header.ch_on.entries)
    ):
        return header, _Scale(
            3, code_bytes, ">" if newer.byte_order else "<", newer.hori_div_num, stated, probes
        )
    usual = (_CODES_PER_DIVISION * 256.0 ** (code_bytes - 1),) * 4
    return header, _Scale(2, code_bytes, codes_per_division=usual, probes=probes)


def _makes_sense(header: Any) -> bool:
    switches = header.ch_on.entries
    if not (any(switches) and set(switches) <= {0, 1} and header.wave_length > 0):
        return False
    scales = [header.ch_volt_div.entries[at] for at in np.flatnonzero(switches)]
    return all(0 < _si(value) < math.inf for value in (header.time_div, header.sample_rate, *scales))


def _si(value: Any) -> float:
    return (
        value.value * 1000.0 ** (value.magnitude - _UNITY) if value.magnitude <= _LARGEST_PREFIX else math.nan
    )
