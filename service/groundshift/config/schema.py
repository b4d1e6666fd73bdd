"""The configuration's tables and keys, and the rules that hold between keys."""

import datetime as dt
from pathlib import Path
from typing import Annotated, Final, Literal, Self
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

from groundshift.config.values import (
    HOST,
    Days,
    Epoch,
    Files,
    MethodName,
    Name,
    Port,
    Position,
    ProxyAddress,
    RedisAddress,
    StreamAddress,
    Texts,
    Token,
    Velocity,
    WebAddress,
    is_loopback,
    listed,
    lower,
    matching,
    upper,
)
from groundshift.engine.setup import EngineSettings
from groundshift.engine.solutions import METHOD_NAMES, Method
from groundshift.quake.laws import DEFAULT_LAW, PgdLaw
from groundshift.tsunami.record import ARCMIN, DEFAULT_HOURS, HOURS
from groundshift_streams.gnss.satellites import SYSTEM_LETTERS
from groundshift_streams.gnss.timescales import from_datetime, parse_utc
from groundshift_streams.ntrip.tls import Identity, Trust, client_context, parse_pin
from groundshift_streams.seismic.miniseed import SeedNaming

VERSION: Final = 1
MOST_STATIONS: Final = 100_000
MOST_EPHEMERIS_STREAMS: Final = 8
MOST_CORRECTION_STREAMS: Final = 4
_ENGINE: Final = EngineSettings()


class Table(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, hide_input_in_errors=True, allow_inf_nan=False
    )


class StationConfig(Table):
    id: Name
    url: StreamAddress
    position: Position | None = None
    epoch: Epoch | None = None
    velocity: Velocity | None = None
    rough_position: Position | None = None
    antenna: Annotated[str, Field(max_length=40)] | None = None
    antenna_height_m: float = Field(default=0.0, ge=-10, le=100)
    code: (
        Annotated[
            str, BeforeValidator(upper), matching("[A-Z0-9]{1,5}", "use 1 to 5 letters or digits")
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
        Literal["phase_centre", "centre_of_mass"], BeforeValidator(lower)
    ] = "phase_centre"
    max_age_s: float = Field(default=90.0, ge=5, le=900)
    code_bias_sign: Literal[1, -1] = 1
    regional: bool = False


class TokenConfig(Table):
    token: Token
    scope: Annotated[Literal["read", "admin"], BeforeValidator(lower)] = "read"


class ApiConfig(Table):
    host: str = Field(default="127.0.0.1", min_length=1)
    port: Port = 8000
    open_reading: bool = False
    tokens: tuple[TokenConfig, ...] = ()
    allowed_origins: Texts = ()
    allowed_hosts: Texts = ()
    allowed_casters: Annotated[
        tuple[
            Annotated[str, matching(HOST + r"(:\d{1,5})?", 'write it as "host" or "host:port"')],
            ...,
        ],
        BeforeValidator(listed),
    ] = ()
    max_connections: int = Field(default=1000, ge=1)
    alarm_magnitude: float = Field(default=6.0, ge=0, le=10)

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
    tls_port: Port | None = None
    # Only the API opens these, so that workers' machines need not hold the key.
    certificate_file: Path | None = None
    key_file: Path | None = None
    network: Annotated[
        str, BeforeValidator(upper), matching("[A-Z0-9]{1,2}", "use 1 or 2 letters or digits")
    ] = "XX"
    locations: dict[
        MethodName, Annotated[str, matching("[A-Z0-9]{0,2}", "use up to 2 capitals or digits")]
    ] = {}
    allowed_addresses: Annotated[tuple[IPvAnyNetwork, ...], BeforeValidator(listed)] = ()

    @model_validator(mode="after")
    def _tls_is_whole(self) -> Self:
        if self.tls_port is not None and self.certificate_file is None:
            raise ValueError("tls_port needs a certificate_file, and a key_file if that lacks it")
        if self.tls_port is None and (self.certificate_file or self.key_file):
            raise ValueError("a certificate is used only on tls_port; add `tls_port = 18500`")
        return self


class RedisConfig(Table):
    url: RedisAddress | None = None
    sentinels: Annotated[
        tuple[Annotated[str, matching(HOST + r":\d{1,5}", 'write it as "host:26379"')], ...],
        BeforeValidator(listed),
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
        options = dict(parse_qsl(url.query))
        if "sentinel_username" in options and "sentinel_password" not in options:
            raise ValueError("the url has a sentinel_username; add its sentinel_password")
        if not self.sentinels and "sentinel_password" in options:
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


class WebhookConfig(Table):
    url: WebAddress
    name: Name | None = None
    format: Annotated[Literal["json", "cap"], BeforeValidator(lower)] = "json"
    min_magnitude: float | None = Field(default=None, ge=0, le=10)
    heartbeat_s: float = Field(default=60.0, ge=0, le=86_400)  # 0 sends none
    exercises: bool = True


class AnalystConfig(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)

    pgd_law: PgdLaw = DEFAULT_LAW
    slab_file: Path | None = None
    relief_file: Annotated[tuple[Path, ...], BeforeValidator(listed)] = ()
    points_file: Path | None = None
    tsunami_hours: float = Field(default=DEFAULT_HOURS, ge=HOURS[0], le=HOURS[1])
    tsunami_resolution_arcmin: float | None = Field(default=None, ge=ARCMIN[0], le=ARCMIN[1])
    fdsn_url: WebAddress | None = None
    fdsn_interval_s: float = Field(default=10.0, ge=0.1, le=600)
    fdsn_min_magnitude: float = Field(default=5.5, ge=0, le=10)
    webhook_url: WebAddress | None = None
    webhooks: tuple[WebhookConfig, ...] = Field(default=(), max_length=32)
    cap_sender: Annotated[
        str, matching(r"[\w.@:/+-]{1,200}", 'use no spaces or commas, like "gnss@example.org"')
    ] = "groundshift"

    @model_validator(mode="after")
    def _points_have_a_sea(self) -> Self:
        if self.points_file and not self.relief_file:
            raise ValueError("tsunami forecasts for the points_file need a relief_file; add it")
        return self

    @model_validator(mode="after")
    def _webhooks_differ(self) -> Self:
        names = [each.name for each in self.webhooks if each.name]
        if len(set(names)) < len(names):
            raise ValueError("two webhooks have one name; change one")
        return self


class EngineConfig(Table):
    systems: Annotated[
        str,
        BeforeValidator(upper),
        matching(f"[{SYSTEM_LETTERS}]+", f'use letters from {SYSTEM_LETTERS}, like "GE"'),
    ] = SYSTEM_LETTERS
    elevation_mask_deg: float = Field(default=_ENGINE.elevation_mask_deg, ge=0, le=45)
    anchor_memory_s: float = Field(default=_ENGINE.anchor_memory_s, ge=60, le=6 * 3600)
    sidereal_filter: bool = False


class ModelsConfig(Table):
    antex: Files = ()
    blq: Files = ()
    sinex: Files = ()


class Certified(Table):
    cert_file: FilePath | None = None
    key_file: FilePath | None = None
    key_password: SecretStr = SecretStr("")

    @model_validator(mode="after")
    def _key_fits(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("a key_file needs its cert_file")
        if self.identity:
            client_context(None, Trust(identity=self.identity))
        return self

    @property
    def identity(self) -> Identity | None:
        password = self.key_password.get_secret_value()
        return Identity(self.cert_file, self.key_file, password) if self.cert_file else None


class CasterConfig(Certified):
    host: Annotated[
        str,
        BeforeValidator(lower),
        matching(HOST + r"(:\d{1,5})?", 'write it as "host" or "host:port"'),
    ]
    proxy: ProxyAddress | None = None
    ca_file: FilePath | None = None
    pin_sha256: Annotated[
        tuple[Annotated[str, AfterValidator(parse_pin)], ...], BeforeValidator(listed)
    ] = ()

    @model_validator(mode="after")
    def _trust_is_clear(self) -> Self:
        if self.ca_file and self.pin_sha256:
            raise ValueError("a pin takes the place of authorities; remove it, or the ca_file")
        if self.ca_file:
            client_context(None, self.trust)
        return self

    @property
    def trust(self) -> Trust:
        return Trust(self.ca_file, self.pin_sha256, self.identity)


def _named_once(casters: tuple[CasterConfig, ...]) -> tuple[CasterConfig, ...]:
    if len({caster.host for caster in casters}) < len(casters):
        raise ValueError("a host is listed twice; put its keys in one table")
    return casters


class PushConfig(Certified):
    host: Annotated[str, Field(min_length=1)] | None = None
    port: Port | None = None


class NtripConfig(Table):
    version: Literal[1, 2] = 2
    idle_timeout_s: float = Field(default=75.0, ge=1, le=3600)
    ca_file: FilePath | None = None
    proxy: ProxyAddress | None = None
    casters: Annotated[tuple[CasterConfig, ...], AfterValidator(_named_once)] = ()
    single_antennas: Texts = ()


def _known_version(version: int) -> int:
    if version != VERSION:
        raise ValueError(f"this release reads version {VERSION}; upgrade groundshift")
    return version


class Config(Table):
    version: Annotated[int, AfterValidator(_known_version)] = VERSION
    date: Annotated[dt.date, Field(ge=dt.date(1980, 1, 6), le=dt.date(2100, 1, 1))] | None = None
    methods: Annotated[
        tuple[MethodName, ...],
        BeforeValidator(listed),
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
    push: PushConfig = PushConfig()
    ephemerides: tuple[EphemerisStreamConfig, ...] = Field(
        default=(), max_length=MOST_EPHEMERIS_STREAMS
    )
    corrections: tuple[CorrectionStreamConfig, ...] = Field(
        default=(), max_length=MOST_CORRECTION_STREAMS
    )
    stations: tuple[StationConfig, ...] = ()

    _path: Path | None = PrivateAttr(default=None)
    _exercise: bool = PrivateAttr(default=False)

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
    def exercise(self) -> bool:
        """Whether the whole service is a drill. No file can say so, and so mark a real event."""
        return self._exercise

    def as_exercise(self) -> Self:
        """A copy for a drill, which no reload replaces."""
        drill = self.model_copy()
        drill._exercise, drill._path = True, None
        return drill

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
