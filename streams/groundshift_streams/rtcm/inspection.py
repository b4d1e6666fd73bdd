"""Any message, spelt out for people: by pyrtcm, and by our own layouts where it misreads."""

import contextlib
import math
from typing import Final

import numpy as np
from pyrtcm import RTCM_MSGIDS

from groundshift_streams.errors import InputError
from groundshift_streams.gnss.satellites import BEIDOU, QZSS
from groundshift_streams.gnss.signals import signal_name
from groundshift_streams.rtcm.data_fields import Fields, read_fields, unnumbered
from groundshift_streams.rtcm.datums import crs_name
from groundshift_streams.rtcm.framing import HEADER_BYTES, next_frame
from groundshift_streams.rtcm.message_types import (
    IGS_SSR,
    INCOMPLETE,
    MESSAGES,
    MSM,
    PHASE_BIAS_TYPES,
    SSR_BASES,
    message_type,
)
from groundshift_streams.rtcm.signal_ids import MSM_SIGNALS
from groundshift_streams.rtcm.ssr import IGS_KINDS, Kind, correction_fields

_CRC_BYTES: Final = 3
# What pyrtcm 1.2.1 gets wrong: phase biases, the older layouts of QZSS and of BeiDou's orbits, and
# the order of the fields in IGS-SSR's orbits.
_MISREAD: Final = frozenset(
    [
        *map(str, PHASE_BIAS_TYPES),
        *(str(SSR_BASES[QZSS] + kind) for kind in range(Kind.PHASE_BIAS)),
        *(str(SSR_BASES[BEIDOU] + kind) for kind in (Kind.ORBIT, Kind.COMBINED)),
        *(f"{IGS_SSR}_{sub:03d}" for sub, (_, kind) in IGS_KINDS.items() if kind == Kind.ORBIT),
    ]
)
# It reads one layer too few of the first, and SBAS orbits as it does the other systems'.
_UNREADABLE: Final = ("1264", f"{IGS_SSR}_121")
_UNSCALED: Final = {"DF121": 2.0**-40, "DF124": 2.0**-30, "DF125": 2.0**-30}  # GLONASS's clock
_INVALID: Final = {
    **dict.fromkeys(("DF012", "DF018", "DF042", "DF048"), -262.144),
    **dict.fromkeys(("DF017", "DF047"), -163.84),
    **dict.fromkeys(("DF400", "DF405"), -(2.0**-10)),
    **dict.fromkeys(("DF401", "DF406"), -(2.0**-8)),
    **dict.fromkeys(("DF423", "DF424", "DF425", "DF426"), -655.36),
    "DF397": 255,
    "DF399": -8192,
    "DF404": -1.6384,
}


class Framer:
    """Cuts a stream after each intact frame. pyrtcm's reader loses frames after a false header."""

    def __init__(self) -> None:
        self._held = b""

    def feed(self, data: bytes, final: bool = False) -> list[tuple[bytes, bytes | None]]:
        """All the bytes in pieces, each with the payload that it ends in, if any."""
        data, pieces, end = self._held + data, list[tuple[bytes, bytes | None]](), 0
        array = np.frombuffer(bytearray(data), np.uint8)
        start, size, _ = next_frame(array, 0, len(data), final)
        while size:
            payload = data[start + HEADER_BYTES : start + size - _CRC_BYTES]
            pieces.append((data[end : start + size], payload))
            end = start + size
            start, size, _ = next_frame(array, end, len(data), final)
        self._held = data[start:]
        return pieces + [(data[end:start], None)] * (start > end)


def identity(payload: bytes) -> str:
    """The message's number, with IGS-SSR's subtype: `1077`, `4076_023`. `0` is an empty frame."""
    number = message_type(payload)
    if number == IGS_SSR and len(payload) > 2:
        return f"{number}_{int.from_bytes(payload[1:3]) >> 1 & 0xFF:03d}"
    return str(number)


def describe_message(name: str) -> str:
    known = RTCM_MSGIDS.get(name, "Empty frame" if name == "0" else "Unknown")
    return " ".join(known.replace("OrBIT, ", "Orbit").split())


def _label_cells(fields: Fields, system: int) -> None:
    """By the masks, as pyrtcm has no name for the newer signals."""
    places = [place for place in range(32) if fields["DF395"] >> (31 - place) & 1]
    mask = f"{fields['DF396']:0{fields['NSat'] * len(places)}b}"
    used = [places[at % len(places)] for at, bit in enumerate(mask) if bit == "1"]
    for cell, place in enumerate(used, 1):
        signal = MSM_SIGNALS[system, place]
        fields[f"CELLSIG_{cell:02d}"] = signal_name(signal) if signal else f"number {place + 1}"


def _by_pyrtcm(payload: bytes) -> Fields:
    fields = read_fields(payload)
    for name, value in fields.items():
        plain = unnumbered(name)
        if plain in _UNSCALED:
            fields[name] = value * _UNSCALED[plain]
        elif plain in _INVALID and math.isclose(value, _INVALID[plain], rel_tol=1e-9):
            fields[name] = None
    message = MESSAGES[message_type(payload)]
    if message["role"] in (MSM, INCOMPLETE) and "DF396" in fields:
        _label_cells(fields, message["system"])
    return fields


def spell_out(payload: bytes) -> tuple[str | None, Fields]:
    """Who decoded it, and its fields; an invalid value is None. Failing all, its bytes."""
    name = identity(payload)
    with contextlib.suppress(InputError):
        if name in _MISREAD:
            return "groundshift", correction_fields(payload) or {}
        if name not in _UNREADABLE and len(fields := _by_pyrtcm(payload)) > 1:
            return "pyrtcm", fields
    with contextlib.suppress(InputError):
        if name == "1302":
            return "groundshift", {"DF566": crs_name(payload)}
    return None, {"payload": payload.hex()}
