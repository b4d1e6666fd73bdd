"""What receivers measure: the path, both clocks, the atmosphere, multipath and noise."""

import math
from typing import Final

import numpy as np

from groundshift.models.attitude import UNKNOWN_BLOCK, body_axes
from groundshift.models.broadcast import acceleration_m_s2, broadcast_state
from groundshift.models.geodesy import geodetic, local_axes
from groundshift.models.ranging import geometric_range_m
from groundshift.models.sky import sun_moon_m
from groundshift.models.tides import pole_tide_m, solid_tide_m
from groundshift.models.troposphere import mapping, site_troposphere
from groundshift.models.vectors import add, add_scaled, as_vector, combine, dot, norm, subtract
from groundshift.models.windup import wind_up_cycles
from groundshift.simulate.noise import subkey, wander, white
from groundshift_streams.gnss.satellites import SYSTEM_SIZE
from groundshift_streams.gnss.signals import LIGHT_SPEED_M_S, signal_code
from groundshift_streams.gnss.timescales import DAY_S, SECOND_NS
from groundshift_streams.jit import Array, Floats, Record, Vector, kernel

SIGNALS: Final = np.array(
    [
        [signal_code(name) for name in pair.split()]
        for pair in ("1C 2W", "1C 2C", "1C 5Q", "2I 6I", "1C 2L")
    ]
)

SETTINGS: Final = np.dtype(
    [
        ("seed", "i8"),
        ("bands", "i8"),
        ("phase_m", "f8"),
        ("code_m", "f8"),
        ("multipath_m", "f8"),
        ("wet_delay_m", "f8"),
        ("satellite_clock_m", "f8"),
        ("ionosphere_tecu", "f8"),
    ]
)
# A satellite as of the epoch being observed.
TRANSMITTER: Final = np.dtype(
    [
        ("satellite", "i8"),
        ("channel", "i8"),
        ("wavelengths_m", "f8", 2),
        ("position_m", "f8", 3),
        ("velocity_m_s", "f8", 3),
        ("acceleration_m_s2", "f8", 3),
        ("x_axis", "f8", 3),
        ("y_axis", "f8", 3),
        ("clock_m", "f8"),
        ("clock_rate_m_s", "f8"),
    ]
)
RECEIVER: Final = np.dtype(
    [
        ("key", "i8"),
        ("position_m", "f8", 3),
        ("clock_step_s", "f8"),
        ("silent_until_ns", "i8"),
        ("weather_ns", "i8"),
        ("troposphere", "f8", 6),
    ]
)
# One receiver's hold on one satellite. It is not tracked while `locked_ns` is zero.
TRACK: Final = np.dtype([("locked_ns", "i8"), ("cycles", "f8", 2), ("wind_up_cycles", "f8")])

_LIGHT_TIME_S: Final = 0.08
_SIN_MASK: Final = math.sin(math.radians(5.0))
_WEATHER_INTERVAL_NS: Final = 600 * SECOND_NS
_SHELL_HEIGHT_M: Final = 350e3
_DELAY_PER_TECU_AND_SQUARE_M: Final = 40.3e16 / LIGHT_SPEED_M_S**2
_CLOCK_KEY: Final = 1000


@kernel
def clock_wander_m(seed: int, satellite: int, time_ns: int) -> float:
    """A satellite clock's departure from a straight line, for a wander of 1 m in a minute."""
    key = subkey(subkey(seed, _CLOCK_KEY), satellite)
    slow = 3.0 * wander(key, time_ns, 900.0) + 0.7 * wander(key + 1, time_ns, 90.0)
    return slow + 0.1 * wander(key + 2, time_ns, 8.0)


@kernel
def _store(array: Floats, vector: Vector) -> None:
    array[0], array[1], array[2] = vector


@kernel
def _fly(transmitter: Record, truth: Record, sun_m: Vector, time_ns: int, settings: Record) -> None:
    position_m, velocity_m_s, clock_s, clock_rate = broadcast_state(truth, time_ns, -_LIGHT_TIME_S)
    x, y, _, _ = body_axes(UNKNOWN_BLOCK, transmitter.satellite, position_m, velocity_m_s, sun_m)
    _store(transmitter.position_m, position_m)
    _store(transmitter.velocity_m_s, velocity_m_s)
    _store(transmitter.acceleration_m_s2, acceleration_m_s2(position_m, velocity_m_s))
    _store(transmitter.x_axis, x)
    _store(transmitter.y_axis, y)
    wander_m = clock_wander_m(settings.seed, transmitter.satellite, time_ns)
    transmitter.clock_m = clock_s * LIGHT_SPEED_M_S + settings.satellite_clock_m * wander_m
    transmitter.clock_rate_m_s = clock_rate * LIGHT_SPEED_M_S


@kernel
def _path(transmitter: Record, antenna_m: Vector, receiver_clock_s: float) -> tuple[float, Vector]:
    """Range less the satellite's clock, and the line of sight, by iterating on the light time."""
    position_m = as_vector(transmitter.position_m)
    range_m, line_of_sight, later_s = norm(subtract(position_m, antenna_m)), position_m, 0.0
    for _ in range(2):
        later_s = _LIGHT_TIME_S - receiver_clock_s - range_m / LIGHT_SPEED_M_S
        mean_velocity_m_s = add_scaled(
            as_vector(transmitter.velocity_m_s),
            as_vector(transmitter.acceleration_m_s2),
            0.5 * later_s,
        )
        sent_from_m = add_scaled(position_m, mean_velocity_m_s, later_s)
        range_m, line_of_sight = geometric_range_m(sent_from_m, antenna_m)
    return range_m - transmitter.clock_m - transmitter.clock_rate_m_s * later_s, line_of_sight


@kernel
def _slant_ionosphere(
    antenna_m: Vector, line_of_sight: Vector, sin_elevation: float, daylight: float, time_ns: int
) -> float:
    """Electron content over its daily mean: a thin shell, with a wave travelling through it."""
    obliquity = 1.0 / math.sqrt(1.0 - 0.8987 * (1.0 - sin_elevation * sin_elevation))
    pierce_m = add_scaled(antenna_m, line_of_sight, _SHELL_HEIGHT_M * obliquity)
    wave_turns = (pierce_m[0] + pierce_m[2]) / 400e3 + time_ns / (1500.0 * SECOND_NS) % 1.0
    return obliquity * (1.0 + 0.5 * daylight + 0.01 * math.sin(math.tau * wave_turns))


@kernel
def _multipath(key: int, line_of_sight_enu: Vector, wavelength_m: float) -> float:
    """A reflection off the ground and one off a wall, of about unit variance at the horizon."""
    ground_m = (3.0 + (key & 255) / 128.0) * line_of_sight_enu[2]
    wall_m = 5.0 * line_of_sight_enu[0] + ((key >> 8) & 255) / 32.0 * line_of_sight_enu[1]
    per_m = math.tau / wavelength_m
    return (math.sin(per_m * ground_m) + math.sin(per_m * wall_m)) * (
        1.0 - 0.7 * line_of_sight_enu[2]
    )


@kernel
def _observe_station(
    receiver: Record,
    tracks: Array,
    transmitters: Array,
    displacement_m: Vector,
    sun_m: Vector,
    moon_m: Vector,
    time_ns: int,
    settings: Record,
    rows: Array,
) -> int:
    key, resting_m = receiver.key, as_vector(receiver.position_m)
    latitude_rad, longitude_rad, height_m = geodetic(resting_m)
    east, north, up = axes = local_axes(latitude_rad, longitude_rad)
    moved_m = combine(axes, add(displacement_m, pole_tide_m(latitude_rad, longitude_rad, time_ns)))
    antenna_m = add(add(resting_m, moved_m), solid_tide_m(resting_m, sun_m, moon_m, time_ns))
    weather_ns = time_ns - time_ns % _WEATHER_INTERVAL_NS
    site = receiver.troposphere
    if receiver.weather_ns != weather_ns:
        receiver.weather_ns = weather_ns
        for index, term in enumerate(
            site_troposphere(latitude_rad, longitude_rad, height_m, weather_ns)
        ):
            site[index] = term
    humidity = wander(key + 1, time_ns, 43_200.0) + 0.07 * wander(key + 2, time_ns, 1200.0)
    wet_m = site[1] + settings.wet_delay_m * humidity
    clock_s = receiver.clock_step_s + 1e-4 * white(key, 0) + 2e-8 * wander(key + 3, time_ns, 100.0)
    daylight = -math.cos(math.tau * (time_ns / (DAY_S * SECOND_NS) - 0.08) + longitude_rad)

    count = 0
    for index in range(len(transmitters)):
        transmitter, track = transmitters[index], tracks[index]
        towards_m = subtract(as_vector(transmitter.position_m), antenna_m)
        if dot(towards_m, up) < _SIN_MASK * norm(towards_m):
            track.locked_ns = 0
            continue
        path_m, line_of_sight = _path(transmitter, antenna_m, clock_s)
        line_of_sight_enu = (
            dot(line_of_sight, east),
            dot(line_of_sight, north),
            dot(line_of_sight, up),
        )
        system, sine = transmitter.satellite // SYSTEM_SIZE, line_of_sight_enu[2]
        track_key = subkey(key, transmitter.satellite)
        epoch_key = subkey(track_key, time_ns)
        if track.locked_ns == 0:
            track.locked_ns, track.wind_up_cycles = time_ns, 0.0
            for band in range(2):
                track.cycles[band] = math.floor(100.0 * white(epoch_key, 4 + band))
        body_x, body_y = as_vector(transmitter.x_axis), as_vector(transmitter.y_axis)
        turns = wind_up_cycles(body_x, body_y, line_of_sight, east, north, track.wind_up_cycles)
        track.wind_up_cycles = turns

        hydrostatic, wet = mapping(sine, site[2], site[3], site[4], site[5])
        turbulence_m = 0.02 * settings.wet_delay_m * wander(track_key, time_ns, 150.0)
        path_m += hydrostatic * site[0] + wet * (wet_m + turbulence_m)
        path_m += clock_s * LIGHT_SPEED_M_S + 3.0 * white(key + 4, system) * min(system, 1)
        content = _slant_ionosphere(antenna_m, line_of_sight, sine, daylight, time_ns)
        content *= settings.ionosphere_tecu * _DELAY_PER_TECU_AND_SQUARE_M
        faintness = 0.5 + 0.5 / sine
        for band in range(settings.bands):
            wavelength_m = transmitter.wavelengths_m[band]
            ionosphere_m = content * wavelength_m * wavelength_m
            echo_m = settings.multipath_m * _multipath(key, line_of_sight_enu, wavelength_m)
            code_noise_m = faintness * settings.code_m * white(epoch_key, band)
            phase_noise_m = faintness * settings.phase_m * white(epoch_key, 2 + band)
            row = rows[count]
            row.code_m = path_m + ionosphere_m + 100.0 * echo_m + code_noise_m
            row.phase_m = path_m - ionosphere_m + echo_m + phase_noise_m
            row.phase_m += wavelength_m * (track.cycles[band] + turns)
            row.rate_m_s = dot(line_of_sight, as_vector(transmitter.velocity_m_s))
            row.cn0_dbhz = 34.0 + 17.0 * math.sqrt(sine) - 3.0 * band
            row.lock_s = (time_ns - track.locked_ns) / SECOND_NS
            row.satellite, row.signal = transmitter.satellite, SIGNALS[system, band]
            row.flags, row.glonass_channel = 0, transmitter.channel
            count += 1
    return count


@kernel
def observe(
    receivers: Array,
    tracks: Array,
    transmitters: Array,
    truth: Array,
    sky: Record,
    times_ns: Array,
    displacements_m: Floats,
    settings: Record,
    epochs: Array,
    rows: Array,
) -> tuple[int, int]:
    """Fill EPOCH and OBSERVATION arrays for all stations at these times; give both counts."""
    epoch_count = row_count = 0
    for step, time_ns in enumerate(times_ns):
        sun_m, moon_m = sun_moon_m(sky, time_ns)
        for index in range(len(transmitters)):
            _fly(transmitters[index], truth[index], sun_m, time_ns, settings)
        for station in range(len(receivers)):
            count = _observe_station(
                receivers[station],
                tracks[station],
                transmitters,
                as_vector(displacements_m[step, station]),
                sun_m,
                moon_m,
                time_ns,
                settings,
                rows[row_count:],
            )
            if time_ns >= receivers[station].silent_until_ns:
                epoch = epochs[epoch_count]
                epoch.time_ns, epoch.stream = time_ns, station
                epoch.first, epoch.count = row_count, count
                epoch_count, row_count = epoch_count + 1, row_count + count
    return epoch_count, row_count
