"""Fills the report's template. Everything that comes from the capture is escaped."""

import base64
import hashlib
import io
import json
from collections.abc import Callable, Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from daq.capture import Capture, is_capture, open_capture
from daq.errors import InputError
from daq.safe_files import atomic_write
from daq.snapshot import Status
from rydaq.bench import Bench, find_bench
from rydaq.field_tracks import field_tracks
from rydaq.overview import RAD_S_PER_MHZ, STATUS_LOOKS, Timeline, describe_profile
from rydaq.plots import report as figures
from rydaq.report.findings import CaptureDigest, History

_MAX_EVENTS = 200
_MAX_TRACKS = 12
_TROUBLED_SHARE = 0.05


def write_report(
    path: str | Path | Capture,
    out: str | Path | None = None,
    overwrite: bool = False,
    overrides: Sequence[str] = (),
    progress: Callable[[int], None] = lambda snapshots: None,
) -> Path:
    """Write one self-contained page about a capture, by default beside it. Returns the page's path.

    `overrides` are like `estimator.sources=3`, and `progress` is told how many more snapshots are done.
    """
    capture = path if isinstance(path, Capture) else open_capture(path)
    out = Path(out) if out else capture.path.with_suffix(".html")
    if (
        out.is_dir()
        or (out.is_file() and is_capture(out))
        or out.suffix.lower() == ".h5"
        or not out.parent.is_dir()
    ):
        raise InputError(f"--out {out} must name an .html file in a folder that exists")
    if out.exists() and not overwrite:
        raise InputError(f"{out} exists: choose another name with --out, or give --force")
    with find_bench(None, capture, overrides) as bench:
        page = render_report(capture, bench, list(overrides), progress)
    with atomic_write(out, overwrite) as file:
        file.write(page.encode(errors="replace"))
    return out


def render_report(
    capture: Capture, bench: Bench, overrides: list[str], advance: Callable[[int], None]
) -> str:
    found = CaptureDigest(capture, bench, advance)
    timeline = Timeline(found.times_utc_ns[0])
    histories = sorted(found.histories.values(), key=lambda history: history.last.method != "refined")
    profile = describe_profile(found.estimator, histories[0].last) if found.estimator and histories else None
    samples = [(f"cell {sample.cell}, snapshot {sample.seq}", sample.fit) for sample in found.samples]
    totals = found.status_counts.sum(axis=0)
    troubled = found.status_counts[:, Status.OUT_OF_SWEEP :].sum(axis=1) > _TROUBLED_SHARE * capture.snapshots
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent, encoding="utf-8"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"fixed": _fixed, "significant": _significant}
    return environment.get_template("report.html").render(
        capture=capture,
        found=found,
        window=bench.estimator.window,
        overrides=overrides,
        duration_s=(found.times_utc_ns[1] - found.times_utc_ns[0]) / 1e9,
        methods=[_method(history, timeline) for history in histories],
        profile_image=capture.snapshots and _image(figures.profile_figure(found.mean_power, profile)),
        health_image=capture.snapshots and _image(figures.health_figure(found.status_counts)),
        samples_image=samples and _image(figures.samples_figure(samples)),
        statuses=[(code, *STATUS_LOOKS[code], totals[code]) for code in Status if totals[code]],
        troubled_cells=np.flatnonzero(troubled).tolist(),
        troubled_share=_TROUBLED_SHARE,
        rms_rabi_mhz=np.sqrt(found.mean_power) / RAD_S_PER_MHZ,
        probe=bench.is_field_probe,
        transition=bench.fit.describe_transition(),
        fields=found.whole_run_fields(),
        fields_image=found.fields
        and _image(figures.fields_figure(field_tracks(found.fields, timeline), timeline.title)),
        estimator_warnings=found.estimator.warnings if found.estimator else (),
        max_events=_MAX_EVENTS,
        files={name: hashlib.sha256(content).hexdigest() for name, content in capture.files.items()},
        settings=_sections(capture.run.bench),
        version=version("rydaq"),
    )


def _method(history: History, timeline: Timeline) -> dict[str, Any]:
    name, tracks = history.last.method, timeline.tracks(history.moments)
    longest = sorted(tracks, key=lambda track: -len(track["x"]))[:_MAX_TRACKS]
    figure = (
        figures.angles_figure(name, tracks, timeline.truth(history.moments), timeline.title)
        if tracks
        else None
    )
    return {
        "name": name,
        "history": history,
        "tracks": sorted(map(_track_summary, longest), key=lambda summary: summary["mean_deg"]),
        "more_tracks": len(tracks) - len(longest),
        "image": figure and _image(figure),
    }


def _track_summary(track: dict[str, Any]) -> dict[str, Any]:
    angles, truth = np.array(track["angle_deg"]), np.array(track["true_deg"], float)
    return {
        "id": track["id"],
        "windows": len(angles),
        "mean_deg": angles.mean(),
        "scatter_deg": angles.std(ddof=1) if len(angles) > 1 else None,
        "error_deg": np.sqrt(np.mean((angles - truth) ** 2)),
    }


def _sections(settings: dict[str, Any]) -> dict[str, list[tuple[str, str]]]:
    """Each section as rows of key and value; each entry of a list of tables takes one row."""

    def rows(prefix: str, value: Any) -> Iterator[tuple[str, str]]:
        if isinstance(value, dict) and value:
            for key, item in value.items():
                yield from rows(f"{prefix}.{key}", item)
        elif isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
            for index, item in enumerate(value):
                entry = ", ".join(f"{key} = {text}" for key, text in rows("", item))
                yield f"{prefix}[{index}]".lstrip("."), entry
        elif value not in (None, [], {}):
            yield prefix.lstrip("."), json.dumps(value, ensure_ascii=False)

    return {section: found for section, value in settings.items() if (found := list(rows("", value)))}


def _fixed(value: float | None, digits: int) -> str:
    if value is None or not np.isfinite(value):
        return "\N{EN DASH}"
    return f"{value:z.{digits}f}".replace("-", "\N{MINUS SIGN}")


def _significant(value: float, digits: int) -> str:
    return f"{value:#.{digits}g}" if np.isfinite(value) else "\N{EN DASH}"


def _image(figure: Figure) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=150)
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode("ascii")
