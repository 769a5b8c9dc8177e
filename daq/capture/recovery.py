"""Finishes the parts that a dead writer left as journals. Nothing that was not understood is removed."""

import logging
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from daq.capture.disk import free_bytes
from daq.capture.faults import Corrupt, InUse, Placeholder
from daq.capture.gaps import Gap
from daq.capture.hdf5_layout import HDF5_OVERHEAD
from daq.capture.hdf5_reader import Hdf5Part
from daq.capture.hdf5_writer import Converter
from daq.capture.journal import PartJournal
from daq.capture.parts import find_parts
from daq.capture.paths import journal_path, part_path, scratch_path
from daq.capture.reader import Capture, lock_of
from daq.errors import InputError, RunError
from daq.run import Ending
from daq.safe_files import cause_of, move_into_place, remove

WAIT_FOR_WRITER_S = 3.0  # a writer that was just killed or told to stop may hold the lock a moment longer
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Recovery:
    """`snapshots` leaves out those in gaps. `lost` says that damage to a journal cost data just now."""

    changed: bool
    snapshots: int
    warnings: tuple[str, ...] = ()
    gaps: tuple[Gap, ...] = ()
    lost: bool = False


def recover_capture(path: str | Path) -> Recovery:
    """Leave a whole HDF5 capture at path. Safe to repeat, and safe to kill: a journal is removed last."""
    path = Path(path)
    found, notes, lost = find_parts(path), list[str](), False
    changed = any(isinstance(part, PartJournal) for part in found.parts)
    if changed:
        lock = lock_of(path, Capture(path, found).first_seq)
        if not lock.acquire(WAIT_FOR_WRITER_S):
            raise _still_written(path)
        try:
            found = find_parts(path)
            for part in found.parts:
                if isinstance(part, PartJournal):
                    lost |= _finish(part.path, part is not found.parts[-1], notes)
            remove(scratch_path(journal_path(part_path(path, found.last_number + 1))))
        except OSError as error:
            raise RunError(
                f"{path} could not be recovered: {cause_of(error)}. Its journal is kept"
            ) from error
        finally:
            lock.release()
        found = find_parts(path)
    capture = Capture(path, found)
    gaps = tuple(capture.gaps)
    return Recovery(
        changed, capture.snapshots - capture.lost_snapshots, (*map(str, gaps), *notes), gaps, lost
    )


def _finish(path: Path, has_successor: bool, notes: list[str]) -> bool:
    """Returns whether damage cost any data."""
    size_bytes, journal = path.stat().st_size, PartJournal.scan(path, verify=True)
    part, earlier = journal.part_path, _earlier_part(journal, notes)
    if earlier and earlier.next_seq >= journal.next_seq + (not journal.damaged):
        notes.append(
            f"{part.name} has all that is left in its journal, which is kept as {_set_aside(journal)}"
        )
        return False
    if earlier and journal.damaged:  # a resumed part, which may have what the journal has lost
        notes.append(f"{part.name} as it was before it was resumed is kept as {_set_aside(journal, part)}")
    _check_room(journal)
    continued = has_successor or (journal.continued and journal.version > 1)
    Converter(journal).finish(None if continued else _ending(journal))
    if path.stat().st_size != size_bytes:  # only another host, on a share without locks, gets this far
        raise _still_written(part)
    if journal.torn_bytes:
        _log.warning(
            "%s ends in the middle of a batch, as after a crash or an unfinished copy. "
            "Its last %d bytes, from snapshot %d on, are left out",
            path.name,
            journal.torn_bytes,
            journal.next_seq,
        )
    if journal.damaged:
        notes.append(
            f"{path.name} is damaged. All that is sound is recovered, and it is kept as {_set_aside(journal)}"
        )
    else:
        remove(path)
    return journal.damaged and bool(journal.gaps)


def _still_written(path: Path) -> InputError:
    return InputError(f"{path} is still being written, so there is nothing to recover: stop that run first")


def _ending(journal: PartJournal) -> Ending:
    if journal.ending is None:
        return Ending(outcome="interrupted", reason="it was not closed, and has been recovered")
    if journal.closed:
        return journal.ending
    cause = journal.ending.reason or journal.ending.outcome
    return Ending(outcome="interrupted", reason=f"it was recovered after the run had ended: {cause}")


def _earlier_part(journal: PartJournal, notes: list[str]) -> Hdf5Part | None:
    """The finished part that has the journal's name, if any. Only this run's own file may be replaced."""
    part, earlier = journal.part_path, None
    if not (part.exists() and part.stat().st_size):
        return None
    try:
        earlier = Hdf5Part(part)
        run_id = earlier.run.run_id
    except Placeholder as placeholder:
        run_id = placeholder.run_id
    except Corrupt:
        notes.append(f"{part.name} was damaged, and is made anew. The old one is {_set_aside(journal, part)}")
        return None
    except InUse:
        raise
    except InputError:
        run_id = ""
    if run_id != journal.run.run_id:
        raise InputError(f"{part} does not belong to {journal.path}: move one of them away, then try again")
    return earlier


def _set_aside(journal: PartJournal, file: Path | None = None) -> Path:
    stem = f"{journal.part_path}.{journal.run.run_id[:8]}"
    names = (Path(f"{stem}{f'-{attempt}' if attempt > 1 else ''}.damaged") for attempt in count(1))
    kept = next(name for name in names if not name.exists())
    move_into_place(file or journal.path, kept)
    return kept


def _check_room(journal: PartJournal) -> None:
    remove(scratch_path(journal.part_path))
    needed, free = HDF5_OVERHEAD * journal.size_bytes, free_bytes(journal.path.parent)
    if free is not None and free < needed:
        raise RunError(
            f"recovering {journal.part_path} needs {needed / 1e6:,.1f} MB, and {free / 1e6:,.1f} MB are "
            "free. Make room, or move all of the capture's files to another disk, then try again. "
            "Nothing is lost"
        )
