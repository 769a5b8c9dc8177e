"""Options that stand for keys of [fit] and [sweep]."""

from pathlib import Path
from typing import Annotated

import typer

Atom = Annotated[str | None, typer.Option(metavar="cs|rb", help="The atom in the cell.")]
Scan = Annotated[str | None, typer.Option(metavar="probe|coupling", help="Which laser is swept.")]
Transition = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The RF transition, like 85D, 60S or 47D-46F. Default: a guess."),
]
Signal = Annotated[
    str | None, typer.Option(metavar="transmission|chopped|derivative", help="What the channel carries.")
]
Channel = Annotated[str | None, typer.Option(metavar="NAME|NUMBER", help="The channel, or a capture's cell.")]
Rate = Annotated[float | None, typer.Option(help="For a time axis: the laser's sweep rate; 1 MHz/ms is 1e9.")]
Tuning = Annotated[
    float | None, typer.Option(help="Use the piezo or ramp voltage as the axis; 20 MHz per volt is 20e6.")
]
RampChannel = Annotated[
    str | None, typer.Option(metavar="NAME|NUMBER", help="The ramp voltage. Default: found by name or shape.")
]
AxisFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A scale measured by `rydaq calibrate axis`.")
]
Shape = Annotated[
    str | None, typer.Option(metavar="ramp|triangle", help="For a time axis: a triangle turns half way.")
]
Start = Annotated[float | None, typer.Option(help="When the sweep starts. Default: with the record.")]
Stop = Annotated[float | None, typer.Option(help="When the sweep stops. Default: with the record.")]
NewFile = Annotated[Path, typer.Option(metavar="FILE.json", help="The calibration file to write.")]
