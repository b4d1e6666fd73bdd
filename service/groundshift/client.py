"""Following a running service from Python."""

import logging
import random
import time
from collections.abc import Generator, Iterable, Iterator
from datetime import datetime
from typing import Final
from urllib.parse import urlencode, urlsplit

import msgspec
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.frames import CloseCode
from websockets.sync.client import ClientConnection, connect

from groundshift.quake.event import Event
from groundshift.store.samples import Sample
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import SECOND_NS, format_utc, from_datetime, parse_utc

DEFAULT_URL: Final = "http://127.0.0.1:8000"
# A station may lag this far behind the others, and still lose nothing when the link breaks.
_LONGEST_LAG_NS: Final = 600 * SECOND_NS
_RETRY_S: Final = (0.2, 10.0)

_log = logging.getLogger(__name__)


class _Frame(msgspec.Struct):
    """Any other type of frame, such as a later release may send, reads as an empty one."""

    samples: list[Sample] = []
    event: Event | None = None


_decode_frame: Final = msgspec.json.Decoder(_Frame).decode


def subscribe(
    url: str = DEFAULT_URL,
    *,
    stations: str | Iterable[str] | None = None,
    method: str | None = None,
    since: str | datetime | None = None,
    token: str | None = None,
) -> Generator[Sample | Event, None, None]:
    """Yield a service's samples and event updates as they come, for as long as you iterate.

    With `since`, stored samples after that time come first. When the link breaks, this
    reconnects, fetches what was missed and skips what was already yielded.

    Raises ConnectionError if the service cannot be reached at first, and InputError if it
    refuses the token or a parameter.
    """
    address = "ws" + service_url(url).removeprefix("http") + "/v1/feed"
    names = stations if stations is None or isinstance(stations, str) else ",".join(stations)
    if names == "":
        raise InputError("stations is empty; leave it out to get all of them")
    position = _Position(since)
    wait_s, reached = _RETRY_S[0], False
    while True:
        given = {"stations": names, "method": method, "since": position.since()}
        query = urlencode({key: value for key, value in given.items() if value}, safe=",:")
        try:
            with _connect(f"{address}?{query}", token) as connection:
                reached = True
                while True:
                    yield from position.unseen(_decode_frame(connection.recv(decode=False)))
                    wait_s = _RETRY_S[0]
        except (OSError, WebSocketException) as error:
            if reason := _refusal(error):
                raise InputError(f"{service_url(url)}: {reason}") from None
            if not reached:
                raise ConnectionError(
                    f"no service answers at {service_url(url)}: {error}"
                ) from None
            _log.info("reconnecting to the feed: %s", error)
        time.sleep(wait_s * random.uniform(0.5, 1.0))
        wait_s = min(2 * wait_s, _RETRY_S[1])


def service_url(text: str) -> str:
    """The service's root as an HTTP URL, however it was written: `host:8000`, or the feed's URL."""
    try:
        parts = urlsplit(text.strip() if "://" in text else f"http://{text.strip()}")
        scheme = parts.scheme.replace("ws", "http")
        plain = parts.username is None and not parts.query and text.strip().isprintable()
        if plain and scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return f"{scheme}://{parts.netloc}{parts.path.rstrip('/').removesuffix('/v1/feed')}"
    except ValueError:
        pass
    raise InputError(f"write the service's URL like {DEFAULT_URL}, with no password or query")


def authorization(token: str | None) -> dict[str, str]:
    token = (token or "").strip()
    if not (token.isascii() and token.isprintable()):
        raise InputError("the token holds characters that no token has")
    return {"Authorization": f"Bearer {token}"} if token else {}


def is_local(url: str) -> bool:
    """A proxy named in the environment cannot reach this machine's loopback."""
    return urlsplit(url).hostname in ("127.0.0.1", "::1", "localhost")


def _connect(address: str, token: str | None) -> ClientConnection:
    return connect(
        address,
        additional_headers=authorization(token),
        compression=None,
        proxy=None if is_local(address) else True,
        close_timeout=1,
    )


def _refusal(error: Exception) -> str | None:
    """The service's reason, where trying again would not help."""
    if isinstance(error, InvalidStatus) and error.response.status_code in (401, 403):
        try:
            return str(msgspec.json.decode(error.response.body)["detail"])
        except (msgspec.DecodeError, KeyError, TypeError):
            return error.response.reason_phrase
    close = error.rcvd if isinstance(error, ConnectionClosed) else None
    return close.reason if close and close.code == CloseCode.POLICY_VIOLATION else None


class _Position:
    """How far each station's series and each event have been yielded."""

    def __init__(self, since: str | datetime | None) -> None:
        self._since_ns: int | None = None
        if since is not None:
            self._since_ns = (
                from_datetime(since) if isinstance(since, datetime) else parse_utc(since)
            )
        self._last_time: dict[str, str] = {}
        self._yielded_ns: dict[str, int] = {}  # as of the last reconnection, until passed
        self._updates: dict[str, int] = {}

    def since(self) -> str | None:
        """Where to resume. Call it once for each connection."""
        self._yielded_ns = {name: parse_utc(text) for name, text in self._last_time.items()}
        times_ns = sorted(self._yielded_ns.values())
        if not times_ns:
            return None if self._since_ns is None else format_utc(self._since_ns)
        # Just before the oldest, since stations not yet heard may share its epoch.
        resume_ns = max(times_ns[0], times_ns[len(times_ns) // 2] - _LONGEST_LAG_NS) - 1000
        return format_utc(max(resume_ns, self._since_ns or 0))

    def unseen(self, frame: _Frame) -> Iterator[Sample | Event]:
        for sample in frame.samples:
            yielded_ns = self._yielded_ns.get(sample.station)
            if yielded_ns is None or parse_utc(sample.time) > yielded_ns:
                self._yielded_ns.pop(sample.station, None)
                self._last_time[sample.station] = sample.time
                yield sample
        if frame.event and frame.event.update > self._updates.get(frame.event.id, 0):
            self._updates[frame.event.id] = frame.event.update
            yield frame.event
