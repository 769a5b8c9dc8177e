"""Finds what there is of a capture's parts."""

from dataclasses import dataclass
from pathlib import Path

from daq.capture.faults import Corrupt, InUse, Placeholder
from daq.capture.gaps import Gap
from daq.capture.hdf5_reader import Hdf5Part
from daq.capture.journal import PartJournal
from daq.capture.paths import journal_path, later_part_numbers, part_path
from daq.errors import InputError

Part = Hdf5Part | PartJournal


@dataclass(frozen=True)
class FoundParts:
    """In order, with the gaps between and after them. A later part that is named itself stands alone."""

    parts: list[Part]
    gaps: list[Gap]
    last_number: int = 1
    alone: bool = False


def find_parts(path: Path) -> FoundParts:
    """Raises InputError only if none can be used, or if waiting would help."""
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a capture")
    parts: list[Part] = []
    gaps: list[Gap] = []
    troubles: dict[int, InputError] = {}
    numbers, last_number = [1, *later_part_numbers(path)], 0

    def reason(number: int) -> str:
        """Why the parts between the last good one and this one are not there."""
        if trouble := next((troubles[n] for n in sorted(troubles) if last_number < n < number), None):
            return str(trouble)
        first, last = part_path(path, last_number + 1).name, part_path(path, number - 1).name
        if number == last_number + 1:
            return f"{last} ends early"
        return (
            f"{first} is not in the folder" if first == last else f"{first} to {last} are not in the folder"
        )

    while numbers:
        number, next_seq = numbers.pop(0), parts[-1].next_seq if parts else 0
        try:
            part = _find_part(part_path(path, number))
            if part and parts and (part.run.run_id != parts[0].run.run_id or part.first_seq < next_seq):
                raise InputError(f"{part.part_path} is of another run, or out of order")
        except InputError as error:
            if isinstance(error, InUse) or (number == 1 and not isinstance(error, Corrupt | Placeholder)):
                raise
            troubles[number], part = error, None
        if part is None:
            continue
        if number == 1 and part.first_seq:
            return FoundParts([part], [], alone=True)
        if part.first_seq > next_seq:
            gaps.append(Gap(first_seq=next_seq, next_seq=part.first_seq, reason=reason(number)))
        parts.append(part)
        last_number = number
        if part.continued and not numbers:  # the writer may have begun it since the folder was listed
            numbers.append(number + 1)
    if not parts:
        raise next(iter(troubles.values()), InputError(f"{path}: no such file"))
    if _promises_a_successor(parts[-1]):
        gaps.append(Gap(first_seq=parts[-1].next_seq, reason=reason(last_number + 2)))
    return FoundParts(parts, gaps, last_number)


def _promises_a_successor(part: Part) -> bool:
    """A journal of version 1 was marked as continued before its successor was begun."""
    return part.continued and (isinstance(part, Hdf5Part) or part.version > 1)


def _find_part(path: Path) -> Part | None:
    # The journal is tried first: it is removed only after the HDF5 file is whole, so one of them always is.
    try:
        try:
            return PartJournal.scan(journal_path(path))
        except FileNotFoundError:
            return Hdf5Part(path)
    except Placeholder:
        if journal_path(path).exists():  # the writer began this part between the two looks
            return _find_part(path)
        raise
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InUse.from_error(journal_path(path), error) from error
