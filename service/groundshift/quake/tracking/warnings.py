"""What an estimate lacks, in plain words."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Final

import numpy as np

from groundshift.quake.laws import rupture_duration_s
from groundshift.quake.size.measurement import Measurement
from groundshift.quake.size.waves import FELT_M
from groundshift.quake.tracking.evidence import apart_km

if TYPE_CHECKING:
    from groundshift.quake.tracking.track import Track

# Behind the network. Shorter names ordinary delays; longer is slow to show a power cut.
SILENT_S: Final = 5
# Of the stations that it can move. Fewer are missing on any day.
_SILENT_SHARE: Final = 0.1
_ALL_SILENT: Final = "No station is sending data, so this estimate cannot change."


def warnings_of(track: "Track", *, all_silent: bool) -> tuple[str, ...]:
    active = track.status == "active"
    return (*[_ALL_SILENT] * (all_silent and active), *_of_the_origin(track), *_of_the_size(track))


def _of_the_origin(track: "Track") -> Iterator[str]:
    source = track.source
    if (unused := track.unused_source) is not None:
        yield (
            f"The newest outside origin, {apart_km(unused, source):,.0f} km and "
            f"{abs(unused.time_s - source.time_s):,.0f} s from this one, is not used: "
            "it does not explain what the stations saw."
        )
    if source.span_s:
        yield (
            "The earthquake began in a gap in the data. Its origin time may be "
            f"{source.span_s:.0f} s off, and its place is that of the slip."
        )


def _of_the_size(track: "Track") -> Iterator[str]:
    measurement, magnitude = track.measurement, track.pgd_magnitude
    if measurement is None:
        if magnitude is None:
            yield "No magnitude: there are no data from the time of this origin."
        return
    history, waves = measurement.motion.history, measurement.waves
    felt = (waves.pgd_m(waves.magnitude) > FELT_M) & measurement.motion.has_baseline
    silent = history.newest_seconds < history.second - SILENT_S - 2 * history.intervals_s
    if (count := int(np.sum(felt & silent))) and count >= _SILENT_SHARE * felt.sum():
        yield f"{count} of the {felt.sum()} stations in reach are silent, late or suspect."
    slip = track.slip
    if magnitude is None and slip is None:
        yield f"No magnitude: {_why_no_magnitude(measurement)}."
        return
    if magnitude is not None and not track.slip_is_preferred:
        # The nearest stations see the end of the rupture first.
        seen_s = history.second - np.sort(waves.peak_seconds)[:3].max()
        if measurement.is_lower_bound:
            yield "Stations missed the strongest waves, so the magnitude may be too low."
        elif track.status == "active" and seen_s < rupture_duration_s(magnitude):
            yield "The rupture may not be over, so the magnitude may still grow."
    if slip is None:
        yield f"No slip model: {track.no_slip}."
    elif track.slip_model:
        yield from track.slip_model.warnings


def _why_no_magnitude(measurement: Measurement) -> str:
    due = measurement.due
    if np.sum(measurement.in_reach & measurement.motion.has_baseline) < 2:
        return "too few stations in reach have data from before it"
    if due.sum() < min(3, np.sum(measurement.in_reach & measurement.motion.has_baseline)):
        return "the waves have not yet reached three stations"
    if measurement.is_hampered:
        return "the nearest stations have no data from the waves"
    if measurement.disturbed[due].mean() > 0.5:
        return "another earthquake was shaking the stations"
    if measurement.unlike_waves:
        return "the stations' motion does not behave like this earthquake's waves"
    return "no signal stands out of the noise"
