"""`rydaq fit`"""

from pathlib import Path
from typing import Annotated

import typer

from rydaq.cli.app import JsonFlag, app
from rydaq.cli.options import Config
from rydaq.spectra import options
from rydaq.terminal import print_json, remark


@app.command()
def fit(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Scope exports, tables or arrays.")],
    atom: options.Atom = None,
    scan: options.Scan = None,
    reference: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A trace taken with the RF off.")
    ] = None,
    calibration: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A file from `rydaq calibrate lineshape`.")
    ] = None,
    cell: Annotated[int | None, typer.Option(help="Which cell of a per-cell calibration this is.")] = None,
    transition: options.Transition = None,
    dipole_ea0: Annotated[
        float | None, typer.Option(help="The RF dipole moment, for any other line.")
    ] = None,
    signal: options.Signal = None,
    line_centre_hz: Annotated[
        float | None, typer.Option(help="The RF-off line's detuning; corrects for off-resonant RF.")
    ] = None,
    channel: Annotated[
        str | None, typer.Option(metavar="NAME|NUMBER", help="Default: every channel.")
    ] = None,
    hz_per_s: options.Rate = None,
    hz_per_v: options.Tuning = None,
    ramp_channel: options.RampChannel = None,
    axis: options.AxisFile = None,
    shape: options.Shape = None,
    start_s: options.Start = None,
    stop_s: options.Stop = None,
    config: Config = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw trace, model and residual (.png, .svg or .pdf).")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Rabi frequencies and fields from saved traces."""
    from rydaq.spectra.fitting import print_fits
    from rydaq.spectra.saved_fits import fit_saved_traces

    if plot is not None:
        from rydaq.plots.fit import check_plot_path, save_fits

        check_plot_path(plot)
    fits = fit_saved_traces(
        files,
        atom=atom,
        scan=scan,
        reference=reference,
        calibration=calibration,
        cell=cell,
        transition=transition,
        dipole_ea0=dipole_ea0,
        signal=signal,
        line_centre_hz=line_centre_hz,
        channel=channel,
        hz_per_s=hz_per_s,
        hz_per_v=hz_per_v,
        ramp_channel=ramp_channel,
        axis=axis,
        shape=shape,
        start_s=start_s,
        stop_s=stop_s,
        config=config,
    )
    if json:
        for record in fits.records:
            print_json(record)
    else:
        print_fits(fits.records, fits.setup)
    if plot is not None:
        remark(f"Drew {save_fits(fits.fitted, plot)} of {len(fits.records)} traces in {plot}")
