"""Answers to INFO: XML in log records for version 3, JSON for version 4."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any, Final
from xml.etree.ElementTree import Element, SubElement, tostring

from groundshift_streams.gnss.timescales import format_utc, to_datetime
from groundshift_streams.seismic.miniseed import SeedId
from groundshift_streams.seismic.seedlink.packets import (
    SEQUENCES_3,
    SLOTS_PER_SECOND,
    Version,
    packet_4,
    sequence_number,
)
from groundshift_streams.seismic.seedlink.records import TEXT_BYTES, text_record
from groundshift_streams.seismic.seedlink.requests import stream_id
from groundshift_streams.seismic.stationxml import xml_text

STATION_ITEMS: Final = ("STATIONS", "STREAMS")

_ITEMS: Final = {
    3: ("ID", "CAPABILITIES", "STATIONS", "STREAMS"),
    4: ("ID", "CAPABILITIES", "STATIONS", "STREAMS", "FORMATS"),
}
_CAPABILITIES_3: Final = (
    *("dialup", "multistation", "window-extraction"),
    *(f"info:{item.lower()}" for item in _ITEMS[3]),
)
_CAPABILITIES_4: Final = ("SLPROTO:3.1", "SLPROTO:4.0", "TIME", "AUTH:USERPASS")
_FORMATS: Final = {
    "2": {"mimetype": "application/vnd.fdsn.mseed", "subformat": {"D": "data"}},
    "3": {"mimetype": "application/vnd.fdsn.mseed3", "subformat": {"D": "data"}},
    "J": {"mimetype": "application/json", "subformat": {"I": "info", "E": "error"}},
}
_FILTERS: Final = {"native": "miniSEED 2", "3": "miniSEED 3"}


@dataclass(frozen=True, slots=True)
class Identity:
    implementation: str  # such as "Groundshift 1.0"
    organization: str
    started_ns: int

    @property
    def software(self) -> str:
        return f"SeedLink v4.0 ({self.implementation}) :: SLPROTO:3.1 SLPROTO:4.0 NSWILDCARD BATCH"


@dataclass(frozen=True, slots=True)
class StationInfo:
    network: str
    code: str
    description: str
    location: str = ""
    channels: Sequence[str] = ()  # none while there are no data
    start_ns: int = 0
    end_ns: int = 0

    @property
    def sequences(self) -> tuple[int, int]:
        """The first number held, and one past the last."""
        if not self.channels:
            return 0, 0
        return sequence_number(self.start_ns), sequence_number(self.end_ns) + SLOTS_PER_SECOND


@dataclass(frozen=True, slots=True)
class InfoRequest:
    item: str
    station: str = "*"
    stream: str = "*"


def info_packets(
    version: Version,
    identity: Identity,
    request: InfoRequest,
    stations: Sequence[StationInfo] | None,
) -> bytes:
    """`stations` is None where the client may not see them."""
    error = None
    if request.item not in _ITEMS[version]:
        error = {"code": "UNSUPPORTED", "message": f"ask for {', '.join(_ITEMS[version])}"}
    elif request.item in STATION_ITEMS and stations is None:
        error = {"code": "UNAUTHORIZED", "message": "send AUTH first"}
    chosen = [
        station
        for station in stations or ()
        if not error and fnmatchcase(f"{station.network}_{station.code}", request.station)
    ]
    if version == 3:
        document = _xml(identity, request, chosen)
        return _log_packets(document, "ERR" if error else "INF", identity.started_ns)
    content = {"error": error} if error else _json(request, chosen)
    content |= {"software": identity.software, "organization": identity.organization}
    content["server_start"] = format_utc(identity.started_ns)
    return packet_4("JE" if error else "JI", 0, "", json.dumps(content).encode())


def _json(request: InfoRequest, stations: Sequence[StationInfo]) -> dict[str, Any]:
    if request.item == "ID":
        return {}
    if request.item == "CAPABILITIES":
        return {"capability": _CAPABILITIES_4}
    content: dict[str, Any] = {"format": _FORMATS, "filter": _FILTERS}
    if request.item in STATION_ITEMS:
        content["station"] = [_json_station(request, station) for station in stations]
    return content


def _json_station(request: InfoRequest, station: StationInfo) -> dict[str, Any]:
    entry: dict[str, Any] = {
        "id": f"{station.network}_{station.code}",
        "description": station.description,
        "start_seq": station.sequences[0],
        "end_seq": station.sequences[1],
    }
    if request.item == "STREAMS":
        span = {"start_time": format_utc(station.start_ns), "end_time": format_utc(station.end_ns)}
        entry["stream"] = [
            {"id": name, "format": "2", "subformat": "D", **span}
            for name in (stream_id(station.location, channel) for channel in station.channels)
            if fnmatchcase(name, request.stream.partition(".")[0])
        ]
    return entry


def _xml(identity: Identity, request: InfoRequest, stations: Sequence[StationInfo]) -> bytes:
    root = Element("seedlink", software=identity.software, organization=identity.organization)
    root.set("started", _time_3(identity.started_ns))
    for name in _CAPABILITIES_3 if request.item == "CAPABILITIES" else ():
        SubElement(root, "capability", name=name)
    for station in stations:
        first, last = (f"{sequence % SEQUENCES_3:06X}" for sequence in station.sequences)
        element = SubElement(root, "station", name=station.code, network=station.network)
        element.attrib.update(
            description=xml_text(station.description), begin_seq=first, end_seq=last
        )
        element.set("stream_check", "enabled")  # slinktool 4 crashes without it
        span = {"begin_time": _time_3(station.start_ns), "end_time": _time_3(station.end_ns)}
        for channel in station.channels if request.item == "STREAMS" else ():
            names = {"location": station.location, "seedname": channel, "type": "D"}
            SubElement(element, "stream", names | span)
    return b'<?xml version="1.0"?>' + bytes(tostring(root, encoding="us-ascii"))


def _time_3(time_ns: int) -> str:
    return f"{to_datetime(time_ns):%Y/%m/%d %H:%M:%S.%f}"[:-2]


def _log_packets(text: bytes, channel: str, time_ns: int) -> bytes:
    seed_id = SeedId("SL", "INFO", "", channel)
    return b"".join(
        (b"SLINFO *" if at + TEXT_BYTES < len(text) else b"SLINFO  ")  # a star: more follow
        + text_record(seed_id, time_ns, text[at : at + TEXT_BYTES])
        for at in range(0, len(text), TEXT_BYTES)
    )
