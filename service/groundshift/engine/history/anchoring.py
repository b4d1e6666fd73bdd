"""The paper's mode: a series that is zero at its anchor, solved from the trace."""

import math
from typing import Final

from groundshift.engine.adjustment.least_squares import Fit
from groundshift.engine.adjustment.noise import Noise
from groundshift.engine.continuity.phases import Phases
from groundshift.engine.estimators.series import Series, start_series, step_series
from groundshift.engine.history.trace import Cell, Row, read_trace, widened
from groundshift.engine.publishing import fill_solution, label_solution
from groundshift.engine.solutions import Flag, Method, Solution
from groundshift.models.vectors import as_vector, subtract
from groundshift_streams.jit import kernel
from groundshift_streams.records import Record, Records, Triple

_LINK_LOST: Final = int(Flag.LINK_LOST)
_HELD: Final = int(Flag.HELD)
_PPP_SIGMAS: Final = 1.3  # PPP changes as TPP does, and by what its filter learns meanwhile


class Anchoring(Record):
    """An anchored series in progress."""

    anchor_ns: int  # 0 until there is one
    last_ns: int
    until_ns: int  # every epoch up to this one becomes the anchor
    every_ns: int
    next_ns: int
    zero_m: Triple
    drift_m: Triple
    flags: int  # that last as long as the anchor
    series: Series
    phases: Phases
    fit: Fit


@kernel
def _takes_anchor(anchoring: Anchoring, time_ns: int) -> bool:
    if anchoring.every_ns == 0:
        return bool(time_ns <= anchoring.until_ns)
    if anchoring.anchor_ns == 0:
        anchoring.next_ns = time_ns
    if time_ns < anchoring.next_ns:
        return False
    anchoring.next_ns += (
        (time_ns - anchoring.next_ns) // anchoring.every_ns + 1
    ) * anchoring.every_ns
    return True


@kernel
def _variance_m2(anchoring: Anchoring, row: Row, ppp: bool, axis: int) -> float:
    variance_m2 = anchoring.series.variance_m2[axis] * row.calibration[axis // 2]
    return float(variance_m2 * (_PPP_SIGMAS**2 if ppp else 1.0) + anchoring.drift_m[axis] ** 2)


@kernel
def solve_anchored(
    anchorings: Records[Anchoring],
    rows: Records[Row],
    cells: Records[Cell],
    method: int,
    noise: Records[Noise],
    solutions: Records[Solution],
) -> int:
    """Zero at the anchor, then held, with no decay or detrending. Returns how many it wrote."""
    anchoring, ppp, count = anchorings[0], method == Method.PPP, 0
    series, phases = anchoring.series, anchoring.phases
    for index in range(len(rows)):
        row = rows[index]
        if ppp and math.isnan(row.ppp_m[0]):
            continue
        anchored = _takes_anchor(anchoring, row.time_ns)
        if anchored:
            anchoring.anchor_ns = anchoring.last_ns = row.time_ns
            anchoring.flags = 0
            for axis in range(3):
                anchoring.drift_m[axis] = 0.0
                anchoring.zero_m[axis] = row.ppp_m[axis] if ppp else row.origin_m[axis]
            start_series(series, widened(row.origin_m))
        elif anchoring.anchor_ns == 0:
            continue
        read_trace(phases, row, cells, (row.time_ns - anchoring.last_ns) * 1e-9)
        age_s, variometric = (
            (row.time_ns - anchoring.anchor_ns) * 1e-9,
            method == Method.VARIOMETRIC,
        )
        linked = step_series(series, phases, anchoring.fit, noise[row.grade], age_s, variometric)
        anchoring.last_ns = row.time_ns
        if not (linked or anchored):
            anchoring.flags |= _LINK_LOST
        flags = row.flags & ~_LINK_LOST | anchoring.flags | _HELD | (row.ppp_flags if ppp else 0)
        label_solution(
            solutions[count],
            series,
            row.station,
            method,
            False,
            row.time_ns,
            anchoring.anchor_ns,
            flags,
        )
        position_m = widened(row.ppp_m) if ppp else as_vector(series.position_m)
        for axis in range(3):
            anchoring.drift_m[axis] += row.drift_m_s[axis] * phases.step_s
        fill_solution(
            solutions[count],
            subtract(position_m, as_vector(anchoring.zero_m)),
            (
                _variance_m2(anchoring, row, ppp, 0),
                _variance_m2(anchoring, row, ppp, 1),
                _variance_m2(anchoring, row, ppp, 2),
            ),
            phases.velocity_m_s,
        )
        count += 1
    return count
