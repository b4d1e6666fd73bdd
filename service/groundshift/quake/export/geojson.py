"""A slip model as GeoJSON (RFC 7946): patches, stations and the hypocentre."""

from typing import Any

import msgspec

from groundshift.quake.slip.frame import wrap_deg
from groundshift.quake.slip.model import Patch, SlipModel

Ring = list[tuple[float, float]]


def slip_geojson(model: SlipModel) -> bytes:
    longitude, latitude, depth_km = model.hypocenter
    features = [_feature("patch", _outline(patch), _fields(patch)) for patch in model.patches]
    features += [
        _feature("station", _point(fit.longitude, fit.latitude), _fields(fit)) for fit in model.fits
    ]
    features.append(_feature("hypocenter", _point(longitude, latitude), {"depth_km": depth_km}))
    collection = {"type": "FeatureCollection", "slip": model.summary, "features": features}
    return msgspec.json.encode(collection)


def _fields(record: msgspec.Struct) -> dict[str, Any]:
    return {name: getattr(record, name) for name in record.__struct_fields__ if name != "corners"}


def _feature(kind: str, geometry: dict[str, Any], properties: dict[str, Any]) -> dict[str, Any]:
    return {"type": "Feature", "geometry": geometry, "properties": {"kind": kind, **properties}}


def _point(longitude: float, latitude: float) -> dict[str, Any]:
    return {"type": "Point", "coordinates": (round(float(wrap_deg(longitude)), 6), latitude)}


def _outline(patch: Patch) -> dict[str, Any]:
    """A patch that lies across 180 degrees is cut in two there (section 3.1.9)."""
    ring = [(longitude, latitude) for longitude, latitude, _ in patch.corners]
    if max(ring)[0] - min(ring)[0] < 180:
        return {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}
    ring = [(longitude % 360, latitude) for longitude, latitude in ring]
    east = [(round(longitude - 360, 6), latitude) for longitude, latitude in _side(ring, 1)]
    halves = (_side(ring, -1), east)
    return {"type": "MultiPolygon", "coordinates": [[[*half, half[0]]] for half in halves]}


def _side(ring: Ring, sign: int) -> Ring:
    """The part of a ring that lies east (1) or west (-1) of 180 degrees."""
    part = []
    for (x0, y0), (x1, y1) in zip(ring, [*ring[1:], ring[0]], strict=True):
        if sign * (x0 - 180) >= 0:
            part.append((x0, y0))
        if (x0 - 180) * (x1 - 180) < 0:
            part.append((180.0, round(y0 + (y1 - y0) * (180 - x0) / (x1 - x0), 6)))
    return part
