"""`rydaq calibrate array`"""

from typing import Annotated

import typer

from rydaq.cli import options
from rydaq.cli.app import JsonFlag, calibrate_app
from rydaq.spectra.options import NewFile
from rydaq.terminal import print_json, print_table, progress_bar, remark


@calibrate_app.command()
def array(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE[=ANGLE]...",
            help="An angle scan; or captures or tables of one emitter, each with its angle in degrees.",
        ),
    ],
    out: NewFile,
    angles_deg: Annotated[
        str | None,
        typer.Option(
            "--angles-deg",
            "--angles",
            metavar="LIST",
            help="The files' angles in order instead, like -3,0,3 or FIRST:LAST:STEP; or a file of them.",
        ),
    ] = None,
    config: options.Config = None,
    overrides: options.Overrides = None,
    as_json: JsonFlag = False,
) -> None:
    """Learn the cells' gains and the real lens from one emitter at about 30 known angles."""
    import numpy as np

    from rydaq.surveys import calibrate_array, pair_with_angles

    paths, angles = pair_with_angles(files, angles_deg)
    with progress_bar() as progress:
        task = progress.add_task("calibrating", total=1)
        survey = calibrate_array(
            paths, out, angles, config, overrides or [], lambda share: progress.update(task, completed=share)
        )
    result, learned = survey.result, survey.result.calibration
    rows = list(
        zip(
            map(str, survey.files),
            survey.angles_deg,
            result.errors_before_deg,
            result.errors_left_out_deg,
            strict=True,
        )
    )
    before_deg, gain_spread = np.sqrt(np.mean(result.errors_before_deg**2)), np.std(np.log(learned.gains)) / 2
    if as_json:
        keys = ("file", "angle_deg", "error_before_deg", "error_left_out_deg")
        summary = {"before_rms_deg": before_deg, "left_out_rms_deg": learned.left_out_rms_deg}
        summary |= {"gain_spread": gain_spread, "model_error": learned.model_error}
        summary |= {"field_error": learned.field_error}
        summary |= {"faulty_cells": learned.faulty_cells, "warnings": result.warnings}
        print_json(summary | {"recordings": [dict(zip(keys, row, strict=True)) for row in rows]})
    else:
        print_table(
            ["file", "angle deg", "error before, deg", "error when left out, deg"],
            [(name, f"{angle:g}", f"{before:+.4f}", f"{after:+.4f}") for name, angle, before, after in rows]
            + [("rms", "", f"{before_deg:.4f}", f"{learned.left_out_rms_deg:.4f}")],
        )
        remark(
            f"Gains differ by {gain_spread:.1%} rms; a spot's peak is now known to {learned.peak_error:.1%}."
        )
    remark(f"Wrote {out}. Use it as --calibration, or as calibration under [estimator].")
