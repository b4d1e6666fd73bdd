"""What lasts while a station tracks a satellite."""

from typing import Annotated

from groundshift.engine.slots import SLOTS
from groundshift_streams.gnss.satellites import SYSTEM_COUNT
from groundshift_streams.jit import Array, kernel
from groundshift_streams.records import Durable, Float32, Int32, Record, Records, Starts


class Arc(Record):
    phase_m: float  # corrected residual, free of every step that the ground did not make
    level_m: float  # the same, less the estimated troposphere and reference error
    pending_m: float  # accepted correction that is still being eased in
    doubt_m: float  # a rejected correction step, which the next may take back
    swing_m: float  # the correction's change over the last minutes
    undo_m: float  # the swing of a source that proved wrong, still to be taken back
    code_offset_m: float  # running mean of code minus phase
    code_s: float
    wide_lane_cycles: float  # running mean
    wide_lane_s: float  # its span, weighted by elevation
    ionosphere_rate_m_s: Float32  # of the geometry-free phase
    noise: Float32  # variance of the increments over what the model expects
    epochs: Int32
    active: bool  # part of the displacement


class Arcs(Record):
    """A station's arcs, and what they have taught about its receiver."""

    system_noise: Annotated[Array, "f4", SYSTEM_COUNT, Starts(1.0)]  # a new arc's `noise`
    dual_ns: Durable[int]  # when both bands were last in use
    slips: Durable[int]
    outliers: Durable[int]
    clock_jumps: Durable[int]
    of: Annotated[Records[Arc], SLOTS]


@kernel
def end_arcs(arcs: Arcs) -> None:
    for slot in range(SLOTS):
        arcs.of[slot].epochs, arcs.of[slot].active = 0, False
