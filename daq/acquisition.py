"""The acquisition loop: read, fit, sync to disk, and only then offer to the stream."""

import logging
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.capture import CaptureWriter, Record
from daq.errors import RydaqError
from daq.fit import CellFitter
from daq.readout import Interrupted, Readout
from daq.run import Ending, RunInfo
from daq.snapshot import SnapshotBatch, Status, Truth
from daq.stream.wire import Delivery
from daq.waveforms import Waveforms

TruthOfBatch = Callable[[int], Truth | None]  # given the number of sweeps just read
WARNING_SHOWN_S = 60.0
_log = logging.getLogger(__name__)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def delivery_of(record: Record) -> Delivery:
    return Delivery(record.snapshots, None if record.truth is None else record.truth.angles_deg)


class Fitting:
    """Fits the traces of all cells, spread over the cores."""

    def __init__(self, fitter: CellFitter, threads: int | None = None) -> None:
        self._fitter = fitter
        self._threads = threads or usable_cores()
        self._pool = ThreadPoolExecutor(self._threads, "fit")

    def record(
        self,
        first_seq: int,
        time_utc_ns: NDArray[np.int64],
        waveforms: Sequence[Waveforms | None],
        same_sweep: bool | NDArray[np.bool_],
        truth: Truth | None = None,
        failures: list[str] | None = None,
    ) -> Record:
        """Fit one batch. A cell without waveforms is `missing`.

        Given a list of failures, an unforeseen error goes there and makes only that cell a `poor_fit`.
        """
        shape = (len(time_utc_ns), len(waveforms))
        splitting_hz, rabi_rad_s, sigma_rad_s, systematic_rad_s = np.full((4, *shape), np.nan, np.float32)
        status = np.full(shape, Status.MISSING, np.uint8)
        unfitted = iter(enumerate(waveforms))  # shared, so a thread that meets slow traces takes fewer cells

        def fit_cells() -> None:
            for cell, traces in unfitted:
                if traces is None:
                    continue
                try:
                    fits = self._fitter.fit(traces, cell)
                except Exception as error:
                    if failures is None or isinstance(error, RydaqError):
                        raise
                    _log.info("the fit of cell %d failed", cell, exc_info=True)
                    failures.append(f"the fit failed with {error!r}; those readings are marked poor_fit")
                    status[:, cell] = Status.POOR_FIT
                    continue
                splitting_hz[:, cell], rabi_rad_s[:, cell] = fits.splitting_hz, fits.rabi_rad_s
                sigma_rad_s[:, cell], status[:, cell] = fits.sigma_rad_s, fits.status
                systematic_rad_s[:, cell] = fits.systematic_rad_s

        for worker in [self._pool.submit(fit_cells) for _ in range(self._threads)]:
            worker.result()
        together = np.full(shape[0], same_sweep, np.bool_)
        batch = SnapshotBatch(
            first_seq, time_utc_ns, rabi_rad_s, sigma_rad_s, status, together, systematic_rad_s
        )
        return Record(batch, splitting_hz, tuple(waveforms), truth)

    def refit(self, record: Record) -> Record:
        """The record with new fits. Cells without a raw trace are `missing`."""
        old = record.snapshots
        waveforms = record.waveforms or (None,) * old.cells
        return self.record(old.first_seq, old.time_utc_ns, waveforms, old.same_sweep, record.truth)


def read_and_fit(
    readout: Readout,
    fitting: Fitting,
    snapshots: int | None,
    keep: Callable[[Record, Sequence[str]], object],
    truth: TruthOfBatch | None = None,
    first_seq: int = 0,
) -> None:
    """Pass exactly that many snapshots to keep(record, warnings), or fewer if the read-out is interrupted.

    Reading, fitting and keeping overlap in three threads, each at most one batch ahead of the next.
    """
    next_seq, stop_seq = first_seq, 2**62 if snapshots is None else first_seq + snapshots
    failed = threading.Event()

    def keep_fitted(fitted: Future[Record], warnings: Sequence[str]) -> None:
        if not failed.is_set():  # what follows a lost batch could only fail as well
            try:
                keep(fitted.result(), warnings)
            except BaseException:
                failed.set()
                raise

    with ThreadPoolExecutor(1, "fit-batch") as fitter, ThreadPoolExecutor(1, "record") as keeper:
        in_flight: deque[Future[None]] = deque()
        try:
            while next_seq < stop_seq:
                sweeps = readout.read(stop_seq - next_seq)
                arguments = sweeps.time_utc_ns, sweeps.waveforms, sweeps.same_sweep
                warnings = list(sweeps.warnings)
                fitted = fitter.submit(
                    fitting.record, next_seq, *arguments, truth and truth(len(sweeps)), warnings
                )
                in_flight.append(keeper.submit(keep_fitted, fitted, warnings))
                next_seq += len(sweeps)
                while in_flight and (len(in_flight) > 2 or in_flight[0].done()):
                    in_flight.popleft().result()
        except Interrupted:
            pass
        except BaseException as error:
            if second := next(filter(None, (kept.exception() for kept in in_flight)), None):
                error.add_note(f"error: {second}")
            raise
        for kept in in_flight:
            kept.result()


class Acquisition:
    """One run. It is also the stream's source, and reads what it serves back from the capture."""

    def __init__(
        self, readout: Readout, fitting: Fitting, writer: CaptureWriter, truth: TruthOfBatch | None = None
    ) -> None:
        self.ending: Ending | None = None
        self._readout, self._fitting, self._writer, self._truth = readout, fitting, writer, truth
        self._stop_reason: str | None = None
        self._latest: tuple[Waveforms | None, ...] = ()
        self._progress: deque[tuple[float, int]] = deque([(time.monotonic(), self.available)], maxlen=16)
        self._warned_at_s: dict[str, float] = {}
        self._shift_ns: int | None = None if self.available else 0

    def take(self, snapshots: int | None, each: Callable[[Record], object] = lambda record: None) -> int:
        """Record that many more snapshots, or fewer after stop(), and leave the capture open.

        `each` gets every record once it is on disk, in another thread. Returns how many were taken.
        """
        first_seq = self.available

        def keep(record: Record, warnings: Sequence[str]) -> None:
            record = self._after_the_last(record)
            self._commit(record, warnings)
            each(record)

        read_and_fit(self._readout, self._fitting, snapshots, keep, self._truth, first_seq)
        return self.available - first_seq

    def acquire(self, snapshots: int | None = None) -> None:
        """Record until there are that many snapshots or stop() is called, then close the capture."""
        try:
            self.take(snapshots or None)
            reason = self._stop_reason
            ending = (
                Ending(outcome="finished") if reason is None else Ending(outcome="stopped", reason=reason)
            )
        except BaseException as error:
            self.ending = self._writer.ending_for(error)
            self._writer.close(self.ending)
            raise
        self.ending = ending
        self._writer.close(ending)

    def stop(self, reason: str) -> None:
        """From any thread or a signal handler. Sweeps that are already read are kept."""
        self._stop_reason = self._stop_reason or reason
        self._readout.interrupt()

    @property
    def run(self) -> RunInfo:
        """What was known at the start."""
        return self._writer.capture.run

    @property
    def available(self) -> int:
        """How many snapshots are on the disk."""
        return self._writer.capture.snapshots

    def read(self, start: int, stop: int) -> Iterable[Delivery]:
        """From the disk. Those of a part that was moved away come as `missing`."""
        return map(delivery_of, self._writer.capture.records(start, stop, traces=False))

    def latest_trace(self, cell: int) -> Waveforms | None:
        """The cell's newest raw trace."""
        return self._latest[cell] if self._latest else None

    def status(self) -> dict[str, Any]:
        """Rates, states and recent warnings, for display."""
        now_s, (since_s, count_then) = time.monotonic(), self._progress[0]
        recent = [text for text, at_s in self._warned_at_s.items() if now_s - at_s < WARNING_SHOWN_S]
        return {
            "snapshots": self.available,
            "snapshots_per_s": (self.available - count_then) / max(now_s - since_s, 1e-3),
            "disk_free_bytes": self._writer.free_bytes,
            "capture": self._writer.path.name,
            "instruments": self._readout.states(),
            "warnings": [*map(str, self._writer.capture.gaps[-5:]), *recent],
        }

    def _after_the_last(self, record: Record) -> Record:
        """The clock may have been set back while a capture waited to be resumed."""
        batch = record.snapshots
        if self._shift_ns is None:
            last_ns = self._writer.capture.read(self.available - 1).snapshots.time_utc_ns[0]
            behind_ns = int(last_ns - batch.time_utc_ns[0])
            self._shift_ns = behind_ns + 10**9 if behind_ns >= 0 else 0
            if self._shift_ns:
                self._writer.log(
                    f"the clock was set back: times are {self._shift_ns / 1e9:,.1f} s ahead of it"
                )
        return replace(record, snapshots=replace(batch, time_utc_ns=batch.time_utc_ns + self._shift_ns))

    def _commit(self, record: Record, warnings: Sequence[str]) -> None:
        now_s = time.monotonic()
        recent = {text: at_s for text, at_s in self._warned_at_s.items() if now_s - at_s < WARNING_SHOWN_S}
        for text in warnings:
            if text not in recent:
                self._writer.log(text)
                recent[text] = now_s
        self._warned_at_s = dict(list(recent.items())[-50:])
        self._writer.append(record)
        self._latest = tuple(w and w.rows(len(w) - 1, len(w)) for w in record.waveforms)
        self._progress.append((time.monotonic(), record.snapshots.next_seq))
