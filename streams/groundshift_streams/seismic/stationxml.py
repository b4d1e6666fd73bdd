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

NETWORK_START_NS: Final = 0  # SeisComP knows a network by its start, so this never changes
ERROR_DESCRIPTION: Final = "one-sigma error"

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
    is_motion: bool = True  # False for errors and other states of health
    place_deg: tuple[float, float] | None = None  # longitude and latitude, where not the station's
    extent_ns: tuple[int, int] | None = None  # of the data that are stored; only written


@dataclass(frozen=True, slots=True)
class Equipment:
    model: str | None = None
    serial: str | None = None
    note: str | None = None


@dataclass(frozen=True, slots=True)
class Station:
    """One epoch of a station. Both of its ends belong to it."""

    network: str
    code: str
    name: str
    longitude_deg: float
    latitude_deg: float
    height_m: float
    channels: tuple[Channel, ...]
    start_ns: int | None = None
    end_ns: int | None = None
    antenna: Equipment | None = None  # only written
    receiver: Equipment | None = None


def nanoseconds_outside(epoch: Station | Channel, time_ns: int) -> int:
    """Zero for a time within the epoch."""
    before_ns = 0 if epoch.start_ns is None else epoch.start_ns - time_ns
    return max(0, before_ns, 0 if epoch.end_ns is None else time_ns - epoch.end_ns)


def sensor_name(station: Station, channel: Channel) -> str:
    model = station.antenna and station.antenna.model
    name = f"GNSS antenna {model}" if model else "GNSS receiver"
    return name if channel.is_motion else f"{ERROR_DESCRIPTION}, not motion; {name}"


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
        start = format_utc(NETWORK_START_NS)
        yield f'<Network code={quoteattr(xml_text(code))} startDate="{start}">\n'.encode()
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
    _add_span(element, ("startDate", "endDate"), station.start_ns, station.end_ns)
    _add(element, **place)
    _add(SubElement(element, "Site"), Name=station.name)
    for kind, equipment in (("GNSS antenna", station.antenna), ("GNSS receiver", station.receiver)):
        if equipment:
            _add_equipment(SubElement(element, "Equipment"), kind, equipment.note, equipment)
    for channel in station.channels if level != "station" else ():
        child = SubElement(element, "Channel", code=channel.code, locationCode=channel.location)
        _add_span(child, ("startDate", "endDate"), channel.start_ns, channel.end_ns)
        _add(child, Description=channel.description)
        if channel.extent_ns:
            extent = SubElement(SubElement(child, "DataAvailability"), "Extent")
            _add_span(extent, ("start", "end"), *channel.extent_ns)
        _add(child, **place, Depth=0.0, Azimuth=channel.azimuth_deg, Dip=channel.dip_deg)
        _add(child, Type="GEOPHYSICAL" if channel.is_motion else "HEALTH")
        _add(child, SampleRate=channel.rate_hz)
        sensor, name = SubElement(child, "Sensor"), sensor_name(station, channel)
        _add_equipment(sensor, "GNSS antenna", name, station.antenna or Equipment())
        if receiver := station.receiver:
            name = ", ".join(filter(None, [receiver.model, receiver.note]))
            _add_equipment(SubElement(child, "DataLogger"), "GNSS receiver", name, receiver)
        if channel.counts_per_m is not None:
            _add_response(SubElement(child, "Response"), channel.counts_per_m, level)
    return element


def _add_span(element: Element, names: tuple[str, str], *times_ns: int | None) -> None:
    for name, time_ns in zip(names, times_ns, strict=True):
        if time_ns is not None:
            element.set(name, format_utc(time_ns))


def _add_equipment(element: Element, kind: str, text: str | None, equipment: Equipment) -> None:
    _add(element, Type=kind, Description=text, Model=equipment.model, SerialNumber=equipment.serial)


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


def _place_deg(element: Element) -> tuple[float, float] | None:
    longitude, latitude = _number(element, "Longitude"), _number(element, "Latitude")
    if longitude is None or latitude is None or abs(latitude) > 90 or abs(longitude) > 360:
        return None
    return longitude, latitude


def _read_station(network: str, element: Element) -> Station:
    if (place := _place_deg(element)) is None:
        raise InputError("its latitude or longitude is missing or out of range")
    return Station(
        network=network.strip(),
        code=element.get("code", "").strip(),
        name=element.findtext("Site/Name", "", _NAMES).strip(),
        longitude_deg=place[0],
        latitude_deg=place[1],
        height_m=_number(element, "Elevation") or 0.0,
        channels=tuple(_read_channel(each, place) for each in element.iterfind("Channel", _NAMES)),
        start_ns=_date_ns(element.get("startDate")),
        end_ns=_date_ns(element.get("endDate")),
    )


def _read_channel(element: Element, station_deg: tuple[float, float]) -> Channel:
    description = element.findtext("Description", "", _NAMES).strip()
    kinds = {(each.text or "").strip() for each in element.iterfind("Type", _NAMES)}
    place_deg = _place_deg(element)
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
        description=description,
        # Files that our first release served mark their errors by the description alone.
        is_motion="HEALTH" not in kinds and not description.startswith(ERROR_DESCRIPTION),
        place_deg=None if place_deg in (station_deg, (0.0, 0.0)) else place_deg,  # 0, 0: unset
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
