"""Traces with their fitted curves and residuals."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure, SubFigure

from daq.errors import InputError
from daq.fit import FitSettings, TraceFit
from daq.safe_files import atomic_write
from daq.snapshot import Status
from rydaq.spectra.fitting import Fitted, with_error
from rydaq.spectra.setup import check_new
from rydaq.terminal import printable

_MAX_PANELS = 12
_SUFFIXES = (".png", ".svg", ".pdf")


def check_plot_path(path: Path) -> None:
    """Refuse a name that cannot be written, before the work is done."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"--plot {path}: the name must end in {', '.join(_SUFFIXES)}")
    check_new(path)


def save_fits(fitted: Sequence[Fitted], path: Path) -> int:
    """Draw all traces, or an even selection of many. Returns how many were drawn."""
    traces = [(each, row) for each in fitted for row in range(len(each.results))]
    chosen = [traces[k] for k in np.unique(np.linspace(0, len(traces) - 1, _MAX_PANELS).round().astype(int))]
    columns = min(math.ceil(math.sqrt(len(chosen))), 3)
    rows = math.ceil(len(chosen) / columns)
    figure = Figure(figsize=(max(5.2 * columns, 7), max(3.7 * rows, 4.8)), layout="constrained")
    for panel, (each, row) in zip(figure.subfigures(rows, columns, squeeze=False).flat, chosen, strict=False):
        recording = each.recording
        number = f", trace {row}" if len(each.results) > 1 else ""
        _draw(panel, f"{recording.path.name}, {recording.channel}{number}", each.explain(row), each.settings)
    with atomic_write(path, overwrite=False) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=130)
    return len(chosen)


def _outcome(fit: TraceFit, settings: FitSettings) -> str:
    field_per_rabi = settings.find_transition().field_per_rabi
    unit = "V/m (a guess)" if settings.field_is_guess else "V/m"
    if fit.status == Status.UNRESOLVED:
        return f"unresolved, field < {fit.upper_limit_rad_s * field_per_rabi:.3g} {unit}"
    if fit.status != Status.OK:
        return fit.status.word
    share = math.hypot(fit.sigma_rad_s, fit.systematic_rad_s) / fit.rabi_rad_s
    field = with_error(fit.rabi_rad_s * field_per_rabi, share).replace("+-", "\N{PLUS-MINUS SIGN}")
    return f"splitting {fit.splitting_hz / 1e6:.4g} MHz, field {field} {unit}"


def _draw(panel: SubFigure, name: str, fit: TraceFit, settings: FitSettings) -> None:
    top, bottom = panel.subplots(2, sharex=True, height_ratios=(3, 1))
    detuning_mhz = fit.detuning_hz / 1e6
    top.plot(detuning_mhz, fit.signal, color="0.6", linewidth=0.8, label="trace")
    top.plot(detuning_mhz, fit.model, color="C3", linewidth=1.2, label="model")
    for peak_hz in fit.peaks_hz:
        label = "peaks" if peak_hz == fit.peaks_hz[0] else None
        top.axvline(peak_hz / 1e6, color="C0", linewidth=0.9, linestyle="--", label=label)
    top.set_title(f"{printable(name)}\n{_outcome(fit, settings)}", fontsize="medium", parse_math=False)
    top.set_ylabel("signal")
    top.legend(frameon=False, fontsize="small")
    bottom.axhline(0, color="C3", linewidth=0.8)
    bottom.plot(detuning_mhz, fit.signal - fit.model, color="0.4", linewidth=0.6)
    bottom.set(xlabel="detuning (MHz)", ylabel="residual")
