"""The fit of traces that share one axis and one cell."""

import math

import numpy as np

from daq.fit.calibration.lineshape import Lineshape, Reference
from daq.fit.calibration.table import NO_TABLE, tabulate
from daq.fit.engine.workspace import RESIDUAL, TRIAL, Doubles, Singles, workspace
from daq.fit.hints import make_hints
from daq.fit.results import FitResults, mean_of_ramps
from daq.fit.samples.ramp import Ramp, split_into_ramps
from daq.fit.samples.sums import NO_LIMITS, Limits
from daq.fit.search.kernel import fit_batch
from daq.fit.settings import FitSettings
from daq.fit.thresholds import Thresholds

_CHUNK_SAMPLES = 2**18  # the running sums of a chunk stay in the processor's cache


class RampPlan:
    """The fit of one ramp of each trace."""

    def __init__(
        self, ramp: Ramp, settings: FitSettings, reference: Reference | None, shape: Lineshape | None
    ) -> None:
        self.ramp, self.thresholds = ramp, Thresholds()
        self.hints = make_hints(ramp, settings, reference or (shape.rf_off if shape else None))
        self._table = tabulate(shape, self.hints[0], ramp.step_hz) if shape else NO_TABLE
        self._rabi_per_hz = 2 * math.pi / settings.find_transition().splitting_factor(settings.scan)

    def outcomes(self, codes: np.ndarray, limits: Limits = NO_LIMITS) -> np.ndarray:
        """An OUTCOME per trace."""
        rows = max(_CHUNK_SAMPLES // self.ramp.points, 1)
        chunks = [self.fit_chunk(codes[k : k + rows], limits)[1] for k in range(0, len(codes) or 1, rows)]
        return chunks[0] if len(chunks) == 1 else np.concatenate(chunks)

    def fit_chunk(self, codes: np.ndarray, limits: Limits = NO_LIMITS) -> tuple[Singles, np.ndarray, np.void]:
        """The running sums, the OUTCOMEs, and the WORK as the last trace left it."""
        sums, outcomes = self.ramp.prepare(codes, limits)
        work = workspace(self.hints, self.thresholds)
        fit_batch(sums, outcomes, work, self._table)
        return sums, outcomes, work[0]

    def results(self, outcomes: np.ndarray) -> FitResults:
        """The outcomes in SI units."""
        step_hz = abs(self.ramp.step_hz)

        def scaled(name: str, factor: float) -> Singles:
            return np.asarray(outcomes[name] * factor, np.float32)

        return FitResults(
            splitting_hz=scaled("splitting", step_hz),
            rabi_rad_s=scaled("splitting", step_hz * self._rabi_per_hz),
            sigma_rad_s=scaled("sigma", step_hz * self._rabi_per_hz),
            systematic_rad_s=scaled("systematic", step_hz * self._rabi_per_hz),
            linewidth_hz=scaled("linewidth", step_hz),
            centre_hz=(self.ramp.first_hz + outcomes["centre"] * self.ramp.step_hz).astype(np.float32),
            status=outcomes["status"].astype(np.uint8),
            calibrated=outcomes["calibrated"].astype(bool),
        )

    def curve(self, trace: np.ndarray, limits: Limits, detuning_hz: Doubles) -> Doubles:
        """The model of one trace, in its own units."""
        from scipy.interpolate import CubicSpline

        sums, (outcome,), work = self.fit_chunk(trace[None], limits)
        if outcome["parts"] == 0:
            return np.full(len(detuning_hz), np.nan)
        size, derivative = work["bin_size"], self.hints["derivative"][0]
        residual = (
            work["sign"][TRIAL] * size * work["rows"][RESIDUAL + TRIAL, : work["bins"]].astype(np.float64)
        )
        if derivative:
            residual = np.append(0, np.cumsum(residual))
        edges = work["first"] + size * np.arange(len(residual) + 1)
        running_sum = CubicSpline(edges - 0.5, sums[0, edges] - np.append(0, np.cumsum(residual)))
        position = self.ramp.position(detuning_hz)
        model = outcome["offset"] + outcome["scale"] * running_sum(position, 1 + derivative)
        return np.where(np.abs(position - edges.mean()) <= np.ptp(edges) / 2 + size, model, np.nan)


class Plan:
    """Immutable, so threads can share it."""

    def __init__(
        self,
        detuning_hz: Doubles,
        settings: FitSettings,
        reference: Reference | None = None,
        shape: Lineshape | None = None,
    ) -> None:
        self.detuning_hz = detuning_hz
        ramps = split_into_ramps(detuning_hz, settings.signal == "derivative")
        self.ramps = [RampPlan(ramp, settings, reference, shape) for ramp in ramps]

    def fit(self, codes: np.ndarray, limits: Limits = NO_LIMITS) -> FitResults:
        """One result per row."""
        return mean_of_ramps([ramp.results(ramp.outcomes(codes, limits)) for ramp in self.ramps])

    def curve(self, trace: np.ndarray, limits: Limits = NO_LIMITS) -> Doubles:
        """The model of one trace; NaN where nothing was fitted."""
        model = np.full(len(trace), np.nan)
        for plan in self.ramps:
            model[plan.ramp.samples] = plan.curve(trace, limits, self.detuning_hz[plan.ramp.samples])
        return model
