"""Ocean-loading coefficients in the BLQ format of the Onsala service."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final

import numpy as np

from groundshift_streams.files.damage import Damage
from groundshift_streams.files.lines import numbered_lines
from groundshift_streams.files.unpacking import Warn
from groundshift_streams.gnss.products import OceanLoading

_TIDES: Final = 11
_NUMBER: Final = r"[-+]?\d{0,4}\.\d+"
_PLACE: Final = re.compile(rf"lon/lat:\s*({_NUMBER})\s+({_NUMBER})")
_MAX_AMPLITUDE_M: Final = 0.5


@dataclass(slots=True)
class _Entry:
    station: str
    place: tuple[float, ...] = ()
    rows: dict[int, str] = field(default_factory=dict)  # by line number


def _entries(path: Path, warn: Warn) -> Iterator[_Entry]:
    """A line with next to no decimal numbers names a station, and ends the one before."""
    entry = _Entry("")
    for number, line in numbered_lines(path, warn):
        if line.lstrip().startswith("$$"):
            if found := _PLACE.search(line):
                entry.place = float(found[1]), float(found[2])
        elif len(re.findall(_NUMBER, line)) > 3:
            entry.rows[number] = line
        elif line.strip():
            yield entry
            entry = _Entry(line.strip()[:40])
    yield entry


def _fault(entry: _Entry) -> tuple[int, str] | None:
    for index, (number, line) in enumerate(entry.rows.items()):
        values = re.findall(_NUMBER, line)
        if len(values) != _TIDES or re.sub(_NUMBER, "", line).strip(" \t\x1a"):
            return number, f"expected {_TIDES} numbers"
        if index < 3 and max(abs(float(value)) for value in values) > _MAX_AMPLITUDE_M:
            return number, "the amplitudes are not in metres"
    if len(entry.rows) != 6 or not entry.station:
        return max(entry.rows), f"expected a name and 6 lines of numbers, not {len(entry.rows)}"
    return None


def read_ocean_loading(path: Path, warn: Warn) -> list[OceanLoading]:
    loadings, damage = [], Damage(path, warn)
    for entry in _entries(path, warn):
        if not entry.rows:
            continue  # a remark, as the service's mail has them
        if fault := _fault(entry):
            damage.skip(*fault, f"station {entry.station!r}")
            continue
        values = np.array([re.findall(_NUMBER, line) for line in entry.rows.values()], float)
        loadings.append(OceanLoading(entry.station, values[:3], values[3:], *entry.place))
    damage.finish()
    return loadings
