"""Results in the terminal, printed row by row, since a run may go on for hours."""

import math
from typing import Any

import numpy as np

from daq.fit import FitSettings
from daq.snapshot import Status
from estimator.service.fields import METHOD, WindowFields
from estimator.service.run_estimates import Result
from rydaq import terminal

_ANGLE_WIDTH, _FIELD_WIDTH = 18, 24
_MOST_CELLS_IN_A_ROW = 8


class ResultTable:
    """The truth and the field are shown once a window, with its first method."""

    def __init__(self, first_method: str) -> None:
        self._first_method = first_method
        self._has_heading = False
        self._last_warnings: dict[str, list[str]] = {}

    def print(self, result: Result, fit: FitSettings | None) -> None:
        """One window of one method, and its warnings."""
        record = result.record
        if record["method"] == METHOD and result.fields and fit:
            self._print_fields(record, result.fields, fit)
        else:
            self._print_angles(record, result.fields)
        self._has_heading = True
        for message in record["warnings"]:
            repeated = message in self._last_warnings.get(record["method"], ())
            _line(
                f"{'':18}! {terminal.printable(message.partition(':')[0] if repeated else message)}", "yellow"
            )
        self._last_warnings[record["method"]] = record["warnings"]

    def _print_angles(self, record: dict[str, Any], fields: WindowFields | None) -> None:
        if not self._has_heading:
            _line(f"{'window':>6}  {'method':<8}  angles of arrival (degrees, +/- 1 sigma)", "bold")
        is_first, truth = record["method"] == self._first_method, record.get("true_angles_deg")
        if truth is not None and is_first:
            true_angles = "".join(f"{angle:7.3f}".ljust(_ANGLE_WIDTH) for angle in truth) or "no source"
            _line(f"{record['window']:>6}  {'(truth)':<8}  {true_angles}", "dim")
        angles = "".join(f"{_angle_text(source)} ".ljust(_ANGLE_WIDTH) for source in record["sources"])
        peak = ""
        if fields and is_first and np.isfinite(fields.field_v_per_m).any():
            (cell,) = fields.strongest(1)
            peak = f"  peak {field_text(fields, cell)} V/m in cell {cell}"
        _line(f"{record['window']:>6}  {record['method']:<8}  {angles or 'no source'}{peak}")

    def _print_fields(self, record: dict[str, Any], fields: WindowFields, fit: FitSettings) -> None:
        if not self._has_heading:
            heading = f"field (V/m, +/- 1 sigma), for {fit.describe_transition()}"
            _line(f"{'window':>6}  {'time (UTC)':<12}  {heading}", "bold")
        cells = fields.strongest(_MOST_CELLS_IN_A_ROW)
        values = "".join(f"cell {cell}: {field_text(fields, cell)}  ".ljust(_FIELD_WIDTH) for cell in cells)
        _line(f"{record['window']:>6}  {(record['time_utc'] or '')[11:23]:<12}  {values}")


def field_text(fields: WindowFields, cell: int) -> str:
    """Like `1.234 +/-0.012`, or `<0.08` for a field too weak to split the line."""
    value, error, status = fields.field_v_per_m[cell], fields.error_v_per_m[cell], fields.status[cell]
    if not math.isfinite(value):
        return status.word.replace("_", " ")
    if status == Status.UNRESOLVED:
        return f"<{fields.field_upper_limit_v_per_m[cell]:.2g}"
    doubt = "" if status == Status.OK else "?"
    if not error > 0:
        return f"{value:.4g}{doubt}"
    digits = min(max(1 - math.floor(math.log10(error)), 0), 9)
    return f"{value:.{digits}f} +/-{error:.{digits}f}{doubt}"


def _line(text: str, style: str | None = None) -> None:
    terminal.out.print(text.rstrip(), style=style, soft_wrap=True)


def _angle_text(source: dict[str, Any]) -> str:
    text = f"{source['angle_deg']:7.3f}"
    if source["sigma_deg"] is not None:
        text += f" +/-{source['sigma_deg']:.3f}"
    if source.get("unresolved"):
        text += "?"
    if source.get("range_sigma_m") is not None and source["range_m"] is not None:
        text += f" at {source['range_m']:.3g} +/-{source['range_sigma_m']:.2g} m"
    if source.get("coherent_group") is not None:
        text += f" (coherent {source['coherent_group']})"
    return text
