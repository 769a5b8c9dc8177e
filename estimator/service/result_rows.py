"""An estimate's record as a line of JSON or as rows of CSV."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from estimator.service.fields import METHOD, QUANTITIES

SOURCE_COLUMNS = ("id", "angle_deg", "sigma_deg", "power", "rate_deg_s", "unresolved")
WINDOW_COLUMNS = ("run_id", "window", "method", "first_seq", "snapshots", "time_utc")
RANGE_COLUMNS = ("range_m", "range_sigma_m", "coherent_group")
FIELD_COLUMNS = (*QUANTITIES, "field_status")
CSV_HEADER = (
    ",".join(
        (
            *WINDOW_COLUMNS,
            *SOURCE_COLUMNS,
            "true_angles_deg",
            "warnings",
            *RANGE_COLUMNS,
            "cell",
            *FIELD_COLUMNS,
        )
    )
    + "\r\n"
)


def json_text(record: Mapping[str, Any]) -> str:
    return json.dumps(record, allow_nan=False) + "\n"


def csv_text(record: Mapping[str, Any]) -> str:
    """A row per source; a window without sources still gets one, so that it is not taken for a gap.

    The field in it is that of the brightest cell. A field probe has a row per cell instead.
    """
    window = [record.get(column) for column in WINDOW_COLUMNS]
    truth = " ".join(f"{angle:g}" for angle in record.get("true_angles_deg", ()))
    remarks = [f"({truth})" if truth else None, " | ".join(record["warnings"])]
    fields = record.get("field_v_per_m", ())
    cells: Sequence[int | None] = range(len(fields))
    if record["method"] != METHOD:
        cells = [max(range(len(fields)), key=lambda cell: fields[cell] or 0, default=None)]
    return _csv(
        [
            *(*window, *map(source.get, SOURCE_COLUMNS), *remarks, *map(source.get, RANGE_COLUMNS), cell),
            *(None if cell is None else record[column][cell] for column in FIELD_COLUMNS),
        ]
        for source in record["sources"] or [{}]
        for cell in cells
    )


def _csv(rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([_inert(value) for value in row] for row in rows)
    return text.getvalue()


def _inert(value: Any) -> Any:
    """Spreadsheets run text that starts like a formula, also after a semicolon or tab that they split on."""
    if isinstance(value, str):
        value = " ".join(value.split()).replace(";", ",")
        return "'" + value if value.startswith(("=", "+", "-", "@")) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
