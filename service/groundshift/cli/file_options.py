"""The options that `process` and `assess` share."""

from pathlib import Path
from typing import Annotated

import typer

Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...",
        help="In any order, packed or not: RTCM 3, RINEX, SP3, CLK, Bias-SINEX, ANTEX, BLQ, SINEX.",
    ),
]
Stations = Annotated[
    Path | None,
    typer.Option(metavar="CSV", help="A table of the network's stations, with their positions."),
]
Position = Annotated[
    tuple[float, float, float] | None,
    typer.Option(metavar="X Y Z", help="The marker's ITRF position in metres."),
]
Date = Annotated[
    str | None,
    typer.Option(metavar="YYYY-MM-DD", help="The day of RTCM files whose ephemerides do not tell."),
]
Start = Annotated[str | None, typer.Option(metavar="TIME", help="The first epoch to use, in UTC.")]
End = Annotated[str | None, typer.Option(metavar="TIME", help="The last epoch to use, in UTC.")]
Systems = Annotated[
    str, typer.Option(metavar="LETTERS", help="G GPS, R GLONASS, E Galileo, C BeiDou, J QZSS.")
]
Station = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The station's name; by default the marker's or the file's."),
]
Antenna = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="ANTEX type and radome, where the files name none or err."),
]
CentreOfMass = Annotated[
    bool,
    typer.Option("--centre-of-mass", help="The SSR orbits refer to it, not to the phase centre."),
]
Json = Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")]
