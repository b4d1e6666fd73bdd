"""How satellites point, in the IGS body axes: z to the Earth, x to the Sun's side.

Near orbit noon and midnight a low Sun asks for a faster yaw than a spacecraft can make, and each
type has its own way through. Here each is a law for the `swing`: the yaw counted from the middle
of the turn, from -90 to 90 degrees, against the orbit `angle` from that middle.

[1] Montenbruck et al. (2015), Adv. Space Res. 56, 1015-1029: axes, orbit-normal mode.
[2] Kouba (2009), GPS Solut. 13, 1-12: GPS II, IIA and IIR.
[3] Dilssner (2010), Inside GNSS 5(6), 59-64: GPS IIF.
[4] Dilssner et al. (2011), Adv. Space Res. 47, 160-171: GLONASS-M.
[5] European GNSS Service Centre, Galileo satellite metadata, section 3.
[6] Wang et al. (2018), GPS Solut. 22, 120: BeiDou-3 built by CAST.
"""

import math
from typing import Final

from groundshift.models.geodesy import EARTH_RATE_RAD_S
from groundshift.models.vectors import add_scaled, cross, dot, norm, scale, unit
from groundshift_streams.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, SYSTEM_SIZE
from groundshift_streams.jit import Vector, kernel

UNKNOWN_BLOCK: Final = 0
GPS_IIA: Final = 1
GPS_IIR: Final = 2
GPS_IIF: Final = 3
GPS_III: Final = 4
GLONASS_M: Final = 5
GALILEO_IOV: Final = 6
GALILEO_FOC: Final = 7
BEIDOU_2: Final = 8
BEIDOU_3_CAST: Final = 9
BEIDOU_3_SECM: Final = 10
QZSS_1: Final = 11
QZSS_2: Final = 12

# By the start of the ANTEX name; the first match counts.
_BLOCKS: Final = (
    ("BLOCK III", GPS_III),
    ("BLOCK IIF", GPS_IIF),
    ("BLOCK IIR", GPS_IIR),
    ("BLOCK II", GPS_IIA),
    ("GLONASS-M", GLONASS_M),
    ("GALILEO-1", GALILEO_IOV),
    ("GALILEO-2", GALILEO_FOC),
    ("BEIDOU-2", BEIDOU_2),
    ("BEIDOU-3M-CAST", BEIDOU_3_CAST),
    ("BEIDOU-3I", BEIDOU_3_CAST),
    ("BEIDOU-3M-SECM", BEIDOU_3_SECM),
    ("QZSS-2", QZSS_2),
)
_DEGREE: Final = math.pi / 180.0
_GPS_SHADOW_RAD: Final = 13.25 * _DEGREE
_GLONASS_SHADOW_RAD: Final = 14.2 * _DEGREE


def block_of(name: str) -> int:
    """The attitude law for an ANTEX satellite type such as `BLOCK IIF`."""
    if name.strip() == "QZSS":
        return QZSS_1
    return next((block for start, block in _BLOCKS if name.startswith(start)), UNKNOWN_BLOCK)


@kernel
def _nominal_rad(angle_rad: float, beta_rad: float) -> float:
    """The swing that keeps the panels square to a Sun `beta_rad` off the orbit plane."""
    return math.atan2(math.sin(angle_rad), math.tan(beta_rad))


@kernel
def _lagging_rad(angle_rad: float, beta_rad: float, top_rate: float) -> float:
    """Fall behind at the top rate (yaw per orbit angle) until the nominal swing is met [2]."""
    start_rad = -math.sqrt(max(beta_rad / top_rate - beta_rad * beta_rad, 0.0))
    nominal_rad = _nominal_rad(angle_rad, beta_rad)
    if angle_rad <= start_rad or start_rad == 0.0:
        return nominal_rad
    return min(nominal_rad, _nominal_rad(start_rad, beta_rad) + top_rate * (angle_rad - start_rad))


@kernel
def _smoothed_rad(angle_rad: float, beta_rad: float, lowest_rad: float, half_rad: float) -> float:
    """Half a cosine across the turn, where the Sun is lower than `lowest_rad` [5, 6]."""
    if beta_rad >= lowest_rad or abs(angle_rad) >= half_rad:
        return _nominal_rad(angle_rad, beta_rad)
    return _nominal_rad(half_rad, beta_rad) * math.sin(0.5 * math.pi * angle_rad / half_rad)


@kernel
def _half_shadow_rad(beta_rad: float, shadow_rad: float) -> float:
    return math.acos(min(math.cos(shadow_rad) / math.cos(beta_rad), 1.0))


@kernel
def _gps_swing(
    block: int, angle_rad: float, beta_rad: float, night: bool, orbit_rate_deg_s: float
) -> tuple[float, bool]:
    half_rad = _half_shadow_rad(beta_rad, _GPS_SHADOW_RAD) if night else 0.0
    shaded = abs(angle_rad) < half_rad
    if block == GPS_IIF and shaded:  # a steady turn from entry to exit [3]
        return _nominal_rad(half_rad, beta_rad) * angle_rad / half_rad, True
    top_rate = (0.2 if block == GPS_IIR else 0.11) / orbit_rate_deg_s
    if block == GPS_IIF and night:
        return _nominal_rad(angle_rad, beta_rad), True
    swing_rad = _lagging_rad(angle_rad, beta_rad, top_rate)
    if block == GPS_IIR:
        return swing_rad, True
    turning = -6.0 * _DEGREE < angle_rad < 16.0 * _DEGREE
    if block == GPS_IIF:  # its yaw bias can reverse a noon turn
        return swing_rad, not (turning and beta_rad < _DEGREE)
    if block == GPS_IIA and half_rad > 0.0:  # it spins in shadow, and needs 30 minutes to recover
        return swing_rad, not -half_rad < angle_rad < half_rad + 15.0 * _DEGREE
    if block == UNKNOWN_BLOCK and shaded:  # above this the types differ by under 15 degrees
        return swing_rad, beta_rad > 6.0 * _DEGREE
    return swing_rad, not (turning and beta_rad < 4.0 * _DEGREE)


@kernel
def _glonass_swing_rad(angle_rad: float, beta_rad: float, night: bool, top_rate: float) -> float:
    """At the top rate: from shadow entry to the exit yaw, or evenly about noon [4]."""
    half_rad = _half_shadow_rad(beta_rad, _GLONASS_SHADOW_RAD) if night else 0.0
    if abs(angle_rad) < half_rad:
        exit_rad = _nominal_rad(half_rad, beta_rad)
        return min(top_rate * (angle_rad + half_rad) - exit_rad, exit_rad)
    size_rad = min(abs(_nominal_rad(angle_rad, beta_rad)), top_rate * abs(angle_rad))
    return math.copysign(size_rad, angle_rad)


@kernel
def _swing(
    block: int, system: int, angle_rad: float, beta_rad: float, night: bool, orbit_rate_deg_s: float
) -> tuple[float, bool]:
    if system == GPS:
        return _gps_swing(block, angle_rad, beta_rad, night, orbit_rate_deg_s)
    if system == GLONASS:
        swing_rad = _glonass_swing_rad(angle_rad, beta_rad, night, 0.25 / orbit_rate_deg_s)
        near = abs(angle_rad) < (_GLONASS_SHADOW_RAD if night else 6.0 * _DEGREE)
        differs = near and beta_rad < (_GLONASS_SHADOW_RAD if night else 2.0 * _DEGREE)
        return swing_rad, block == GLONASS_M or not differs
    if block == GALILEO_IOV and beta_rad < 2.0 * _DEGREE and abs(angle_rad) < 15.0 * _DEGREE:
        blend = 0.5 + 0.5 * math.cos(math.pi * math.sin(angle_rad) / math.sin(15.0 * _DEGREE))
        return _nominal_rad(angle_rad, beta_rad + blend * (2.0 * _DEGREE - beta_rad)), True
    if block == GALILEO_IOV:
        return _nominal_rad(angle_rad, beta_rad), True
    if system == GALILEO:
        return _smoothed_rad(angle_rad, beta_rad, 4.1 * _DEGREE, 10.0 * _DEGREE), True
    if block == BEIDOU_3_SECM:  # it steers as if the Sun were never lower than this
        return _nominal_rad(angle_rad, max(beta_rad, 3.0 * _DEGREE)), beta_rad > 0.2 * _DEGREE
    if system == BEIDOU:
        swing_rad = _smoothed_rad(angle_rad, beta_rad, 3.0 * _DEGREE, 6.0 * _DEGREE)
        differs = beta_rad < 3.0 * _DEGREE and abs(angle_rad) < 10.0 * _DEGREE
        return swing_rad, block == BEIDOU_3_CAST or not differs
    differs = beta_rad < 5.0 * _DEGREE and abs(angle_rad) < 10.0 * _DEGREE
    return _nominal_rad(angle_rad, beta_rad), not differs


@kernel
def body_axes(
    block: int, satellite: int, position_m: Vector, velocity_m_s: Vector, sun_m: Vector
) -> tuple[Vector, Vector, Vector, bool]:
    """The x, y and z axes in ECEF, and whether the yaw can be relied on.

    An unknown block is unreliable wherever its system's types differ much.
    """
    inertial_m_s = add_scaled(velocity_m_s, (-position_m[1], position_m[0], 0.0), EARTH_RATE_RAD_S)
    momentum = cross(position_m, inertial_m_s)
    radial, normal, sun = unit(position_m), unit(momentum), unit(sun_m)
    along, down = cross(normal, radial), scale(radial, -1.0)
    system = satellite // SYSTEM_SIZE
    beta_rad = math.asin(min(abs(dot(sun, normal)), 1.0))

    geostationary = normal[2] > math.cos(15.0 * _DEGREE)
    # These types leave yaw steering at a Sun angle that operators choose, give or take [1].
    switch_rad = 20.0 * _DEGREE if block == QZSS_1 else 4.0 * _DEGREE
    switches = block in (QZSS_1, BEIDOU_2)
    if geostationary or (switches and beta_rad < switch_rad):
        x = along if system == BEIDOU else scale(along, -1.0)
        settled = geostationary or (block == QZSS_1 and beta_rad < 0.85 * switch_rad)
        return x, cross(down, x), down, settled

    night = dot(sun, radial) < 0.0
    side = 1.0 if night else -1.0
    angle_rad = math.atan2(side * dot(sun, along), abs(dot(sun, radial)))
    orbit_rate_deg_s = norm(momentum) / dot(position_m, position_m) / _DEGREE
    swing_rad, reliable = _swing(block, system, angle_rad, beta_rad, night, orbit_rate_deg_s)
    # With the Sun in the orbit plane, the turn may go either way.
    either_way = beta_rad < 0.1 * _DEGREE and abs(angle_rad) < 15.0 * _DEGREE
    about_to_switch = switches and beta_rad < 1.15 * switch_rad
    sunward = math.copysign(math.cos(swing_rad), dot(sun, normal))
    x = add_scaled(scale(along, side * math.sin(swing_rad)), normal, sunward)
    return x, cross(down, x), down, reliable and not either_way and not about_to_switch
