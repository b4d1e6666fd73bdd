"""The kinds of value that keys take. A validator's message says how to mend the value."""

import datetime as dt
import ipaddress
import math
import re
import unicodedata
from pathlib import Path
from typing import Annotated, Any, Final, Literal
from urllib.parse import parse_qsl, urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    FilePath,
    SecretStr,
)

from groundshift_streams.gnss.timescales import parse_utc
from groundshift_streams.jit import Vector
from groundshift_streams.ntrip.proxies import parse_proxy
from groundshift_streams.ntrip.urls import parse_url

_NAME: Final = re.compile(r"[^\W_][\w.-]{0,63}")
_SHORTEST_TOKEN: Final = 16
# redis-py passes a URL's options on unchecked, and fails at the first command on one that is wrong.
_REDIS_OPTION: Final = re.compile(r"db=\d+|(sentinel_)?(username|password)=.+")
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


def _proxy(text: SecretStr) -> SecretStr:
    parse_proxy(text.get_secret_value())
    return text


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


def lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def upper(value: Any) -> Any:
    return value.strip().upper() if isinstance(value, str) else value


def listed(value: Any) -> Any:
    return [value] if isinstance(value, str | Path) else value


def matching(pattern: str, advice: str) -> AfterValidator:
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
                "after the ? it takes db, username, password, sentinel_username and "
                "sentinel_password, and with rediss:// ssl_ca_certs, ssl_certfile, ssl_keyfile, "
                "ssl_check_hostname and ssl_cert_reqs=none, optional or required"
            )
    return SecretStr(text)


def _web_address(secret: SecretStr) -> SecretStr:
    try:
        parts = urlsplit(secret.get_secret_value())
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise ValueError("must be an http:// or https:// address")
    return secret


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


Name = Annotated[str, BeforeValidator(_name)]
StreamAddress = Annotated[SecretStr, AfterValidator(_stream_url)]
ProxyAddress = Annotated[SecretStr, AfterValidator(_proxy)]
Port = Annotated[int, Field(ge=0, le=65535)]
Texts = Annotated[tuple[str, ...], BeforeValidator(listed)]
Files = Annotated[tuple[FilePath, ...], BeforeValidator(listed)]
MethodName = Annotated[Literal["tpp", "variometric", "ppp", "network"], BeforeValidator(lower)]
Days = Annotated[float, Field(gt=0)]
# Such addresses often carry a key, so they stay out of logs.
WebAddress = Annotated[SecretStr, AfterValidator(_web_address)]
Position = Annotated[Vector, AfterValidator(_on_earth)]
Velocity = Annotated[Vector, AfterValidator(_plate_speed)]
Epoch = Annotated[str, BeforeValidator(_epoch)]
Token = Annotated[SecretStr, AfterValidator(_token)]
RedisAddress = Annotated[SecretStr, AfterValidator(_redis_url)]
HOST: Final = r"([\w.-]+|\[[0-9A-Fa-f:.]+\])"
