"""An event as messages of the Common Alerting Protocol 1.2 (OASIS 2010)."""

from collections.abc import Mapping, Sequence
from typing import Final
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from groundshift.quake.event import Event
from groundshift.quake.export.wording import (
    EXERCISE_NOTE,
    largest_magnitude,
    place_text,
    size_text,
)
from groundshift.quake.geometry import distances_km, unit_vectors
from groundshift.quake.slip.frame import wrap_deg
from groundshift_streams.gnss.timescales import SECOND_NS, parse_utc, to_datetime

CAP_MEDIA: Final = "application/cap+xml"

_NAMESPACE: Final = "urn:oasis:names:tc:emergency:cap:1.2"
# People read these messages. Smaller steps flood them; larger ones leave a stale figure standing.
_MAGNITUDE_STEP: Final = 0.1
_MOVED_KM: Final = 20.0  # less is within an epicentre's error, and not worth another message
_EXPIRES_S: Final = 3600  # as long as a webhook tries, and well beyond an event's last update
# By magnitude alone, as nothing here knows who lives nearby.
_SEVERITIES: Final = ((8.0, "Extreme"), (7.0, "Severe"), (6.0, "Moderate"), (-10.0, "Minor"))


def alerted_updates(updates: Sequence[Event]) -> list[Event]:
    """The updates that get a message: the first, and each that says something new."""
    alerted = list(updates[:1])
    for update in updates[1:]:
        if _is_news(update, alerted[-1]):
            alerted.append(update)
    return alerted


def _is_news(update: Event, last: Event) -> bool:
    def state(event: Event) -> tuple[object, ...]:
        return event.status, event.detected, event.slip is None, _severity(event)

    def differ(new: float | None, old: float | None) -> bool:
        if new is None or old is None:
            return new is not old
        return round(abs(new - old), 2) >= _MAGNITUDE_STEP

    places = (unit_vectors(each.longitude, each.latitude) for each in (update, last))
    return (
        state(update) != state(last)
        or differ(update.magnitude, last.magnitude)
        or differ(update.outside_magnitude, last.outside_magnitude)
        or float(distances_km(*places)) >= _MOVED_KM
    )


def cap_alert(updates: Sequence[Event], sender: str) -> bytes:
    """The newest message, given all of an event's updates. It refers to each earlier one."""
    *earlier, event = alerted_updates(updates)
    ended = {
        "withdrawn": "The event was withdrawn.",
        "merged": f"The event goes on as {event.merged_into}.",
    }.get(event.status)
    kind = "Cancel" if ended else "Update" if earlier else "Alert"
    status = "Exercise" if event.exercise else "Actual"
    alert = _envelope(_identifier(event), sender, _sent(event), status, kind)
    references = (f"{sender},{_identifier(each)},{_cap_time(_sent(each))}" for each in earlier)
    _add(
        alert,
        {
            "note": ". ".join(filter(None, (EXERCISE_NOTE * event.exercise, ended))),
            "references": " ".join(references),
            "incidents": event.id,
        },
    )
    if not ended:
        _add_info(SubElement(alert, "info"), event)
    return _document(alert)


def cap_notice(identifier: str, sender: str, sent: str, status: str, note: str) -> bytes:
    """A message about no earthquake. Its status is System or Test."""
    alert = _envelope(identifier, sender, sent, status, "Alert")
    _add(alert, {"note": note})
    return _document(alert)


def _envelope(identifier: str, sender: str, sent: str, status: str, kind: str) -> Element:
    alert = Element("alert", xmlns=_NAMESPACE)
    _add(
        alert,
        {
            "identifier": identifier,
            "sender": sender,
            "sent": _cap_time(sent),
            "status": status,
            "msgType": kind,
            "source": "Groundshift",
            "scope": "Restricted",
            "restriction": "Automatic and not reviewed: for duty officers, not for the public",
        },
    )
    return alert


def _add_info(info: Element, event: Event) -> None:
    lead = "EXERCISE: " if event.exercise else ""
    seen = "Observed" if event.magnitude is not None else "Likely"
    sentences = (
        EXERCISE_NOTE * event.exercise,
        f"Earthquake at {event.origin_time}, {place_text(event)}: {size_text(event)}",
        f"Seen by {event.stations} GNSS stations",
        *(text[:1].upper() + text[1:].rstrip(".") for text in event.warnings),
    )
    _add(
        info,
        {
            "language": "en",
            "category": "Geo",
            "event": f"{lead}Earthquake",
            "responseType": "Assess",
            "urgency": "Immediate" if event.status == "active" else "Past",
            "severity": _severity(event),
            "certainty": seen,
            "onset": _cap_time(event.origin_time),
            "expires": _cap_time(_sent(event), _EXPIRES_S),
            # The standard suggests 160 characters, for devices that show no more.
            "headline": f"{lead}Earthquake, {size_text(event)}, {place_text(event)}"[:160],
            "description": ". ".join(filter(None, sentences)) + ".",
        },
    )
    longitude = round(float(wrap_deg(event.longitude)), 4)
    parameters = {
        "EventID": event.id,
        "OriginTime": event.origin_time,
        "Latitude": event.latitude,
        "Longitude": longitude,
        "DepthKm": event.depth_km,
        "Magnitude": event.magnitude,
        "MagnitudeSigma": event.magnitude_sigma,
        "MagnitudeType": event.magnitude_type,
        "OutsideMagnitude": event.outside_magnitude,
        "PeakSlipM": event.slip and event.slip.peak_slip_m,
    }
    for name, value in parameters.items():
        if value is not None:
            _add(SubElement(info, "parameter"), {"valueName": name, "value": value})
    circle = f"{event.latitude:.4f},{longitude:.4f} {event.epicentre_sigma_km or 0:g}"
    _add(SubElement(info, "area"), {"areaDesc": place_text(event), "circle": circle})


def _severity(event: Event) -> str:
    magnitude = largest_magnitude(event)
    known = (name for least, name in _SEVERITIES if magnitude is not None and magnitude >= least)
    return next(known, "Unknown")


def _identifier(event: Event) -> str:
    return f"{event.id}-{event.update}"


def _sent(event: Event) -> str:
    return event.issued or event.time


def _cap_time(utc: str, later_s: int = 0) -> str:
    """Whole seconds, and UTC as -00:00 (section 3.3.2)."""
    return f"{to_datetime(parse_utc(utc) + later_s * SECOND_NS):%Y-%m-%dT%H:%M:%S}-00:00"


def _add(parent: Element, children: Mapping[str, object]) -> None:
    """In the schema's order. Empty ones are left out."""
    for tag, value in children.items():
        if value != "":
            SubElement(parent, tag).text = str(value)


def _document(alert: Element) -> bytes:
    indent(alert)
    return bytes(tostring(alert, encoding="utf-8", xml_declaration=True))
