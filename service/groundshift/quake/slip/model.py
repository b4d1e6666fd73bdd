"""What an inversion gives back. The field names are those of the JSON."""

import math
from typing import Final, Literal

import msgspec

# Of the stored and published form; a change of that form raises it.
MODEL_VERSION: Final = 1

Geometry = Literal["slab", "mechanism", "moment_tensor"]
Position = tuple[float, float, float]  # longitude, latitude, depth_km
Components = tuple[float | None, float | None, float | None]  # east, north, up


def moment_magnitude(moment_nm: float) -> float:
    """The IASPEI standard form of Hanks and Kanamori's (1979) magnitude."""
    return (math.log10(moment_nm) - 9.1) / 1.5


class SlipSummary(msgspec.Struct, frozen=True, kw_only=True):
    """A slip model in brief. Angles and the place (the centroid) are means weighted by moment."""

    magnitude: float
    magnitude_sigma: float
    moment_nm: float
    peak_slip_m: float
    variance_reduction: float
    stations: int
    strike_deg: float
    dip_deg: float
    rake_deg: float
    longitude: float
    latitude: float
    depth_km: float
    length_km: float
    width_km: float
    patches: int
    geometry: Geometry
    earth: str
    smoothing: float
    slab_zone: str | None = None  # as its file names it


class Patch(msgspec.Struct, frozen=True, kw_only=True):
    """A rectangle of uniform slip, placed by its centre."""

    row: int  # down dip
    column: int  # along strike
    longitude: float
    latitude: float
    depth_km: float
    strike_deg: float
    dip_deg: float
    length_km: float
    width_km: float
    slip_m: float
    rake_deg: float
    moment_nm: float
    corners: list[Position]  # anticlockwise seen from above; the top edge is last to first


class StationFit(msgspec.Struct, frozen=True, kw_only=True):
    station: str
    longitude: float
    latitude: float
    observed_m: Components
    modelled_m: tuple[float, float, float]
    sigma_m: tuple[float, float, float] | None = None  # of the measurement


class SlipModel(msgspec.Struct, frozen=True, kw_only=True):
    summary: SlipSummary
    hypocenter: Position
    rows: int
    columns: int
    patches: list[Patch]
    fits: list[StationFit]
    left_out: dict[str, str]  # station: reason
    warnings: tuple[str, ...] = ()  # what the data leave open, in plain words
    version: int = MODEL_VERSION


def encode_model(model: SlipModel) -> bytes:
    return msgspec.json.encode(model)


def decode_model(content: bytes) -> SlipModel:
    return msgspec.json.decode(content, type=SlipModel)
