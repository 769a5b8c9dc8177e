"""A part on its way from a journal to an HDF5 file."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from daq.capture.frames import Frame
from daq.capture.hdf5_header import write_placeholder
from daq.capture.hdf5_layout import HDF5_OVERHEAD
from daq.capture.hdf5_reader import Hdf5Part
from daq.capture.hdf5_writer import Converter
from daq.capture.journal_writer import Entry, JournalWriter, record_entry
from daq.capture.parts import Part
from daq.capture.paths import journal_path
from daq.run import RunInfo
from daq.safe_files import remove

_log = logging.getLogger(__name__)


class OpenPart:
    """One thread appends to `writer`, and another may call advance() and finish()."""

    def __init__(self, writer: JournalWriter) -> None:
        self.writer, self.journal = writer, writer.journal
        self._converter, self._copying = Converter(writer.journal), True

    @classmethod
    def begin(cls, path: Path, run: RunInfo, first_seq: int, files: dict[str, bytes]) -> "OpenPart":
        """A new part. If that fails, no file of it is left."""
        writer = JournalWriter(journal_path(path), run, first_seq, files)
        try:
            write_placeholder(path, run)
        except OSError as error:
            writer.abandon()
            with suppress(OSError):
                remove(writer.journal.path)
                if not isinstance(error, FileExistsError):
                    remove(path)
            raise
        return cls(writer)

    @classmethod
    def reopen(cls, part: Part) -> "OpenPart":
        """Copy a finished part back into a journal. Its HDF5 file stays until the longer one replaces it."""
        return cls(
            JournalWriter(journal_path(part.path), part.run, part.first_seq, part.files, _entries(part))
        )

    @property
    def bytes_to_close(self) -> float:
        """What its HDF5 file has still to grow by."""
        return HDF5_OVERHEAD * self.journal.size_bytes - self._converter.size_bytes

    def advance(self) -> None:
        """Copy ahead, so that little is left for the close. The journal is safe, so a failure can wait."""
        try:
            if self._copying:
                self._converter.advance()
        except Exception:
            self._copying = False
            _log.info("%s is left to be copied when it is closed", self.journal.path, exc_info=True)

    def finish(self) -> Hdf5Part:
        """Put the HDF5 file in place. The journal is still there."""
        try:
            return self._converter.finish(self.journal.ending)
        except FileNotFoundError:  # somebody tidied the unfinished copy away
            return self._converter.finish(self.journal.ending)

    def remove_journal(self) -> None:
        """After finish(). A journal that another program holds is marked, so that it locks nothing up."""
        self.keep_journal(in_good_order=True)
        try:
            remove(self.journal.path)
        except OSError as error:
            _log.warning("%s is no longer needed, but could not be removed: %s", self.journal.path, error)

    def keep_journal(self, in_good_order: bool = False) -> None:
        """Close all files. A journal that is in good order is read as it is, without recovery."""
        if in_good_order:
            with suppress(OSError):
                self.writer.mark("closed")
        self.writer.close()
        self._converter.discard()


def _entries(part: Part) -> Iterator[Entry]:
    for event in part.events:
        yield [(Frame(kind="event", event=event), {})]
    for gap in part.gaps:
        if gap.next_seq is not None:  # the numbers after the last snapshot are about to be used anew
            yield [(Frame(kind="gap", gap=gap), {})]
    marks = {max(mark.first_seq, part.first_seq): mark for mark in part.marks}
    for start, stop in pairwise(sorted({part.first_seq, *marks, part.next_seq})):
        for record in part.read(start, stop, traces=True):
            yield record_entry(record, marks.get(start))
