"""Recorded displacements through the analyst, second by second, using only the past."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Final

import numpy as np

from groundshift.quake.analyst import Analyst
from groundshift.quake.event import Event, EventDetail
from groundshift.quake.laws import DEFAULT_LAW, PgdLaw
from groundshift.quake.origins import Origin
from groundshift.quake.samples import seconds_of
from groundshift.quake.slip.model import SlipModel
from groundshift.quake.slip.settings import SlipSettings
from groundshift.quake.tracking.detail import describe
from groundshift_streams.gnss.timescales import SECOND_NS
from groundshift_streams.jit import Array

_BREAK_S: Final = 600  # a gap this long ends the running events, as the end of the data does


@dataclass(slots=True)
class Replay:
    updates: list[Event] = field(default_factory=list)  # in the order issued
    details: dict[str, EventDetail] = field(default_factory=dict)  # by event id, as they ended
    models: dict[str, SlipModel | None] = field(default_factory=dict)

    @property
    def events(self) -> list[Event]:
        """The last update of each event."""
        return list({update.id: update for update in self.updates}.values())


def replay(
    samples: Array,
    places: Mapping[str, tuple[float, float]],
    origins: Sequence[Origin] = (),
    *,
    law: PgdLaw = DEFAULT_LAW,
    slip: SlipSettings | None = None,
    on_progress: Callable[[float], object] = lambda share: None,
) -> Replay:
    """Each origin is handed in at its own time. Without `slip` settings nothing is inverted."""
    analyst, result = Analyst(places, law), Replay()
    samples = samples[np.argsort(samples["time_ns"], kind="stable")]
    seconds, starts = np.unique(seconds_of(samples), return_index=True)
    ends = [*starts[1:], len(samples)]
    at_break = np.append(np.diff(seconds) > _BREAK_S, True).tolist()
    coming = sorted(origins, key=lambda origin: origin.time_ns)
    for index, second in enumerate(seconds.tolist()):
        analyst.advance(second, samples[starts[index] : ends[index]])
        while coming and coming[0].time_ns <= second * SECOND_NS:
            analyst.add_origin(coming.pop(0))
        for job in analyst.slip_jobs(last=at_break[index]):
            analyst.accept_slip(job, job.run(slip) if slip else None)
        for update in analyst.updates():
            result.updates.append(update)
            if update.status != "active":
                track = analyst.tracks[update.id]
                result.details[update.id] = describe(track) or EventDetail(event=update)
                result.models[update.id] = track.slip_model if update.slip else None
        on_progress((index + 1) / len(seconds))
    return result
