"""A forecast as it is stored and published. The field names are those of the JSON."""

from typing import Final

import msgspec

from groundshift.quake.event import ForecastSummary, PointForecast, SlipSummary

# Of the stored and published form; a change of that form raises it.
FORECAST_VERSION: Final = 1
DEFAULT_HOURS: Final = 4.0
HOURS: Final = (0.05, 48.0)  # what may be asked for
ARCMIN: Final = (0.1, 30.0)
_POINTS_IN_EVENTS: Final = 10  # more would swell every update, and there is one each second


class NoForecast(Exception):
    """The earthquake makes no tsunami to speak of. The message says why."""


class Forecast(msgspec.Struct, frozen=True, kw_only=True):
    notice: str
    warnings: tuple[str, ...]
    magnitude: float  # of the slip model
    hours: float
    resolution_arcmin: float
    region: tuple[float, float, float, float]  # west, south, east, north; east may pass 180
    models: int  # behind each range, the slip model itself included
    source_rise_m: float  # of the sea surface, at its highest
    source_fall_m: float
    unseen_shallow: float  # the share of extra shallow slip that the stations would miss
    points: tuple[PointForecast, ...]
    interval_s: float
    levels_m: dict[str, list[float]]  # by point, from the origin time; none for one refused
    version: int = FORECAST_VERSION


def summarise(forecast: Forecast, slip: SlipSummary) -> ForecastSummary:
    highest = sorted(forecast.points, key=lambda each: (each.peak_m is None, -(each.peak_m or 0)))
    return ForecastSummary(
        slip=slip,
        warnings=forecast.warnings,
        hours=forecast.hours,
        source_rise_m=forecast.source_rise_m,
        source_fall_m=forecast.source_fall_m,
        point_count=len(highest),
        points=tuple(highest[:_POINTS_IN_EVENTS]),
    )
