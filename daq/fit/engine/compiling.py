"""How the fit's kernels are compiled, and kept on disk between runs."""

import json
import logging
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_log = logging.getLogger(__name__)
_COMPILED_PACKAGES = ("engine", "samples", "model", "search", "verdict")
_LONGEST_COMPILE_S = 600


def inner(function: Function, **options: Any) -> Function:
    """Make a function callable from kernels."""
    return cast(Function, register_jitable(error_model="numpy", **options)(function))


class Kernel:
    """A compiled function that Python calls. It releases the GIL.

    numba's cache notices neither changes to the files that a kernel calls into nor damage to its own files,
    which can abort the process. So a seal beside them holds checksums of both, and what does not match it is
    compiled anew. Where nothing can be written, every process compiles for itself.
    """

    def __init__(self, function: Callable[..., Any], notice: str | None = None) -> None:
        self._jit = partial(numba.njit, function, nogil=True, error_model="numpy")
        self._name, self._notice = function.__name__, notice
        self._ready: dict[Any, Callable[..., Any]] = {}
        self._preparing = threading.Lock()

    def __call__(self, first: Any, *others: Any) -> None:
        """Only the type of the first argument, an array, may differ from call to call."""
        if first.dtype not in self._ready:
            with self._preparing:
                if first.dtype not in self._ready:
                    self._ready[first.dtype] = self._prepare(tuple(map(numba.typeof, (first, *others))))
        self._ready[first.dtype](first, *others)

    def _prepare(self, signature: tuple[Any, ...]) -> Callable[..., Any]:
        compiled = None
        try:
            compiled = self._jit(cache=True)
            folder = Path(compiled.stats.cache_path)
            seal = folder / f"{self._name}.seal"
            with FileLock(seal.with_suffix(".lock"), timeout=_LONGEST_COMPILE_S):
                self._discard_unsealed(seal)
                compiled.compile(signature)
                if compiled.stats.cache_misses:
                    seal.write_text(self._checksums(folder), "utf-8")
        except (OSError, RuntimeError):  # numba raises the second if it finds no folder to write to
            _log.info("The compiled %s cannot be kept on disk.", self._name, exc_info=True)
            if compiled is None or not compiled.signatures:
                self._announce("No folder can keep the result; name one in NUMBA_CACHE_DIR.")
                compiled = self._jit()
        return cast(Callable[..., Any], compiled)

    def _discard_unsealed(self, seal: Path) -> None:
        with suppress(FileNotFoundError):
            if seal.read_bytes() == self._checksums(seal.parent).encode():
                return
        for path in self._files(seal.parent):
            path.unlink()
        self._announce("Later runs start at once.")

    def _announce(self, outlook: str) -> None:
        if self._notice:
            _log.warning("%s %s", self._notice, outlook)

    def _files(self, folder: Path) -> list[Path]:
        return sorted(folder.glob(f"*.{self._name}-*.nb[ic]"))

    def _checksums(self, folder: Path) -> str:
        files = {path.name: zlib.crc32(path.read_bytes()) for path in self._files(folder)}
        return json.dumps({"numba": numba.__version__, "sources": _source_checksum(), "files": files})


@cache
def _source_checksum() -> int:
    root = Path(__file__).parents[1]
    paths = sorted(path for package in _COMPILED_PACKAGES for path in (root / package).glob("*.py"))
    return zlib.crc32(b"".join(path.read_bytes() for path in paths))
