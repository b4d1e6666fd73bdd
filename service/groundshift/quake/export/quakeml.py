"""An event as QuakeML 1.2, in which lengths are metres."""

from collections.abc import Iterable
from typing import Final
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from groundshift.quake.event import Event
from groundshift.quake.export.wording import EXERCISE_NOTE
from groundshift.quake.slip.frame import wrap_deg
from groundshift.quake.slip.model import SlipModel, SlipSummary

_NAMESPACES: Final = {
    "xmlns:q": "http://quakeml.org/xmlns/quakeml/1.2",
    "xmlns": "http://quakeml.org/xmlns/bed/1.2",
}
_AUTHORITY: Final = "smi:local/groundshift"


def quakeml(event: Event, model: SlipModel | None = None) -> bytes:
    """The event keeps its identifier; its origin and magnitudes get new ones at each update."""
    return quakeml_catalogue([(event, model)], f"{event.id}/{event.update}", _created(event))


def quakeml_catalogue(
    events: Iterable[tuple[Event, SlipModel | None]], name: str, created: str
) -> bytes:
    root = Element("q:quakeml", _NAMESPACES)
    catalogue = SubElement(root, "eventParameters", publicID=public_id(name))
    for event, model in events:
        _add_event(catalogue, event, model)
    _add_creation(catalogue, created)
    indent(root)
    return bytes(tostring(root, encoding="utf-8", xml_declaration=True))


def public_id(name: str) -> str:
    return f"{_AUTHORITY}/{name}"


def event_type(event: Event) -> str:
    """QuakeML has no word for an exercise, and whoever selects earthquakes must not get one."""
    if event.status not in ("active", "final"):
        return "not existing"
    return "other event" if event.exercise else "earthquake"


def _add_event(catalogue: Element, event: Event, model: SlipModel | None) -> None:
    prefix = public_id(f"{event.id}/{event.update}")
    node = SubElement(catalogue, "event", publicID=public_id(event.id))
    _add(node, "type", event_type(event))
    descriptions = {
        "earthquake name": EXERCISE_NOTE * event.exercise,
        "nearest cities": event.place,
    }
    for kind, text in descriptions.items():
        if text:
            description = SubElement(node, "description")
            _add(description, "text", text)
            _add(description, "type", kind)
    if event.merged_into is not None:
        _add(node, "comment/text", f"Merged into {_AUTHORITY}/{event.merged_into}")
    for warning in event.warnings:
        _add(node, "comment/text", warning)
    _add_creation(node, _created(event), event.update)
    _add(node, "preferredOriginID", f"{prefix}/origin")
    _add_origin(node, event, prefix)

    magnitudes: dict[str, tuple[float, float | None]] = {}
    if event.pgd_magnitude is not None:
        magnitudes["Mpgd"] = event.pgd_magnitude, event.pgd_magnitude_sigma
    if event.slip is not None:
        magnitudes["Mw"] = event.slip.magnitude, model.summary.magnitude_sigma if model else None
    if event.magnitude is not None:
        preferred = event.magnitude_type or "M"
        magnitudes[preferred] = event.magnitude, event.magnitude_sigma
        _add(node, "preferredMagnitudeID", f"{prefix}/{preferred}")
    for kind, (value, sigma) in magnitudes.items():
        magnitude = SubElement(node, "magnitude", publicID=f"{prefix}/{kind}")
        _add_quantity(magnitude, "mag", value, sigma)
        _add(magnitude, "type", kind)
        _add(magnitude, "originID", f"{prefix}/origin")
        _add(magnitude, "evaluationMode", "automatic")
        _add_creation(magnitude, _created(event))
    if model is not None:
        _add_mechanism(node, model.summary, prefix)


def _created(event: Event) -> str:
    """A replay has no wall clock; there, an update is made as soon as its data exist."""
    return event.issued or event.time


def _add_creation(parent: Element, time: str, version: int | None = None) -> None:
    creation = SubElement(parent, "creationInfo")
    for tag, value in (("author", "Groundshift"), ("creationTime", time), ("version", version)):
        if value is not None:
            _add(creation, tag, value)


def _add(parent: Element, path: str, value: object) -> None:
    for name in path.split("/"):
        parent = SubElement(parent, name)
    parent.text = str(value)


def _add_quantity(parent: Element, name: str, value: object, sigma: float | None = None) -> None:
    quantity = SubElement(parent, name)
    _add(quantity, "value", value)
    if sigma is not None:
        _add(quantity, "uncertainty", sigma)


def _add_origin(node: Element, event: Event, prefix: str) -> None:
    origin = SubElement(node, "origin", publicID=f"{prefix}/origin")
    _add_quantity(origin, "time", event.origin_time, event.origin_time_sigma_s)
    _add_quantity(origin, "longitude", round(float(wrap_deg(event.longitude)), 6))
    _add_quantity(origin, "latitude", event.latitude)
    _add_quantity(origin, "depth", round(event.depth_km * 1000, 1))
    _add(origin, "methodID", f"{_AUTHORITY}/method/{event.origin_source}")
    if event.origin_source == "gnss":
        _add(origin, "quality/associatedStationCount", event.stations)
        if event.epicentre_sigma_km is not None:
            sigma_m = round(event.epicentre_sigma_km * 1000, 1)
            _add(origin, "originUncertainty/horizontalUncertainty", sigma_m)
    _add(origin, "evaluationMode", "automatic")
    status = {"active": "preliminary", "final": "final"}.get(event.status, "rejected")
    _add(origin, "evaluationStatus", status)
    _add_creation(origin, _created(event))


def _add_mechanism(node: Element, slip: SlipSummary, prefix: str) -> None:
    """The mean plane of the slip model, and its moment."""
    _add(node, "preferredFocalMechanismID", f"{prefix}/mechanism")
    mechanism = SubElement(node, "focalMechanism", publicID=f"{prefix}/mechanism")
    _add(mechanism, "triggeringOriginID", f"{prefix}/origin")
    plane = SubElement(SubElement(mechanism, "nodalPlanes", preferredPlane="1"), "nodalPlane1")
    _add_quantity(plane, "strike", slip.strike_deg)
    _add_quantity(plane, "dip", slip.dip_deg)
    _add_quantity(plane, "rake", slip.rake_deg)
    tensor = SubElement(mechanism, "momentTensor", publicID=f"{prefix}/moment")
    _add(tensor, "derivedOriginID", f"{prefix}/origin")
    _add(tensor, "momentMagnitudeID", f"{prefix}/Mw")
    _add_quantity(tensor, "scalarMoment", slip.moment_nm)
    _add(tensor, "varianceReduction", round(100 * slip.variance_reduction, 3))
    _add(mechanism, "methodID", f"{_AUTHORITY}/method/{slip.geometry}")
