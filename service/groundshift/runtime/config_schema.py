"""The configuration's tables and keys. A validator's message says how to mend the value."""

import datetime as dt
import ipaddress
import math
import re
import unicodedata
from pathlib import Path
from typing import Annotated, Any, Final, Literal, Self
from urllib.parse import parse_qsl, urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    FilePath,
    IPvAnyNetwork,
    PrivateAttr,
    SecretStr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from groundshift.engine.setup import EngineSettings
from groundshift.engine.solutions import METHOD_NAMES, Method
from groundshift.runtime.analyst.config import AnalystConfig
from groundshift_streams.gnss.satellites import SYSTEM_LETTERS
from groundshift_streams.gnss.timescales import from_datetime, parse_utc
from groundshift_streams.jit import Vector
from groundshift_streams.ntrip.urls import parse_url
from groundshift_streams.seismic.miniseed import SeedNaming

VERSION: Final = 1
MOST_STATIONS: Final = 100_000
_NAME: Final = re.compile(r"[^\W_][\w.-]{0,63}")
_SHORTEST_TOKEN: Final = 16
_ENGINE: Final = EngineSettings()
# redis-py passes a URL's options on unchecked, and fails at the first command on one that is wrong.
_REDIS_OPTION: Final = re.compile(r"db=\d+|(username|password|sentinel_password)=.+")
_REDIS_TLS_OPTION: Final = re.compile(
    r"ssl_(ca_certs|certfile|keyfile|check_hostname)=.+|ssl_cert_reqs=(none|optional|required)"
)


def _name(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError('put it in quotes, like "0550"')
    name = unicodedata.normalize("NFC", value.strip())
    if not _NAME.fullmatch(name):
        raise ValueError("use 1 to 64 letters, digits, _ . or -, starting with a letter or digit")
    return name


def _stream_url(url: SecretStr) -> SecretStr:
    parsed = parse_url(url.get_secret_value())
    if parsed.scheme != "tcp" and not parsed.mountpoint:
        raise ValueError("add the mountpoint, like ntrip://caster.example.org:2101/AIRA00JPN0")
    return url


def _on_earth(position_m: Vector) -> Vector:
    radius_km = math.hypot(*position_m) / 1000
    if not 6350 < radius_km < 6390:
        raise ValueError(
            f"lies {radius_km:.0f} km from the Earth's centre; give ECEF X, Y and Z in metres"
        )
    return position_m


def _plate_speed(velocity_m_yr: Vector) -> Vector:
    if math.hypot(*velocity_m_yr) > 1:
        raise ValueError("is over 1 m a year; give it in metres a year, not millimetres")
    return velocity_m_yr


def _epoch(value: Any) -> Any:
    """A decimal year, as geodesists write it, or a date."""
    if isinstance(value, str) and re.fullmatch(r"\d{4}(\.\d*)?", value.strip()):
        value = float(value)
    if isinstance(value, int | float):
        if not 1980 <= value <= 2100:
            raise ValueError("give a year from 1980 to 2100, like 2020.0, or a date")
        start = dt.date(int(value), 1, 1)
        return (start + (dt.date(start.year + 1, 1, 1) - start) * (value % 1)).isoformat()
    text = value.isoformat() if isinstance(value, dt.date) else str(value)
    parse_utc(text)
    return text


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _upper(value: Any) -> Any:
    return value.strip().upper() if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | Path) else value


def _matching(pattern: str, advice: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(advice)
        return text

    return AfterValidator(check)


def _token(token: SecretStr) -> SecretStr:
    text = token.get_secret_value()
    # The characters that a WebSocket subprotocol may hold, since browsers send the token in one.
    if len(text) < _SHORTEST_TOKEN or not re.fullmatch(r"[\w.~+-]+", text, re.ASCII):
        raise ValueError(
            f"use at least {_SHORTEST_TOKEN} letters, digits or . _ ~ + -; "
            "`openssl rand -hex 24` makes one"
        )
    return token


def _redis_url(url: SecretStr) -> SecretStr:
    """Percent-encode a password that was typed as it is."""
    scheme, _, rest = url.get_secret_value().strip().partition("://")
    if scheme not in ("redis", "rediss", "unix") or not rest:
        raise ValueError("write it like redis://host:6379, rediss://host:6379 or unix:///path")
    credentials, at, address = rest.rpartition("@")
    credentials = re.sub(
        r"[@#/?\[\] ]|%(?![0-9A-Fa-f]{2})", lambda found: f"%{ord(found[0]):02X}", credentials
    )
    text = f"{scheme}://{credentials}{at}{address}"
    try:
        parts = urlsplit(text)
        if scheme != "unix" and (parts.port == 0 or not parts.hostname):
            raise ValueError
    except ValueError:
        raise ValueError("give a host, and a port from 1 to 65535") from None
    for option in map("=".join, parse_qsl(parts.query)):
        for_tls = scheme == "rediss" and _REDIS_TLS_OPTION.fullmatch(option)
        if not (for_tls or _REDIS_OPTION.fullmatch(option)):
            raise ValueError(
                "after the ? it takes db, username, password and sentinel_password, and with "
                "rediss:// ssl_ca_certs, ssl_certfile, ssl_keyfile, ssl_check_hostname and "
                "ssl_cert_reqs=none, optional or required"
            )
    return SecretStr(text)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


Name = Annotated[str, BeforeValidator(_name)]
StreamAddress = Annotated[SecretStr, AfterValidator(_stream_url)]
Port = Annotated[int, Field(ge=0, le=65535)]
Texts = Annotated[tuple[str, ...], BeforeValidator(_listed)]
Files = Annotated[tuple[FilePath, ...], BeforeValidator(_listed)]
MethodName = Annotated[Literal["tpp", "variometric", "ppp"], BeforeValidator(_lower)]
Days = Annotated[float, Field(gt=0)]
_HOST: Final = r"([\w.-]+|\[[0-9A-Fa-f:.]+\])"


class Table(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, hide_input_in_errors=True, allow_inf_nan=False
    )


class StationConfig(Table):
    id: Name
    url: StreamAddress
    position: Annotated[Vector, AfterValidator(_on_earth)] | None = None
    epoch: Annotated[str, BeforeValidator(_epoch)] | None = None
    velocity: Annotated[Vector, AfterValidator(_plate_speed)] | None = None
    rough_position: Annotated[Vector, AfterValidator(_on_earth)] | None = None
    antenna: Annotated[str, Field(max_length=40)] | None = None
    antenna_height_m: float = Field(default=0.0, ge=-10, le=100)
    code: (
        Annotated[
            str, BeforeValidator(_upper), _matching("[A-Z0-9]{1,5}", "use 1 to 5 letters or digits")
        ]
        | None
    ) = None

    @model_validator(mode="after")
    def _velocity_has_epoch(self) -> Self:
        if self.velocity is not None and (self.epoch is None or self.position is None):
            raise ValueError("a velocity needs the position and its epoch; add `epoch = 2020.0`")
        return self

    @property
    def epoch_ns(self) -> int | None:
        return None if self.epoch is None else parse_utc(self.epoch)


class EphemerisStreamConfig(Table):
    url: StreamAddress
    name: Name | None = None


class CorrectionStreamConfig(EphemerisStreamConfig):
    reference_point: Annotated[
        Literal["phase_centre", "centre_of_mass"], BeforeValidator(_lower)
    ] = "phase_centre"
    max_age_s: float = Field(default=90.0, ge=5, le=900)
    code_bias_sign: Literal[1, -1] = 1


class TokenConfig(Table):
    token: Annotated[SecretStr, AfterValidator(_token)]
    scope: Annotated[Literal["read", "admin"], BeforeValidator(_lower)] = "read"


class ApiConfig(Table):
    host: str = Field(default="127.0.0.1", min_length=1)
    port: Port = 8000
    open_reading: bool = False
    tokens: tuple[TokenConfig, ...] = ()
    allowed_origins: Texts = ()
    allowed_hosts: Texts = ()
    allowed_casters: Annotated[
        tuple[
            Annotated[str, _matching(_HOST + r"(:\d{1,5})?", 'write it as "host" or "host:port"')],
            ...,
        ],
        BeforeValidator(_listed),
    ] = ()
    max_connections: int = Field(default=1000, ge=1)

    @model_validator(mode="after")
    def _access_is_chosen(self) -> Self:
        if not (is_loopback(self.host) or self.tokens or self.open_reading):
            raise ValueError(
                "the host is beyond loopback, so add [[api.tokens]], "
                "or set open_reading = true to let anyone read"
            )
        return self


class SeedLinkConfig(Table):
    port: Port | None = None
    network: Annotated[
        str, BeforeValidator(_upper), _matching("[A-Z0-9]{1,2}", "use 1 or 2 letters or digits")
    ] = "XX"
    locations: dict[
        MethodName, Annotated[str, _matching("[A-Z0-9]{0,2}", "use up to 2 capitals or digits")]
    ] = {}
    allowed_addresses: Annotated[tuple[IPvAnyNetwork, ...], BeforeValidator(_listed)] = ()


class RedisConfig(Table):
    url: Annotated[SecretStr, AfterValidator(_redis_url)] | None = None
    sentinels: Annotated[
        tuple[Annotated[str, _matching(_HOST + r":\d{1,5}", 'write it as "host:26379"')], ...],
        BeforeValidator(_listed),
    ] = ()
    history_s: float = Field(default=3600.0, ge=600, le=7 * 86400)
    buffer_samples: int = Field(default=1_000_000, ge=1, le=100_000_000)

    @model_validator(mode="after")
    def _sentinels_fit_url(self) -> Self:
        url = urlsplit(self.url.get_secret_value() if self.url else "")
        if self.sentinels and (not url.hostname or url.scheme == "unix" or url.port):
            raise ValueError('with sentinels, name the master in url, like "redis://mymaster"')
        if not all(0 < port < 65_536 for _, port in self.sentinel_addresses):
            raise ValueError("give each of the sentinels a port from 1 to 65535")
        if not self.sentinels and "sentinel_password" in dict(parse_qsl(url.query)):
            raise ValueError("the url has a sentinel_password; list the sentinels, or remove it")
        return self

    @property
    def sentinel_addresses(self) -> list[tuple[str, int]]:
        parts = [address.rpartition(":") for address in self.sentinels]
        return [(host.strip("[]"), int(port)) for host, _, port in parts]


class ArchiveConfig(Table):
    enabled: bool = True
    directory: Path | None = None
    keep_days: Days | None = None
    max_gb: float | None = Field(default=None, gt=0)
    raw: bool = False
    raw_keep_days: Days | None = 7.0


class EngineConfig(Table):
    systems: Annotated[
        str,
        BeforeValidator(_upper),
        _matching(f"[{SYSTEM_LETTERS}]+", f'use letters from {SYSTEM_LETTERS}, like "GE"'),
    ] = SYSTEM_LETTERS
    elevation_mask_deg: float = Field(default=_ENGINE.elevation_mask_deg, ge=0, le=45)
    anchor_memory_s: float = Field(default=_ENGINE.anchor_memory_s, ge=60, le=6 * 3600)
    sidereal_filter: bool = False


class ModelsConfig(Table):
    antex: Files = ()
    blq: Files = ()
    sinex: Files = ()


class NtripConfig(Table):
    version: Literal[1, 2] = 2
    idle_timeout_s: float = Field(default=75.0, ge=1, le=3600)
    ca_file: FilePath | None = None


def _known_version(version: int) -> int:
    if version != VERSION:
        raise ValueError(f"this release reads version {VERSION}; upgrade groundshift")
    return version


class Config(Table):
    version: Annotated[int, AfterValidator(_known_version)] = VERSION
    date: Annotated[dt.date, Field(ge=dt.date(1980, 1, 6), le=dt.date(2100, 1, 1))] | None = None
    methods: Annotated[
        tuple[MethodName, ...],
        BeforeValidator(_listed),
        AfterValidator(lambda names: tuple(dict.fromkeys(names))),
    ] = Field(default=("tpp",), min_length=1)
    stations_file: Path | None = None
    data_dir: Path = Path("data")
    api: ApiConfig = ApiConfig()
    seedlink: SeedLinkConfig = SeedLinkConfig()
    redis: RedisConfig = RedisConfig()
    archive: ArchiveConfig = ArchiveConfig()
    analyst: AnalystConfig = AnalystConfig()
    engine: EngineConfig = EngineConfig()
    models: ModelsConfig = ModelsConfig()
    ntrip: NtripConfig = NtripConfig()
    ephemerides: tuple[EphemerisStreamConfig, ...] = Field(default=(), max_length=8)
    corrections: tuple[CorrectionStreamConfig, ...] = Field(default=(), max_length=4)
    stations: tuple[StationConfig, ...] = ()

    _path: Path | None = PrivateAttr(default=None)

    @field_validator("seedlink")
    @classmethod
    def _locations_differ(cls, seedlink: SeedLinkConfig, info: ValidationInfo) -> SeedLinkConfig:
        """Two methods under one code would overwrite each other's files in the archive."""
        naming = SeedNaming(locations=dict(seedlink.locations.items()))
        owners: dict[str, str] = {}
        for method in (*info.data.get("methods", ()), "variometric"):  # of any one-band receiver
            if (other := owners.setdefault(naming.location(method), method)) != method:
                raise ValueError(f"{other} and {method} have one code in locations; change one")
        return seedlink

    @property
    def path(self) -> Path | None:
        """The file that this was read from."""
        return self._path

    def read_from(self, path: Path) -> Self:
        self._path = path
        return self

    @property
    def method_ids(self) -> tuple[Method, ...]:
        return tuple(Method(METHOD_NAMES.index(name)) for name in self.methods)

    @property
    def date_ns(self) -> int | None:
        """Noon of `date`, which is within half a day of any time on it."""
        if self.date is None:
            return None
        return from_datetime(dt.datetime.combine(self.date, dt.time(12)))

    @property
    def archive_dir(self) -> Path:
        return self.archive.directory or self.data_dir / "archive"
