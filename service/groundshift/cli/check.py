"""`groundshift check`: is the configuration sound, and do its streams carry what is needed?"""

import asyncio
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from groundshift.api.seedlink.tls import load_certificate
from groundshift.cli.progress import progress_bar
from groundshift.cli.stream_check import check_streams
from groundshift.cli.stream_contents import summary_lines
from groundshift.config.reading import DEFAULT_PATH, load_config
from groundshift.config.setups import ModelFiles


def _stream_lines(stream: dict[str, Any]) -> Iterator[str]:
    if stream["problem"]:
        yield f"problem: {stream['problem']}"
    yield from summary_lines(stream)
    if stream["messages"]:
        yield f"messages: {' '.join(str(number) for number in stream['messages'] if number)}"
    yield from (f"note: {note}" for note in stream["notes"])


def _lines(report: dict[str, Any]) -> Iterator[str]:
    streams = report["streams"]
    for stream in streams:
        verdict = "FAILED" if stream["problem"] else "ok" if stream["checked"] else "?"
        yield f"{verdict:6} {stream['name']} ({stream['role']}) {stream['url']}"
        yield from (f"         {line}" for line in _stream_lines(stream))
    yield from (f"note: {note}" for note in report["notes"])
    yield from (f"problem: {problem}" for problem in report["problems"])
    sound = sum(stream["checked"] and not stream["problem"] for stream in streams)
    working = f"{sound} of {len(streams)} streams work"
    yield f"The configuration is valid{f', and {working}' if streams else ''}."


def check(
    config: Annotated[Path, typer.Argument(metavar="[CONFIG]")] = DEFAULT_PATH,
    seconds: Annotated[
        int, typer.Option(min=1, max=3600, help="Listen at most this long; less if all is seen.")
    ] = 65,
    offline: Annotated[bool, typer.Option("--offline", help="Only validate the files.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the report as JSON.")] = False,
) -> None:
    """Validate a configuration, connect, and say what each stream carries and lacks.

    Exits with 0 if all is well, 1 if a stream or Redis fails, and 2 on a bad configuration.

    Example: groundshift check groundshift.toml --seconds 20
    """
    loaded = load_config(config)
    ModelFiles(loaded)
    if loaded.seedlink.tls_port is not None:
        load_certificate(loaded.seedlink)
    report: dict[str, Any] = {"ok": True, "problems": [], "notes": [], "streams": []}
    if not offline:
        with progress_bar("Listening") as progress:
            report = asyncio.run(check_streams(loaded, seconds, progress))
    typer.echo(json.dumps(report) if as_json else "\n".join(_lines(report)))
    raise typer.Exit(0 if report["ok"] else 1)
