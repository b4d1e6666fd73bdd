"""Stream addresses. Their passwords may hold any character, and never show in a message."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Final
from urllib.parse import quote, unquote

from groundshift_streams.errors import InputError

_SCHEMES: Final = {
    "ntrip": ("ntrip", 2101),
    "ntrips": ("ntrips", 443),
    "http": ("ntrip", 0),
    "https": ("ntrips", 443),
    "tcp": ("tcp", 0),
}
_PUSHED: Final = re.compile(r"(?i)push://([^:]*):(.+)@/?([\w.-]{1,100})/?")
_SHORTEST_PUSH_PASSWORD: Final = 6  # some receivers take no more than 8 characters
_SCHEME: Final = re.compile(r"([A-Za-z]+)://")
_ADDRESS: Final = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]+))(?::([0-9]{1,5}))?(?:/(.*))?")
_ENCODED: Final = re.compile(r"(?:[^%@#/? ]|%[0-9A-Fa-f]{2})*")
_PASSWORD: Final = re.compile(r"(://[^:/\s]*:)(?:(?!://).)*@")
_VARIABLE: Final = re.compile(r"\$\{(\w+)\}")
_FORM: Final = "write it like ntrip://user:password@caster.example.org:2101/MOUNTPOINT"


@dataclass(frozen=True, slots=True)
class StreamUrl:
    scheme: str  # ntrip, ntrips or tcp; or push, which has no host and port
    host: str
    port: int
    mountpoint: str = ""
    user: str = ""
    password: str = field(default="", repr=False)
    # `a%41` may be an encoded `aA` or itself. This is the second reading, tried after a refusal.
    literal_password: str | None = field(default=None, repr=False, compare=False)

    @property
    def address(self) -> str:
        if self.scheme == "push":
            return ""
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def written_with(self, password: str | None) -> str:
        """The URL with this text in the password's place, or with no user for None."""
        named = password is not None and (self.user or self.password)
        login = f"{quote(self.user, safe='')}:{password}@" if named else ""
        path = f"/{quote(self.mountpoint)}" if self.mountpoint else ""
        return f"{self.scheme}://{login}{self.address}{path}"

    def reveal(self) -> str:
        """The whole URL, password included."""
        return self.written_with(self.literal_password or quote(self.password, safe=""))

    def __str__(self) -> str:
        return self.written_with("***")


def _decode(text: str) -> str:
    """Undo percent-encoding, unless the text shows that it was typed without any."""
    try:
        return unquote(text, errors="strict") if _ENCODED.fullmatch(text) else text
    except UnicodeError:
        return text


def _with_login(url: StreamUrl, user: str, written: str) -> StreamUrl:
    password = _decode(written)
    literal = written if written != password else None
    return replace(url, user=_decode(user), password=password, literal_password=literal)


def _parse_pushed(text: str) -> StreamUrl:
    found = _PUSHED.fullmatch(text)
    if not found or not text.isprintable():
        raise InputError("write a stream that its receiver pushes like push://:password@/MOUNT")
    url = _with_login(StreamUrl("push", "", 0, found[3]), found[1], found[2])
    if len(url.password) < _SHORTEST_PUSH_PASSWORD:
        raise InputError(f"a pushed stream's password needs {_SHORTEST_PUSH_PASSWORD} characters")
    return url


def parse_url(text: str, *, http_port: int = 2101) -> StreamUrl:
    """No message quotes the text: in a malformed URL, any part may be the password.

    People who write `http://` and no port mean NTRIP's; a server's redirect means 80.
    """
    text = text.strip()
    prefix = _SCHEME.match(text)
    name = prefix[1].lower() if prefix else "ntrip"
    if name == "push":
        return _parse_pushed(text)
    if name not in _SCHEMES:
        raise InputError(f"the URL must start with ntrip://, ntrips://, tcp:// or push://; {_FORM}")
    scheme, default_port = _SCHEMES[name]
    login, _, place = text[prefix.end() if prefix else 0 :].rpartition("@")
    address = _ADDRESS.fullmatch(place)
    if not address or not text.isprintable():
        raise InputError(f"the URL has no valid host and port; {_FORM}")
    host = address[1] or address[2]
    try:
        host = host.encode("idna").decode().lower()
    except UnicodeError:
        raise InputError(f"the URL has no valid host; {_FORM}") from None
    port = int(address[3] or (http_port if name == "http" else default_port))
    mountpoint = unquote((address[4] or "").strip("/"))
    if scheme == "tcp" and (login or mountpoint or not port):
        raise InputError("a tcp URL is a host and a port alone, like tcp://192.0.2.7:28001")
    if not 0 < port < 65_536:
        raise InputError("the URL's port must be between 1 and 65535")
    user, _, written = login.partition(":")
    return _with_login(StreamUrl(scheme, host, port, mountpoint), user, written)


def expand_variables(text: str, environment: Mapping[str, str]) -> str:
    """Replace each `${NAME}`. In a URL's user or password, the value is taken literally."""

    def value(name: str) -> str:
        if name not in environment:
            raise InputError(f"the environment variable {name} is not set")
        return environment[name]

    def encode(part: str) -> str:
        pieces = _VARIABLE.split(part)
        pieces[0::2], pieces[1::2] = map(_decode, pieces[0::2]), map(value, pieces[1::2])
        return quote("".join(pieces), safe="", errors="replace") if len(pieces) > 1 else part

    if login := re.match(r"(\s*\w+://)([^:]*):(.*)@", text):
        text = f"{login[1]}{encode(login[2])}:{encode(login[3])}@{text[login.end() :]}"
    return _VARIABLE.sub(lambda variable: value(variable[1]), text)


def redact(text: str) -> str:
    """Hide the password of every URL in a text."""
    return _PASSWORD.sub(r"\1***@", text)
