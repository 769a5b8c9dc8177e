"""The public ways to fit: plain arrays, and the waveforms of a bench's cells."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from daq.errors import InputError
from daq.fit.calibration.axis import SweepAxis, detuning_of
from daq.fit.calibration.lineshape import Lineshape, LineshapeCalibration, Reference
from daq.fit.calibration.reference import analyse_reference
from daq.fit.diagnosis import diagnose
from daq.fit.engine.workspace import Doubles
from daq.fit.plan import Plan
from daq.fit.results import FitResults, TraceFit
from daq.fit.samples.sums import Limits
from daq.fit.settings import FitSettings, SweepSettings
from daq.traces import TraceFile, read_traces
from daq.waveforms import Waveforms

_WIDTH_TOLERANCE = 0.03  # two single sweeps at 1% noise agree to about 1%


def fit_traces(detuning_hz: ArrayLike, traces: ArrayLike, settings: FitSettings | None = None) -> FitResults:
    """Fit one trace, or one per row, over the detuning of the scanned laser."""
    return TraceFitter(settings or FitSettings()).fit(detuning_hz, traces)


class TraceFitter:
    """Fits plain arrays, and reads the files that its settings name only once.

    `axis` converts a reference that has a time axis, `channel` picks the reference's channel where it has
    several, and `cell` picks the lineshape of a per-cell calibration. `read` opens the reference.
    """

    def __init__(
        self,
        settings: FitSettings,
        axis: SweepAxis | None = None,
        channel: str | None = None,
        cell: int | None = None,
        read: Callable[[Path], TraceFile] = read_traces,
    ) -> None:
        self._settings, self._shape, self._reference = settings, None, None
        self._recent: Plan | None = None
        if settings.calibration is not None:
            calibration = LineshapeCalibration.load_for(settings.calibration, settings)
            if calibration.per_cell and cell not in range(len(calibration.shapes)):
                last = len(calibration.shapes) - 1
                raise InputError(
                    f"{settings.calibration} is per cell; say which cell this is, from 0 to {last}"
                )
            self._shape = calibration.shape_of(cell or 0)
        if settings.reference is not None:
            file = read(settings.reference)
            if len(file.channels) > 1 and channel is None:
                raise InputError(
                    f"the reference {settings.reference} has several channels; say which is meant"
                )
            index = file.channel_index(channel) if channel and len(file.channels) > 1 else 0
            self._reference = _read_reference(file, settings.reference, index, settings, axis)
            _refuse_stale(self._shape, self._reference, settings, "")

    def fit(self, detuning_hz: ArrayLike, traces: ArrayLike) -> FitResults:
        """Fit one trace, or one per row, over the detuning of the scanned laser."""
        plan, values = self._prepare(detuning_hz, traces)
        return plan.fit(values)

    def explain(self, detuning_hz: ArrayLike, trace: ArrayLike) -> TraceFit:
        """Fit one trace, and give its fitted curve too."""
        plan, values = self._prepare(detuning_hz, trace)
        return TraceFit.of(plan.fit(values[:1]), plan.detuning_hz, values[0], plan.curve(values[0]))

    def _prepare(self, detuning_hz: ArrayLike, traces: ArrayLike) -> tuple[Plan, Doubles]:
        axis, values = np.asarray(detuning_hz, np.float64), np.atleast_2d(np.asarray(traces, np.float64))
        if axis.ndim != 1 or values.ndim != 2 or values.shape[1] != len(axis):
            raise InputError(
                f"traces of shape {values.shape} do not lie on a detuning axis of shape {axis.shape}"
            )
        plan = self._recent
        if plan is None or not np.array_equal(plan.detuning_hz, axis, equal_nan=True):
            plan = self._recent = Plan(axis.copy(), self._settings, self._reference, self._shape)
        return plan, values


class CellFitter:
    """Fits a bench's waveforms. It is thread-safe, and a trace's result depends on nothing but that trace."""

    def __init__(self, fit: FitSettings, sweep: SweepSettings, cells: int) -> None:
        self._settings, self._duration_s = fit, sweep.duration_s
        self._axis = SweepAxis.of_bench(sweep, fit)
        self._calibration = (
            LineshapeCalibration.load_for(fit.calibration, fit, cells) if fit.calibration else None
        )
        self._references = _cell_references(fit.reference, fit, self._axis, cells) if fit.reference else []
        self._per_cell = len(self._references) > 1 or bool(self._calibration and self._calibration.per_cell)
        for cell in range(cells if self._per_cell else 1):
            reference, shape = self._knowledge_of(cell)
            _refuse_stale(shape, reference, fit, f" of cell {cell}" if self._per_cell else "")
        self._plan = lru_cache(maxsize=2 * cells)(self._new_plan)

    def fit(self, waveforms: Waveforms, cell: int) -> FitResults:
        """One result per sweep of this cell."""
        return self._plan_for(waveforms, cell).fit(waveforms.codes, _limits(waveforms))

    def explain(self, waveforms: Waveforms, cell: int, row: int = -1) -> TraceFit:
        """One sweep in volts, with its fitted curve."""
        one = replace(waveforms, codes=waveforms.codes[[row]])
        plan = self._plan_for(one, cell)
        model = plan.curve(one.codes[0], _limits(one)) * one.volts_per_code + one.offset_v
        return TraceFit.of(self.fit(one, cell), plan.detuning_hz, one.volts[0], model)

    def flaws(self, waveforms: Waveforms, cell: int) -> dict[str, float]:
        """What consecutive sweeps show of ripple, lag, mode hops, hum and a changing field."""
        detuning_hz = self._plan_for(waveforms, cell).detuning_hz
        plan = Plan(detuning_hz, self._settings, self._knowledge_of(cell)[0]).ramps[0]
        hz_per_sample = abs(plan.ramp.step_hz)
        s_per_sample = waveforms.dt_s * len(detuning_hz[plan.ramp.samples]) / plan.ramp.points
        return diagnose(plan.outcomes(waveforms.codes, _limits(waveforms)), hz_per_sample, s_per_sample)

    def warm_up(self) -> None:
        """Compile the kernels, or load them from disk, ahead of the first trace."""
        points = 256
        self.fit(Waveforms(np.zeros((1, points), np.uint8), 0.0, self._duration_s / points), 0)

    def _plan_for(self, waveforms: Waveforms, cell: int) -> Plan:
        return self._plan(
            waveforms.t0_s, waveforms.dt_s, waveforms.codes.shape[1], cell if self._per_cell else 0
        )

    def _new_plan(self, t0_s: float, dt_s: float, points: int, cell: int) -> Plan:
        detuning_hz = self._axis.detuning_hz(t0_s + dt_s * np.arange(points))
        return Plan(detuning_hz, self._settings, *self._knowledge_of(cell))

    def _knowledge_of(self, cell: int) -> tuple[Reference | None, Lineshape | None]:
        reference = self._references[min(cell, len(self._references) - 1)] if self._references else None
        return reference, self._calibration.shape_of(cell) if self._calibration else None


def _refuse_stale(shape: Lineshape | None, reference: Reference | None, fit: FitSettings, whose: str) -> None:
    """One trace cannot tell a slightly wider line from a small splitting, but an RF-off trace can."""
    if shape is None or reference is None:
        return
    then_hz, now_hz = shape.rf_off.linewidth_hz, reference.linewidth_hz
    if abs(now_hz / then_hz - 1) > _WIDTH_TOLERANCE:
        raise InputError(
            f"the calibration {fit.calibration} does not match the reference {fit.reference}: the RF-off "
            f"line{whose} was {then_hz / 1e6:.3g} MHz wide and is now {now_hz / 1e6:.3g} MHz; allowed: a "
            f"change of {_WIDTH_TOLERANCE:.0%}. Calibrate again, or average the reference over more sweeps"
        )


def _read_reference(
    file: TraceFile, path: Path, channel: int, fit: FitSettings, axis: SweepAxis | None
) -> Reference:
    traces = file.values[channel]
    if file.rf_power_dbm is not None and np.isneginf(file.rf_power_dbm).any():
        traces = traces[np.isneginf(file.rf_power_dbm)]
    return analyse_reference(
        detuning_of(path, file.axis, file.axis_kind, axis), traces, fit, f"the reference {path}"
    )


def _cell_references(path: Path, fit: FitSettings, axis: SweepAxis, cells: int) -> list[Reference]:
    file = read_traces(path)
    if len(file.channels) not in (1, cells):
        raise InputError(
            f"the reference {path} has {len(file.channels)} channels; allowed: 1, or one per cell ({cells})"
        )
    return [_read_reference(file, path, channel, fit, axis) for channel in range(len(file.channels))]


def _limits(waveforms: Waveforms) -> Limits:
    low, high, hole = waveforms.clip_low, waveforms.clip_high, waveforms.hole
    return (
        -math.inf if low is None else float(low),
        math.inf if high is None else float(high),
        math.nan if hole is None else float(hole),
    )
