"""The latest trace of a cell with its fit, fetched only while someone looks, and never often."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

from daq.errors import RydaqError
from daq.fit import CellFitter
from daq.waveforms import Waveforms
from rydaq.bench import Bench
from rydaq.overview import RAD_S_PER_MHZ

FetchTrace = Callable[[int], Waveforms | None]

_FETCH_INTERVAL_S = 0.2  # over all cells and browsers
_FRESH_S = 0.5
_MAX_POINTS = 1500


class TraceView:
    def __init__(self, fetch: FetchTrace) -> None:
        self._fetch = fetch
        self._lock = threading.Lock()
        self._fitter: tuple[Bench, CellFitter] | None = None
        self._recent: dict[int, tuple[float, dict[str, Any]]] = {}
        self._fetched_at_s = -math.inf

    def describe(self, bench: Bench, cell: int) -> dict[str, Any]:
        """Has `busy` when the browser should ask again; nobody waits for a turn."""
        at_s, described = self._recent.get(cell, (-math.inf, {}))
        if time.monotonic() - at_s < _FRESH_S:
            return described
        if time.monotonic() - self._fetched_at_s < _FETCH_INTERVAL_S or not self._lock.acquire(
            blocking=False
        ):
            return {"cell": cell, "busy": True}
        try:
            described = {"cell": cell} | self._fetch_and_fit(bench, cell)
            now_s = self._fetched_at_s = time.monotonic()
            fresh = {other: entry for other, entry in self._recent.items() if now_s - entry[0] < _FRESH_S}
            self._recent = fresh | {cell: (now_s, described)}
            return described
        finally:
            self._lock.release()

    def _fetch_and_fit(self, bench: Bench, cell: int) -> dict[str, Any]:
        try:
            waveforms = self._fetch(cell)
            if waveforms is None or not len(waveforms):
                return {"message": "No trace: its instrument is away, the run is over, or none was kept."}
            if self._fitter is None or self._fitter[0] is not bench:
                self._fitter = bench, CellFitter(bench.fit, bench.sweep, bench.array.cells)
            fit = self._fitter[1].explain(waveforms, cell)
        except RydaqError as error:
            return {"message": str(error)}
        field_per_rabi = bench.fit.find_transition().field_per_rabi
        shown = slice(None, None, math.ceil(len(fit.signal) / _MAX_POINTS))
        return {
            "detuning_mhz": fit.detuning_hz[shown] / 1e6,
            "signal_v": fit.signal[shown],
            "model_v": fit.model[shown],
            "status": fit.status.word,
            "splitting_mhz": fit.splitting_hz / 1e6,
            "rabi_mhz": fit.rabi_rad_s / RAD_S_PER_MHZ,
            "sigma_mhz": fit.sigma_rad_s / RAD_S_PER_MHZ,
            "field_v_per_m": fit.rabi_rad_s * field_per_rabi,
            "field_error_v_per_m": math.hypot(fit.sigma_rad_s, fit.systematic_rad_s) * field_per_rabi,
            "linewidth_mhz": fit.linewidth_hz / 1e6,
        }
