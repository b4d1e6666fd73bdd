"""What workers say about their stations, their shared streams and themselves."""

from typing import Any, Final, Literal

import msgspec
from redis.asyncio import Redis

from groundshift.store import keys
from groundshift.store.connection import Script

# ok: good samples flow. degraded: they flow, but are suspect. waiting: connected, but no samples.
# down: no connection, or no worker.
State = Literal["ok", "degraded", "waiting", "down"]


class Installation(msgspec.Struct, frozen=True, kw_only=True):
    """What a station's history follows, besides its position and antenna. None is not known."""

    antenna_serial: str | None = None
    receiver: str | None = None
    firmware: str | None = None
    receiver_serial: str | None = None
    configured_position_m: tuple[float, float, float] | None = None
    configured_antenna_height_m: float | None = None
    stream_position_m: tuple[float, float, float] | None = None  # where none is configured
    stream_antenna_height_m: float | None = None  # likewise
    interval_s: float | None = None  # once it has stood for some minutes
    methods: tuple[str, ...] = ()


class NetworkStatus(msgspec.Struct, frozen=True, kw_only=True):
    """Who corrects a station's `network` series."""

    references: tuple[str, ...] = ()
    left: tuple[str, ...] = ()  # neighbours set aside because they move or disagree
    reason: str | None = None  # why no one corrects it


class StationStatus(msgspec.Struct, kw_only=True):
    id: str
    state: State
    reason: str | None = None  # in plain words, whenever the state is not ok
    warnings: tuple[str, ...] = ()
    code: str | None = None  # the configured SEED station code
    source: str = ""  # the stream's URL, without credentials
    longitude: float | None = None
    latitude: float | None = None
    height_m: float | None = None
    position_m: tuple[float, float, float] | None = None
    position_source: str | None = None
    position_sigma_m: float | None = None
    position_error_m: float | None = None
    antenna: str | None = None
    installation: Installation | None = None
    installation_since: str | None = None  # its last change, or this worker's first sample
    last_epoch: str | None = None
    last_sample: str | None = None
    interval_s: float | None = None
    latency_s: float | None = None  # from an epoch to its solution; unknown for recordings
    completeness: float | None = None  # the share of epochs in about ten minutes that gave a sample
    satellites: int = 0
    orbits: str | None = None
    corrections: str | None = None
    correction_age_s: float | None = None
    network: NetworkStatus | None = None  # while samples flow and the method runs
    held_until: str | None = None
    counts: dict[str, int] = {}  # since the worker took the station on
    errors: dict[str, int] = {}
    worker: str = ""
    updated: str | None = None  # by the worker's system clock


class StreamStatus(msgspec.Struct, kw_only=True):
    """An ephemeris or correction stream, as seen by the one worker that fetches it."""

    name: str
    kind: Literal["ephemerides", "corrections"]
    source: str
    connected: bool
    reason: str | None = None
    frames: int = 0
    age_s: float | None = None  # since the last ephemeris or correction


class ProcessStatus(msgspec.Struct, kw_only=True):
    id: str
    role: str  # worker, analyst or archive
    active: bool = True  # False for a standby
    ready: bool = True
    stations: int = 0
    streams: tuple[StreamStatus, ...] = ()
    problems: tuple[str, ...] = ()  # what an operator should mend
    warnings: tuple[str, ...] = ()
    counts: dict[str, int] = {}  # only ever rise: samples_published, samples_dropped...
    buffered_samples: int = 0
    clock_offset_s: float | None = None  # the system clock minus the newest epochs' time
    cpu_s: float = 0.0


_decode_station: Final = msgspec.json.Decoder(StationStatus).decode
_decode_process: Final = msgspec.json.Decoder(ProcessStatus).decode

_PROCESSES: Final = Script(
    """
local statuses = {}
for _, id in ipairs(redis.call('SMEMBERS', $PROCESSES)) do
  statuses[#statuses + 1] = redis.call('GET', $PROCESS .. id) or nil
end
return statuses
""",
    PROCESSES=keys.PROCESSES,
    PROCESS=keys.PROCESS,
)


async def read_processes(redis: Redis) -> list[ProcessStatus]:
    """The processes whose leases are alive."""
    return sorted(map(_decode_process, await _PROCESSES(redis)), key=lambda status: status.id)


async def _as_of_now(redis: Redis, stored: list[bytes]) -> list[StationStatus]:
    """A dead worker's last word on a station is no longer true."""
    alive = {process.id for process in await read_processes(redis)}
    statuses = list(map(_decode_station, stored))
    for status in statuses:
        if status.worker not in alive:
            status.state, status.reason = "down", "its worker has stopped, or cannot reach Redis"
            status.latency_s, status.correction_age_s, status.satellites = None, None, 0
            status.network = None
    return statuses


async def read_statuses(redis: Redis) -> list[StationStatus]:
    stored: Any = await redis.hvals(keys.STATUSES)
    return sorted(await _as_of_now(redis, stored), key=lambda status: status.id)


async def read_status(redis: Redis, station: str) -> StationStatus | None:
    stored: Any = await redis.hget(keys.STATUSES, station.encode(errors="replace"))
    return (await _as_of_now(redis, [stored]))[0] if stored else None
