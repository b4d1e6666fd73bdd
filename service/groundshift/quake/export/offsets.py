"""Static offsets as the CSV that `invert` reads."""

import csv
import io
from collections.abc import Iterable
from typing import Final

from groundshift.quake.event import StationReading
from groundshift_streams.files.table_cells import spreadsheet_safe

_HEADER: Final = (
    "station,longitude,latitude,east_m,north_m,up_m,sigma_east_m,sigma_north_m,sigma_up_m"
)


def offsets_csv(readings: Iterable[StationReading]) -> bytes:
    """A row for each station with an offset, even one whose peak gave no magnitude."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_HEADER.split(","))
    for reading in readings:
        if reading.offset_m is None:
            continue
        place = (f"{reading.longitude:.6f}", f"{reading.latitude:.6f}")
        lengths_m = (*reading.offset_m, *(reading.offset_sigma_m or (None, None, None)))
        cells = ("" if length_m is None else f"{length_m:.4f}" for length_m in lengths_m)
        writer.writerow((spreadsheet_safe(reading.station), *place, *cells))
    return text.getvalue().encode()
