"""The network method from an anchor: the sum of its steps since, with no return to rest."""

from typing import Final

import numpy as np

from groundshift.engine.adjustment.noise import Noise, network_noise, typical_variance_m2
from groundshift.engine.solutions import SOLUTION, Flag, Method
from groundshift_streams.jit import Array, Floats, kernel
from groundshift_streams.records import Records

_LEAST_SPAN_S: Final = 0.05  # the anchor itself has a sigma too


@kernel
def _typical_m2(noises: Records[Noise], spans_s: Floats, variances_m2: Floats) -> None:
    for index in range(len(spans_s)):
        variances_m2[index] = typical_variance_m2(noises[0], spans_s[index], False)


def anchored_steps(steps: Array) -> Array:
    """One station's solutions, from its `Step`s. The first is the anchor."""
    rows = np.zeros(len(steps), SOLUTION)
    for name in ("time_ns", "velocity_m_s", "station", "orbits", "satellites"):
        rows[name] = steps[name]
    lost = np.maximum.accumulate(steps["flags"] & int(Flag.LINK_LOST))
    rows["flags"], rows["anchor_ns"] = steps["flags"] | lost | int(Flag.HELD), steps["time_ns"][:1]
    rows["method"], rows["primary"], rows["position_m"] = Method.NETWORK, True, np.nan

    def summed(name: str) -> Floats:
        sums: Floats = np.cumsum(steps[name], axis=0, dtype=np.float64)
        return sums - sums[:1]

    spans_s = np.maximum((rows["time_ns"] - rows["anchor_ns"]) * 1e-9, _LEAST_SPAN_S)
    typical_m2 = np.empty(len(rows))
    _typical_m2(network_noise(), spans_s, typical_m2)
    dilution = np.maximum(summed("exposure_s"), _LEAST_SPAN_S) / spans_s[:, None]
    rows["displacement_m"] = summed("moved_m")
    rows["sigma_m"] = np.sqrt(dilution * typical_m2[:, None] + summed("alone_m2"))
    return rows


def anchor_steps(steps: Array, at_ns: int | None, every_ns: int | None) -> Array:
    """From the last epoch up to a time, or from the first in each interval."""
    times_ns = steps["time_ns"]
    if every_ns:
        firsts = np.unique((times_ns - times_ns[:1]) // every_ns, return_index=True)[1]
    else:
        firsts = np.flatnonzero(times_ns <= (at_ns or 0))[-1:]
    parts = [anchored_steps(part) for part in np.split(steps, firsts)[1:]]
    return np.concatenate([np.zeros(0, SOLUTION), *parts])
