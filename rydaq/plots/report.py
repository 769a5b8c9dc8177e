"""The figures of the report."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from daq.fit import TraceFit
from daq.snapshot import Status
from rydaq.overview import RAD_S_PER_MHZ, STATUS_LOOKS

_WIDTH_IN = 10.0
_MEASURED, _FITTED = "#2f6fb2", "#e07b12"
_MAX_LANES = 5

Track = dict[str, Any]


def _figure(height_in: float, rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(_WIDTH_IN, height_in), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **options).ravel())
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.ticklabel_format(useOffset=False)
    return figure, panels


def _cell_axis(axes: Axes, cells: int) -> None:
    axes.set(xlabel="cell", xlim=(-0.5, cells - 0.5))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _legend_above(axes: Axes) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=6, frameon=False)


def profile_figure(mean_power: np.ndarray, last_window: dict[str, Any] | None) -> Figure:
    figure, (axes,) = _figure(3.6)
    cells = np.arange(len(mean_power))
    axes.bar(cells, mean_power / RAD_S_PER_MHZ**2, color="#dde3ea", label="whole run")
    if last_window:
        curve = last_window["curve"]
        axes.plot(curve["cell"], curve["power"], color=_FITTED, label="fitted spots")
        axes.plot(cells, last_window["measured"], "o", markersize=4, color=_MEASURED, label="last window")
        if masked := last_window["masked"]:
            axes.plot(masked, np.zeros(len(masked)), "x", color="#d12f35", clip_on=False, label="left out")
        for spot in last_window["spots"]:
            label = f"{spot['angle_deg']:.2f}°".replace("-", "\N{MINUS SIGN}")
            axes.annotate(label, (spot["cell"], 1), xycoords=("data", "axes fraction"), ha="center", va="top")
    axes.set(ylabel="mean (Ω/2π)² (MHz²)", ylim=(0, 1.08 * axes.get_ylim()[1]))
    _cell_axis(axes, len(cells))
    _legend_above(axes)
    return figure


def health_figure(status_counts: np.ndarray) -> Figure:
    figure, (axes,) = _figure(2.6)
    percent = 100 * status_counts / np.maximum(status_counts.sum(axis=1, keepdims=True), 1)
    edges, below = np.arange(len(percent) + 1) - 0.5, np.zeros(len(percent))
    for status, (colour, _) in STATUS_LOOKS.items():
        if percent[:, status].any():
            above = below + percent[:, status]
            axes.stairs(above, edges, baseline=below, fill=True, color=colour, label=_spaced(status))
            below = above
    axes.set(ylabel="fits (%)", ylim=(0, 100))
    _cell_axis(axes, len(percent))
    _legend_above(axes)
    return figure


def angles_figure(method: str, tracks: Sequence[Track], truth: dict[str, Any], x_title: str) -> Figure:
    """The whole field, and below it the longest tracks on scales fine enough for their error bars."""
    longest = sorted(tracks, key=lambda track: -len(track["x"]))[:_MAX_LANES]
    lanes = sorted(longest, key=lambda track: -np.mean(track["angle_deg"]))
    ratios = [2] + [1] * len(lanes)
    figure, (field, *panels) = _figure(
        0.7 + 0.95 * sum(ratios), len(ratios), sharex=True, height_ratios=ratios
    )
    for rank, angles in enumerate(truth["angles_deg"]):
        _draw_truth(field, truth["x"], angles, label=None if rank else "truth")
    for track in tracks:
        _draw_track(field, track, lanes)
    field.set_ylabel("angle (°)")
    field.set_title(f"{method}, with bars of ±1\N{GREEK SMALL LETTER SIGMA}", loc="left", fontsize="medium")
    if truth["angles_deg"]:
        _legend_above(field)
    for axes, track in zip(panels, lanes, strict=True):
        _draw_truth(axes, track["x"], track["true_deg"])
        _draw_track(axes, track, lanes)
        axes.set_ylabel(f"source {track['id']}")
    figure.axes[-1].set_xlabel(x_title)
    figure.align_ylabels()
    return figure


def _draw_track(axes: Axes, track: Track, lanes: Sequence[Track]) -> None:
    colour = next((f"C{at}" for at, lane in enumerate(lanes) if lane is track), "grey")
    size = 3.5 if len(track["x"]) < 200 else 1.2
    sigma_deg = np.array(track["sigma_deg"], float)
    axes.errorbar(
        track["x"], track["angle_deg"], sigma_deg, fmt="o", ms=size, elinewidth=size / 4, color=colour
    )


def _draw_truth(
    axes: Axes, x: Sequence[float], angles_deg: Sequence[float | None], label: str | None = None
) -> None:
    style = "k:" if len(x) > 1 else "k_"
    axes.plot(x, np.array(angles_deg, float), style, linewidth=1, markersize=30, label=label, zorder=3)


def fields_figure(tracks: Sequence[Track], x_title: str) -> Figure:
    """Error bars are one sigma, and a triangle is an upper limit."""
    figure, (axes,) = _figure(3.6)
    for index, track in enumerate(tracks):
        size, colour = 3.5 if len(track["x"]) < 200 else 2, f"C{index}"
        x, label = track["x"], f"cell {track['cell']}"
        axes.errorbar(
            x, track["field"], track["error"], fmt="o", ms=size, lw=size / 4, color=colour, label=label
        )
        axes.plot(track["x"], track["limit"], "v", ms=1.3 * size, color=colour, fillstyle="none")
    axes.set(xlabel=x_title, ylabel="field (V/m)")
    _legend_above(axes)
    return figure


def samples_figure(samples: Sequence[tuple[str, TraceFit]]) -> Figure:
    rows = math.ceil(len(samples) / 3)
    figure, panels = _figure(2.7 * rows, rows, 3)
    for axes, (title, fit) in zip(panels, samples, strict=False):
        axes.plot(fit.detuning_hz / 1e6, fit.signal, color=_MEASURED, linewidth=0.6)
        axes.plot(fit.detuning_hz / 1e6, fit.model, color=_FITTED, linewidth=1.3)
        value = f"Ω/2π = {fit.rabi_rad_s / RAD_S_PER_MHZ:.2f} ± {fit.sigma_rad_s / RAD_S_PER_MHZ:.2f} MHz"
        axes.set_title(
            f"{title}\n{value if fit.status == Status.OK else _spaced(fit.status)}", fontsize="medium"
        )
        axes.set(xlabel="detuning (MHz)", ylabel="signal (V)")
    for axes in panels[len(samples) :]:
        axes.set_visible(False)
    return figure


def _spaced(status: Status) -> str:
    return status.word.replace("_", " ")
