"""One earthquake from its declaration to its last update."""

from collections.abc import Sequence
from typing import Final, Literal, NamedTuple

import msgspec
import numpy as np

from groundshift.quake.detection.location import Source
from groundshift.quake.event import EVENT_VERSION, Event, ForecastSummary, SlipSummary, Status
from groundshift.quake.geometry import NetworkGeometry
from groundshift.quake.laws import MELGAR_2015, PgdLaw, rupture_duration_s
from groundshift.quake.origins import Origin
from groundshift.quake.size.measurement import Measurement, Overlap, Premises
from groundshift.quake.size.motion import AVERAGING_S
from groundshift.quake.size.waves import FELT_M, Waves
from groundshift.quake.slip.fault import rupture_extent
from groundshift.quake.slip.frame import Frame
from groundshift.quake.slip.model import SlipModel
from groundshift.quake.slip.model import SlipSummary as ModelSummary
from groundshift.quake.tracking.evidence import (
    RUPTURE_KM,
    SMALLEST_DETECTED,
    accounts_for,
    apart_km,
)
from groundshift.quake.tracking.picks import Pick
from groundshift.quake.tracking.warnings import warnings_of
from groundshift_streams.gnss.timescales import SECOND_NS, format_utc, parse_utc
from groundshift_streams.jit import Floats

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
# From this size a rupture may reach a trench, whose slip stations on one side hardly see.
_GREAT: Final = 8.0
_OPEN_SIDE_DEG: Final = 120.0  # without stations, as seen from the slip; less is any thin network
# By which such a moment may then lower the magnitude. More lets a warning shrink on slip that
# was merely unseen; less keeps a magnitude from peaks that is too high.
_UNSEEN_SLIP: Final = 0.2
_UNSETTLED: Final = "too few stations have settled at an offset above their noise"


class _Size(NamedTuple):
    magnitude: float
    sigma: float
    source: Source  # that it was measured from


class Track:
    def __init__(self, event_id: str, source: Source, network: NetworkGeometry) -> None:
        self.id = event_id
        self.status: Status = "active"
        self.merged_into: str | None = None
        self.exercise = False  # of a test origin: it claims, hides and holds nothing
        self.declared_by_us = False
        self.own_source: Source | None = None  # from the picks
        self.origins: dict[str, Origin] = {}  # the one revised last comes last
        self.origin: Origin | None = None  # the one in use, which may since have been revised
        self.refused: set[Origin] = set()  # from these, what was measured makes no sense
        self.dismissed = False  # by an operator, so no agency brings it back
        self.picks: dict[str, Pick] = {}
        self.first: dict[str, Pick] = {}  # those that gave our own source
        self.vouched: set[str] = set()  # stations whose step across a gap is this earthquake's
        self.hampered = False  # at some time, the nearest stations were missing the waves
        self.source = source
        self.largest_magnitude: float | None = None  # so far; sets the windows
        self.waves = Waves(source, None, network)
        self.noiseless: bool | None = None
        self.measurement: Measurement | None = None
        self.slip_model: SlipModel | None = None
        self.no_slip = _UNSETTLED  # why there is none
        self.forecast: ForecastSummary | None = None  # set by the running service
        self.slip_second = 0  # of the offsets last sent for inversion
        self.slip_is_last = False
        self.slip_running = False
        self.event: Event | None = None  # the last update
        self.resumed_second = 0
        self.ended_second = 0  # of the newest data when it became final
        self._model_second = 0
        self._one_sided = False  # the model's stations
        self._former: Origin | None = None  # a revision may prove wrong once the waves arrive
        self._held: _Size | None = None  # the last that the peaks gave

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
        track.ended_second = track.resumed_second = parse_utc(event.time) // SECOND_NS
        track.accept_slip(model, track.resumed_second)
        if event.pgd_magnitude is not None:
            track._held = _Size(event.pgd_magnitude, event.pgd_magnitude_sigma or 0.0, source)
        track.declared_by_us = event.detected
        track.dismissed = event.status == "withdrawn" and event.detected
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
            if event.origin_source == "gnss":  # it was outranked, and only its id is known
                track.refused = set(track.origins.values())
        track.place(network)
        return track

    @property
    def candidates(self) -> list[Origin]:
        """The outside origins, newest first, and then the versions that are or were last in use."""
        used = [each for each in (self.origin, self._former) if each and each.id in self.origins]
        origins = [*reversed(self.origins.values()), *used]
        return [origin for origin in origins if origin not in self.refused]

    @property
    def unused_source(self) -> Source | None:
        """That of the newest outside origin, if the stations outrank it."""
        newest = next(reversed(self.origins.values()), None)
        return source_of(newest) if newest and newest != self.origin else None

    @property
    def detected(self) -> bool:
        """Whether it stands without outside origins. Stray triggers about one are not enough."""
        return self.declared_by_us or bool(self.own_source and self.largest_magnitude)

    @property
    def is_seen(self) -> bool:
        """Whether the stations have shown it, with or without the help of an origin."""
        return self.declared_by_us or self.largest_magnitude is not None

    @property
    def is_unwatched(self) -> bool:
        """Whether it may have grown far beyond what was measured."""
        if self.status != "active":
            return False
        return self.measurement.is_blind if self.measurement else bool(self.source.span_s)

    @property
    def pgd_magnitude(self) -> float | None:
        return self._held.magnitude if self._held else None

    @property
    def size(self) -> float | None:
        """The largest magnitude that anyone has given."""
        given = [self.largest_magnitude, *(origin.magnitude for origin in self.origins.values())]
        return max((magnitude for magnitude in given if magnitude is not None), default=None)

    @property
    def slip(self) -> ModelSummary | None:
        """The model that may be published. Without peaks to bear it out, only a good one."""
        slip = self.slip_model.summary if self.slip_model else None
        alone = slip and _is_good(slip) and self.hampered
        return slip if self.pgd_magnitude is not None or alone else None

    @property
    def slip_is_preferred(self) -> bool:
        """Moment is the truer measure, once the rupture is over and a fault fits the offsets."""
        if not (self.measurement and (slip := self.slip) and _is_good(slip)):
            return False
        if (pgd := self._held) is None:
            return True
        if self.measurement.is_lower_bound and slip.magnitude > pgd.magnitude:
            return True
        if self._one_sided and max(_GREAT, slip.magnitude + _UNSEEN_SLIP) < pgd.magnitude:
            return False
        over_s = self.source.time_s + rupture_duration_s(max(slip.magnitude, pgd.magnitude))
        return (
            self._model_second >= over_s + AVERAGING_S / 2
            and slip.magnitude_sigma < pgd.sigma
            and abs(slip.magnitude - pgd.magnitude) < _LARGEST_DISAGREEMENT
        )

    def place(self, network: NetworkGeometry) -> None:
        """Take up the newest location and size.

        Seismometers locate better than we do, but only an origin that explains our triggers counts.
        """
        own, candidates = self.own_source, self.candidates
        if own and self.declared_by_us:
            candidates = [
                origin
                for origin in candidates
                if accounts_for(source_of(origin), origin.magnitude, own, self.first, network)
            ]
        used, self.origin = self.origin, next(iter(candidates), None)
        if used and used != self.origin and used not in self.refused:
            self._former = used
        self.source = source_of(self.origin) if self.origin else own or self.source
        self.resize(network)

    def resize(self, network: NetworkGeometry) -> None:
        self.waves = Waves(self.source, self.size, network)
        if self.own_source and self.size is None:  # it was large enough to trigger these
            picked = [network.numbers[name] for name in self.picks if name in network.numbers]
            least = MELGAR_2015.magnitudes(np.array(FELT_M), self.waves.ranges_km[picked])
            self.waves = Waves(self.source, float(np.median(least)) if picked else None, network)

    def premises(
        self, others: Sequence["Track"], network: NetworkGeometry, law: PgdLaw
    ) -> Premises:
        vouched = np.zeros(len(network), bool)
        vouched[[network.numbers[name] for name in self.vouched if name in network.numbers]] = True
        return Premises(
            waves=self.waves,
            overlaps=self.overlaps(others),
            law=law,
            ranges_km=self._sizing_ranges_km(network),
            location_sigma_km=self.source.sigma_km or 0.0,
            vouched=vouched,
            declared=self.declared_by_us,
            sized=self._held is not None,
            outside_magnitude=self.origin.magnitude if self.origin else None,
            noiseless=bool(self.noiseless),
        )

    def accept_measurement(self, measurement: Measurement) -> None:
        """A magnitude outlives a look that gives none, unless it may have been noise."""
        self.measurement, pgd = measurement, measurement.pgd
        self.hampered |= measurement.is_hampered
        if pgd.magnitude is not None:
            self._held = _Size(pgd.magnitude, pgd.sigma or 0.0, self.source)
            if pgd.magnitude > (self.largest_magnitude or 0.0):
                self.largest_magnitude = pgd.magnitude
                self.resize(measurement.network)
        elif self._held and not self.declared_by_us:
            moved, lost = self._held.source != self.source, measurement.is_hampered
            if measurement.disturbed.any() or not (moved or lost):
                self._held = self.largest_magnitude = None
                self.resize(measurement.network)

    def absorb(self, twin: "Track") -> None:
        """Carry on another event of the same earthquake."""
        self.picks, self.origins = twin.picks | self.picks, twin.origins | self.origins
        if self.own_source is None:
            self.own_source, self.first = twin.own_source, twin.first
        self.declared_by_us |= twin.declared_by_us
        self.vouched |= twin.vouched
        twin.status, twin.merged_into = "merged", self.id

    def end_second(self) -> int:
        """When the last station that the earthquake moves has settled."""
        moved = self.waves.pgd_m(self.waves.magnitude) > FELT_M
        if self.size is None:
            moved |= self.waves.nearest()
        last_seconds = self.waves.last_seconds
        if self.measurement:  # a gap puts the end off
            last_seconds = np.maximum(last_seconds, self.measurement.motion.extents["last_second"])
        last_s = last_seconds[moved].max(initial=0) + AVERAGING_S - self.source.time_s
        return int(self.source.time_s + np.clip(last_s, _SHORTEST_LIFE_S, LONGEST_LIFE_S))

    def overlaps(self, others: Sequence["Track"]) -> list[Overlap]:
        overlaps = []
        for other in (each for each in others if not each.exercise):
            if other is self or other.status in ("withdrawn", "merged"):
                continue
            own, theirs = self._overlapping_size(other), other._overlapping_size(self)
            if theirs is None:
                continue
            own_m = 0.0 if own is None else self.waves.pgd_m(own)
            strong = other.waves.pgd_m(theirs) > np.maximum(FELT_M, _OVERLAP_SHARE * own_m)
            overlaps.append(Overlap(other.waves, strong))
        return overlaps

    def _overlapping_size(self, other: "Track") -> float | None:
        """Where waves mingle, our own magnitudes take both for the larger earthquake."""
        given = self.origin.magnitude if self.origin else None
        if given and other.origin and other.origin.magnitude:
            return given
        if self.declared_by_us:
            return self.pgd_magnitude or SMALLEST_DETECTED
        # What the stations declared is not to be hidden by an origin that they did not see.
        if other.declared_by_us and other.status == "active":
            return given
        return self.pgd_magnitude

    def _sizing_ranges_km(self, network: NetworkGeometry) -> Floats:
        """Onsets draw an offshore epicentre towards the stations, and offsets do not."""
        slip, ranges_km = self.slip, self.waves.ranges_km
        if self.origin or slip is None or not _is_good(slip):
            return ranges_km
        centroid = Source(self.source.time_s, slip.longitude, slip.latitude, slip.depth_km)
        # The laws count from the hypocentre, so one that lies on the rupture stands.
        on_it_km = rupture_extent(slip.magnitude, slip.rake_deg).width_km / 2
        farthest_km = RUPTURE_KM + 2 * (self.source.sigma_km or 0)
        if not on_it_km < apart_km(centroid, self.source) < farthest_km:
            return ranges_km
        distances_km = network.distances_km(slip.longitude, slip.latitude)
        from_fault_km: Floats = np.hypot(distances_km, self.source.depth_km)
        return from_fault_km if from_fault_km.min() > ranges_km.min() else ranges_km

    def accept_slip(self, model: SlipModel | None, second: int, why_none: str = _UNSETTLED) -> None:
        self.no_slip = why_none
        if model is not self.slip_model:  # one kept after a failed inversion is no newer for that
            self.slip_model, self._model_second = model, second
            self._one_sided = model is not None and _open_side_deg(model) > _OPEN_SIDE_DEG

    def issue(self, time_ns: int, law: str, *, all_silent: bool = False) -> Event | None:
        """The next update: one each second while there is a magnitude, else only on a change."""
        last, source = self.event, self.source
        origin = self.origin or next(reversed(self.origins.values()), None)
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
            # Without a measurement, what was said of the last one still holds.
            if self.measurement or not last or (last.status == "active" and not last.magnitude):
                warnings = warnings_of(self, all_silent=all_silent)
                event = msgspec.structs.replace(event, warnings=warnings)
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
        names, slip = self.measurement.network.names, self.slip
        counted = {names[station] for station in np.flatnonzero(self.measurement.pgd.signal)}
        pgd = self._held or self.measurement.pgd
        kind: Literal["Mpgd", "Mw"] | None = "Mpgd" if pgd.magnitude else None
        magnitude, sigma = pgd.magnitude, pgd.sigma
        if slip and self.slip_is_preferred:
            kind, magnitude, sigma = "Mw", slip.magnitude, slip.magnitude_sigma
        return msgspec.structs.replace(
            event,
            stations=len(counted | self.picks.keys()) or (slip.stations if slip else 0),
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


def _open_side_deg(model: SlipModel) -> float:
    """The widest gap in azimuth between the stations, from the centroid."""
    places = np.array([(fit.longitude, fit.latitude) for fit in model.fits]).T
    east_km, north_km = Frame(model.summary.longitude, model.summary.latitude).to_map(*places).T
    azimuths_deg = np.sort(np.degrees(np.arctan2(east_km, north_km)))
    return float(np.diff(azimuths_deg, append=azimuths_deg[0] + 360).max())


def _is_good(slip: ModelSummary) -> bool:
    return slip.variance_reduction >= _GOOD_FIT and slip.stations >= _GOOD_STATIONS


def source_of(origin: Origin) -> Source:
    return Source(origin.time_ns / SECOND_NS, origin.longitude, origin.latitude, origin.depth_km)


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)
