"""Find the trace files of a folder, in the order that a person would put them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from daq.errors import InputError
from daq.traces import TraceFile
from daq.traces.companions import is_data_half
from rydaq.spectra.recordings import Reader, holds_capture

_SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".dat", ".trc", ".isf", ".wfm", ".bin", ".hdr", ".npz"),
    *(".h5", ".hdf5", ".mat", ".tdms", ".lvm", ".xlsx"),
)
_KEPT_BYTES = 256 * 2**20  # files beyond this are read a second time
_NUMBER = re.compile(r"(\d+(?:\.\d+)?)")


@dataclass(frozen=True)
class SavedFile:
    path: Path
    name: str  # relative to the folder
    channels: tuple[str, ...]
    sweeps: int
    axis_kind: str
    axis_range: tuple[float, float]
    warnings: tuple[str, ...]
    kept: TraceFile | None
    reader: Reader

    def read(self) -> TraceFile:
        """The traces, which are read again if they were too large to keep."""
        return self.kept or self.reader(self.path)


def natural_key(name: str) -> list[str | float]:
    """trace2 comes before trace10."""
    return [float(part) if at % 2 else part for at, part in enumerate(_NUMBER.split(name.casefold()))]


def list_folder(folder: Path, pattern: str | None, note: Callable[[str], None]) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder")
    found = [
        path for path in folder.rglob("*") if path.is_file() and not _is_hidden(path.relative_to(folder))
    ]
    found = [path for path in found if not (is_data_half(path) and not pattern)]
    found.sort(key=lambda path: natural_key(path.relative_to(folder).as_posix()))
    if pattern:
        chosen = [path for path in found if Path(str(path).casefold()).match(pattern.casefold())]
    else:
        chosen = [path for path in found if _has_trace_name(path)]
        if others := sorted(set(found) - set(chosen)):
            note(f"Files that are no traces by their names were left out: {_some([p.name for p in others])}.")
    if not chosen:
        raise InputError(f"{folder} holds no {pattern or ', '.join(_SUFFIXES)} file")
    return chosen


def survey(
    folder: Path, paths: Sequence[Path], read: Reader, advance: Callable[[int], None]
) -> list[SavedFile]:
    """Read every file before anything is written, so that a bad one leaves no half-made capture."""
    files: list[SavedFile] = []
    kept_bytes = 0
    for path in paths:
        try:
            traces = read(path)
        except InputError as error:
            raise InputError(f"{error}\nMove that file away, or choose the files with --files.") from error
        if traces.axis_kind == "sample":
            raise InputError(f"{path} has no time or detuning axis; save it with one")
        if traces.axis_kind == "ramp_v":
            raise InputError(
                f"{path} has the ramp voltage as its axis; give the laser's tuning with --hz-per-v"
            )
        if files and traces.axis_kind != files[0].axis_kind:
            raise InputError(f"{path} has a {traces.axis_kind} axis, but {paths[0]} has {files[0].axis_kind}")
        kept_bytes += traces.values.nbytes + traces.axis.nbytes
        files.append(
            SavedFile(
                path,
                path.relative_to(folder).as_posix(),
                traces.channels,
                traces.values.shape[1],
                traces.axis_kind,
                (float(traces.axis[0]), float(traces.axis[-1])),
                traces.warnings,
                traces if kept_bytes <= _KEPT_BYTES else None,
                read,
            )
        )
        advance(1)
    return files


def _is_hidden(relative: Path) -> bool:
    return any(part.startswith(".") or part == "System Volume Information" for part in relative.parts)


def _has_trace_name(path: Path) -> bool:
    """An earlier import may have left its capture in the folder, and Excel its lock file."""
    name = path.name.casefold()
    named = name.endswith(_SUFFIXES) and not name.startswith(("readme", "notes", "license", "~$"))
    return named and not holds_capture(path)


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
