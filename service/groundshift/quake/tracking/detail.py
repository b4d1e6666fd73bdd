"""The evidence behind an event, as it is shown and exported."""

import math
from typing import Final

import numpy as np

from groundshift.quake.event import EventDetail, StationReading, Triple, Waveform
from groundshift.quake.size.measurement import Measurement
from groundshift.quake.tracking.track import LONGEST_LIFE_S, Track
from groundshift_streams.gnss.timescales import SECOND_NS, format_utc
from groundshift_streams.jit import Floats

# Enough to show the waves travelling; each more enlarges every stored detail.
_MAX_WAVEFORMS: Final = 40
# Shown before the origin, so that the noise can be judged; more crowds the waves.
_LEAD_S: Final = 30


def describe(track: Track) -> EventDetail | None:
    """None unless the event is being measured and has had an update."""
    if track.event is None or track.measurement is None:
        return None
    readings = _readings(track, track.measurement)
    return EventDetail(
        event=track.event,
        stations=readings,
        waveforms=_waveforms(track.measurement, readings, track.source.time_s),
    )


def _readings(track: Track, measurement: Measurement) -> tuple[StationReading, ...]:
    network, pgd, offsets = measurement.network, measurement.pgd, measurement.offsets
    distances_km = measurement.waves.distances_km
    unfit = track.slip_model.left_out if track.slip_model else {}
    readings = []
    for station in np.argsort(distances_km).tolist():
        name = network.names[station]
        pick, settled = track.picks.get(name), offsets.settled[station] and name not in unfit
        if measurement.in_reach[station] or pick:
            readings.append(
                StationReading(
                    station=name,
                    longitude=round(float(network.longitude[station]), 6),
                    latitude=round(float(network.latitude[station]), 6),
                    distance_km=round(float(distances_km[station]), 1),
                    trigger_time=format_utc(pick.trigger_second * SECOND_NS) if pick else None,
                    pgd_m=_known(pgd.pgd_m[station], 4),
                    magnitude=_known(pgd.magnitudes[station], 2),
                    offset_m=_triple(offsets.offset_m[station]) if settled else None,
                    offset_sigma_m=_triple(offsets.sigma_m[station]) if settled else None,
                    left_out=measurement.left_out(station) or unfit.get(name),
                )
            )
    return tuple(readings)


def _waveforms(
    measurement: Measurement, readings: tuple[StationReading, ...], origin_s: float
) -> tuple[Waveform, ...]:
    """Spread evenly over the stations that count, or else the nearest sound ones."""
    motion, numbers = measurement.motion, measurement.network.numbers
    shown = [reading for reading in readings if reading.pgd_m is not None]
    if len(shown) < _MAX_WAVEFORMS:
        shown = [each for each in readings if not motion.fault(numbers[each.station])]
        del shown[_MAX_WAVEFORMS:]
    spread = np.linspace(0, len(shown) - 1, min(len(shown), _MAX_WAVEFORMS)).round().astype(int)
    first = math.floor(origin_s) - _LEAD_S
    last = min(motion.history.second, first + _LEAD_S + LONGEST_LIFE_S)
    waveforms = []
    for reading in (shown[index] for index in spread):
        station = numbers[reading.station]
        series_m = motion.series_m(first, last, np.array([station]))[:, 0]
        known = np.flatnonzero(np.isfinite(series_m[:, 0]))
        if len(known) == 0:
            continue
        step = int(np.gcd.reduce(np.diff(known))) or 1
        east_m, north_m, up_m = (
            tuple(None if math.isnan(value) else value for value in values)
            for values in series_m[known[0] :: step].round(4).T.tolist()
        )
        waveforms.append(
            Waveform(
                station=reading.station,
                distance_km=reading.distance_km,
                start_s=round(first + int(known[0]) - origin_s, 3),
                interval_s=float(step),
                east_m=east_m,
                north_m=north_m,
                up_m=up_m,
            )
        )
    return tuple(waveforms)


def _known(value: float, digits: int) -> float | None:
    return None if math.isnan(value) else round(float(value), digits)


def _triple(vector_m: Floats) -> Triple:
    east_m, north_m, up_m = vector_m.round(4).tolist()
    return east_m, north_m, up_m
