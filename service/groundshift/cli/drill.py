"""`groundshift drill`: a past earthquake through a service of its own, as an exercise."""

import asyncio
import contextlib
import functools
import json
import math
import os
import signal
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Final

import typer
from pydantic import SecretStr, ValidationError
from redis.asyncio import Redis

from groundshift.api.server import Sockets, open_sockets, serve_api
from groundshift.cli.recording_options import Displacements, GivenOrigin, Stations, given_origins
from groundshift.config.live import LiveConfig
from groundshift.config.reading import load_config
from groundshift.config.schema import (
    ApiConfig,
    ArchiveConfig,
    Config,
    RedisConfig,
    SeedLinkConfig,
    StationConfig,
    WebhookConfig,
)
from groundshift.config.values import is_loopback
from groundshift.offline.recordings import Recording, check_origin, read_recording
from groundshift.quake.export.wording import EXERCISE_NOTE
from groundshift.roles.lifecycle import analyse, play, until
from groundshift.roles.logs import set_up_logging
from groundshift.roles.playback import Playback, Script
from groundshift.roles.probes import Probe
from groundshift.roles.supervisor import Child, Supervisor
from groundshift.store.embedded import EmbeddedRedis
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import SECOND_NS, format_utc, parse_utc

_MARK_FILE: Final = "EXERCISE.txt"
_LOCATION: Final = "EX"  # in miniSEED, which has no other room for a mark
_MOST_WARNINGS: Final = 5


def drill(
    displacements: Displacements,
    stations: Stations,
    origin: GivenOrigin = None,
    start: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Begin here in the recording, with its past known."),
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Use this service's analyst, webhooks and tokens."),
    ] = None,
    webhook: Annotated[
        list[str] | None, typer.Option(metavar="URL", help="Post each update here; repeatable.")
    ] = None,
    slab: Annotated[
        Path | None,
        typer.Option(metavar="PATH", exists=True, help="A Slab2 depth file, or a folder of them."),
    ] = None,
    relief: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", exists=True, help="Forecast the tsunami on this; repeatable."),
    ] = None,
    points: Annotated[
        Path | None, typer.Option(metavar="CSV", exists=True, help="Where to forecast it.")
    ] = None,
    host: Annotated[
        str, typer.Option(help="The address to listen on. Without tokens, anyone there may read.")
    ] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="Of the page and the API; 0 takes a free one.")
    ] = 8001,
    data_dir: Annotated[
        Path | None, typer.Option(file_okay=False, help="Keep the events in this new folder.")
    ] = None,
    duration: Annotated[
        int | None, typer.Option(min=1, help="Stop after this many seconds, not at Ctrl-C.")
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print only one line of JSON, when the data start.")
    ] = False,
) -> None:
    """Play a past earthquake as if it were happening now. Every output is marked as an exercise.

    It runs beside the real service, and shares no data with it.

    Example: groundshift drill displacement.csv --stations stations.csv
    """
    set_up_logging(as_json=False, verbose=False)
    settings = _with_sea(load_config(config) if config else Config(), slab, relief, points)
    webhooks = _webhooks(webhook or [])
    recording = read_recording(displacements, stations)
    for warning in recording.warnings[:_MOST_WARNINGS]:
        typer.echo(f"warning: {warning}", err=True)
    origins = given_origins(origin)
    for given in origins:
        check_origin(given, recording)
    start_ns = _start_ns(recording, start)
    script = Script(recording.samples, recording.places, origins, start_ns, duration or math.inf)

    with contextlib.ExitStack() as stack:
        folder = _own_folder(data_dir or Path(stack.enter_context(tempfile.TemporaryDirectory())))
        live = LiveConfig(_as_drill(settings, recording, webhooks, host, port, folder))
        sockets = _listen(live.current)
        supervisor = Supervisor(live)
        redis = stack.enter_context(EmbeddedRedis(folder))
        children = [
            Child("playback", functools.partial(_play, redis.url, script, sockets.url, as_json)),
            Child("api", functools.partial(_answer, redis.url, sockets)),
            Child("analyst", functools.partial(analyse, embedded_url=redis.url, probe=Probe())),
        ]
        raise typer.Exit(supervisor.run(children, redis.tend))


def _with_sea(
    config: Config, slab: Path | None, relief: list[Path] | None, points: Path | None
) -> Config:
    given = {"slab_file": slab, "relief_file": tuple(relief or ()), "points_file": points}
    analyst = config.analyst.model_copy(update={key: each for key, each in given.items() if each})
    if analyst.points_file and not analyst.relief_file:
        raise InputError("--points needs --relief")
    return config.model_copy(update={"analyst": analyst})


def _webhooks(urls: Sequence[str]) -> list[WebhookConfig]:
    try:
        return [WebhookConfig(url=SecretStr(url)) for url in urls]
    except ValidationError:
        raise InputError("--webhook must be an http:// or https:// address") from None


def _start_ns(recording: Recording, start: str | None) -> int:
    times_ns = recording.samples["time_ns"]
    first_ns, last_ns = int(times_ns.min()), int(times_ns.max())
    try:
        start_ns = parse_utc(start) if start else first_ns
    except InputError as error:
        raise InputError(f"--start: {error}") from None
    if not first_ns <= start_ns <= last_ns:
        span = f"{format_utc(first_ns)} to {format_utc(last_ns)}"
        raise InputError(f"--start is outside the displacements, which run from {span}")
    return start_ns


def _own_folder(folder: Path) -> Path:
    """A real service's folder would get the drill's events, and lose its saved state."""
    folder.mkdir(parents=True, exist_ok=True)
    if any(folder.iterdir()) and not (folder / _MARK_FILE).exists():
        raise InputError(f"--data-dir {folder} holds files that are no drill's; name a new folder")
    (folder / _MARK_FILE).write_text(f"{EXERCISE_NOTE}. `groundshift drill` wrote this folder.\n")
    return folder.absolute()


def _as_drill(
    real: Config,
    recording: Recording,
    webhooks: Sequence[WebhookConfig],
    host: str,
    port: int,
    folder: Path,
) -> Config:
    """The real service's judgement and receivers, with none of its inputs or stores."""
    # A drill's heartbeat would hide the silence of a real service that has died.
    silent = [
        each.model_copy(update={"heartbeat_s": 0}) for each in (*real.analyst.webhooks, *webhooks)
    ]
    open_reading = real.api.open_reading or not (real.api.tokens or is_loopback(host))
    api = {"host": host, "port": port, "open_reading": open_reading, "allowed_casters": ()}
    unused = SecretStr("")  # nothing is dialled
    changes = {
        "date": None,
        "methods": ("tpp",),
        "data_dir": folder,
        "api": ApiConfig.model_validate(dict(real.api) | api),
        "seedlink": SeedLinkConfig(locations={"tpp": _LOCATION}),
        "redis": RedisConfig(),
        "archive": ArchiveConfig(enabled=False),
        "analyst": real.analyst.model_copy(update={"fdsn_url": None, "webhooks": tuple(silent)}),
        "ephemerides": (),
        "corrections": (),
        "stations": tuple(
            StationConfig.model_construct(id=name, url=unused) for name in recording.places
        ),
    }
    return real.model_copy(update=changes).as_exercise()


def _listen(config: Config) -> Sockets:
    try:
        return open_sockets(config)
    except InputError as error:  # it names the keys of a file, which a drill takes as options
        raise InputError(str(error).replace("api.", "--")) from None


def _answer(redis_url: str, sockets: Sockets, config: LiveConfig) -> None:
    async def role(redis: Redis, stop: asyncio.Event) -> None:
        await serve_api(lambda: config.current, redis, sockets, stop, 1)

    play(role, config, redis_url)


def _play(redis_url: str, script: Script, url: str, as_json: bool, config: LiveConfig) -> None:
    def on_start(shift_ns: int) -> None:
        end = format_utc(int(script.samples["time_ns"].max()) + shift_ns)
        count = len(script.places)
        if as_json:
            summary = {"url": url, "exercise": True, "stations": count, "end": end}
            typer.echo(json.dumps(summary | {"shift_s": shift_ns // SECOND_NS}))
        else:
            typer.echo(
                f"{EXERCISE_NOTE}.\n\n  Page   {url}/\n\n{count:,} stations play from "
                f"{format_utc(script.start_ns)} as if it were now, until {end}. "
                "Ctrl-C stops the drill."
            )

    def on_end() -> None:
        if not as_json:
            typer.echo("The recording has ended. The page stays up for the debriefing.")

    async def role(redis: Redis, stop: asyncio.Event) -> None:
        await until(stop, Playback(redis, script).run(on_start, on_end))
        if not stop.is_set():  # the duration is over
            os.kill(os.getppid(), signal.SIGTERM)
            await stop.wait()

    play(role, config, redis_url)
