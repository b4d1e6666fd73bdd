"""Which stations run: those of the configuration, with the API's changes on top."""

import asyncio
from collections.abc import Mapping
from typing import Any

import msgspec
from pydantic import ValidationError
from redis.asyncio import Redis

from groundshift.config.live import reloaded
from groundshift.config.reading import clashes, explain_station
from groundshift.config.schema import Config, StationConfig
from groundshift.config.streams import push_problems
from groundshift.store.roster import REMOVED, ask_for_reload, read_changes, write_changes
from groundshift_streams.errors import InputError
from groundshift_streams.ntrip.urls import StreamUrl, parse_url


class NotAllowed(InputError):
    """The configuration does not let the API name this caster."""


def caster_allowed(config: Config, url: StreamUrl) -> bool:
    host = f"[{url.host}]" if ":" in url.host else url.host
    allowed = {entry.lower() for entry in config.api.allowed_casters}
    return not allowed.isdisjoint((host.lower(), f"{host.lower()}:{url.port}"))


def _checked(config: Config, fields: Any) -> StationConfig:
    """`${NAME}` stays as it is here, or a request could send our secrets to a caster."""
    try:
        station = StationConfig.model_validate(fields)
    except ValidationError as failure:
        raise InputError("; ".join(explain_station(failure))) from None
    url = parse_url(station.url.get_secret_value())
    if url.scheme == "push":  # which dials no host
        if config.push.port is None:
            raise NotAllowed("url: set `port` under [push] first")
    elif not caster_allowed(config, url):
        raise NotAllowed(f"url: add {url.host}:{url.port} to api.allowed_casters first")
    return station


def merge(
    config: Config, changes: Mapping[str, bytes]
) -> tuple[dict[str, StationConfig], list[str]]:
    """The stations to run, and why any change is ignored. Its caster may no longer be allowed."""
    stations = {station.id: station for station in config.stations}
    ignored = []
    for name, fields in changes.items():
        if fields == REMOVED:
            stations.pop(name, None)
            continue
        try:
            stations[name] = _checked(config, msgspec.json.decode(fields))
        except (InputError, msgspec.DecodeError) as error:
            ignored.append(f"station {name}, as set through the API, is ignored: {error}")
    return stations, ignored


async def current_stations(redis: Redis, config: Config) -> dict[str, StationConfig]:
    return merge(config, await read_changes(redis))[0]


async def put_station(redis: Redis, config: Config, fields: dict[str, Any]) -> StationConfig:
    """Add a station, or replace the one with that id."""
    station = _checked(config, fields)
    stations = await current_stations(redis, config) | {station.id: station}
    if problems := clashes((each.id, each.code) for each in stations.values()):
        raise InputError(f"id: {problems[0]}")
    pushed = parse_url(station.url.get_secret_value()).scheme == "push"
    if pushed and (problems := push_problems(config, stations.values())):
        raise InputError(f"url: {problems[0]}")
    stored = station.model_dump(exclude_defaults=True) | {"url": station.url.get_secret_value()}
    await write_changes(redis, {station.id: msgspec.json.encode(stored)})
    return station


async def remove_station(redis: Redis, config: Config, station_id: str) -> bool:
    """False if there is no such station."""
    stored = (await read_changes(redis)).get(station_id)
    configured = any(station.id == station_id for station in config.stations)
    if stored == REMOVED or (stored is None and not configured):
        return False
    await write_changes(redis, {station_id: REMOVED if configured else None})
    return True


async def request_reload(redis: Redis, config: Config) -> None:
    """Have every process read its file again, if this process finds its own sound."""
    await asyncio.to_thread(reloaded, config)
    await ask_for_reload(redis)
