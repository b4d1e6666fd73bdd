"""When an event's offsets are inverted. The caller runs each job, beside the 1 Hz path."""

from dataclasses import dataclass, replace
from typing import Final

import numpy as np

from groundshift.quake.slip.inputs import Hypocenter, Mechanism, NoModel, Offsets
from groundshift.quake.slip.model import SlipModel
from groundshift.quake.slip.settings import SlipSettings
from groundshift.quake.tracking.track import Track
from groundshift_streams.errors import InputError
from groundshift_streams.jit import Floats

# An inversion takes seconds of CPU; a longer pause leaves the early slip stale.
_SHORTEST_PAUSE_S: Final = 10
_FIRST_MODEL_S: Final = 300  # a tsunami forecast waits for it, so failed attempts are soon repeated
_PAUSE_SHARE: Final = 0.3  # of the event's age; offsets change ever more slowly
_MIN_MOVED: Final = 3  # the inversion refuses fewer, so the job is spared
# Horizontally. Fewer would invert noise; more delay a small earthquake's slip.
_MOVED_SIGMAS: Final = 3.0
# Across a gap of minutes. Less inverts wander; more leaves smaller earthquakes unsized.
_BEYOND_WANDER_M: Final = 0.1


@dataclass(frozen=True, slots=True)
class SlipJob:
    event_id: str  # empty where the job asks whether there was an earthquake at all
    second: int
    offsets: Offsets
    hypocenter: Hypocenter
    mechanism: Mechanism | None
    magnitude: float | None
    either_plane: bool = False  # of the mechanism

    def run(self, settings: SlipSettings) -> SlipModel | None:
        from groundshift.quake.slip.inversion import invert  # slow to import

        if self.mechanism is not None:
            settings = replace(settings, mechanism=self.mechanism, either_plane=self.either_plane)
        try:
            return invert(self.offsets, self.hypocenter, settings, self.magnitude)
        except (NoModel, InputError):
            return None


def due_job(track: Track, second: int, *, last: bool) -> SlipJob | None:
    """`last` says that no more data will come for this event."""
    pause_s = max(_SHORTEST_PAUSE_S, _PAUSE_SHARE * (track.slip_second - track.source.time_s))
    if track.slip is None and second < track.source.time_s + _FIRST_MODEL_S:
        pause_s = _SHORTEST_PAUSE_S
    if (
        track.slip_running
        or track.slip_is_last
        or not (last or second >= track.slip_second + pause_s)
    ):
        return None
    track.slip_is_last = last
    measurement, magnitude = track.measurement, track.pgd_magnitude
    # Offsets need no peaks, but alone they are trusted only where the waves were missed.
    if measurement is None or (magnitude is None and not track.hampered):
        return None
    static, network = measurement.offsets, measurement.network
    sizes = np.hypot(*(static.offset_m / static.sigma_m)[static.settled, :2].T)
    moved_m = static.offset_m[static.settled][sizes > _MOVED_SIGMAS, :2]
    if len(moved_m) < _MIN_MOVED or (magnitude is None and not may_stand_alone(moved_m)):
        track.accept_slip(None, second)
        return None
    track.slip_second, track.slip_running = second, True
    offsets = Offsets(
        network.names, network.longitude, network.latitude, static.offset_m, static.sigma_m
    )
    source = track.source
    angles = track.origin.mechanism if track.origin else None
    return SlipJob(
        track.id,
        second,
        offsets.select(static.settled),
        Hypocenter(
            source.longitude, source.latitude, min(source.depth_km, 700), source.sigma_km or 0.0
        ),
        angles and Mechanism(angles[0], max(angles[1], 1.0), angles[2]),
        magnitude,
        bool(track.origin and track.origin.either_plane),
    )


def may_stand_alone(moved_m: Floats) -> bool:
    """Whether offsets are beyond wander, and more than a shift of all, which a far fault fits."""
    own_m = np.linalg.norm(moved_m - np.median(moved_m, axis=0), axis=1)
    return bool(np.sum(own_m > _BEYOND_WANDER_M) >= _MIN_MOVED)
