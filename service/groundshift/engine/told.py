"""What the engine was told, as kernels read it. No stage writes here."""

from enum import IntEnum
from typing import Annotated

from groundshift.engine.solutions import Method
from groundshift_streams.gnss.satellites import SYSTEM_COUNT
from groundshift_streams.jit import Array
from groundshift_streams.records import Byte, Durable, Int32, Record, Triple


class Given(IntEnum):
    """Where a station's position comes from. The values are stored."""

    NOWHERE = 0
    BY_STREAM = 1  # or by a file's header
    CONFIGURED = 2


class Monument(Record):
    """A station as its configuration and its stream describe it."""

    ecef_m: Durable[Triple]
    velocity_ecef_m_s: Triple
    epoch_ns: int
    antenna_offset_m: Durable[Triple]
    given: Durable[Byte]
    exists: bool
    antenna: Int32  # place among the receiver calibrations
    loading: Int32  # place among the ocean-loading coefficients, or -1
    changed_until_ns: Durable[int]
    start_flags: Durable[int]  # why the series began anew, for its first samples to say
    start_span_ns: Durable[int]  # for how long they do


class Options(Record):
    sin_mask: float
    methods: Annotated[Array, "u1", len(Method)]
    method_count: Int32
    systems: Annotated[Array, "u1", SYSTEM_COUNT]
    ppp: bool
    network: bool
    network_first: bool  # it is the default method, so no other series is primary
    single_frequency: bool
    refine_position: bool
