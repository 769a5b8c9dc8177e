"""Finishes the parts that a dead writer left as journals."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from daq.capture.hdf5_layout import HDF5_OVERHEAD
from daq.capture.hdf5_reader import Hdf5Part, Placeholder
from daq.capture.hdf5_writer import Converter
from daq.capture.journal import Journal
from daq.capture.paths import WriterLock, journal_path, part_path, scratch_path
from daq.capture.reader import find_parts
from daq.errors import InputError, RunError
from daq.run import Ending
from daq.safe_files import move_into_place, remove

WAIT_FOR_WRITER_S = 3.0  # a writer that was just killed or told to stop may hold the lock a moment longer


@dataclass(frozen=True)
class Recovery:
    changed: bool
    snapshots: int
    warnings: tuple[str, ...] = ()


def recover_capture(path: str | Path) -> Recovery:
    """Leave a whole HDF5 capture at path. Safe to repeat, and safe to kill: a journal is removed last."""
    path = Path(path)
    parts = find_parts(path)
    if not any(isinstance(part, Journal) for part in parts):
        return Recovery(changed=False, snapshots=parts[-1].next_seq)
    lock = WriterLock(path)
    try:
        if not lock.acquire(WAIT_FOR_WRITER_S):
            raise InputError(
                f"{path} is still being written, so there is nothing to recover: stop that run first"
            )
        try:
            return _finish_journals(path)
        finally:
            lock.release()
    except OSError as error:
        raise RunError(
            f"{path} could not be recovered: {error.strerror}. Its journal is unchanged"
        ) from error


def _finish_journals(path: Path) -> Recovery:
    parts, warnings = find_parts(path), []
    for number, found in enumerate(parts, 1):
        if isinstance(found, Hdf5Part):
            continue
        part, is_last = part_path(path, number), number == len(parts)
        journal = Journal.scan(found.path, verify=True)
        if journal.damaged and not is_last:
            raise InputError(
                f"{journal.path} is corrupt at snapshot {journal.next_seq}; nothing more was changed"
            )
        _check_replaceable(part, journal)
        ending = _ending(journal)
        parts[number - 1] = Converter(journal, part).finish(
            ending if is_last else None, keep_journal=journal.damaged
        )
        if journal.damaged:
            kept = journal.path.with_name(f"{part.name}.{journal.run.run_id[:8]}.damaged")
            move_into_place(journal.path, kept)
            warnings.append(
                f"the journal is corrupt from snapshot {journal.next_seq} on, and is kept as {kept}"
            )
    remove(scratch_path(journal_path(part_path(path, len(parts) + 1))))
    return Recovery(changed=True, snapshots=parts[-1].next_seq, warnings=tuple(warnings))


def _ending(journal: Journal) -> Ending:
    if journal.ending is None:
        return Ending(outcome="interrupted", reason="it was not closed, and has been recovered")
    cause = journal.ending.reason or journal.ending.outcome
    return Ending(
        outcome="interrupted", reason=f"it was recovered with the whole run, which had ended: {cause}"
    )


def _check_replaceable(part: Path, journal: Journal) -> None:
    """Only this run's own placeholder or part may be replaced, and only if the new file has room."""
    if part.exists() and part.stat().st_size:
        try:
            existing = Hdf5Part(part)
            replaceable = existing.run.run_id == journal.run.run_id and existing.next_seq <= journal.next_seq
        except Placeholder as placeholder:
            replaceable = placeholder.run_id == journal.run.run_id
        except InputError:
            replaceable = False
        if not replaceable:
            raise InputError(
                f"{part} does not belong to {journal.path}: move one of them away, then try again"
            )
    remove(scratch_path(part))
    needed_mb, free_mb = HDF5_OVERHEAD * journal.size_bytes / 1e6, shutil.disk_usage(part.parent).free / 1e6
    if free_mb < needed_mb:
        raise RunError(
            f"recovering {part} needs {needed_mb:,.1f} MB, and {free_mb:,.1f} MB are free. Make room, or "
            "move all of the capture's files to another disk, then try again. Nothing is lost"
        )
