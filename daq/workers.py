"""Independent tasks, run on local cores or on an existing Dask cluster."""

import importlib.metadata
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, ExitStack
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any, Self, TypeVar

from threadpoolctl import threadpool_limits

from daq.acquisition import usable_cores
from daq.errors import InputError, RunError

if TYPE_CHECKING:
    from distributed import Client

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

_CONNECT_TIMEOUT_S = 10


class Workers(AbstractContextManager["Workers"]):
    """`count` local processes (default: one per core), or the cluster whose scheduler is at that address.

    A count of 1 works in this process. Leaving the context abandons whatever is still running.
    """

    def __init__(self, count: int | None = None, scheduler: str | None = None) -> None:
        if count is not None and scheduler is not None:
            raise InputError("give a number of local workers or a scheduler, not both")
        if count is not None and count < 1:
            raise InputError(f"workers = {count}; allowed: 1 or more")
        self._count = count or usable_cores()
        self._scheduler = scheduler
        self._pool: ProcessPoolExecutor | None = None
        self._client: Client | None = None
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            self._client = self._cleanup.enter_context(_connect(self._scheduler))
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    @property
    def available(self) -> int:
        """How many workers there are now. A cluster may have none yet, and tasks then wait."""
        return self._count if self._client is None else len(self._client.nthreads())

    def run(
        self, function: Callable[[_Task], _Result], tasks: Sequence[_Task]
    ) -> Iterator[tuple[_Task, _Result]]:
        """Each task with its result, as they finish. On a cluster, a lost worker's tasks are run again."""
        if self._client is not None:
            yield from _on_cluster(self._client, function, tasks)
        elif self._count == 1 or len(tasks) <= 1:
            yield from ((task, _on_one_thread(function, task)) for task in tasks)
        else:
            try:
                futures = {self._processes().submit(_on_one_thread, function, task): task for task in tasks}
                for future in as_completed(futures):
                    yield futures.pop(future), future.result()
            except BrokenProcessPool:
                raise RunError(
                    "a worker process died, perhaps for lack of memory; the same command resumes"
                ) from None

    def _processes(self) -> ProcessPoolExecutor:
        if self._pool is None:
            context = multiprocessing.get_context("spawn")
            far_end, lifeline = context.Pipe(duplex=False)
            count = min(self._count, 61) if os.name == "nt" else self._count  # the most that Windows awaits
            self._pool = ProcessPoolExecutor(count, context, _start_worker, (far_end,))
            self._cleanup.callback(far_end.close)
            self._cleanup.callback(self._pool.shutdown, cancel_futures=True)
            self._cleanup.callback(lifeline.close)
        return self._pool


def _start_worker(lifeline: Connection) -> None:
    """Leave Ctrl-C to the parent, and end as soon as it lets go or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ[name] = "1"  # for libraries that load during a task

    def watch() -> None:
        multiprocessing.connection.wait([lifeline])
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


def _on_one_thread(function: Callable[[_Task], _Result], task: _Task) -> _Result:
    with threadpool_limits(1):
        return function(task)


def _connect(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: in a clone of rydaq, run pip install ".[dask]"') from None
    try:
        return Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f"scheduler = {address!r} is no address like tcp://HOST:8786 ({error})") from None
    except (OSError, RuntimeError) as error:
        raise RunError(f"no Dask scheduler answers at {address}: {error}") from None


def _check_versions(client: "Client") -> None:
    version = importlib.metadata.version("rydaq")
    found: dict[str, Any] = client.run(importlib.metadata.version, "rydaq", on_error="return")
    for worker, theirs in found.items():
        if theirs != version and not isinstance(theirs, OSError):  # one that is gone needs no check
            has = f"rydaq {theirs}" if isinstance(theirs, str) else "no rydaq"
            raise RunError(f"the Dask worker at {worker} has {has}; install {version} on the whole cluster")


def _on_cluster(
    client: "Client", function: Callable[[_Task], _Result], tasks: Sequence[_Task]
) -> Iterator[tuple[_Task, _Result]]:
    import distributed

    try:
        _check_versions(client)
        futures = {client.submit(_on_one_thread, function, task, pure=False): task for task in tasks}
        for future in distributed.as_completed(list(futures), loop=client.loop):
            yield futures.pop(future), future.result()
    except (distributed.KilledWorker, distributed.CancelledError, ConnectionError) as error:
        raise RunError(f"the Dask cluster failed ({error}); the same command resumes") from None
