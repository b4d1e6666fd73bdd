"""What the engine is told, and what it tells about a station."""

from dataclasses import dataclass
from typing import Literal

from groundshift.engine.solutions import Method
from groundshift_streams.gnss.products import OceanLoading
from groundshift_streams.jit import Vector

Product = Literal["best", "broadcast"]


@dataclass(frozen=True, slots=True)
class EngineSettings:
    methods: tuple[Method, ...] = (Method.TPP,)  # the first is the default
    systems: str = "GRECJ"
    elevation_mask_deg: float = 10.0
    anchor_memory_s: float = 1800.0  # how far back an epoch can be made the anchor
    sidereal_filter: bool = False
    # The paper's schemes (section 3) degrade these on purpose.
    orbits: Product = "best"
    clocks: Product = "best"
    single_frequency: bool = False
    refine_position: bool = True  # False keeps an approximate position as it is


@dataclass(frozen=True, slots=True)
class StationSetup:
    name: str
    position_m: Vector | None = None  # ITRF, of the marker
    position_epoch_ns: int | None = None
    velocity_m_yr: Vector | None = None  # ECEF; needs the epoch
    rough_position_m: Vector | None = None  # a header's or a source table's; only a start
    antenna_offset_m: Vector = (0.0, 0.0, 0.0)  # marker to reference point: east, north, up
    antenna: str | None = None  # overrides the stream's
    ocean_loading: OceanLoading | None = None


@dataclass(frozen=True, slots=True)
class CorrectionSetup:
    """What an SSR stream's messages do not say reliably."""

    name: str
    reference_point: Literal["phase_centre", "centre_of_mass"] = "phase_centre"
    max_age_s: float = 90.0
    code_bias_sign: Literal[1, -1] = 1


@dataclass(frozen=True, slots=True)
class SkyPoint:
    satellite: str
    azimuth_deg: float
    elevation_deg: float
    used: bool


@dataclass(frozen=True, slots=True)
class NetworkReport:
    references: tuple[str, ...]  # that correct the station
    left: tuple[str, ...]  # set aside, because they move or disagree
    reason: str | None  # why none corrects it
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class StationReport:
    """A station's condition as of its last epoch."""

    reason: str | None  # in plain words, why the last epoch gave no solution
    warnings: tuple[str, ...]  # what is amiss although there are solutions
    last_epoch_ns: int | None
    last_solution_ns: int | None
    interval_s: float | None
    position_m: Vector | None  # the reference position in use
    position_source: Literal["configured", "stream", "code", "estimated"] | None
    position_sigma_m: float | None  # of an estimated position
    position_error_m: float | None  # how far the data put the station from a configured position
    satellites: int
    orbits: str | None
    corrections: str | None  # the name of the stream in use
    correction_age_s: float | None
    held_until_ns: int | None
    wet_delay_m: float | None
    antenna: str | None
    counts: dict[str, int]  # epochs, solutions, slips, outliers, clock jumps, late epochs
    offset_m: Vector = (0.0, 0.0, 0.0)  # the resting position, east, north and up
    network: NetworkReport | None = None  # with that method
