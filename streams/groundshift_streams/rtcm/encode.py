"""Ephemerides, corrections and station messages as RTCM 3 frames.

Values are rounded to their fields. One that does not fit is a ValueError.
"""

import bisect
import dataclasses
import math
from collections.abc import Iterable, Iterator
from typing import Final

from groundshift_streams.gnss.corrections import Corrections, SignalBias
from groundshift_streams.gnss.ephemerides import (
    Ephemeris,
    GlonassEphemeris,
    KeplerEphemeris,
    Navigation,
)
from groundshift_streams.gnss.satellites import BEIDOU, GALILEO, GLONASS, SYSTEM_SIZE
from groundshift_streams.gnss.signals import UNKNOWN_CHANNEL
from groundshift_streams.gnss.stations import StationClock, StationEquipment, StationPosition
from groundshift_streams.gnss.timescales import (
    BEIDOU_BEHIND_GPS_S,
    DAY_S,
    SECOND_NS,
    WEEK_S,
    leap_seconds,
)
from groundshift_streams.rtcm import ssr, stations
from groundshift_streams.rtcm.ephemerides import (
    DAY_NS,
    GLONASS_CYCLE_DAYS,
    GLONASS_FIRST_CYCLE_NS,
    GLONASS_LAYOUT,
    KEPLER_FORMATS,
    WEEK_NS,
    to_moscow_time,
)
from groundshift_streams.rtcm.fields import Layout, Writer, signed, spare, unsigned
from groundshift_streams.rtcm.framing import MAX_PAYLOAD_BYTES, frame
from groundshift_streams.rtcm.message_types import GLONASS_EPHEMERIS, IGS_SSR
from groundshift_streams.rtcm.msm import CHANNEL_OFFSET
from groundshift_streams.rtcm.signal_ids import IGS_SSR_SIGNALS, RTCM_SSR_SIGNALS
from groundshift_streams.rtcm.ssr import Kind, Values

_KEPLER_TYPES: Final = {(f.system, f.navigation): number for number, f in KEPLER_FORMATS.items()}
_RTCM_TYPES: Final = {identity: number for number, identity in ssr.RTCM_KINDS.items()}
_IGS_SUBTYPES: Final = {identity: number for number, identity in ssr.IGS_KINDS.items()}
_IGS_VERSION: Final = 1
_USUAL_SISA: Final = 107
_MAX_SATELLITES: Final = 63

_POSITION: Final = Layout(
    spare(6), unsigned("systems", 3), unsigned("virtual", 1), signed("x_m", 38, 1e-4), spare(2),
    signed("y_m", 38, 1e-4), spare(2), signed("z_m", 38, 1e-4),
)  # fmt: skip
_HEIGHT: Final = Layout(unsigned("height_m", 16, 1e-4))
_CLOCK: Final = Layout(unsigned("mjd", 16), unsigned("second", 17), spare(5), unsigned("leaps", 8))
_BIAS: Final = Layout(signed("bias_m", 16, 0.02))


def _kepler(ephemeris: KeplerEphemeris) -> Writer:
    system, slot = divmod(ephemeris.satellite, SYSTEM_SIZE)
    navigation = ephemeris.navigation
    if system == GALILEO and navigation == Navigation.LEGACY:
        navigation = Navigation.INAV
    number = _KEPLER_TYPES[system, navigation]
    form = KEPLER_FORMATS[number]
    widths = {field.name: field.width for field in form.layout.fields}
    week, toe_ns = divmod(ephemeris.toe_ns - form.week_start_ns, WEEK_NS)
    values = dataclasses.asdict(ephemeris) | {
        "number": slot + 1,
        "week": week % 2 ** widths["week"],
        "toe_s": toe_ns / SECOND_NS,
        "toc_s": (ephemeris.toc_ns - form.week_start_ns) % WEEK_NS / SECOND_NS,
        "iod": ephemeris.iod % 2 ** widths["iod"],
        "iodc": ephemeris.iod,
        "accuracy": _USUAL_SISA if system == GALILEO else 0,
        "delay_s": ephemeris.group_delays_s[0],
        "second_delay_s": ephemeris.group_delays_s[1],
        "health": 0 if ephemeris.healthy else 2 ** widths["health"] - 1,
    }
    for name, width, _, unit in form.layout.fields:
        if width == 32 and name.endswith("_rad"):
            values[name] = ((round(values[name] / unit) + 2**31) % 2**32 - 2**31) * unit
    writer = Writer(number)
    writer.write(form.layout, values)
    return writer


def _glonass(ephemeris: GlonassEphemeris) -> Writer:
    days, of_day_ns = divmod(to_moscow_time(ephemeris.toe_ns) - GLONASS_FIRST_CYCLE_NS, DAY_NS)
    minutes = of_day_ns // (60 * SECOND_NS)
    known = ephemeris.channel != UNKNOWN_CHANNEL
    values: Values = {
        "number": ephemeris.satellite % SYSTEM_SIZE + 1,
        "channel": ephemeris.channel + CHANNEL_OFFSET if known else 31,
        "hour": minutes // 60,
        "minute": minutes % 60,
        "health": not ephemeris.healthy,
        "iod": of_day_ns / (900 * SECOND_NS),
        "clock_rate": ephemeris.clock_rate,
        "tau_s": -ephemeris.clock_s,
        "day": days % GLONASS_CYCLE_DAYS + 1,
    }
    for index, axis in enumerate("xyz"):
        values[f"{axis}_m"] = ephemeris.position_m[index]
        values[f"{axis}_m_s"] = ephemeris.velocity_m_s[index]
        values[f"{axis}_m_s2"] = ephemeris.acceleration_m_s2[index]
    writer = Writer(GLONASS_EPHEMERIS)
    writer.write(GLONASS_LAYOUT, values)
    return writer


def encode_ephemeris(ephemeris: Ephemeris) -> bytes:
    writer = _glonass(ephemeris) if isinstance(ephemeris, GlonassEphemeris) else _kepler(ephemeris)
    return frame(writer.payload())


def _bias_rows(biases: Iterable[SignalBias], signals: tuple[int, ...]) -> list[Values]:
    by_satellite: dict[int, list[Values]] = {}
    for bias in biases:
        if bias.signal in signals:
            row = bias._asdict() | {"signal": signals.index(bias.signal)}
            by_satellite.setdefault(bias.satellite, []).append(row)
    return [
        {"satellite": satellite, "biases": len(rows), "rows": rows}
        for satellite, rows in by_satellite.items()
    ]


def _accuracy_index(accuracy_m: float) -> int:
    if math.isnan(accuracy_m):
        return 0
    return bisect.bisect_left(ssr.ACCURACIES_M, accuracy_m, 1, len(ssr.ACCURACIES_M) - 1)


def _rows_by_kind(corrections: Corrections, igs: bool) -> dict[Kind, list[Values]]:
    names = ("radial_m", "along_m", "cross_m", "radial_m_s", "along_m_s", "cross_m_s")
    iods = 1024 if corrections.system == GALILEO and not igs else 256
    orbits: list[Values] = [
        {"satellite": orbit.satellite, "iod": orbit.iod % iods}
        | dict(zip(names, (*orbit.offset_m, *orbit.rate_m_s), strict=True))
        for orbit in corrections.orbits
    ]
    clocks = [clock._asdict() for clock in corrections.clocks]
    rows = {Kind.ORBIT: orbits, Kind.CLOCK: clocks}
    if [row["satellite"] for row in orbits] == [row["satellite"] for row in clocks]:
        rows = {Kind.COMBINED: [a | b for a, b in zip(orbits, clocks, strict=True)]}
    signals = (IGS_SSR_SIGNALS if igs else RTCM_SSR_SIGNALS)[corrections.system]
    return rows | {
        Kind.HIGH_RATE_CLOCK: [value._asdict() for value in corrections.high_rate_clocks],
        Kind.ACCURACY: [
            {"satellite": satellite, "accuracy": _accuracy_index(accuracy_m)}
            for satellite, accuracy_m in corrections.accuracies
        ],
        Kind.CODE_BIAS: _bias_rows(corrections.code_biases, signals),
        Kind.PHASE_BIAS: _bias_rows(corrections.phase_biases, signals),
    }


def _epoch_s(corrections: Corrections, igs: bool) -> int:
    if corrections.system == GLONASS and not igs:
        return to_moscow_time(corrections.time_ns) // SECOND_NS % DAY_S
    behind_s = BEIDOU_BEHIND_GPS_S if corrections.system == BEIDOU and not igs else 0
    return (corrections.time_ns // SECOND_NS - behind_s) % WEEK_S


def _ssr_frames(
    corrections: Corrections, kind: Kind, rows: list[Values], igs: bool
) -> Iterator[bytes]:
    form = ssr.formats(corrections.system, kind, igs)[0]
    bias_bits = form.bias.width * max(row["biases"] for row in rows) if form.bias else 0
    room_bits = 8 * MAX_PAYLOAD_BYTES - 23 - form.header.width
    per_message = min(room_bits // (form.satellite.width + bias_bits), _MAX_SATELLITES)
    for first in range(0, len(rows), per_message):
        part = rows[first : first + per_message]
        writer = Writer(IGS_SSR if igs else _RTCM_TYPES[corrections.system, kind])
        if igs:
            writer.put(3, _IGS_VERSION)
            writer.put(8, _IGS_SUBTYPES[corrections.system, kind])
        header = {
            "epoch_s": _epoch_s(corrections, igs),
            "interval": bisect.bisect_left(ssr.INTERVALS_S, corrections.interval_s),
            "more": corrections.more or first + per_message < len(rows),
            "iod_ssr": corrections.iod_ssr,
            "provider": corrections.provider,
            "solution": corrections.solution,
            "count": len(part),
        }
        writer.write(form.header, header)
        for row in part:
            writer.write(form.satellite, row | {"number": row["satellite"] % SYSTEM_SIZE + 1})
            if form.bias:
                for bias in row["rows"]:
                    writer.write(form.bias, bias)
        yield frame(writer.payload())


def encode_corrections(corrections: Corrections, *, igs: bool = False) -> bytes:
    """Messages for each field that is filled; combined, if orbits and clocks go together."""
    return b"".join(
        message
        for kind, rows in _rows_by_kind(corrections, igs).items()
        if rows
        for message in _ssr_frames(corrections, kind, rows, igs)
    )


def _station_writer(number: int, station_id: int) -> Writer:
    writer = Writer(number)
    writer.put(12, station_id)
    return writer


def _equipment(message: StationEquipment, station_id: int) -> Writer:
    texts = [message.antenna_serial, message.receiver, message.firmware, message.receiver_serial]
    if texts[1:] == [None] * 3:
        texts = [] if message.antenna_serial is None else texts[:1]
    writer = _station_writer({0: 1007, 1: 1008, 4: 1033}[len(texts)], station_id)
    writer.text(message.antenna)
    writer.put(8, 0)
    for text in texts:
        writer.text(text or "")
    return writer


def encode_station(message: stations.StationMessage, *, station_id: int = 0) -> bytes:
    if isinstance(message, StationPosition):
        writer = _station_writer(1005 if message.antenna_height_m is None else 1006, station_id)
        values = dict(zip(("x_m", "y_m", "z_m"), message.position_m, strict=True))
        writer.write(_POSITION, values | {"systems": 7, "virtual": not message.physical})
        if message.antenna_height_m is not None:
            writer.write(_HEIGHT, {"height_m": message.antenna_height_m})
    elif isinstance(message, StationEquipment):
        writer = _equipment(message, station_id)
    elif isinstance(message, StationClock):
        writer = _station_writer(1013, station_id)
        days, second = divmod(message.time_ns // SECOND_NS - leap_seconds(message.time_ns), DAY_S)
        leaps = message.leap_seconds
        values = {
            "mjd": (stations.GPS_EPOCH_MJD + days) % 2**16,
            "second": second,
            "leaps": stations.UNKNOWN_LEAP_SECONDS if leaps is None else leaps,
        }
        writer.write(_CLOCK, values)
    else:
        writer = _station_writer(1230, station_id)
        biases_m = dict(message.biases_m)
        writer.put(4, message.aligned << 3)
        for signal in stations.BIAS_SIGNALS:
            writer.put(1, signal in biases_m)
        for signal in filter(biases_m.__contains__, stations.BIAS_SIGNALS):
            writer.write(_BIAS, {"bias_m": biases_m[signal]})
    return frame(writer.payload())
