"""The doctor's findings as tables or JSON Lines."""

import math
from dataclasses import asdict

from rydaq.doctor.assumptions import in_words
from rydaq.doctor.findings import CellFindings, Findings, InstrumentFindings
from rydaq.terminal import out, print_json, print_table, printable

_ANSWERS = {True: "yes", False: "NO", None: "-"}
_FINE = ("ok", "unresolved")
_SUMMARY_KEYS = ("problems", "notes", "same_sweep", "snapshots_per_s", "window_s", "assumptions")


def print_findings(findings: Findings, as_json: bool) -> None:
    if as_json:
        for instrument in findings.instruments:
            print_json({"kind": "instrument"} | asdict(instrument))
        for cell in findings.cells:
            print_json({"kind": "cell"} | asdict(cell))
        summary = {key: getattr(findings, key) for key in _SUMMARY_KEYS}
        print_json({"kind": "summary", "ok": not findings.problems} | summary)
        return
    if findings.assumptions:
        print_table(["assumed", ""], in_words(findings.assumptions).items())
        out.print()
    print_table(
        ["instrument", "driver", "connects", "triggers", "model"],
        (
            [each.name, each.driver, _ANSWERS[each.reachable], _ANSWERS[each.delivers], _model(each)]
            for each in findings.instruments
        ),
    )
    if findings.cells:
        out.print()
        columns = ["cell", "input", "points", "peak", "peak/noise", "linewidth", "sweeps"]
        print_table(columns, map(_cell_row, findings.cells))
    for line in ["", *_closing_lines(findings)]:
        out.print(printable(line), soft_wrap=True)


def _model(instrument: InstrumentFindings) -> str:
    return " ".join((instrument.identity or "-").split(",")[:2])


def _cell_row(cell: CellFindings) -> list[object]:
    return [
        cell.cell,
        f"{cell.instrument}:{cell.channel}",
        cell.points,
        _shown(cell.peak_v, "{:.3g}"),
        _shown(cell.peak_v / cell.noise_v if cell.noise_v else math.nan, "{:.0f}"),
        _shown(cell.linewidth_hz / 1e6, "{:.2f} MHz"),
        ", ".join(f"{max(cell.share(word), 0.01):.0%} {word}" for word in cell.statuses if word not in _FINE)
        or "ok",
    ]


def _shown(value: float, form: str) -> str:
    return form.format(value) if math.isfinite(value) else "-"


def _closing_lines(findings: Findings) -> list[str]:
    lines = [f"Note: {note}" for note in findings.notes]
    if findings.snapshots_per_s and findings.window_s:
        rate, window_s = (float(f"{value:.2g}") for value in (findings.snapshots_per_s, findings.window_s))
        lines.append(f"Expect about {rate:g} snapshots per second, so {window_s:g} s a window.")
    count = len(findings.problems)
    lines.append(f"{count} problem{'s' if count > 1 else ''}:" if count else "No problems found.")
    return lines + [f"  - {problem}" for problem in findings.problems]
