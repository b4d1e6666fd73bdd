"""FDSN StationXML 1.2: written for displacement channels, and read for positions and gains."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Final, Literal
from xml.etree.ElementTree import Element, ParseError, SubElement, tostring
from xml.sax.saxutils import quoteattr

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import format_utc, parse_utc

MAX_STATIONXML_BYTES: Final = 256 * 2**20
NAMESPACE: Final = "http://www.fdsn.org/xml/station/1"
Level = Literal["network", "station", "channel", "response"]

_UNIT_M: Final = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9}
_NOT_XML: Final = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_NAMES: Final = {"": NAMESPACE}


@dataclass(frozen=True, slots=True)
class Channel:
    location: str
    code: str
    rate_hz: float | None
    counts_per_m: float | None  # None where the channel does not measure a length
    azimuth_deg: float | None = None
    dip_deg: float | None = None
    description: str = ""
    start_ns: int | None = None
    end_ns: int | None = None


@dataclass(frozen=True, slots=True)
class Station:
    network: str
    code: str
    name: str
    longitude_deg: float
    latitude_deg: float
    height_m: float
    channels: tuple[Channel, ...]


def xml_text(text: str) -> str:
    """Replace the characters that XML cannot hold, even escaped."""
    return _NOT_XML.sub("\ufffd", text)


def write_stationxml(
    stations: Iterable[Station], created_ns: int, level: Level = "response"
) -> Iterator[bytes]:
    """The document in parts of at most one station, since a network's can be tens of megabytes."""
    yield (
        '<?xml version="1.0" encoding="utf-8"?>\n'
        f'<FDSNStationXML xmlns="{NAMESPACE}" schemaVersion="1.2">'
        f"<Source>Groundshift</Source><Created>{format_utc(created_ns)}</Created>\n"
    ).encode()
    ordered = sorted(stations, key=lambda station: (station.network, station.code))
    for code, members in groupby(ordered, key=lambda station: station.network):
        yield f"<Network code={quoteattr(xml_text(code))}>\n".encode()
        for station in members if level != "network" else ():
            yield f"{tostring(_station_element(station, level), encoding='unicode')}\n".encode()
        yield b"</Network>\n"
    yield b"</FDSNStationXML>\n"


def read_stationxml(path: Path) -> list[Station]:
    """Every station epoch in the file, in its order."""
    with path.open("rb") as file:
        content = file.read(MAX_STATIONXML_BYTES + 1)
    if len(content) > MAX_STATIONXML_BYTES:
        raise InputError(f"{path}: StationXML may hold at most {MAX_STATIONXML_BYTES >> 20} MiB")
    try:
        root = fromstring(content)
    except (ParseError, DefusedXmlException, LookupError, ValueError) as error:
        raise InputError(f"{path}: not readable as XML: {error}") from None
    if root.tag != f"{{{NAMESPACE}}}FDSNStationXML":
        raise InputError(f"{path}: this is XML, but not FDSN StationXML")
    stations = []
    for network in root.iterfind("Network", _NAMES):
        for station in network.iterfind("Station", _NAMES):
            try:
                stations.append(_read_station(network.get("code", ""), station))
            except InputError as error:
                raise InputError(f"{path}: station {station.get('code')}: {error}") from None
    return stations


def _add(parent: Element, **children: str | float | None) -> None:
    for tag, value in children.items():
        if value is not None and value != "":
            SubElement(parent, tag).text = xml_text(str(value))


def _station_element(station: Station, level: Level) -> Element:
    place = {
        "Latitude": round(station.latitude_deg, 8),
        "Longitude": round(station.longitude_deg, 8),
        "Elevation": round(station.height_m, 3),
    }
    element = Element("Station", code=station.code)
    _add(element, **place)
    _add(SubElement(element, "Site"), Name=station.name)
    for channel in station.channels if level != "station" else ():
        child = SubElement(element, "Channel", code=channel.code, locationCode=channel.location)
        for name, time_ns in (("startDate", channel.start_ns), ("endDate", channel.end_ns)):
            if time_ns is not None:
                child.set(name, format_utc(time_ns))
        _add(child, Description=channel.description, **place, Depth=0.0)
        _add(child, Azimuth=channel.azimuth_deg, Dip=channel.dip_deg, SampleRate=channel.rate_hz)
        _add(SubElement(child, "Sensor"), Description="GNSS receiver")
        if channel.counts_per_m is not None:
            _add_response(SubElement(child, "Response"), channel.counts_per_m, level)
    return element


def _add_response(response: Element, counts_per_m: float, level: Level) -> None:
    """A flat response. Tools that deconvolve need a stage; one without poles or zeros serves."""
    sensitivity = SubElement(response, "InstrumentSensitivity")
    _add(sensitivity, Value=counts_per_m, Frequency=0.0)
    _add_units(sensitivity)
    if level == "response":
        stage = SubElement(response, "Stage", number="1")
        poles_zeros = SubElement(stage, "PolesZeros")
        _add_units(poles_zeros)
        _add(poles_zeros, PzTransferFunctionType="LAPLACE (RADIANS/SECOND)")
        _add(poles_zeros, NormalizationFactor=1.0, NormalizationFrequency=0.0)
        _add(SubElement(stage, "StageGain"), Value=counts_per_m, Frequency=0.0)


def _add_units(parent: Element) -> None:
    _add(SubElement(parent, "InputUnits"), Name="m")
    _add(SubElement(parent, "OutputUnits"), Name="count")


def _read_station(network: str, element: Element) -> Station:
    longitude, latitude = _number(element, "Longitude"), _number(element, "Latitude")
    if longitude is None or latitude is None or abs(latitude) > 90 or abs(longitude) > 360:
        raise InputError("its latitude or longitude is missing or out of range")
    return Station(
        network=network.strip(),
        code=element.get("code", "").strip(),
        name=element.findtext("Site/Name", "", _NAMES).strip(),
        longitude_deg=longitude,
        latitude_deg=latitude,
        height_m=_number(element, "Elevation") or 0.0,
        channels=tuple(_read_channel(child) for child in element.iterfind("Channel", _NAMES)),
    )


def _read_channel(element: Element) -> Channel:
    gain = _number(element, "Response/InstrumentSensitivity/Value")
    unit = element.findtext("Response/InstrumentSensitivity/InputUnits/Name", "", _NAMES)
    unit_m = _UNIT_M.get(unit.strip().lower())
    return Channel(
        location=element.get("locationCode", "").strip(),
        code=element.get("code", "").strip(),
        rate_hz=_number(element, "SampleRate"),
        counts_per_m=gain / unit_m if gain and unit_m else None,
        azimuth_deg=_number(element, "Azimuth"),
        dip_deg=_number(element, "Dip"),
        description=element.findtext("Description", "", _NAMES).strip(),
        start_ns=_date_ns(element.get("startDate")),
        end_ns=_date_ns(element.get("endDate")),
    )


def _date_ns(text: str | None) -> int | None:
    """Data centres write an open end as a far year, such as 2599."""
    return parse_utc(text) if text and "1900" < text.strip() < "2100" else None


def _number(element: Element, path: str) -> float | None:
    text = element.findtext(path, "", _NAMES).strip()
    if not text:
        return None
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{path} is {text[:40]!r}, which is not a number")
    return value
