"""Functions that numba compiles, and their cache on disk.

numba's cache notices neither changes to the files that a kernel calls into nor damage to its own files, which
can abort the process. So a seal beside them holds checksums of both, and what does not match it is compiled
anew. Where nothing can be written, every process compiles for itself.
"""

import json
import logging
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.extending import overload

Function = TypeVar("Function", bound=Callable[..., Any])

_log = logging.getLogger(__name__)
_LONGEST_COMPILE_S = 600


def kernel(
    function: Function, sources: tuple[Path, ...] = (), notice: str | None = None, **options: Any
) -> Function:
    """Compile a function on first use. Python and other kernels can call it, and it releases the GIL.

    `sources` are the folders of the code that it calls. `notice` is logged before a long compilation.
    """
    options = {"error_model": "numpy", **options}
    call = wraps(function)(_Compiled(function, sources, notice, options).caller())
    overload(call, jit_options=options, strict=False)(lambda *arguments: function)
    return cast(Function, call)


class _Compiled:
    def __init__(
        self,
        function: Callable[..., Any],
        sources: tuple[Path, ...],
        notice: str | None,
        options: dict[str, Any],
    ) -> None:
        self._jit = partial(numba.njit, function, nogil=True, **options)
        self._name = f"{Path(function.__code__.co_filename).stem}.{function.__name__}"
        self._sources, self._notice = sources, notice
        self._dispatcher: Any = None
        self._seal: Path | None = None
        self._sealed_signatures = 0
        self._preparing = threading.Lock()

    def caller(self) -> Callable[..., Any]:
        """A plain function, as numba's `overload` wants one."""

        def call(*arguments: Any) -> Any:
            if self._dispatcher is None:
                with self._preparing:
                    self._dispatcher = self._dispatcher or self._prepare(arguments)
            try:
                result = self._dispatcher(*arguments)
            except OSError:  # other types of arguments were compiled for, and could not be saved
                result = self._dispatcher(*arguments)
            if len(self._dispatcher.overloads) > self._sealed_signatures:
                with suppress(OSError):
                    self._write_seal(self._dispatcher)
            return result

        return call

    def _prepare(self, arguments: tuple[Any, ...]) -> Any:
        dispatcher = None
        try:
            dispatcher = self._jit(cache=True)
            self._seal = seal = Path(dispatcher.stats.cache_path) / f"{self._name}.seal"
            with FileLock(seal.with_suffix(".lock"), timeout=_LONGEST_COMPILE_S):
                if not (seal.exists() and seal.read_bytes() == self._checksums(seal.parent)):
                    for path in self._files(seal.parent):
                        path.unlink()
                    self._announce("Later runs start at once.")
                dispatcher.compile(tuple(map(numba.typeof, arguments)))
                self._write_seal(dispatcher)
        except (OSError, RuntimeError):  # numba raises the second if it finds no folder to write to
            _log.info("The compiled %s cannot be kept on disk.", self._name, exc_info=True)
            self._seal = None
            if dispatcher is None or not dispatcher.signatures:
                self._announce("No folder can keep the result; name one in NUMBA_CACHE_DIR.")
                dispatcher = self._jit()
        return dispatcher

    def _write_seal(self, dispatcher: Any) -> None:
        self._sealed_signatures = len(dispatcher.signatures)
        if self._seal is not None and dispatcher.stats.cache_misses:
            self._seal.write_bytes(self._checksums(self._seal.parent))

    def _announce(self, outlook: str) -> None:
        if self._notice:
            _log.warning("%s %s", self._notice, outlook)

    def _files(self, folder: Path) -> list[Path]:
        return sorted(folder.glob(f"{self._name}-*.nb[ic]"))

    def _checksums(self, folder: Path) -> bytes:
        files = {path.name: zlib.crc32(path.read_bytes()) for path in self._files(folder)}
        return json.dumps([numba.__version__, _source_checksum(self._sources), files]).encode()


@cache
def _source_checksum(folders: tuple[Path, ...]) -> int:
    return zlib.crc32(
        b"".join(path.read_bytes() for folder in folders for path in sorted(folder.rglob("*.py")))
    )
