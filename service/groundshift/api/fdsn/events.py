"""Which of our own events an fdsnws-event 1.2 query asks for, and their text form."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Final

from groundshift.api.routes.parameters import check_order, time_parameter
from groundshift.quake.event import Event
from groundshift.quake.export.quakeml import event_type, public_id
from groundshift.quake.export.wording import place_text
from groundshift.quake.geometry import EARTH_RADIUS_KM, distances_km, unit_vectors
from groundshift.quake.slip.frame import wrap_deg
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import parse_utc

CATALOGUE: Final = "Groundshift"  # also the one contributor

_RANGES: Final = ("latitude", "longitude", "radius", "depth", "magnitude")
_SWITCHES: Final = (
    *("includeallorigins", "includeallmagnitudes", "includearrivals"),
    "includefocalmechanism",  # SeisComP's
    "includeexercises",  # ours
)
PARAMETERS: Final = {
    **dict.fromkeys(("starttime", "endtime", "updatedafter"), "dateTime"),
    **{f"{end}{name}": "double" for name in _RANGES for end in ("min", "max")},
    **dict.fromkeys(("latitude", "longitude"), "double"),
    **dict.fromkeys(("magnitudetype", "eventtype", "eventid", "orderby"), "string"),
    **dict.fromkeys(("catalog", "contributor", "format"), "string"),
    **dict.fromkeys(_SWITCHES, "boolean"),
    **dict.fromkeys(("limit", "offset", "nodata"), "int"),
}
_SHORT_NAMES: Final = {
    **{"start": "starttime", "end": "endtime", "magtype": "magnitudetype"},
    **{"lat": "latitude", "lon": "longitude"},
    **{f"{end}{name[:3]}": f"{end}{name}" for name in ("latitude", "longitude", "magnitude")
       for end in ("min", "max")},
}  # fmt: skip
_LIMITS: Final = {"latitude": 90.0, "longitude": 360.0, "radius": 180.0}
_HEADER: Final = (
    "#EventID|Time|Latitude|Longitude|Depth/km|Author|Catalog|Contributor|ContributorID|"
    "MagType|Magnitude|MagAuthor|EventLocationName|EventType"
)


class EventQuery:
    """Every parameter is checked at once, so a mistake shows even while there are no events."""

    def __init__(self, parameters: Iterable[tuple[str, str]], *, drill: bool) -> None:
        options = {_SHORT_NAMES.get(key, key): value.strip() for key, value in parameters}
        if unknown := options.keys() - PARAMETERS.keys():
            raise InputError(f"{min(unknown)[:40]!r} is no parameter of this service")
        self._options: Mapping[str, str] = options
        self.as_text = self._choice("format", "xml", "text") == "text"
        self.no_data_status = int(self._choice("nodata", "204", "404"))
        self.start_ns, self.end_ns, self._updated_ns = (
            time_parameter(name, options.get(name))
            for name in ("starttime", "endtime", "updatedafter")
        )
        check_order(self.start_ns, self.end_ns)
        on = {name for name in _SWITCHES if self._choice(name, "false", "true") == "true"}
        self._exercises = drill or "includeexercises" in on
        self._ranges = {
            name: (self._number(f"min{name}", -math.inf), self._number(f"max{name}", math.inf))
            for name in _RANGES
        }
        self._centre = unit_vectors(self._number("longitude", 0), self._number("latitude", 0))
        self._order = self._choice("orderby", "time", "time-asc", "magnitude", "magnitude-asc")
        self._offset, self._limit = self._count("offset") or 1, self._count("limit")

    def select(self, events: Sequence[Event]) -> list[Event]:
        """From events that are newest first."""
        chosen = [event for event in events if self._is_listed(event) and self._is_within(event)]
        if self._order.startswith("magnitude"):
            sign = 1 if self._order.endswith("asc") else -1
            sizes = {event.id: self._magnitude(event) for event in chosen}
            chosen.sort(key=lambda each: (sizes[each.id] is None, sign * (sizes[each.id] or 0)))
        elif self._order == "time-asc":
            chosen.reverse()
        return chosen[self._offset - 1 :][: self._limit]

    def _is_listed(self, event: Event) -> bool:
        """Exercises and withdrawn events come only when they are asked for."""
        options = self._options
        for name in ("catalog", "contributor"):
            if options.get(name, CATALOGUE).lower() != CATALOGUE.lower():
                return False
        if (
            self._updated_ns is not None
            and parse_utc(event.issued or event.time) <= self._updated_ns
        ):
            return False
        if "eventid" in options:
            return options["eventid"] in (event.id, public_id(event.id))
        if event.exercise and not self._exercises:
            return False
        if "eventtype" in options:
            kinds = {kind.strip() for kind in options["eventtype"].lower().split(",")}
            return not kinds.isdisjoint((event_type(event), "*"))
        # Whoever keeps a copy up to date must hear of a withdrawal.
        return event.status in ("active", "final") or self._updated_ns is not None

    def _is_within(self, event: Event) -> bool:
        apart_km = float(distances_km(self._centre, unit_vectors(event.longitude, event.latitude)))
        values = {
            "latitude": event.latitude,
            "radius": math.degrees(apart_km / EARTH_RADIUS_KM),
            "depth": event.depth_km,
            "magnitude": self._magnitude(event),
        }
        for name, value in values.items():
            least, most = self._ranges[name]
            if value is None:
                if math.isfinite(least) or math.isfinite(most) or "magnitudetype" in self._options:
                    return False
            elif not least <= value <= most:
                return False
        west, east = self._ranges["longitude"]
        west, east = (west if math.isfinite(west) else -180), (east if math.isfinite(east) else 180)
        # Eastward from the west edge, so that a box may span 180 degrees.
        return east - west >= 360 or (event.longitude - west) % 360 <= (east - west) % 360

    def _magnitude(self, event: Event) -> float | None:
        kind = self._options.get("magnitudetype", "preferred").lower()
        if kind in ("preferred", "all", (event.magnitude_type or "").lower()):
            return event.magnitude
        from_slip = event.slip.magnitude if event.slip else None
        return {"mpgd": event.pgd_magnitude, "mw": from_slip}.get(kind)

    def _choice(self, name: str, *allowed: str) -> str:
        if (value := self._options.get(name, allowed[0]).lower()) not in allowed:
            raise InputError(f"{name}: use one of {', '.join(allowed)}")
        return value

    def _number(self, name: str, default: float) -> float:
        if name not in self._options:
            return default
        limit = _LIMITS.get(name.removeprefix("min").removeprefix("max"), 1e6)
        try:
            if abs(value := float(self._options[name])) <= limit:
                return value
        except ValueError:
            pass
        raise InputError(f"{name}: give a number from -{limit:g} to {limit:g}")

    def _count(self, name: str) -> int | None:
        if (text := self._options.get(name)) is None:
            return None
        if not (text.isascii() and text.isdigit() and len(text) < 10 and int(text) > 0):
            raise InputError(f"{name}: give a whole number from 1")
        return int(text)


def events_as_text(events: Sequence[Event]) -> str:
    return "".join(f"{line}\n" for line in (_HEADER, *map(_line, events)))


def _line(event: Event) -> str:
    sized = event.magnitude is not None
    cells = (
        *(event.id, event.origin_time.removesuffix("Z")),
        *(event.latitude, round(float(wrap_deg(event.longitude)), 6), event.depth_km),
        *(CATALOGUE, CATALOGUE, CATALOGUE, event.id),
        *((event.magnitude_type or "M", event.magnitude, CATALOGUE) if sized else ("", "", "")),
        "EXERCISE: " * event.exercise + place_text(event).replace("|", " "),
        event_type(event),
    )
    return "|".join(map(str, cells))
