"""When an event's offsets are inverted. The caller runs each job, beside the 1 Hz path."""

from dataclasses import dataclass, replace
from typing import Final

import numpy as np

from groundshift.quake.slip.inputs import Hypocenter, Mechanism, NoModel, Offsets
from groundshift.quake.slip.model import SlipModel
from groundshift.quake.slip.settings import SlipSettings
from groundshift.quake.tracking.track import Track
from groundshift_streams.errors import InputError

# An inversion takes seconds of CPU; a longer pause leaves the early slip stale.
_SHORTEST_PAUSE_S: Final = 10
_PAUSE_SHARE: Final = 0.3  # of the event's age; offsets change ever more slowly
_MIN_MOVED: Final = 3  # the inversion refuses fewer, so the job is spared
# Horizontally. Fewer would invert noise; more delay a small earthquake's slip.
_MOVED_SIGMAS: Final = 3.0


@dataclass(frozen=True, slots=True)
class SlipJob:
    event_id: str
    second: int
    offsets: Offsets
    hypocenter: Hypocenter
    mechanism: Mechanism | None
    magnitude: float

    def run(self, settings: SlipSettings) -> SlipModel | None:
        from groundshift.quake.slip.inversion import invert  # slow to import

        if self.mechanism is not None:
            settings = replace(settings, mechanism=self.mechanism)
        try:
            return invert(self.offsets, self.hypocenter, settings, self.magnitude)
        except (NoModel, InputError):
            return None


def due_job(track: Track, second: int, *, last: bool) -> SlipJob | None:
    """`last` says that no more data will come for this event."""
    pause_s = max(_SHORTEST_PAUSE_S, _PAUSE_SHARE * (track.slip_second - track.source.time_s))
    if (
        track.slip_running
        or track.slip_is_last
        or not (last or second >= track.slip_second + pause_s)
    ):
        return None
    track.slip_is_last = last
    measurement, magnitude = track.measurement, track.pgd_magnitude
    if measurement is None or magnitude is None:
        return None
    static, network = measurement.offsets, measurement.network
    sizes = np.hypot(*(static.offset_m / static.sigma_m)[static.settled, :2].T)
    if np.sum(sizes > _MOVED_SIGMAS) < _MIN_MOVED:
        track.accept_slip(None, second)
        return None
    track.slip_second, track.slip_running = second, True
    offsets = Offsets(
        network.names, network.longitude, network.latitude, static.offset_m, static.sigma_m
    )
    angles = track.origin.mechanism if track.origin else None
    return SlipJob(
        track.id,
        second,
        offsets.select(static.settled),
        Hypocenter(track.source.longitude, track.source.latitude, min(track.source.depth_km, 700)),
        angles and Mechanism(angles[0], max(angles[1], 1.0), angles[2]),
        magnitude,
    )
