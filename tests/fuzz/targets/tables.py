"""Station lists, offsets and displacements, as people save them."""

import contextlib
import gzip

import numpy as np

from groundshift_streams.errors import InputError
from groundshift_streams.files.station_lists import read_station_list
from groundshift_streams.files.tables import EAST, NORTH, STATION, TIME, UP, read_table

_DISPLACEMENTS = (
    "time,station,east_m,north_m,up_m\n"
    "2011-03-11T05:46:24Z,0550,0.012,-1.5e-2,\n"
    '2011-03-11 14:46:25.5+09:00,"05,50",1,2,3\n'
)
_STATIONS = "Stations\r\n\r\nSite;Lat;Lon;Height (m);url\r\nÅ1;38,3;141,5;50;ntrip://u:p@h/M\r\n"


def seeds():
    for text in (_DISPLACEMENTS, _STATIONS, _DISPLACEMENTS.replace(",", "\t").replace("_m", "_mm")):
        yield from (text.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252"))
    yield b"# comment\nstation x_m y_m z_m\nAIRA -3530186.0884 4118797.1427 3344036.5985\n"
    yield gzip.compress(_DISPLACEMENTS.encode(), mtime=0)


def run(data, scratch):
    scratch.write_bytes(data)
    with contextlib.suppress(InputError):
        read_station_list(scratch)
    with contextlib.suppress(InputError):
        table = read_table(scratch, (STATION, TIME, EAST, NORTH, UP.optional()))
        columns = (table.texts("station"), table.times_ns("time"), table.numbers("up_m"))
        assert {len(column) for column in columns} == {len(table)}
        assert not np.isinf(table.numbers("east_m")).any()
