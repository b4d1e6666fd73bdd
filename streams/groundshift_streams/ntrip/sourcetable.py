"""A caster's list of its streams."""

import asyncio
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Final, Literal

from groundshift_streams.ntrip.connection import ClientOptions, Dialer
from groundshift_streams.ntrip.protocol import StreamError
from groundshift_streams.ntrip.urls import StreamUrl
from groundshift_streams.rtcm.message_types import (
    CORRECTION_TYPES,
    EPHEMERIS_TYPES,
    INCOMPLETE,
    LEGACY,
    MESSAGES,
    MSM,
)

MAX_SOURCE_TABLE_BYTES: Final = 16 << 20
_END: Final = b"ENDSOURCETABLE"
_TIMEOUT_S: Final = 60.0
_DEFAULTS: Final = ClientOptions()
_MOST_STRAY_SEMICOLONS: Final = 3

_CELL: Final = re.compile(r'(?:^|;)(?:\s*"([^"]*)"\s*(?=;|$)|([^;]*))')
_RTCM_3: Final = re.compile(r"(?i)RTCM[ _v-]*3")
_OTHER_FORMAT: Final = re.compile(
    r"(?i)RTCM[ _v-]*(2|SAPOS)|s?CMR|BINEX|NMEA|SPARTN|RTCA|RTIGS|SP3|RINEX|RT[12]7|UBX|SBF|JPS|LB2"
)
# Words, not parts of one: MAC100AUS0 and NEARBY are stations.
_VIRTUAL: Final = re.compile(
    r"(?i)(VRS|(?<![a-z])NEAR(?![a-z ]))(?!\w?\d\d[a-z]{3}\d)|virtual|nearest"
)
_NETWORK: Final = re.compile(
    r"(?i)(?<![a-z])(i?-?MAX|MAC|FKP|NRT|AUTO|NET)(?![a-z]|\d{2,3}[a-z]{3}\d)"
)
_REGIONAL_FRAME: Final = re.compile(
    r"(?i)(?<![a-z])(ETR[SF]|[DS]W?E?REF|SIRGAS|GDA|NAD(?=[ _]?\d)|JGD|NZGD|CGCS|regional)"
    r"(?![a-z])[ _]?\d*"
)
_EUREF_PRODUCT: Final = re.compile(r"_EUREF$|^EUREF\d\d$")

Role = Literal["station", "ephemerides", "corrections", "virtual", "other"]


@dataclass(frozen=True, slots=True)
class Mountpoint:
    """One STR line."""

    name: str
    identifier: str = ""
    format: str = "RTCM 3"
    details: str = ""  # message types, as in "1077(1),1019(60)"
    systems: str = ""
    network: str = ""
    country: str = ""
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    needs_gga: bool = False
    virtual: bool = False  # the `solution` flag, which relays also set on single antennas
    needs_password: bool = False

    @property
    def message_types(self) -> frozenset[int]:
        """The types that the line names, if any. `1074-1077` is a range."""
        spans = re.findall(r"(?<![\d(])(\d{4})(?:-(\d{4}))?(?!\d)", self.details)
        return frozenset(
            number
            for first, last in spans
            for number in range(int(first), min(int(last or first), int(first) + 100) + 1)
        )

    @property
    def listed_role(self) -> Role | None:
        """What its format or its messages show it to carry, if they do."""
        types = self.message_types
        roles = {MESSAGES["role"][number] for number in types if number < 4096}
        if _OTHER_FORMAT.match(self.format):
            return "other"
        if roles & {MSM, LEGACY}:
            return "station"
        if types & CORRECTION_TYPES:
            return "corrections"
        if INCOMPLETE in roles:
            return "other"
        return "ephemerides" if types & EPHEMERIS_TYPES and not types & {1005, 1006} else None

    @property
    def role(self) -> Role:
        """The likeliest, going by the table alone: its messages, or else the IGS's naming."""
        role = self.listed_role
        if role is None and self.name.startswith(("SSR", "CLK")):
            return "corrections"
        if role is None and self.name.startswith(("BCEP", "RTCM3EPH")):
            return "ephemerides"
        if role is None:
            role = "station" if _RTCM_3.match(self.format) else "other"
        # Casters set either flag on single antennas. A network's stream has further signs.
        signs = self.virtual or self.latitude_deg is None or _NETWORK.search(self.name)
        if role == "station" and (self.named_virtual or (self.needs_gga and signs)):
            return "virtual"
        return role

    @property
    def named_virtual(self) -> bool:
        flagged = self.needs_gga or self.virtual
        return flagged and bool(_VIRTUAL.search(f"{self.name};{self.identifier}"))

    @property
    def in_doubt(self) -> bool:
        """Whether only the stream itself can settle its role."""
        role = self.listed_role
        return not self.named_virtual and (role is None or (role == "station" and self.needs_gga))

    @property
    def regional_frame(self) -> str | None:
        """Of corrections, where the name or the description gives one."""
        if self.listed_role not in (None, "corrections"):
            return None
        if found := _REGIONAL_FRAME.search(f"{self.identifier} {self.name}"):
            return "a regional datum" if found[1].lower() == "regional" else found[0].strip(" _")
        return "ETRS89" if _EUREF_PRODUCT.search(self.name) else None


def _degrees(text: str, limit_deg: float) -> float | None:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return None
    return value if abs(value) <= limit_deg else None


def _printable(text: str) -> str:
    return text if text.isprintable() else "".join(filter(str.isprintable, text))


def _cells(line: str) -> list[str]:
    """A description may hold semicolons, in quotes or not. The flags show where it ends."""
    cells = [(quoted or plain).strip() for quoted, plain in _CELL.findall(line)] + [""] * 20
    for stray in range(_MOST_STRAY_SEMICOLONS + 1):
        carrier, flags = cells[5 + stray], cells[11 + stray : 13 + stray]
        if carrier in ("0", "1", "2", "3") and set(flags) <= {"0", "1"}:
            return [*cells[:2], ";".join(cells[2 : 3 + stray]), *cells[3 + stray :]]
    return cells


def _mountpoint(line: bytes) -> Mountpoint:
    try:
        text = line.decode()
    except UnicodeError:
        text = line.decode("latin-1")
    cells = _cells(_printable(text))
    latitude_deg, longitude_deg = _degrees(cells[9], 90), _degrees(cells[10], 360)
    if latitude_deg is None or longitude_deg is None or latitude_deg == longitude_deg == 0:
        latitude_deg = longitude_deg = None
    elif longitude_deg > 180:
        longitude_deg = round(longitude_deg - 360, 9)
    return Mountpoint(
        name=cells[1],
        identifier=cells[2],
        format=cells[3],
        details=cells[4],
        systems=cells[6],
        network=cells[7],
        country=cells[8],
        latitude_deg=latitude_deg,
        longitude_deg=longitude_deg,
        needs_gga=cells[11] == "1",
        virtual=cells[12] == "1",
        needs_password=cells[15] not in ("", "N"),
    )


def parse_source_table(body: bytes) -> list[Mountpoint]:
    """Short or odd lines give what they hold. Of lines with one name, the first stands."""
    mountpoints: dict[str, Mountpoint] = {}
    for line in re.findall(rb"(?m)^STR;.*", body):
        mountpoint = _mountpoint(line)
        if mountpoint.name:
            mountpoints.setdefault(mountpoint.name, mountpoint)
    return list(mountpoints.values())


def format_source_table(mountpoints: Iterable[Mountpoint]) -> bytes:
    lines = []
    for mount in mountpoints:
        cells = (
            *("STR", mount.name, mount.identifier or mount.name, mount.format, mount.details),
            *("2", mount.systems, mount.network, mount.country),
            *(f"{mount.latitude_deg or 0:.2f}", f"{mount.longitude_deg or 0:.2f}"),
            *(f"{mount.needs_gga:d}", f"{mount.virtual:d}", "Groundshift", "none"),
            *("B" if mount.needs_password else "N", "N", "0", ""),
        )
        lines.append(";".join(_printable(cell).replace(";", ",") for cell in cells).encode())
    return b"\r\n".join([*lines, _END, b""])


async def fetch_source_table(
    url: StreamUrl, options: ClientOptions = _DEFAULTS
) -> list[Mountpoint]:
    """Raises StreamError, also for a table that is cut short: a part would pass for the whole."""
    if url.scheme in ("tcp", "push"):
        raise StreamError(f"a {url.scheme}:// stream has no source table")
    body = bytearray()
    enough: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    def gather(data: bytes) -> None:
        if not enough.done():
            body.extend(data)
            if _END in body[-len(data) - len(_END) :] or len(body) > MAX_SOURCE_TABLE_BYTES:
                enough.set_result(None)

    connection = await Dialer(replace(url, mountpoint=""), options).open(gather, body.clear)
    ends: list[asyncio.Future[Any]] = [enough, connection.ended]
    try:
        await asyncio.wait(ends, timeout=_TIMEOUT_S, return_when=asyncio.FIRST_COMPLETED)
    finally:
        connection.end()
    if len(body) > MAX_SOURCE_TABLE_BYTES:
        raise StreamError(f"the source table is over {MAX_SOURCE_TABLE_BYTES >> 20} MiB")
    headers = connection.parser.reply.headers if connection.parser.reply else {}
    if _END not in body and headers.get("content-length") != str(len(body)):
        raise StreamError(f"{url.address} sent no complete source table")
    return parse_source_table(bytes(body))
