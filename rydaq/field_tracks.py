"""Fields over time, as the live page and the report draw them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from estimator.service.fields import WindowFields
from rydaq.overview import Timeline

MOST_TRACKS = 6  # as many as can be told apart by colour


def field_tracks(windows: Sequence[WindowFields], timeline: Timeline) -> list[dict[str, Any]]:
    """For the cells that are strongest over these windows: x, and V/m with its error or its upper limit."""
    fields = np.array([each.field_v_per_m for each in windows])
    errors = np.array([each.error_v_per_m for each in windows])
    limits = np.array([each.field_upper_limit_v_per_m for each in windows])
    cells = sorted(np.argsort(-np.nansum(fields, axis=0), kind="stable")[:MOST_TRACKS].tolist())
    fields[np.isfinite(limits)] = np.nan
    x = [timeline.place(each) for each in windows]  # type: ignore[arg-type]
    return [
        {"cell": cell, "x": x, "field": fields[:, cell], "error": errors[:, cell], "limit": limits[:, cell]}
        for cell in cells
    ]
