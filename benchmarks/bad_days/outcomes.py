"""What came of a bad day, and whether that is good enough."""

import math
from dataclasses import dataclass

import numpy as np

from benchmarks.bad_days.days import Day
from groundshift.quake.event import Event

_OF_THE_CLEAN_RUN = 0.2
_OF_THE_CATALOGUE = 0.3
_SIZED_THROUGH_BLACKOUTS = 7.0  # smaller earthquakes leave hardly any offsets
_LATER_S = 3.0


@dataclass(frozen=True)
class Outcome:
    """Of the largest event. NaN is what it lacks."""

    events: int  # that were ever published, merged ones too
    declared_s: float = math.nan
    error_km: float = math.nan
    magnitude: float = math.nan
    fall: float = 0.0  # the largest, from an earlier update to a later one

    @classmethod
    def of(cls, day: Day, updates: list[Event]) -> "Outcome":
        counted = {each.id for each in updates if each.magnitude or each.outside_id != "foreshock"}
        last = {each.id: each for each in updates if each.id in counted}
        if not last:
            return cls(0)
        event = max(last.values(), key=lambda each: (each.status != "merged", each.magnitude or 0))
        own = [each for each in updates if each.id == event.id]
        sizes = np.array([each.magnitude or 0 for each in own])
        detected = (day.earthquake.after_s(each.time) for each in own if each.detected)
        return cls(
            len(last) + (event.outside_id == "foreshock"),
            next(detected, math.nan),
            day.earthquake.error_km(event),
            event.magnitude or math.nan,
            float(np.max(np.maximum.accumulate(sizes) - sizes)),
        )

    def misses(self, fault: str, clean: "Outcome", catalogue: float) -> list[str]:
        misses = [f"{self.events} events"] if self.events > 1 else []
        if fault.startswith("blackout"):
            close = abs(self.magnitude - catalogue) <= _OF_THE_CATALOGUE
            if catalogue >= _SIZED_THROUGH_BLACKOUTS and not close:
                misses.append(f"M{self.magnitude:.2f} for the catalogue's {catalogue}")
            return misses
        if not abs(self.magnitude - clean.magnitude) <= _OF_THE_CLEAN_RUN:
            misses.append(f"M{self.magnitude:.2f} for the clean run's {clean.magnitude:.2f}")
        if fault in ("dying", "link_lost") and self.fall > clean.fall + _OF_THE_CLEAN_RUN:
            misses.append(f"fell by {self.fall:.2f}, and the clean run by {clean.fall:.2f}")
        if fault == "late_far" and not self.declared_s <= clean.declared_s + _LATER_S:
            misses.append(f"declared at {self.declared_s:.0f} s, not {clean.declared_s:.0f}")
        return misses
