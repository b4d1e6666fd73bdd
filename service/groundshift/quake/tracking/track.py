"""One earthquake from its declaration to its last update."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final, Literal

import msgspec
import numpy as np

from groundshift.quake.detection.location import Source
from groundshift.quake.event import EVENT_VERSION, Event, ForecastSummary, SlipSummary, Status
from groundshift.quake.geometry import NetworkGeometry
from groundshift.quake.laws import MELGAR_2015, rupture_duration_s
from groundshift.quake.origins import Origin
from groundshift.quake.size.measurement import Measurement, Overlap
from groundshift.quake.size.offsets import AVERAGING_S
from groundshift.quake.size.waves import FELT_M, Waves
from groundshift.quake.slip.model import SlipModel
from groundshift_streams.gnss.timescales import SECOND_NS, format_utc, parse_utc

# Longer waits for a magnitude that is still growing; shorter is final sooner.
_SHORTEST_LIFE_S: Final = 240
# Slow waves cover 2,250 km in it. Longer adds distant stations, and their wander.
LONGEST_LIFE_S: Final = 900
# Of an earthquake's own motion. Less loses stations; more mixes two earthquakes.
_OVERLAP_SHARE: Final = 0.3
# Variance reduction. Less prefers a wrong fault's moment; more keeps Mpgd for longer.
_GOOD_FIT: Final = 0.8
# Almost any fault fits fewer; asking more denies a sparse network its Mw.
_GOOD_STATIONS: Final = 6
_LARGEST_DISAGREEMENT: Final = 0.8  # three sigma of the magnitude from peaks


@dataclass(frozen=True, slots=True)
class Pick:
    onset_second: int
    trigger_second: int


class Track:
    def __init__(self, event_id: str, source: Source, network: NetworkGeometry) -> None:
        self.id = event_id
        self.status: Status = "active"
        self.merged_into: str | None = None
        self.exercise = False  # of a test origin: it claims, hides and holds nothing
        self.declared_by_us = False
        self.own_source: Source | None = None  # from the picks
        self.origins: dict[str, Origin] = {}  # the one revised last comes last, and is used
        self.picks: dict[str, Pick] = {}
        self.source = source
        self.largest_magnitude: float | None = None  # so far; sets the windows
        self.waves = Waves(source, None, network)
        self.noiseless: bool | None = None
        self.measurement: Measurement | None = None
        self.slip_model: SlipModel | None = None
        self.forecast: ForecastSummary | None = None  # set by the running service
        self.slip_second = 0  # of the offsets last sent for inversion
        self.slip_is_last = False
        self.slip_running = False
        self.event: Event | None = None  # the last update
        self.resumed_second = 0
        self._model_second = 0

    @classmethod
    def resume(cls, event: Event, model: SlipModel | None, network: NetworkGeometry) -> "Track":
        """Carry on from an update that another analyst issued."""
        time_ns = parse_utc(event.origin_time)
        source = Source(
            time_ns / SECOND_NS,
            event.longitude,
            event.latitude,
            event.depth_km,
            event.epicentre_sigma_km,
            event.origin_time_sigma_s,
        )
        track = cls(event.id, source, network)
        track.event, track.status, track.merged_into = event, event.status, event.merged_into
        track.exercise = event.exercise
        track.forecast = event.forecast
        track.largest_magnitude = event.magnitude
        track.resumed_second = parse_utc(event.time) // SECOND_NS
        track.accept_slip(model, track.resumed_second)
        track.declared_by_us = event.detected
        track.own_source = source if event.detected else None
        if event.outside_id is not None:
            track.origins[event.outside_id] = Origin(
                id=event.outside_id,
                time_ns=time_ns,
                longitude=event.longitude,
                latitude=event.latitude,
                depth_km=event.depth_km,
                magnitude=event.outside_magnitude,
                exercise=event.exercise,
            )
        track.place(network)
        return track

    @property
    def origin(self) -> Origin | None:
        return next(reversed(self.origins.values()), None)

    @property
    def detected(self) -> bool:
        """Whether it stands without outside origins. Stray triggers about one are not enough."""
        return self.declared_by_us or bool(self.own_source and self.largest_magnitude)

    @property
    def pgd_magnitude(self) -> float | None:
        if self.measurement:
            return self.measurement.pgd.magnitude
        return self.event.pgd_magnitude if self.event else None

    @property
    def size(self) -> float | None:
        """The largest magnitude that anyone has given."""
        given = [self.largest_magnitude, *(origin.magnitude for origin in self.origins.values())]
        return max((magnitude for magnitude in given if magnitude is not None), default=None)

    def place(self, network: NetworkGeometry) -> None:
        """Take up the newest location and size. Seismometers locate better than we do."""
        self.source = source_of(self.origin) if self.origin else self.own_source or self.source
        self.waves = Waves(self.source, self.size, network)
        if self.own_source and self.size is None:  # it was large enough to trigger these
            picked = [network.numbers[name] for name in self.picks if name in network.numbers]
            least = MELGAR_2015.magnitudes(np.array(FELT_M), self.waves.ranges_km[picked])
            self.waves = Waves(self.source, float(np.median(least)) if picked else None, network)

    def absorb(self, twin: "Track") -> None:
        """Carry on our own detection of the same earthquake."""
        self.picks = twin.picks | self.picks
        self.own_source = self.own_source or twin.own_source
        self.declared_by_us |= twin.declared_by_us
        twin.status, twin.merged_into = "merged", self.id

    def end_second(self) -> int:
        """When the last station that the earthquake moves has settled."""
        moved = self.waves.pgd_m(self.waves.magnitude) > FELT_M
        if self.size is None:
            moved |= self.waves.nearest()
        last_s = self.waves.last_seconds[moved].max(initial=0) + AVERAGING_S - self.source.time_s
        return int(self.source.time_s + np.clip(last_s, _SHORTEST_LIFE_S, LONGEST_LIFE_S))

    def overlaps(self, others: Sequence["Track"]) -> list[Overlap]:
        overlaps = []
        for other in (each for each in others if not each.exercise):
            own, theirs = self.pgd_magnitude, other.pgd_magnitude
            # Where waves mingle, our own magnitudes take both for the larger earthquake.
            if self.origin and other.origin and self.origin.magnitude and other.origin.magnitude:
                own, theirs = self.origin.magnitude, other.origin.magnitude
            if other is self or theirs is None or other.status in ("withdrawn", "merged"):
                continue
            own_m = 0.0 if own is None else self.waves.pgd_m(own)
            strong = other.waves.pgd_m(theirs) > np.maximum(FELT_M, _OVERLAP_SHARE * own_m)
            overlaps.append(Overlap(other.waves, strong))
        return overlaps

    def accept_slip(self, model: SlipModel | None, second: int) -> None:
        if model is not self.slip_model:  # one kept after a failed inversion is no newer for that
            self.slip_model, self._model_second = model, second

    def issue(self, time_ns: int, law: str) -> Event | None:
        """The next update: one each second while there is a magnitude, else only on a change."""
        last, source, origin = self.event, self.source, self.origin
        event = msgspec.structs.replace(
            last
            or Event(
                id=self.id,
                time="",
                origin_time="",
                longitude=0,
                latitude=0,
                depth_km=0,
                stations=0,
                declared_time=format_utc(time_ns),
            ),
            origin_time=format_utc(round(source.time_s * 1000) * 1_000_000),
            longitude=round(source.longitude, 4),
            latitude=round(source.latitude, 4),
            depth_km=round(source.depth_km, 3),
            status=self.status,
            merged_into=self.merged_into,
            detected=self.detected,
            origin_source="outside" if source.sigma_km is None else "gnss",
            outside_id=origin.id if origin else None,
            outside_magnitude=origin.magnitude if origin else None,
            exercise=self.exercise,
            version=EVENT_VERSION,
            epicentre_sigma_km=_rounded(source.sigma_km, 1),
            origin_time_sigma_s=_rounded(source.sigma_s, 1),
        )
        if last and self.status == "withdrawn":  # it stays as it was, so that it can be known again
            event = msgspec.structs.replace(last, status=self.status)
        else:
            event = self._sized(event, law)
        event = msgspec.structs.replace(event, forecast=self.forecast if event.slip else None)
        if last:
            time_ns = max(time_ns, parse_utc(last.time))
            renewed = self.status == "active" and last.magnitude and parse_utc(last.time) < time_ns
            if event == last and not renewed:
                return None
        number = last.update + 1 if last else 1
        self.event = msgspec.structs.replace(event, time=format_utc(time_ns), update=number)
        return self.event

    def _sized(self, event: Event, law: str) -> Event:
        if self.measurement is None:
            return msgspec.structs.replace(event, stations=max(event.stations, len(self.picks)))
        pgd, names = self.measurement.pgd, self.measurement.network.names
        counted = {names[station] for station in np.flatnonzero(np.isfinite(pgd.pgd_m))}
        slip = self.slip_model.summary if self.slip_model and pgd.magnitude else None
        kind: Literal["Mpgd", "Mw"] | None = "Mpgd" if pgd.magnitude else None
        magnitude, sigma = pgd.magnitude, pgd.sigma
        if slip and self._slip_is_preferred():
            kind, magnitude, sigma = "Mw", slip.magnitude, slip.magnitude_sigma
        return msgspec.structs.replace(
            event,
            stations=len(counted | self.picks.keys()),
            magnitude=_rounded(magnitude, 2),
            magnitude_sigma=_rounded(sigma, 2),
            magnitude_type=kind,
            pgd_magnitude=_rounded(pgd.magnitude, 2),
            pgd_magnitude_sigma=_rounded(pgd.sigma, 2),
            pgd_law=law,
            slip=slip
            and SlipSummary(
                round(slip.magnitude, 2),
                round(slip.peak_slip_m, 3),
                round(slip.variance_reduction, 4),
            ),
        )

    def _slip_is_preferred(self) -> bool:
        """Moment is the truer measure, once the rupture is over and a fault fits the offsets."""
        if not (self.slip_model and self.measurement):
            return False
        slip, pgd = self.slip_model.summary, self.measurement.pgd
        if pgd.magnitude is None or pgd.sigma is None:
            return False
        over_s = self.source.time_s + rupture_duration_s(max(slip.magnitude, pgd.magnitude))
        return (
            self._model_second >= over_s + AVERAGING_S / 2
            and slip.variance_reduction >= _GOOD_FIT
            and slip.stations >= _GOOD_STATIONS
            and slip.magnitude_sigma < pgd.sigma
            and abs(slip.magnitude - pgd.magnitude) < _LARGEST_DISAGREEMENT
        )


def source_of(origin: Origin) -> Source:
    return Source(origin.time_ns / SECOND_NS, origin.longitude, origin.latitude, origin.depth_km)


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)
