"""`rydaq calibrate lineshape`"""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from rydaq.cli.app import JsonFlag, calibrate_app
from rydaq.cli.options import Config
from rydaq.spectra import options
from rydaq.terminal import print_json, print_table, remark


@calibrate_app.command()
def lineshape(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="SWEEP...", help="A power scan, a .npz with its powers, or a file a step."),
    ],
    out: options.NewFile,
    atom: options.Atom = None,
    scan: options.Scan = None,
    powers_dbm: Annotated[
        str | None,
        typer.Option(
            metavar="LIST", help="The RF power of each file or trace, like off,-40,-38 or off,-40:2:2."
        ),
    ] = None,
    per_cell: Annotated[
        bool, typer.Option("--per-cell", help="Learn a lineshape per channel or cell.")
    ] = False,
    channel: options.Channel = None,
    transition: options.Transition = None,
    signal: options.Signal = None,
    hz_per_s: options.Rate = None,
    hz_per_v: options.Tuning = None,
    ramp_channel: options.RampChannel = None,
    axis: options.AxisFile = None,
    shape: options.Shape = None,
    start_s: options.Start = None,
    stop_s: options.Stop = None,
    config: Config = None,
    json: JsonFlag = False,
) -> None:
    """Learn the lineshape from an RF-off trace and an RF power sweep."""
    from rydaq.spectra.power_sweeps import calibrate_lineshape

    learned = calibrate_lineshape(
        files,
        out,
        atom=atom,
        scan=scan,
        powers_dbm=powers_dbm,
        per_cell=per_cell,
        channel=channel,
        transition=transition,
        signal=signal,
        hz_per_s=hz_per_s,
        hz_per_v=hz_per_v,
        ramp_channel=ramp_channel,
        axis=axis,
        shape=shape,
        start_s=start_s,
        stop_s=stop_s,
        config=config,
    )
    cells = {cell: result for cell, result in enumerate(learned.cells) if result}
    for cell, result in cells.items():
        if json:
            summary = {"cell": cell if per_cell else None, "linewidth_hz": result.linewidth_hz}
            summary["scale_sigma"] = result.shape.scale_sigma
            print_json(summary | {"steps": list(map(asdict, result.checks)), "warnings": result.notes})
    if not json and per_cell:
        rows = (
            (k, f"{r.linewidth_hz / 1e6:.4g}", len(r.checks), f"{r.shape.misfit:.1%}")
            for k, r in cells.items()
        )
        print_table(["cell", "linewidth MHz", "steps used", "misfit"], rows)
    elif not json:
        steps = (
            (f"{c.power_dbm:.4g}", f"{c.expected_hz / 1e6:.3f}", f"{c.fitted_hz / 1e6:.3f}")
            for c in cells[0].checks
        )
        print_table(["RF power dBm", "splitting by the power law, MHz", "as now fitted, MHz"], steps)
        remark(f"The linewidth is {cells[0].linewidth_hz / 1e6:.4g} MHz.")
        remark(f"The scale is known to {cells[0].shape.scale_sigma:.1%}, which every result will carry.")
    remark(f"Wrote {out}. Use it as --calibration, or as calibration under [fit].")
