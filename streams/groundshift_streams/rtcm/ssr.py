"""State-space corrections, as RTCM-SSR and as IGS-SSR (4076)."""

import contextlib
import functools
import math
from collections.abc import Iterator
from enum import IntEnum
from typing import Any, Final, NamedTuple

from groundshift_streams.errors import InputError
from groundshift_streams.gnss.corrections import (
    ClockCorrection,
    Corrections,
    OrbitCorrection,
    SatelliteValue,
    SignalBias,
)
from groundshift_streams.gnss.satellites import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    QZSS,
    SYSTEM_COUNT,
    SYSTEM_SIZE,
)
from groundshift_streams.gnss.timescales import (
    BEIDOU_BEHIND_GPS_S,
    DAY_S,
    SECOND_NS,
    WEEK_S,
    nearest_in_period,
)
from groundshift_streams.rtcm.ephemerides import WEEK_NS, from_moscow_time
from groundshift_streams.rtcm.fields import Layout, Reader, signed, spare, unsigned
from groundshift_streams.rtcm.message_types import (
    IGS_SSR,
    PHASE_BIAS_TYPES,
    SSR_BASES,
    message_type,
)
from groundshift_streams.rtcm.signal_ids import IGS_SSR_SIGNALS, RTCM_SSR_SIGNALS

INTERVALS_S: Final = (1, 2, 5, 10, 15, 30, 60, 120, 240, 300, 600, 900, 1800, 3600, 7200, 10800)
# By URA index: unknown, 3^class * (1 + value / 4) - 1 mm, and at last "more than 5.4665 m".
ACCURACIES_M: Final = (
    math.nan,
    *((3 ** (index >> 3) * (1 + (index & 7) / 4) - 1) / 1000 for index in range(1, 63)),
    5.4665,
)


class Kind(IntEnum):
    """In the order of the RTCM numbers."""

    ORBIT = 0
    CLOCK = 1
    CODE_BIAS = 2
    COMBINED = 3
    ACCURACY = 4
    HIGH_RATE_CLOCK = 5
    PHASE_BIAS = 6


RTCM_KINDS: Final = {
    PHASE_BIAS_TYPES[system] if kind == Kind.PHASE_BIAS else SSR_BASES[system] + kind: (
        system,
        kind,
    )
    for system in range(SYSTEM_COUNT)
    for kind in Kind
}
IGS_KINDS: Final = {
    base + step: (system, kind)
    for system, base in ((GPS, 20), (GLONASS, 40), (GALILEO, 60), (QZSS, 80), (BEIDOU, 100))
    for step, kind in zip((1, 2, 5, 3, 7, 4, 6), Kind, strict=True)
}

_ORBIT: Final = (
    signed("radial_m", 22, 1e-4), signed("along_m", 20, 4e-4), signed("cross_m", 20, 4e-4),
    signed("radial_m_s", 21, 1e-6), signed("along_m_s", 19, 4e-6), signed("cross_m_s", 19, 4e-6),
)  # fmt: skip
_CLOCK: Final = (signed("c0_m", 22, 1e-4), signed("c1_m_s", 21, 1e-6), signed("c2_m_s2", 27, 2e-8))
_CODE_BIAS: Final = Layout(unsigned("signal", 5), signed("bias_m", 14, 0.01))
_PHASE_BIAS: Final = Layout(
    unsigned("signal", 5), unsigned("integer", 1), spare(2), unsigned("discontinuity", 4),
    signed("bias_m", 20, 1e-4),
)  # fmt: skip


class Format(NamedTuple):
    header: Layout
    satellite: Layout
    bias: Layout | None


def _format(system: int, kind: Kind, igs: bool, *, draft: bool = False) -> Format:
    """`draft` gives the older layouts: BeiDou's 24-bit IOD, and QZSS's 4-bit count."""
    datum = unsigned("regional", int(kind in (Kind.ORBIT, Kind.COMBINED)))
    header = (
        unsigned("epoch_s", 17 if system == GLONASS and not igs else 20),
        unsigned("interval", 4),
        unsigned("more", 1),
        spare(0) if igs else datum,
        unsigned("iod_ssr", 4),
        unsigned("provider", 16),
        unsigned("solution", 4),
        spare(2) if kind == Kind.PHASE_BIAS else datum if igs else spare(0),
        unsigned("count", 4 if draft and system == QZSS else 6),
    )
    number = unsigned("number", 6 if igs else {GLONASS: 5, QZSS: 4}.get(system, 6))
    iod = [unsigned("iod", 10 if system == GALILEO and not igs else 8)]
    if system == BEIDOU and not igs:
        iod = [spare(10), unsigned("iod", 24 if draft else 8)]
    body = {
        Kind.ORBIT: (*iod, *_ORBIT),
        Kind.CLOCK: _CLOCK,
        Kind.COMBINED: (*iod, *_ORBIT, *_CLOCK),
        Kind.CODE_BIAS: (unsigned("biases", 5),),
        Kind.PHASE_BIAS: (unsigned("biases", 5), spare(17)),  # yaw and its rate
        Kind.ACCURACY: (unsigned("accuracy", 6),),
        Kind.HIGH_RATE_CLOCK: (signed("value_m", 22, 1e-4),),
    }[kind]
    bias = {Kind.CODE_BIAS: _CODE_BIAS, Kind.PHASE_BIAS: _PHASE_BIAS}.get(kind)
    return Format(Layout(*(field for field in header if field.width)), Layout(number, *body), bias)


@functools.cache
def formats(system: int, kind: Kind, igs: bool) -> tuple[Format, ...]:
    """The layouts in use for a message, the current one first."""
    has_draft = system == QZSS or (system == BEIDOU and kind in (Kind.ORBIT, Kind.COMBINED))
    drafts = (False, True) if has_draft and not igs else (False,)
    return tuple(_format(system, kind, igs, draft=draft) for draft in drafts)


def _identify(payload: bytes) -> tuple[int, Kind, bool] | None:
    number = message_type(payload)
    if number != IGS_SSR:
        return (*RTCM_KINDS[number], False)
    found = IGS_KINDS.get(Reader(payload).take(23) & 0xFF)
    return None if found is None else (*found, True)


def _after_type(payload: bytes, igs: bool) -> Reader:
    reader = Reader(payload)
    reader.take(23 if igs else 12)
    return reader


def _epoch_ns(epoch_s: int, system: int, igs: bool, reference_ns: int) -> int:
    if system == GLONASS and not igs:
        if epoch_s > DAY_S:
            raise InputError("the epoch lies beyond the day")
        return from_moscow_time(epoch_s, reference_ns)
    if system == BEIDOU and not igs:
        epoch_s = (epoch_s + BEIDOU_BEHIND_GPS_S) % 2**20
    if epoch_s > WEEK_S + BEIDOU_BEHIND_GPS_S:
        raise InputError("the epoch lies beyond the week")
    return nearest_in_period(epoch_s * SECOND_NS, WEEK_NS, reference_ns)


def correction_time_ns(payload: bytes, reference_ns: int) -> int | None:
    """The epoch of an orbit or clock message, else None: those of biases can be hours out."""
    with contextlib.suppress(InputError):
        identity = _identify(payload)
        if identity and identity[1] not in (Kind.CODE_BIAS, Kind.PHASE_BIAS, Kind.ACCURACY):
            system, _, igs = identity
            epoch_s = _after_type(payload, igs).take(formats(*identity)[0].header.fields[0].width)
            return _epoch_ns(epoch_s, system, igs, reference_ns)
    return None


def datum_bit(payload: bytes) -> tuple[int, bool] | None:
    """The system, and whether its orbits are marked regional. None for a message of no orbits."""
    identity = _identify(payload)
    if identity is None or identity[1] not in (Kind.ORBIT, Kind.COMBINED):
        return None
    header = _after_type(payload, identity[2]).read(formats(*identity)[0].header)
    return identity[0], bool(header["regional"])


Values = dict[str, Any]


def _read(payload: bytes, identity: tuple[int, Kind, bool]) -> tuple[Values, list[Values]]:
    """Read the header and satellites with the layout that the payload's length bears out."""
    choices = formats(*identity)
    for form in choices:
        reader = _after_type(payload, identity[2])
        with contextlib.suppress(InputError):
            header = reader.read(form.header)
            satellites = []
            for _ in range(header["count"]):
                satellite = reader.read(form.satellite)
                if form.bias:
                    count = satellite["biases"]
                    satellite["biases"] = [reader.read(form.bias) for _ in range(count)]
                satellites.append(satellite)
            if reader.remaining < 8 or len(choices) == 1 or not reader.take(reader.remaining):
                return header, satellites
    raise InputError("the count of satellites does not fit the length")


def correction_fields(payload: bytes) -> Values | None:
    """The header's fields and each satellite's, as sent. None if the subtype is not supported."""
    if (identity := _identify(payload)) is None:
        return None
    header, satellites = _read(payload, identity)
    return header | {"satellites": satellites}


def _orbits(rows: list[tuple[int, Values]]) -> Iterator[OrbitCorrection]:
    for satellite, row in rows:
        offset_m = (row["radial_m"], row["along_m"], row["cross_m"])
        rate_m_s = (row["radial_m_s"], row["along_m_s"], row["cross_m_s"])
        yield OrbitCorrection(satellite, row["iod"], offset_m, rate_m_s)


def _biases(rows: list[tuple[int, Values]], signals: tuple[int, ...]) -> Iterator[SignalBias]:
    for satellite, row in rows:
        for bias in row["biases"]:
            if signal := signals[bias["signal"]]:
                integer, discontinuity = bool(bias.get("integer")), bias.get("discontinuity", 0)
                yield SignalBias(satellite, signal, bias["bias_m"], integer, discontinuity)


def decode_corrections(payload: bytes, reference_ns: int) -> Corrections | None:
    """None for the IGS-SSR subtypes that are not supported: SBAS and the ionosphere."""
    identity = _identify(payload)
    if identity is None:
        return None
    system, kind, igs = identity
    header, satellites = _read(payload, identity)
    rows = [(system * SYSTEM_SIZE + row["number"] - 1, row) for row in satellites if row["number"]]

    content: dict[str, Any] = {}
    if kind in (Kind.ORBIT, Kind.COMBINED):
        content["orbits"] = tuple(_orbits(rows))
    if kind in (Kind.CLOCK, Kind.COMBINED):
        content["clocks"] = tuple(
            ClockCorrection(satellite, row["c0_m"], row["c1_m_s"], row["c2_m_s2"])
            for satellite, row in rows
        )
    elif kind == Kind.HIGH_RATE_CLOCK:
        content["high_rate_clocks"] = tuple(
            SatelliteValue(satellite, row["value_m"]) for satellite, row in rows
        )
    elif kind == Kind.ACCURACY:
        content["accuracies"] = tuple(
            SatelliteValue(satellite, ACCURACIES_M[row["accuracy"]]) for satellite, row in rows
        )
    elif kind in (Kind.CODE_BIAS, Kind.PHASE_BIAS):
        signals = (IGS_SSR_SIGNALS if igs else RTCM_SSR_SIGNALS)[system]
        name = "code_biases" if kind == Kind.CODE_BIAS else "phase_biases"
        content[name] = tuple(_biases(rows, signals))

    time_ns = _epoch_ns(header["epoch_s"], system, igs, reference_ns)
    interval_s = INTERVALS_S[header["interval"]]
    return Corrections(
        time_ns=time_ns,
        system=system,
        interval_s=float(interval_s),
        rate_epoch_ns=time_ns + (interval_s * SECOND_NS // 2 if header["interval"] else 0),
        provider=header["provider"],
        solution=header["solution"],
        iod_ssr=header["iod_ssr"],
        more=bool(header["more"]),
        **content,
    )
