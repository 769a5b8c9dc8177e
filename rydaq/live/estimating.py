"""The estimator side of a run: solvers, result file, terminal and page, put together from a bench."""

import hashlib
import json
import sys
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self

from daq.capture import Capture
from daq.errors import InputError
from daq.fit import FitSettings
from daq.stream import ClientKeys, Delivery, Ending, RunInfo, StreamClient
from daq.waveforms import Waveforms
from estimator import Estimator
from estimator.service.fields import FieldWindows
from estimator.service.follower import Follower
from estimator.service.result_file import ResultFile
from estimator.service.result_rows import CSV_HEADER
from estimator.service.run_estimates import RunEstimates
from rydaq.bench import Bench
from rydaq.bench.stored import calibration_files
from rydaq.live.display import Display
from rydaq.live.stopping import StopRequest
from rydaq.terminal import remark, warn

if TYPE_CHECKING:
    from rydaq.web import LivePage

GEOMETRY = ("array", "lens")


@dataclass(frozen=True)
class Outputs:
    as_json: bool = False
    results: Path | None = None
    web_port: int | None = None


def fit_of(run: RunInfo, bench: Bench) -> FitSettings:
    """Which atoms a run's Rabi frequencies are of. The estimator's own bench file need not say."""
    stated = run.bench.get("fit", {})
    try:
        keys = {key: stated[key] for key in ("atom", "scan", "transition", "dipole_ea0") if key in stated}
        return FitSettings.model_validate(keys) if keys else bench.fit
    except (TypeError, ValueError):
        raise InputError("the run's [fit] names atoms that this rydaq does not know; upgrade it") from None


def new_estimates(
    bench: Bench, fit: FitSettings | None, run_id: str | None, file: ResultFile | None = None
) -> RunEstimates:
    """Angles unless the bench is a field probe, and fields if the atoms are known."""
    settings = bench.estimator
    fields = (
        FieldWindows(fit.find_transition().field_per_rabi, settings.window, settings.hop) if fit else None
    )
    estimator = None if bench.is_field_probe and fields else Estimator(*bench.for_angles())
    return RunEstimates(estimator, settings.window, run_id, file, fields)


class Estimating:
    """Opening it checks all that can be checked, so that a mistake stops the start and not the run."""

    def __init__(self, bench: Bench, outputs: Outputs, snapshots: int | None, refitted: bool = False) -> None:
        self._bench, self._outputs, self._snapshots, self._refitted = bench, outputs, snapshots, refitted
        self._page: LivePage | None = None
        self._trace_client: StreamClient | None = None
        self._trace_lock = threading.Lock()
        self._last_traces: tuple[Waveforms | None, ...] = ()

    def __enter__(self) -> Self:
        if not self._bench.is_field_probe:
            for message in Estimator(*self._bench.for_angles()).warnings:
                warn(message)
        with ExitStack() as stack:
            results, port = self._outputs.results, self._outputs.web_port
            self._file = (
                None if results is None else stack.enter_context(ResultFile(results, self._fingerprint()))
            )
            if port is not None:
                from rydaq.web import LivePage

                self._page = stack.enter_context(LivePage(port, self._fetch_trace))
                remark(f"Live page: {self._page.url}")
            self.display = Display(self._bench, self._outputs.as_json, self._snapshots, self._page)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        with self._trace_lock:
            if self._trace_client is not None:
                self._trace_client.close()
            self._trace_client = None
        self._stack.__exit__(*error)  # type: ignore[arg-type]

    def follow(
        self,
        endpoint: str,
        keys: ClientKeys | None,
        go_on: Callable[[Follower], bool],
        stop_seq: int | None = None,
        timeout_s: float | None = None,
    ) -> Ending | None:
        """Estimate from a stream for as long as go_on says so. Gives the run's ending, if it was reached."""
        if self._page is not None:
            self._trace_client = StreamClient(endpoint, keys, timeout_s=1.0)
        # The same name after a restart, so that the acquisition does not wait for the one that died.
        name = self._file and hashlib.sha256(bytes(self._file.path.resolve())).hexdigest()[:12]
        with (
            StreamClient(endpoint, keys, timeout_s or self._bench.stream.timeout_s, name or "") as client,
            self.display,
        ):
            follower = Follower(client, self._begin_run, self.display, stop_seq)
            while go_on(follower):
                follower.step()
            client.leave()
        return follower.ending

    def estimate(self, run_id: str | None, deliveries: Iterable[Delivery], fit: FitSettings | None) -> None:
        """Estimate without a stream. `fit` names the atoms; without it there are no V/m."""
        estimates = new_estimates(self._bench, fit, run_id, self._file)
        self.display.fit = fit
        with self.display:
            for delivery in deliveries:
                self.display.on_batch(delivery.snapshots)
                for result in estimates.push(delivery):
                    self.display.on_result(result)

    def hold_page(self, stop: StopRequest, capture: Capture | None = None) -> None:
        """Someone at a terminal wants to look at the page after the run; a script wants the exit."""
        if self._page is not None and sys.stdin.isatty() and sys.stderr.isatty() and not stop:
            if capture is not None:  # the stream has gone, so the last traces come from the file
                for record in capture.records(capture.snapshots - 1):
                    self._last_traces = record.waveforms
            remark(f"The page stays at {self._page.url} until Ctrl-C.")
            while not stop:
                time.sleep(0.1)

    def _begin_run(self, run: RunInfo) -> RunEstimates:
        if run.cells != self._bench.array.cells:
            raise InputError(
                f"the acquisition has {run.cells} cells, but array.cells = {self._bench.array.cells} here"
            )
        for section in GEOMETRY:
            here, there = getattr(self._bench, section).model_dump(mode="json"), run.bench.get(section, {})
            for key, value in getattr(self._bench, section):
                if there.get(key, here[key]) != here[key] and not isinstance(value, Path):
                    warn(f"{section}.{key} is {here[key]} here, but {there[key]} at the acquisition")
        fit = self._bench.fit if self._refitted else fit_of(run, self._bench)
        self.display.fit = fit
        return new_estimates(self._bench, fit, run.run_id, self._file)

    def _fetch_trace(self, cell: int) -> Waveforms | None:
        if self._last_traces:
            return self._last_traces[cell]
        with self._trace_lock:
            return None if self._trace_client is None else self._trace_client.latest_trace(cell)

    def _fingerprint(self) -> str:
        """Of files their content counts, not their place, so a replay can continue a listener's results."""
        sections = (*GEOMETRY, "estimator", *(("sweep", "fit") if self._refitted else ()))
        settings = {
            section: getattr(self._bench, section).model_dump(exclude_defaults=True) for section in sections
        }
        digest = hashlib.sha256(json.dumps(settings, sort_keys=True, default=lambda path: "").encode())
        for content in calibration_files(self._bench, sections).values():
            digest.update(content)
        if self._outputs.results and self._outputs.results.suffix.lower() == ".csv":
            digest.update(CSV_HEADER.encode())  # rows must not go under another release's columns
        return digest.hexdigest()
