"""Where things lie in the archive. Days are UTC.

2026/XX/AIRA/LYE.D/XX.AIRA.00.LYE.D.2026.142    miniSEED, in the SDS layout
samples/2026.142/AIRA.tpp                       whole samples; the miniSEED derives from them
journal/                                        the last minutes, of all stations together
raw/2026.142/AIRA/AIRA_2026-05-22T14.rtcm3      streams as they arrived
"""

import hashlib
import re
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Final
from urllib.parse import quote

from groundshift_streams.gnss.timescales import to_datetime
from groundshift_streams.seismic.miniseed import SeedId, SeedNaming

VERSION: Final = 1
_LONGEST_NAME_BYTES: Final = 200


@dataclass(frozen=True, slots=True)
class ArchiveSettings:
    root: Path
    naming: SeedNaming = field(default_factory=SeedNaming)
    keep_days: float | None = None
    max_bytes: int | None = None
    raw_keep_days: float | None = None


def file_name(text: str) -> str:
    """Any text as one harmless part of a path."""
    name = re.sub(r"[^\w.-]|^\.", lambda odd: quote(odd[0], safe="").replace(".", "%2E"), text)
    if len(name.encode()) > _LONGEST_NAME_BYTES:
        return f"{name[:40]}~{hashlib.sha256(text.encode()).hexdigest()[:16]}"
    return name


def day_of(time_ns: int) -> date:
    return to_datetime(time_ns).date()


def day_folder(root: Path, kind: str, day: date) -> Path:
    return root / kind / f"{day:%Y.%j}"


def days_held(root: Path, kind: str) -> list[date]:
    """The days that have a folder under `samples` or `raw`, oldest first."""
    names = (folder.name for folder in (root / kind).glob("[12][0-9][0-9][0-9].[0-3][0-9][0-9]"))
    return sorted(
        date.fromordinal(date(int(name[:4]), 1, 1).toordinal() + int(name[5:]) - 1)
        for name in names
    )


def samples_path(root: Path, station: str, method: str, day: date) -> Path:
    return day_folder(root, "samples", day) / f"{file_name(station)}.{method}"


def channel_path(root: Path, seed_id: SeedId, day: date) -> Path:
    network, station, _, channel = seed_id
    return root / f"{day.year}/{network}/{station}/{channel}.D/{seed_id}.D.{day:%Y.%j}"


def raw_path(root: Path, stream: str, time_ns: int) -> Path:
    moment, name = to_datetime(time_ns), file_name(stream)
    return day_folder(root, "raw", moment.date()) / name / f"{name}_{moment:%Y-%m-%dT%H}.rtcm3"
