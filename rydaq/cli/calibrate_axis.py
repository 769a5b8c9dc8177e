"""`rydaq calibrate axis`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from rydaq.cli.app import JsonFlag, calibrate_app
from rydaq.cli.options import Config
from rydaq.spectra import options
from rydaq.terminal import print_json, print_table, remark


@calibrate_app.command()
def axis(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A trace file or capture that shows the markers.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="The calibration file to write.")
    ] = None,
    sideband_hz: Annotated[
        float | None, typer.Option(help="Use EOM sidebands, driven at this frequency.")
    ] = None,
    etalon_fsr_hz: Annotated[float | None, typer.Option(help="Use etalon fringes this far apart.")] = None,
    fine_structure_hz: Annotated[
        float | None, typer.Option(help="The D5/2 - D3/2 interval, in place of the transition's own.")
    ] = None,
    atom: options.Atom = None,
    scan: options.Scan = None,
    transition: options.Transition = None,
    signal: options.Signal = None,
    channel: options.Channel = None,
    hz_per_v: Annotated[
        float | None, typer.Option(help="Measure against the ramp voltage, and compare with this tuning.")
    ] = None,
    ramp_channel: Annotated[
        str | None,
        typer.Option(metavar="NAME|NUMBER", help="Measure against this channel, the ramp voltage."),
    ] = None,
    shape: options.Shape = None,
    start_s: options.Start = None,
    stop_s: options.Stop = None,
    config: Config = None,
    json: JsonFlag = False,
) -> None:
    """Measure the sweep's scale: from the fine structure of an RF-off trace, sidebands or etalon fringes."""
    from rydaq.spectra.axis_scale import measure_axis

    scale = measure_axis(
        file,
        out=out,
        sideband_hz=sideband_hz,
        etalon_fsr_hz=etalon_fsr_hz,
        fine_structure_hz=fine_structure_hz,
        atom=atom,
        scan=scan,
        transition=transition,
        signal=signal,
        channel=channel,
        hz_per_v=hz_per_v,
        ramp_channel=ramp_channel,
        shape=shape,
        start_s=start_s,
        stop_s=stop_s,
        config=config,
    )
    in_volts = "hz_per_v" in scale.records[0]
    if json:
        for record in scale.records:
            print_json(record)
    else:
        headings = ("ramp, V", "tuning, MHz/V") if in_volts else ("ramp, s", "rate, MHz/ms")
        rows = (_row(record, *(("v", 1e6) if in_volts else ("s", 1e9))) for record in scale.records)
        print_table(["marker", *headings, "nonlinearity"], rows)
    for assumption in scale.assumed:
        remark(assumption)
    if out is not None:
        remark(f"Wrote {out}. Use it as --axis{'' if in_volts else ', or as calibration under [sweep]'}.")


def _row(record: dict[str, Any], unit: str, shown_hz: float) -> tuple[str, ...]:
    start, stop, rate = (record[f"{key}_{unit}"] for key in ("start", "stop", "hz_per"))
    signed = -rate if record["falling"] else rate
    return (
        record["marker"],
        f"{start:.4g} to {stop:.4g}",
        f"{signed / shown_hz:.4g}",
        f"{record['nonlinearity']:.1%}",
    )
