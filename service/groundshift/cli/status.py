"""groundshift status: a running network in the terminal."""

import contextlib
import time
from collections import Counter
from pathlib import Path
from typing import Annotated, Final, get_args

import httpx
import msgspec
import typer
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from groundshift.cli.neighbours import network_lines, network_remark
from groundshift.client import DEFAULT_URL, authorization, is_local, service_url
from groundshift.config.reading import DEFAULT_PATH, load_config
from groundshift.quake.event import Event
from groundshift.quake.export.wording import place_text, size_text
from groundshift.store.health import Condition, examine
from groundshift.store.status import ProcessStatus, State, StationStatus
from groundshift_streams.errors import InputError

_STATE_STYLES: Final = {"down": "red", "waiting": "yellow", "degraded": "yellow", "ok": "green"}
_SHORT_LIST: Final = 40  # in a larger network, stations that are ok are only counted
_WATCH_EVERY_S: Final = 2.0


class Overview(msgspec.Struct):
    stations: list[StationStatus]
    processes: list[ProcessStatus]
    events: list[Event]
    problems: list[str] = []
    warnings: list[str] = []
    exercise: bool = False

    @property
    def healthy(self) -> bool:
        flowing = all(station.state in ("ok", "degraded") for station in self.stations)
        return flowing and not self.problems


def status(
    service: Annotated[
        str | None,
        typer.Argument(
            help="The service's URL or its configuration file.",
            show_default=f"{DEFAULT_PATH} if it is here, else {DEFAULT_URL}",
        ),
    ] = None,
    token: Annotated[
        str | None, typer.Option(envvar="GROUNDSHIFT_TOKEN", help="A token that may read.")
    ] = None,
    every: Annotated[
        bool, typer.Option("--all", help="List stations that are ok, even in a large network.")
    ] = False,
    watch: Annotated[bool, typer.Option("--watch", help="Keep the screen up to date.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show a running service's stations, streams and latest earthquakes.

    Exits with 1 if the service is away or could miss an earthquake, a station gives no samples,
    or a process has a problem.

    Example: groundshift status http://127.0.0.1:8000 --watch
    """
    if watch and as_json:
        raise InputError("give --watch or --json, not both")
    url, configured_token = _locate(service)
    headers = authorization(token or configured_token)
    with httpx.Client(
        base_url=url, headers=headers, timeout=10, trust_env=not is_local(url)
    ) as web:
        if watch:
            _watch(web, every)
            return
        overview = _fetch(web)
    if as_json:
        typer.echo(msgspec.json.encode(overview))
    else:
        Console().print(_render(overview, every))
    raise typer.Exit(0 if overview.healthy else 1)


def _locate(service: str | None) -> tuple[str, str | None]:
    """The service's URL, and a token where a configuration holds one."""
    if service is None:
        # The configuration may need variables that only the service's environment has.
        with contextlib.suppress(InputError, OSError):
            return _locate(str(DEFAULT_PATH))
        return DEFAULT_URL, None
    if not (service.endswith(".toml") or Path(service).is_file()):
        return service_url(service), None
    api = load_config(Path(service)).api
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(api.host, api.host)
    tokens = sorted(api.tokens, key=lambda token: token.scope != "read")
    url = f"http://[{host}]:{api.port}" if ":" in host else f"http://{host}:{api.port}"
    return url, tokens[0].token.get_secret_value() if tokens else None


def _fetch(web: httpx.Client) -> Overview:
    url = str(web.base_url).rstrip("/")
    parts: dict[str, object] = {}
    try:
        for path in ("/v1/stations", "/v1/processes", "/v1/events?limit=5"):
            reply = web.get(path)
            content = reply.json()
            if reply.status_code == httpx.codes.UNAUTHORIZED:
                raise InputError(f"{url} needs a valid token: give --token or GROUNDSHIFT_TOKEN")
            if reply.is_error:
                raise ConnectionError(f"{url}: {content['detail']}")
            parts |= content
        overview = msgspec.convert(parts, Overview)
    except InputError:
        raise
    except httpx.HTTPError as error:
        raise ConnectionError(f"no service answers at {url} ({error}); is it running?") from None
    except (ValueError, KeyError, TypeError, msgspec.ValidationError):
        raise ConnectionError(f"what answers at {url} is not a Groundshift service") from None
    # Judged here, from the same replies, so that an older service is judged too.
    condition = Condition.of(examine(overview.stations, overview.processes))
    overview.problems, overview.warnings = condition.problems, condition.warnings
    overview.exercise = "groundshift-exercise" in reply.headers
    return overview


def _watch(web: httpx.Client, every: bool) -> None:
    with Live(auto_refresh=False) as screen, contextlib.suppress(KeyboardInterrupt):
        while True:
            try:
                screen.update(_render(_fetch(web), every), refresh=True)
            except ConnectionError as error:
                screen.update(_text(str(error), "red"), refresh=True)
            time.sleep(_WATCH_EVERY_S)


def _text(text: str, style: str = "") -> Text:
    """A caster's words reach the terminal as text, never as markup or control codes."""
    return Text("".join(char if char.isprintable() else " " for char in text), style)


def _render(overview: Overview, every: bool) -> RenderableType:
    states = Counter(station.state for station in overview.stations)
    counts = ", ".join(f"{states[state]} {state}" for state in get_args(State) if states[state])
    lines = [_text("EXERCISE: this service is a drill", "bold magenta")] * overview.exercise
    of_processes = {text for process in overview.processes for text in process.problems}
    lines += [
        _text(f"Problem: {text}", "bold red")
        for text in overview.problems
        if text not in of_processes
    ]
    lines += [_text(f"Warning: {text}", "yellow") for text in overview.warnings]
    lines.append(_text(f"Stations: {counts or 'none'}", "bold"))
    lines += map(_text, network_lines(overview.stations))
    roles = Counter(p.role if p.active else f"standby {p.role}" for p in overview.processes)
    running = ", ".join(f"{count} {role}" for role, count in sorted(roles.items()))
    lines.append(_text(f"Processes: {running or 'none'}"))
    for process in overview.processes:
        lines += [_text(f"Problem in {process.id}: {text}", "red") for text in process.problems]
        lines += [_text(f"Warning in {process.id}: {text}", "yellow") for text in process.warnings]
        for stream in process.streams:
            condition = stream.reason or f"last message {_number(stream.age_s, '{:.0f} s')} ago"
            lines.append(_text(f"{stream.kind.capitalize()} {stream.name}: {condition}"))
    for event in overview.events:
        kind = "EXERCISE" if event.exercise else "Earthquake"
        summary = f"{size_text(event)}, {place_text(event)} ({event.status})"
        lines.append(_text(f"{kind} {event.origin_time}: {summary}"))
        if event.status == "active":
            lines += [_text(f"  {warning}", "yellow") for warning in event.warnings]

    every |= len(overview.stations) <= _SHORT_LIST
    listed = [station for station in overview.stations if every or station.state != "ok"]
    return Group(*lines, "", _table(listed)) if listed else Group(*lines)


def _table(stations: list[StationStatus]) -> Table:
    table = Table(box=None, pad_edge=False)
    for heading in ("Station", "State", "Sats", "Orbits", "Latency", "Complete"):
        left = heading in ("Station", "State", "Orbits")
        table.add_column(heading, justify="left" if left else "right", no_wrap=True)
    table.add_column("Remarks", overflow="fold")
    for station in sorted(stations, key=lambda each: list(_STATE_STYLES).index(each.state)):
        table.add_row(
            _text(station.id),
            _text(station.state, _STATE_STYLES[station.state]),
            str(station.satellites),
            _text(station.orbits or "-"),
            _number(station.latency_s, "{:.2f} s"),
            _number(station.completeness, "{:.0%}"),
            _text(station.reason or "; ".join([*station.warnings, *network_remark(station)])),
        )
    return table


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else form.format(value)
