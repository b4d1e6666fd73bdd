"""Simulated displacements for the analyst: noise, wander and earthquakes of a known size."""

import numpy as np

from groundshift.quake.geometry import NetworkGeometry
from groundshift.quake.origins import Origin
from groundshift.quake.replay import replay
from groundshift.quake.samples import SAMPLE
from groundshift_streams.gnss.timescales import SECOND_NS, parse_utc

START_NS = parse_utc("2026-05-22T14:30:00Z")
KM_PER_DEGREE = 111.195


def after_s(utc):
    return (parse_utc(utc) - START_NS) / SECOND_NS


class Ground:
    """`moved_m` is by epoch, station and axis. Places are km east and north of the centre."""

    def __init__(self, places_km, seconds=400, *, centre=(140.0, 36.0), rate_hz=1, seed=0):
        self.centre = centre
        self.places_km = np.array(places_km, float)
        self.places = {f"S{n:03d}": self.place(*km) for n, km in enumerate(self.places_km)}
        self.random = np.random.default_rng(seed)
        self.times_s = np.arange(seconds * rate_hz) / rate_hz
        shape = (len(self.times_s), len(self.places), 3)
        wander_m = self.random.normal(0, 0.0003 / rate_hz**0.5, shape).cumsum(axis=0)
        self.moved_m = (self.random.normal(0, 0.002, shape) + wander_m) * (1, 1, 2.5)
        self.velocity_m_s = np.full(shape, np.nan)
        self.quality = np.zeros(shape[:2], np.uint8)

    @classmethod
    def grid(cls, side=6, spacing_km=40, seconds=400, **options):
        steps_km = (np.arange(side) - (side - 1) / 2) * spacing_km
        return cls([(east, north) for east in steps_km for north in steps_km], seconds, **options)

    def place(self, east_km, north_km):
        latitude = self.centre[1] + north_km / KM_PER_DEGREE
        longitude = self.centre[0] + east_km / KM_PER_DEGREE / np.cos(np.radians(latitude))
        return (float(longitude + 180) % 360 - 180, float(latitude))

    def error_km(self, event, at_km=(0, 0)):
        return NetworkGeometry({"": self.place(*at_km)}).distances_km(
            event.longitude, event.latitude
        )[0]

    def origin(self, time_s, at_km=(0, 0), name="agency-1", **fields):
        longitude, latitude = self.place(*at_km)
        time_ns = START_NS + round(time_s * SECOND_NS)
        return Origin(id=name, time_ns=time_ns, longitude=longitude, latitude=latitude, **fields)

    def shake(self, time_s, magnitude, at_km=(0, 0), *, rise_s=None, ringing_s=20, ringing=0.5):
        """A strike-slip offset that rises behind the S wave, and ringing. Returns the offsets."""
        east_km, north_km = (self.places_km - at_km).T
        ranges_km = np.sqrt(east_km**2 + north_km**2 + 10**2)
        # Melgar et al. 2015, written out so that the test does not rest on the code's own copy.
        pgd_m = 10 ** (-4.434 + 1.047 * magnitude - 0.138 * magnitude * np.log10(ranges_km)) / 100
        since_s = np.maximum(self.times_s[:, None] - time_s - ranges_km / 3.5, 0)
        rise = np.minimum(since_s / (rise_s or 10 ** (magnitude / 2 - 2.7)), 1)
        swing = ringing * rise * np.sin(since_s * 0.7) * np.exp(-since_s / ringing_s)
        angles = np.arctan2(east_km, north_km)
        directions = np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=-1)
        lasting = np.minimum(40 / ranges_km, 1) if ringing else 1
        shape = rise * lasting + swing
        scale_m = pgd_m / np.maximum(np.abs(shape).max(axis=0), 0.1)
        self.moved_m += (shape * scale_m)[..., None] * directions
        return (lasting * scale_m)[:, None] * directions

    def samples(self):
        epochs, stations = np.nonzero(np.isfinite(self.moved_m[..., 0]))
        samples = np.zeros(len(epochs), SAMPLE)
        samples["time_ns"] = START_NS + np.round(self.times_s[epochs] * SECOND_NS).astype(np.int64)
        samples["station"], samples["quality"] = stations, self.quality[epochs, stations]
        samples["displacement_m"] = self.moved_m[epochs, stations]
        samples["velocity_m_s"] = self.velocity_m_s[epochs, stations]
        return samples

    def replay(self, *origins, **options):
        return replay(self.samples(), self.places, origins, **options)


def play(analyst, samples, first_s, last_s, delays_s=0):
    """Feed a span of seconds, with each station's samples late by its delay. Gives the updates."""
    arrivals_s = (samples["time_ns"] - START_NS) // SECOND_NS
    arrivals_s += np.broadcast_to(delays_s, len(analyst.network))[samples["station"]]
    updates = []
    for second in range(first_s, last_s):
        analyst.advance(START_NS // SECOND_NS + second, samples[arrivals_s == second])
        for job in analyst.slip_jobs():
            analyst.accept_slip(job, None)
        updates += analyst.updates()
    return updates


def readings(result):
    (detail,) = result.details.values()
    return {reading.station: reading for reading in detail.stations}
