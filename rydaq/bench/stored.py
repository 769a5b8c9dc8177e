"""The bench as a capture keeps it: its settings, and the calibration files that they name."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from daq.capture import Capture, is_capture, open_capture
from daq.errors import InputError
from daq.limits import MAX_CALIBRATION_BYTES
from rydaq.bench.loading import Changes, load_bench, validate_bench, with_overrides
from rydaq.bench.model import Bench, map_paths

STORED_SECTIONS = ("sweep", "fit", "array", "lens", "estimator")  # never [stream], which names secret keys


def calibration_files(bench: Bench, sections: tuple[str, ...] = STORED_SECTIONS) -> dict[str, bytes]:
    """The content of each file that these sections name, by the name that it has in a capture."""
    files = {}

    def read(key: str, path: Path) -> Path:
        if key.partition(".")[0] in sections:
            try:
                if path.stat().st_size > MAX_CALIBRATION_BYTES:
                    raise InputError(
                        f"{key} = {path}: it is past the limit of {MAX_CALIBRATION_BYTES:,} bytes"
                    )
                files[_stored_name(key, path)] = path.read_bytes()
            except OSError as error:
                raise InputError(f"{key} = {path}: {error.strerror}") from error
        return path

    map_paths(bench, read)
    return files


def stored_settings(capture: Capture) -> Bench:
    """The bench that a capture was recorded on. Its paths are those of that day, and may be gone."""
    settings = capture.run.bench or {"array": {"cells": capture.run.cells}}
    return validate_bench(settings, f"the bench stored in {capture.path}", capture.path.absolute().parent)


@contextmanager
def capture_bench(capture: Capture) -> Iterator[Bench]:
    """The bench that a capture was recorded on, with its own copies of the calibration files."""
    files = capture.files
    with tempfile.TemporaryDirectory(prefix="rydaq-") as folder:

        def unpack(key: str, path: Path) -> Path:
            if key.partition(".")[0] not in STORED_SECTIONS:
                return path
            name = _stored_name(key, path)
            if name not in files:
                raise InputError(f"{capture.path} is corrupt: it lacks its copy of {key}")
            Path(folder, name).write_bytes(files[name])
            return Path(folder, name)

        yield map_paths(stored_settings(capture), unpack)


@contextmanager
def find_bench(
    config: str | Path | Bench | None,
    source: str | Path | Capture | None = None,
    overrides: Sequence[str] = (),
    changes: Changes | None = None,
) -> Iterator[Bench]:
    """The settings of a command that reads a file.

    They are those of `config`, or else those stored in `source` if it is a capture, or else the paper's.
    A capture's calibration files last until the block ends.
    """
    if isinstance(config, Bench):
        yield with_overrides(config, overrides, changes)
    elif config is None and (isinstance(source, Capture) or (source is not None and is_capture(source))):
        with capture_bench(source if isinstance(source, Capture) else open_capture(source)) as bench:
            yield with_overrides(bench, overrides, changes)
    else:
        yield load_bench(config, overrides, changes)


def _stored_name(key: str, path: Path) -> str:
    return key + (path.suffix.lower() if re.fullmatch(r"\.[A-Za-z0-9]{1,8}", path.suffix) else "")
