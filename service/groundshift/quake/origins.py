"""Origins that someone else located, read from JSON, GeoJSON or QuakeML."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any, Final
from xml.etree.ElementTree import Element, ParseError

import msgspec
from defusedxml import ElementTree

from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import format_utc, from_unix_ns, parse_utc

# Some 8 kB for each of the most origins. A body is parsed whole, in memory.
MAX_ORIGIN_BYTES: Final = 8 * 2**20
# In one body. More would take a longer catalogue, but hold up the analyst.
MAX_ORIGINS: Final = 1000
# Room for an agency's URI, yet bounded, since every update repeats it.
_MAX_ID_LENGTH: Final = 255
_USUAL_DEPTH_KM: Final = 10.0  # what agencies assign where the depth is not resolved
# In 2096. A larger time is taken to be in some other unit, and is refused.
_LAST_UNIX_MS: Final = 4e12


class Origin(msgspec.Struct, frozen=True, kw_only=True):
    """The same id again revises an origin. Of a withdrawn one, only the id has meaning."""

    id: str
    time_ns: int = 0
    longitude: float = 0.0
    latitude: float = 0.0
    depth_km: float = _USUAL_DEPTH_KM
    magnitude: float | None = None
    mechanism: tuple[float, float, float] | None = None  # strike, dip, rake in degrees
    either_plane: bool = False  # the mechanism's source prefers neither of its nodal planes
    withdrawn: bool = False
    exercise: bool = False  # a test, which never mixes with a real event


def parse_origins(body: bytes, source: str, *, skip_bad: bool = False) -> list[Origin]:
    """Tell the format by content. `source` names the body in error messages.

    With `skip_bad`, one faulty entry in a catalogue does not hide the others.
    """
    if len(body) > MAX_ORIGIN_BYTES:
        raise InputError(f"{source}: larger than {MAX_ORIGIN_BYTES // 2**20} MB")
    try:
        is_xml = body.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<")
        records: Sequence[Element | Mapping[str, Any]] = (
            _quakeml_records(body) if is_xml else _json_records(body)
        )
        if len(records) > MAX_ORIGINS:
            raise InputError(f"more than {MAX_ORIGINS} origins")
        origins = []
        for record in records:
            try:
                fields = _quakeml_event(record) if isinstance(record, Element) else _feature(record)
                origins.append(origin_from_fields(fields))
            except InputError:
                if not skip_bad:
                    raise
        return origins
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def origin_from_fields(fields: Mapping[str, Any]) -> Origin:
    """Check the fields of the JSON form."""
    name = _identifier(fields.get("id"))
    withdrawn = _switch(fields, "withdrawn")
    # Either word, since a test that was taken for real would raise a false alarm.
    exercise = _switch(fields, "exercise") or _switch(fields, "test")
    if withdrawn or fields.get("status") in ("withdrawn", "deleted"):
        if name is None:
            raise InputError("a withdrawal needs the id of the origin")
        return Origin(id=name, withdrawn=True, exercise=exercise)

    time = fields.get("origin_time", fields.get("time"))
    if not isinstance(time, str):
        raise InputError("origin_time is needed, written like 2011-03-11T05:46:24Z")
    time_ns = parse_utc(time)
    longitude = _number(fields, "longitude", -180, 360)
    latitude = _number(fields, "latitude", -90, 90, "; are longitude and latitude swapped?")
    if longitude is None or latitude is None:
        raise InputError("longitude and latitude are needed")
    if "depth" in fields and "depth_km" not in fields:  # agencies give it in km and in metres
        raise InputError("depth has no unit; write depth_km")
    depth_km = _number(fields, "depth_km", -10, 800, "; is it in metres?")
    strike, dip = _number(fields, "strike", -360, 360), _number(fields, "dip", 0, 90)
    rake = _number(fields, "rake", -360, 360)
    mechanism = None if strike is None or dip is None or rake is None else (strike, dip, rake)
    if mechanism is None and (strike, dip, rake) != (None, None, None):
        raise InputError("a mechanism needs all of strike, dip and rake")
    return Origin(
        id=name or f"{format_utc(time_ns)}_{longitude:.2f}_{latitude:.2f}",
        time_ns=time_ns,
        longitude=longitude - 360 if longitude > 180 else longitude,
        latitude=latitude,
        depth_km=_USUAL_DEPTH_KM if depth_km is None else max(depth_km, 0.0),
        magnitude=_number(fields, "magnitude", -5, 10.5),
        mechanism=mechanism,
        either_plane=_switch(fields, "either_plane"),
        exercise=exercise,
    )


def _switch(fields: Mapping[str, Any], key: str) -> bool:
    value = fields.get(key) or False
    if not isinstance(value, bool):
        raise InputError(f"{key} must be true or false")
    return value


def _identifier(value: object) -> str | None:
    if value is None or value == "":
        return None
    name = str(value) if isinstance(value, str | int) else ""
    if not (0 < len(name) <= _MAX_ID_LENGTH and name.isprintable()):
        raise InputError(f"id must be printable text of at most {_MAX_ID_LENGTH} characters")
    return name


def _number(
    fields: Mapping[str, Any], key: str, lowest: float, highest: float, hint: str = ""
) -> float | None:
    value = fields.get(key)
    if value is None:
        return None
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if math.isnan(number):
        raise InputError(f"{key} is not a number: {str(value)[:40]!r}")
    if not lowest <= number <= highest:
        raise InputError(f"{key} {number:g} is outside {lowest:g} to {highest:g}{hint}")
    return number


def _json_records(body: bytes) -> list[Mapping[str, Any]]:
    try:
        document = json.loads(body)
    except (ValueError, RecursionError) as error:
        raise InputError(f"neither JSON nor QuakeML ({error})") from None
    if isinstance(document, dict) and document.get("type") == "FeatureCollection":
        document = document.get("features")
    records = document if isinstance(document, list) else [document]
    if not all(isinstance(record, dict) for record in records):
        raise InputError("expected an object with origin_time, longitude, latitude and depth_km")
    return records


def _feature(feature: Mapping[str, Any]) -> Mapping[str, Any]:
    """A GeoJSON feature as the USGS writes it: depth in km, time in Unix milliseconds."""
    if feature.get("type") != "Feature":
        return feature
    try:
        properties = dict(feature["properties"])
        place = dict(
            zip(
                ("longitude", "latitude", "depth_km"),
                feature["geometry"]["coordinates"],
                strict=False,
            )
        )
    except (KeyError, TypeError, ValueError):
        raise InputError("a GeoJSON feature needs properties and point coordinates") from None
    time = properties.get("time")
    if isinstance(time, int | float) and 0 < time < _LAST_UNIX_MS:
        time = format_utc(from_unix_ns(int(time) * 1_000_000))
    return place | {
        "id": feature.get("id"),
        "origin_time": time,
        "magnitude": properties.get("mag"),
        "status": properties.get("status"),
    }


def _quakeml_records(body: bytes) -> list[Element]:
    try:
        root = ElementTree.fromstring(body.lstrip())
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(f"not readable as QuakeML ({error})") from None
    if root.tag.rpartition("}")[2] != "quakeml":
        raise InputError("XML, but not QuakeML")
    return list(root.iterfind("{*}eventParameters/{*}event"))


def _quakeml_event(event: Element) -> Mapping[str, Any]:
    name = event.get("publicID")
    origin = _preferred(event, "origin", "preferredOriginID")
    if _text(event, "type") == "not existing" or _text(origin, "evaluationStatus") == "rejected":
        return {"id": name, "withdrawn": True}
    if origin is None:
        raise InputError(f"event {name!r} has no origin")
    depth_m = _number({"depth": _text(origin, "depth/value")}, "depth", -1e4, 8e5)
    fields = {
        "id": name,
        "exercise": any(  # as our own QuakeML says it
            (_text(each, "text") or "").startswith("EXERCISE")
            for each in event.iterfind("{*}description")
        ),
        "origin_time": _text(origin, "time/value"),
        "longitude": _text(origin, "longitude/value"),
        "latitude": _text(origin, "latitude/value"),
        "depth_km": None if depth_m is None else depth_m / 1000,
        "magnitude": _text(_preferred(event, "magnitude", "preferredMagnitudeID"), "mag/value"),
    }
    mechanism = _preferred(event, "focalMechanism", "preferredFocalMechanismID")
    planes = None if mechanism is None else mechanism.find("{*}nodalPlanes")
    preferred = "" if planes is None else planes.get("preferredPlane", "").strip()
    plane = 2 if preferred == "2" or _text(planes, "nodalPlane1/dip/value") is None else 1
    angles = {
        angle: _text(planes, f"nodalPlane{plane}/{angle}/value")
        for angle in ("strike", "dip", "rake")
    }
    if not all(angles.values()):
        return fields
    return fields | angles | {"either_plane": preferred not in ("1", "2")}


def _preferred(event: Element, tag: str, pointer: str) -> Element | None:
    candidates = event.findall(f"{{*}}{tag}")
    wanted = _text(event, pointer)
    named = [element for element in candidates if element.get("publicID") == wanted]
    return next(iter(named or candidates), None)


def _text(element: Element | None, path: str) -> str | None:
    if element is None:
        return None
    return (
        element.findtext("/".join(f"{{*}}{tag}" for tag in path.split("/"))) or ""
    ).strip() or None
