"""`rydaq scan`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daq.errors import InputError, RunError
from rydaq.cli import options
from rydaq.cli.app import JsonFlag, app
from rydaq.terminal import print_json, print_table, progress_bar, remark, warn

if TYPE_CHECKING:
    from rydaq import ScanCheck


@app.command()
def scan(
    bench_file: options.BenchFile,
    out: Annotated[Path, typer.Option(metavar="FILE.h5", help="The capture to write, or to resume.")],
    angles_deg: Annotated[
        str | None, typer.Option(metavar="LIST", help="The source's angles, like -15:15:1 or -3,0,3.")
    ] = None,
    powers_dbm: Annotated[
        str | None, typer.Option(metavar="LIST", help="The generator's powers, like -40:0:2, or off.")
    ] = None,
    snapshots: Annotated[
        int | None, typer.Option(min=1, help="Snapshots per step. Default: a window per angle, 16 per power.")
    ] = None,
    calibration: options.ArrayFile = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE.png", help="For error against known angle. Default: beside the capture."),
    ] = None,
    simulate: options.Simulate = False,
    overrides: options.Overrides = None,
    as_json: JsonFlag = False,
) -> None:
    """Step the source's angle or power into one labelled capture. The same command resumes.

    An angle scan ends with a table and a plot of the estimator's error at each known angle.
    """
    from rydaq import check_scan, load_bench
    from rydaq.plots.scan import check_plot_name
    from rydaq.scanning.command import scan_bench

    if (plot or calibration) and not angles_deg:
        raise InputError("--plot and --calibration check angles, so they need --angles-deg")
    bench = load_bench(bench_file, overrides or (), {"estimator.calibration": calibration})
    if plot:
        bench.for_angles()
        check_plot_name(plot)
    with progress_bar() as bar:
        task = bar.add_task("connecting", total=None)

        def show(done: int, total: int, setting: str) -> None:
            bar.update(task, completed=done, total=total, description=setting)
            if bar.disable and setting:
                remark(f"Step {done + 1} of {total}: {setting}")

        try:
            data = scan_bench(bench, simulate, out, angles_deg, powers_dbm, snapshots, show)
        except KeyboardInterrupt as stop:
            raise RunError(
                f"the scan was stopped by {str(stop) or 'Ctrl-C'}; the same command resumes it"
            ) from None
    remark(f"{out} holds the whole scan: {len(data)} snapshots.")
    summary = {"kind": "summary", "capture": str(out), "snapshots": len(data)}
    if angles_deg and not bench.is_field_probe:
        check, plot = check_scan(out, bench), plot or out.with_suffix(".errors.png")
        _print_check(check, as_json)
        check.plot(plot)
        remark(f"Drew the errors in {plot}.")
        summary |= {key: getattr(check, key) for key in ("rms_error_deg", "largest_error_deg", "miscounted")}
        summary["plot"] = str(plot)
    if as_json:
        print_json(summary)


def _print_check(check: "ScanCheck", as_json: bool) -> None:
    if as_json:
        for step in check.steps:
            print_json({"kind": "step"} | asdict(step))
        return

    def shown(value: float | None, form: str = "+z.3f") -> str:
        return "-" if value is None else format(value, form)

    print_table(
        ["known, deg", "dBm", "found, deg", "error, deg", "1 sigma", "sources", "warnings"],
        (
            (
                *(f"{step.known_angle_deg:g}", shown(step.power_dbm, "g"), shown(step.angle_deg)),
                *(shown(step.error_deg), shown(step.sigma_deg, ".3f"), step.sources_found),
                ", ".join(message.partition(":")[0] for message in step.warnings),
            )
            for step in check.steps
        ),
    )
    how = f"With {check.calibration}" if check.calibration else "With no array calibration"
    rms_deg, largest_deg = check.rms_error_deg, check.largest_error_deg
    remark(f"{how}, the error is {rms_deg:.3f} degrees rms, and {largest_deg:.3f} at most.")
    if check.miscounted:
        warn(f"{check.miscounted} of {len(check.steps)} steps did not show exactly one source")
