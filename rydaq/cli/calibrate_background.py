"""`rydaq calibrate background`"""

from pathlib import Path
from typing import Annotated

import typer

from rydaq.cli import options
from rydaq.cli.app import JsonFlag, calibrate_app
from rydaq.spectra.options import NewFile
from rydaq.terminal import print_json, print_table, remark


@calibrate_app.command()
def background(
    file: Annotated[Path, typer.Argument(help="A scan, or a capture or table taken with the emitters off.")],
    out: NewFile,
    config: options.Config = None,
    as_json: JsonFlag = False,
) -> None:
    """Learn the floor of LO and noise in each cell."""
    import numpy as np

    from rydaq.surveys import calibrate_background

    learned = calibrate_background(file, out, config)
    summary = {
        "snapshots": learned.snapshots,
        "cells": len(learned.power),
        "mean_power": np.mean(learned.power),
        "highest_over_lowest": max(learned.power) / min(learned.power),
        "relative_error": np.median(learned.relative_error),
    }
    if as_json:
        print_json(summary | {"faulty_cells": learned.faulty_cells})
    else:
        shown = (value if isinstance(value, int) else f"{value:.3g}" for value in summary.values())
        print_table([key.replace("_", " ") for key in summary], [list(shown)])
    remark(f"Wrote {out}. Use it as --background, or as background under [estimator].")
