"""What a stream or a file says about its station."""

from dataclasses import dataclass
from typing import Literal

HeaderEvent = Literal["moving", "new_site", "changed"]  # RINEX's epoch flags 2, 3, and 4 or 5


@dataclass(frozen=True, slots=True)
class StationPosition:
    """RTCM 1005 or 1006. The position is already the antenna reference point."""

    position_m: tuple[float, float, float]
    antenna_height_m: float | None = None
    physical: bool = True  # False for a virtual reference station


@dataclass(frozen=True, slots=True)
class StationEquipment:
    """RTCM 1007, 1008 or 1033. None is a field that the message does not have."""

    antenna: str  # inner spaces kept: the radome is columns 17 to 20
    antenna_serial: str | None = None
    receiver: str | None = None
    firmware: str | None = None
    receiver_serial: str | None = None


@dataclass(frozen=True, slots=True)
class StationHeader:
    """A RINEX header, at the top of its file or as an event among the epochs has left it."""

    marker: str
    antenna: str
    antenna_serial: str
    position_m: tuple[float, float, float] | None  # of the marker; rough at best
    antenna_offset_m: tuple[float, float, float]  # east, north, up
    event: HeaderEvent | None = None


@dataclass(frozen=True, slots=True)
class StationClock:
    """RTCM 1013: the only message that carries a full date."""

    time_ns: int
    leap_seconds: int | None


@dataclass(frozen=True, slots=True)
class GlonassBiases:
    """RTCM 1230: code-phase biases by signal."""

    aligned: bool
    biases_m: tuple[tuple[int, float], ...]
