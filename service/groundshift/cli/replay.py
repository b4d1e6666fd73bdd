"""`groundshift replay`: recordings as an NTRIP caster."""

import asyncio
import contextlib
import errno
import glob
import json
import math
import re
import signal
from datetime import datetime
from pathlib import Path
from typing import Annotated, Final

import typer

from groundshift.cli.progress import progress_bar
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import from_datetime
from groundshift_streams.ntrip.caster import Caster
from groundshift_streams.ntrip.recordings import Replay

_GRACE_S: Final = 5.0  # from the first client, for the other mountpoints' clients to come


def _files_by_mountpoint(arguments: list[str]) -> dict[str, list[Path]]:
    files: dict[str, list[Path]] = {}
    name = ""
    for argument in arguments:
        named, equals, pattern = argument.partition("=")
        if not equals and not name:
            raise InputError(f"{argument}: name its mountpoint, like AIRA={argument}")
        name, pattern = (named, pattern) if equals else (name, argument)
        if not re.fullmatch(r"\w[\w.-]{0,99}", name):
            raise InputError(f"{name!r} cannot be a mountpoint; use letters, digits, _ . or -")
        path = Path(pattern).expanduser()
        matches = [path] if path.exists() else map(Path, glob.glob(str(path)))  # noqa: PTH207
        paths = sorted(filter(Path.is_file, matches))
        if not paths:
            raise InputError(f"{pattern}: no such file")
        files.setdefault(name, []).extend(paths)
    return files


async def _wait_for_clients(caster: Caster, names: list[str], for_all: bool) -> None:
    while not any(map(caster.listeners, names)):
        await asyncio.sleep(0.02)
    with contextlib.suppress(TimeoutError):
        await asyncio.wait_for(caster.wait_for_listeners(), None if for_all else _GRACE_S)


def _announce(recordings: Replay, caster: Caster, names: list[str], as_json: bool) -> None:
    day = recordings.day.isoformat() if recordings.day else None
    urls = {name: caster.url(name) for name in names}
    if as_json:
        typer.echo(json.dumps({"port": caster.port, "date": day, "urls": urls}))
        return
    typer.echo("\n".join(urls.values()))
    dated = f"date = {day}" if day else "the recordings' date"
    typer.echo(f"The service's configuration needs {dated}. Play starts when clients connect.")


def replay(
    streams: Annotated[
        list[str],
        typer.Argument(
            metavar="MOUNT=FILE...",
            help="RTCM 3, packed or not. Further files, or a pattern with *, play in turn.",
        ),
    ],
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 2101,
    speed: Annotated[
        float, typer.Option(min=0, help="Times real time; 0 is as fast as clients read.")
    ] = 1.0,
    host: Annotated[
        str, typer.Option(help="The address to listen on. Anyone who reaches it may read.")
    ] = "127.0.0.1",
    date: Annotated[
        datetime | None,
        typer.Option(formats=["%Y-%m-%d"], help="The day, where no ephemerides tell it."),
    ] = None,
    wait: Annotated[
        bool, typer.Option("--wait", help="Start only when every mountpoint has a client.")
    ] = False,
    stay: Annotated[bool, typer.Option("--stay", help="Keep listening after the end.")] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the port, date and URLs as one line of JSON.")
    ] = False,
) -> None:
    """Serve recordings as an NTRIP caster, paced together by their time tags.

    Play starts when every mountpoint has a client, or five seconds after the first client.

    Example: groundshift replay AIRA=station.rtcm3 SSR=ssr.rtcm3 --speed 10
    """
    if not math.isfinite(speed):
        raise InputError("--speed must be a number; 0 is as fast as clients read")
    files = _files_by_mountpoint(streams)
    recordings = Replay(files, from_datetime(date.replace(hour=12)) if date else None)
    caster = Caster(recordings.mountpoints(), host=host, port=port)

    async def run() -> None:
        if task := asyncio.current_task():
            for number in (signal.SIGINT, signal.SIGTERM):
                asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        async with caster:
            _announce(recordings, caster, list(files), as_json)
            await _wait_for_clients(caster, list(files), wait)
            with progress_bar("Playing") as progress:
                await recordings.play(caster, speed, progress)
            if stay:
                await asyncio.Event().wait()

    try:
        with contextlib.suppress(asyncio.CancelledError):
            asyncio.run(run())
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(f"port {port} is in use; choose another with --port") from None
        raise
