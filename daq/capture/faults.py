"""The ways in which a part cannot be read that callers must tell apart."""

from pathlib import Path

from daq.errors import InputError
from daq.safe_files import cause_of


class Corrupt(InputError):
    """The file is damaged or cut short."""


class InUse(InputError):
    """Nothing is wrong with the file, but it cannot be read just now."""

    @classmethod
    def from_error(cls, path: Path, error: OSError) -> "InUse":
        """For a file that the system would not open or read."""
        return cls(f"{path} cannot be read: {cause_of(error)}")


class Placeholder(InputError):
    """The part is not finished: its data are in the journal."""

    def __init__(self, path: Path, run_id: str) -> None:
        super().__init__(
            f"{path} holds no data: its run was interrupted, and {path.name}.journal, which has them, is not "
            "beside it. Put that file back, then run `rydaq recover`"
        )
        self.run_id = run_id
