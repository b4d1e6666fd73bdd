"""An earthquake as it is published and stored. Times are UTC text; unknown values are None."""

import re
from typing import Final, Literal

import msgspec

# Of the stored and published form; a change of that form raises it.
EVENT_VERSION: Final = 2
EVENT_ID_PATTERN: Final = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")
FORECAST_NOTICE: Final = (
    "Offshore heights from static slip, with no run-up and no landslides. "
    "This is not an official warning."
)
FORECAST_FILES: Final = ("points.csv", "sea_level.csv", "source.nc", "source.tt3", "tsunami.png")

Triple = tuple[float, float, float]
Status = Literal["active", "final", "withdrawn", "merged"]


class SlipSummary(msgspec.Struct, frozen=True):
    magnitude: float
    peak_slip_m: float
    variance_reduction: float


class PointForecast(msgspec.Struct, frozen=True, kw_only=True):
    """Times count from the origin. Where they and the heights are None, the note says why."""

    point: str
    longitude: float  # where it was computed
    latitude: float
    arrival_s: float | None = None
    peak_m: float | None = None
    peak_s: float | None = None
    peak_low_m: float | None = None  # among slip models that fit about equally well
    peak_high_m: float | None = None
    trough_m: float | None = None
    depth_m: float | None = None
    moved_km: float = 0.0  # to deep water
    note: str | None = None


class ForecastSummary(msgspec.Struct, frozen=True, kw_only=True):
    """A tsunami forecast in brief, or the reason why a slip model has none."""

    slip: SlipSummary  # what it rests on; where the event's differs, a newer one is under way
    issued: str | None = None
    notice: str = FORECAST_NOTICE
    reason: str | None = None
    warnings: tuple[str, ...] = ()
    hours: float | None = None
    source_rise_m: float | None = None
    source_fall_m: float | None = None
    point_count: int = 0
    points: tuple[PointForecast, ...] = ()  # the highest few, highest first


class Event(msgspec.Struct, frozen=True, kw_only=True):
    """One update. Each is complete, so a reader needs only the newest."""

    id: str
    time: str  # of the newest data used
    origin_time: str
    longitude: float
    latitude: float
    depth_km: float
    stations: int  # how many have seen the earthquake
    magnitude: float | None = None  # the preferred estimate
    magnitude_sigma: float | None = None
    magnitude_type: Literal["Mpgd", "Mw"] | None = None
    slip: SlipSummary | None = None
    update: int = 1
    status: Status = "active"
    merged_into: str | None = None  # the event that carries on, where the status is "merged"
    declared_time: str | None = None
    detected: bool = False  # by our own stations, whether or not an outside origin came too
    origin_source: Literal["gnss", "outside"] = "gnss"
    outside_id: str | None = None
    epicentre_sigma_km: float | None = None  # of our own location, along its worst direction
    origin_time_sigma_s: float | None = None
    pgd_magnitude: float | None = None
    pgd_magnitude_sigma: float | None = None
    pgd_law: str | None = None
    # From version 2 on.
    outside_magnitude: float | None = None  # the agency's, which came with the outside origin
    issued: str | None = None  # the wall clock, which only the running service reads
    exercise: bool = False  # a drill or a test origin: no earthquake is happening
    warnings: tuple[str, ...] = ()  # what the estimate lacks, in plain words
    place: str | None = None  # of the epicentre, in words
    forecast: ForecastSummary | None = None  # of the tsunami, where relief is configured
    version: int = EVENT_VERSION


def standing_forecast(event: Event) -> bool:
    """Whether it has a forecast that may be shown."""
    stands = event.status in ("active", "final")
    return stands and event.forecast is not None and event.forecast.reason is None


class StationReading(msgspec.Struct, frozen=True, kw_only=True):
    """What one station gave to an event. Vectors are east, north, up."""

    station: str
    longitude: float
    latitude: float
    distance_km: float  # from the epicentre
    trigger_time: str | None = None
    pgd_m: float | None = None  # only where it counts towards the magnitude
    magnitude: float | None = None
    offset_m: Triple | None = None  # once the station has settled, unless slip rejects it
    offset_sigma_m: Triple | None = None
    left_out: str | None = None  # why, in plain words


class Waveform(msgspec.Struct, frozen=True, kw_only=True):
    """Displacement from the position before the earthquake. None marks a gap."""

    station: str
    distance_km: float
    start_s: float  # after the origin time
    interval_s: float
    east_m: tuple[float | None, ...]
    north_m: tuple[float | None, ...]
    up_m: tuple[float | None, ...]


class EventDetail(msgspec.Struct, frozen=True, kw_only=True):
    """The evidence behind an update. It is too large to send every second."""

    event: Event
    stations: tuple[StationReading, ...] = ()  # nearest first
    waveforms: tuple[Waveform, ...] = ()  # a few dozen, spread over distance
