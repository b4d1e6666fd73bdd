"""Ocean-loading coefficients in the BLQ format of the Onsala service."""

import re
from pathlib import Path
from typing import Final

import numpy as np

from groundshift_streams.files.lines import line_error, numbered_lines
from groundshift_streams.files.unpacking import Warn
from groundshift_streams.gnss.products import OceanLoading

_TIDES: Final = 11
_NUMBER: Final = r"[-+]?(?:\d+\.\d*|\.\d+)"
_PLACE: Final = re.compile(rf"lon/lat:\s*({_NUMBER})\s+({_NUMBER})")
_MAX_AMPLITUDE_M: Final = 0.5


def read_ocean_loading(path: Path, warn: Warn) -> list[OceanLoading]:
    entries = []
    station, damaged = "", 0
    place: tuple[float, ...] = ()
    rows: list[list[float]] = []
    for number, line in numbered_lines(path, warn):
        if damaged:  # only the last line may be incomplete
            raise line_error(path, damaged, f"expected {_TIDES} numbers for {station}")
        if line.lstrip().startswith("$$"):
            if found := _PLACE.search(line):
                place = float(found[1]), float(found[2])
        elif line.strip() and not station:
            station, place = line.strip(), ()
        elif line.strip():
            rows.append([float(word) for word in re.findall(_NUMBER, line)])
            if len(rows[-1]) != _TIDES or line.rstrip().endswith("."):
                damaged = number
            elif len(rows) <= 3 and max(map(abs, rows[-1])) > _MAX_AMPLITUDE_M:
                raise line_error(path, number, f"the amplitudes of {station} are not in metres")
            elif len(rows) == 6:
                entries.append(
                    OceanLoading(station, np.array(rows[:3]), np.array(rows[3:]), *place)
                )
                station, rows = "", []
    if rows:
        warn(f"{path}: the file is truncated inside {station}; using the stations before it")
    return entries
