"""The table given with `--stations`: which row is a station's, and what that row says of it."""

import math
import re
from collections import defaultdict
from pathlib import Path
from typing import Final

from pydantic import TypeAdapter, ValidationError

from groundshift.config.values import Epoch
from groundshift.engine.setup import StationSetup
from groundshift.models.geodesy import ecef_m
from groundshift.pipeline.files.inputs import ObservationFile
from groundshift_streams.errors import InputError
from groundshift_streams.files.station_lists import ListedStation, read_station_list
from groundshift_streams.files.unpacking import Warn
from groundshift_streams.gnss.timescales import parse_utc

SITE_LETTERS: Final = 4

_SEPARATOR: Final = re.compile(r"[\W_]")


class StationTable:
    """Without a path, it has no rows."""

    def __init__(self, path: Path | None) -> None:
        self.path: Final = path
        self.warnings: Final[list[str]] = []
        self._by_name: dict[str, ListedStation] = {}
        self._by_site: dict[str, list[ListedStation]] = defaultdict(list)
        for row in read_station_list(path, self.warnings.append) if path else ():
            first = self._by_name.setdefault(row.name.casefold(), row)
            if first is not row:
                raise InputError(
                    f"{path}, line {row.line}: station {row.name} is on line {first.line} too, "
                    f"as {first.name}; remove one"
                )
            self._by_site[row.name[:SITE_LETTERS].casefold()].append(row)

    def named(self, file: ObservationFile) -> ListedStation | None:
        """The row of its name. A file's name may go on after a separator, as in `S0001_day2`."""
        name = file.name.casefold()
        ends = [] if file.marker else [found.start() for found in _SEPARATOR.finditer(name)]
        starts = (name[:end] for end in (len(name), *reversed(ends)))
        return next(filter(None, map(self._by_name.get, starts)), None)

    def of_site(self, name: str) -> ListedStation | None:
        """The only row that is the name's first four letters, or whose first four are the name."""
        name = name.casefold()
        rows = self._by_site.get(name, [])
        return self._by_name.get(name[:SITE_LETTERS]) or (rows[0] if len(rows) == 1 else None)

    def _epoch_ns(self, row: ListedStation) -> int:
        try:
            return parse_utc(TypeAdapter(Epoch).validate_python(row.epoch))
        except ValidationError:
            raise InputError(
                f"{self.path}, line {row.line}: {row.epoch!r} is no epoch; "
                "give a year from 1980 to 2100, like 2020.0, or a date"
            ) from None

    def setup(self, row: ListedStation, antenna: str | None, warn: Warn) -> StationSetup:
        """`antenna` serves where the row names none."""
        position_m, rough_m = row.position_m, None
        if not position_m and row.longitude_deg is not None and row.latitude_deg is not None:
            angles_rad = math.radians(row.latitude_deg), math.radians(row.longitude_deg)
            rough_m = ecef_m(*angles_rad, row.height_m or 0.0)
            position_m = None if row.height_m is None else rough_m
        epoch_ns = None
        if row.velocity_m_yr and position_m and row.epoch:
            epoch_ns = self._epoch_ns(row)
        elif row.velocity_m_yr:
            warn(
                f"{self.path}, line {row.line}: "
                "the velocity is not used without a full position and its epoch"
            )
        return StationSetup(
            row.name,
            position_m,
            epoch_ns,
            None if epoch_ns is None else row.velocity_m_yr,
            rough_m,
            (0.0, 0.0, row.antenna_height_m or 0.0),
            row.antenna or antenna,
        )
