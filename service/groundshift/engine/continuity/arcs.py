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
    predicted_m: float  # what was added in its stead while its system was paused
    ionosphere_ns: int  # when the geometry-free phase was last seen
    ionosphere_rate_m_s: Float32  # of that phase
    ionosphere_m2: Float32  # mean square of what the rate fails to predict
    noise: Float32  # variance of the increments over what the model expects
    epochs: Int32
    active: bool  # part of the displacement


class Arcs(Record):
    """A station's arcs, and what they have taught about its receiver."""

    system_noise: Annotated[Array, "f4", SYSTEM_COUNT, Starts(1.0)]  # a new arc's `noise`
    dual_ns: Durable[int]  # when the ionosphere was last taken out
    classic: Durable[bool]  # that is so long ago that the classic method applies
    ionosphere_m2: float  # a new arc's
    speed_m_s: float  # of the antenna, when last known
    slips: Durable[int]
    outliers: Durable[int]
    clock_jumps: Durable[int]
    of: Annotated[Records[Arc], SLOTS]


@kernel
def end_arcs(arcs: Arcs) -> None:
    for slot in range(SLOTS):
        arcs.of[slot].epochs, arcs.of[slot].active = 0, False
