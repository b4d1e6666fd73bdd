"""What an older checkpoint lacks, made from what it has."""

from typing import Final

import numpy as np

from groundshift.engine.reference.holds import HoldState

_VARIANCE_M2: Final = 0.02**2  # a series' wander in a hold, with corrections; the audit checks it


def resume_hold(station: np.void) -> None:
    """Without a path, the series' own change since the anchor is what the ground has made."""
    hold, solved_ns = station["hold"], station["timing"]["solved_ns"]
    if hold["state"] == HoldState.QUIET or station["live"]["path"]["now"]["time_ns"]:
        return
    moved_m = station["live"]["tpp"]["position_m"] - hold["before_m"]
    hold["anchor"]["time_ns"], hold["anchor"]["moved_m"] = hold["anchor_ns"], -moved_m
    hold["evidence"], episodes = np.inf, hold["episodes"]
    episodes["latest"]["time_ns"] = solved_ns
    episodes["moved_m"], episodes["variance_m2"] = moved_m, _VARIANCE_M2
