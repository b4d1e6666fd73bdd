"""Which source of orbits and clocks a station uses."""

from typing import Final

from groundshift.engine.products.satellites import (
    Products,
    SatelliteState,
    renew_states,
    state_place,
)
from groundshift.engine.residuals.site import Site, sin_elevation_of
from groundshift.engine.residuals.tracking import Signals
from groundshift.engine.slots import enough_of
from groundshift.engine.solutions import Orbits
from groundshift_streams.gnss.satellites import SYSTEM_COUNT
from groundshift_streams.jit import Array, Vector, kernel
from groundshift_streams.records import Int32, Record, Records

_RETURN_AFTER_NS: Final = 10_000_000_000  # each change restarts B, so a source must not flicker


class SourceChoice(Record):
    source: Int32
    better_since_ns: int  # since when a preferred source has been fit for use


def forget_sources(choices: Array, count: int) -> None:
    """Only the first `count` sources are left."""
    choices["source"][choices["source"] >= count] = 0


@kernel
def adopt_source(choice: SourceChoice, source: int) -> bool:
    """Once an epoch has been modelled with it. Returns whether that is a change."""
    changed, choice.source = source != choice.source, source
    return changed


@kernel
def _in_view(
    states: Records[SatelliteState], site: Site, sin_mask: float, signals: Signals
) -> tuple[int, int]:
    """How many satellites a source can place, and how many with both bands it corrects."""
    placed = corrected = 0
    for index in range(signals.count):
        satellite = signals.satellites[index]
        state = states[satellite]
        if state.valid and (not site.located or sin_elevation_of(site, state) >= sin_mask):
            placed += 1
            corrected += state.generation != 0 and signals.rows[satellite, 1] >= 0
    return placed, corrected


@kernel
def choose_source(
    choice: SourceChoice,
    products: Products,
    site: Site,
    signals: Signals,
    sin_mask: float,
    time_ns: int,
    sun_ecef_m: Vector,
    distrusted: int,
    first_epoch: bool,
) -> int:
    """The first source that corrects enough of what is in view, else broadcast (0).

    It leaves a source at once, and returns to a better one when that has held for a while.
    """
    better, satellites = 0, signals.satellites[: signals.count]
    for system in range(SYSTEM_COUNT):
        if signals.paused[system] and (choice.source == 0 or choice.source != distrusted):
            renew_states(products, choice.source, satellites, time_ns, sun_ecef_m)
            return choice.source  # this epoch shows only part of the sky
    for source in range(1, len(products.sources)):
        if source == distrusted:
            continue
        renew_states(products, source, satellites, time_ns, sun_ecef_m)
        states = products.states[source, state_place(time_ns)]
        placed, corrected = _in_view(states, site, sin_mask, signals)
        final, staying = products.sources[source].orbits == Orbits.PRECISE, source == choice.source
        if final:  # it places only what it corrects, on one band too
            corrected = placed
            if not enough_of(placed, signals.count, staying):
                renew_states(products, 0, satellites, time_ns, sun_ecef_m)
                broadcast = products.states[0, state_place(time_ns)]
                placed = max(_in_view(broadcast, site, sin_mask, signals)[0], placed)
        if not enough_of(corrected, placed, staying):
            continue
        if final:
            return source
        if source == choice.source and not better:
            choice.better_since_ns = 0
            return source
        if source == choice.source:
            break
        better = better or source
    else:
        if choice.source or not better or first_epoch:  # nothing to stay with
            choice.better_since_ns = 0
            renew_states(products, better, satellites, time_ns, sun_ecef_m)
            return better
    choice.better_since_ns = choice.better_since_ns or time_ns
    source = better if time_ns - choice.better_since_ns >= _RETURN_AFTER_NS else choice.source
    renew_states(products, source, satellites, time_ns, sun_ecef_m)
    return int(source)
