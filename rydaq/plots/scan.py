"""The error of the estimated angle against the known one."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from daq.errors import InputError
from daq.safe_files import atomic_write
from rydaq.scanning.check import ScanCheck
from rydaq.terminal import printable

_SUFFIXES = (".png", ".svg", ".pdf")


def check_plot_name(path: Path) -> None:
    """Refuse a name that cannot be written, before the scan and not after."""
    if path.suffix.lower() not in _SUFFIXES or not path.absolute().parent.is_dir():
        raise InputError(f"the plot {path} must end in {', '.join(_SUFFIXES)}, and its folder must exist")


def save_scan_check(check: ScanCheck, path: Path) -> None:
    """One series for each power. An earlier plot of that name is replaced."""
    check_plot_name(path)
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.axhline(0, color="0.7", linewidth=0.8)
    for power_dbm in dict.fromkeys(step.power_dbm for step in check.steps):
        rows = [
            (s.known_angle_deg, s.error_deg, s.sigma_deg) for s in check.steps if s.power_dbm == power_dbm
        ]
        label = "strongest source" if power_dbm is None else f"{power_dbm:g} dBm"
        known_deg, errors_deg, sigmas_deg = np.array(rows, float).T
        axes.errorbar(known_deg, errors_deg, sigmas_deg, fmt="o", markersize=4, elinewidth=1, label=label)
    if miscounted := [step.known_angle_deg for step in check.steps if step.sources_found != 1]:
        heights, from_the_axis = [0.03] * len(miscounted), axes.get_xaxis_transform()
        axes.plot(miscounted, heights, "x", color="C3", label="not one source", transform=from_the_axis)
    name = printable(check.calibration or "no array calibration")
    axes.set_title(f"With {name}: {check.rms_error_deg:.3f}° rms", loc="left", parse_math=False)
    axes.set(xlabel="known angle (°)", ylabel="estimated less known angle (°), ±1 sigma")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, fontsize="small")
    with atomic_write(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=130)
