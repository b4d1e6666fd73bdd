"""`groundshift demo`: a simulated network, a real caster, and the unchanged service."""

import asyncio
import contextlib
import json
import math
import signal
import socket
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Final

import typer
from websockets.asyncio.client import connect
from websockets.exceptions import WebSocketException

from groundshift.simulate.coast import write_coast
from groundshift.simulate.live import broadcast, service_configuration
from groundshift.simulate.scenario import Scenario
from groundshift.simulate.showcase import showcase_rupture, showcase_stations
from groundshift.simulate.streams import CORRECTIONS, RtcmNetwork
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import SECOND_NS, format_utc, from_unix_ns
from groundshift_streams.ntrip.caster import Caster

_REPORT_EVERY_S: Final = 5.0
_REPORT_AFTER_QUAKE_S: Final = 120.0


@dataclass(frozen=True, slots=True)
class _Options:
    host: str
    port: int
    caster_port: int
    seedlink_port: int | None
    stations: int
    quake_after_s: int
    duration_s: float
    corrections: bool
    as_json: bool

    @property
    def address(self) -> str:
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return f"[{host}]:{self.port}" if ":" in host else f"{host}:{self.port}"


def demo(
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="Of the page and the API; 0 takes a free one.")
    ] = 8000,
    host: Annotated[
        str, typer.Option(help="The address to listen on. Anyone who reaches it may read.")
    ] = "127.0.0.1",
    caster_port: Annotated[
        int, typer.Option(min=0, max=65535, help="Of the NTRIP caster; 0 takes a free one.")
    ] = 0,
    seedlink_port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="Serve SeedLink too, on this port.")
    ] = None,
    data_dir: Annotated[
        Path | None,
        typer.Option(file_okay=False, help="Keep the configuration, archive and event here."),
    ] = None,
    stations: Annotated[int, typer.Option(min=1, max=3000, help="How many to simulate.")] = 36,
    quake_after: Annotated[
        int, typer.Option(min=0, max=604_800, help="Seconds from the first data to the earthquake.")
    ] = 30,
    duration: Annotated[
        int | None, typer.Option(min=1, help="Stop after this many seconds of data.")
    ] = None,
    corrections: Annotated[
        bool, typer.Option(help="Without a correction stream, the stations correct one another.")
    ] = True,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print only one line of JSON, when the data start.")
    ] = False,
) -> None:
    """Run the whole service on a simulated network, and shake it with a large earthquake.

    Example: groundshift demo --port 8080 --quake-after 60
    """
    options = _Options(
        host=host,
        port=_free_port(host, port, "--port"),
        caster_port=_free_port("127.0.0.1", caster_port, "--caster-port"),
        seedlink_port=seedlink_port and _free_port(host, seedlink_port, "--seedlink-port"),
        stations=stations,
        quake_after_s=quake_after,
        duration_s=duration or math.inf,
        corrections=corrections,
        as_json=as_json,
    )
    with contextlib.ExitStack() as stack:
        folder = data_dir or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.mkdir(parents=True, exist_ok=True)
        raise typer.Exit(asyncio.run(_run(options, folder)))


def _free_port(host: str, port: int, option: str) -> int:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        with socket.create_server((host, port), family=family) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0]
        raise InputError(f"cannot listen on {host}:{port}: {cause}; check {option}") from None


def _configuration(options: _Options, scenario: Scenario, caster: Caster, coast: str) -> str:
    seedlink = f"[seedlink]\nport = {options.seedlink_port}\n\n" if options.seedlink_port else ""
    methods = ["tpp", "variometric", "ppp"] if options.corrections else ["network", "tpp"]
    return (
        "# Written afresh by each run of `groundshift demo`.\n"
        f'methods = {json.dumps(methods)}\ndata_dir = "."\n\n'
        f"[api]\nhost = {json.dumps(options.host)}\nport = {options.port}\nopen_reading = true\n\n"
        f"{seedlink}{coast}{service_configuration(scenario, caster)}"
    )


async def _run(options: _Options, folder: Path) -> int:
    """Until a signal, the end of the data, or the service's own end. Gives the exit code."""
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    if not options.as_json:
        typer.echo(f"Starting the service for {options.stations} simulated stations...")
    scenario = Scenario(showcase_stations(options.stations))
    if not options.corrections:
        scenario = replace(scenario, correction_interval_s=0)
    still = RtcmNetwork(scenario)
    async with Caster(still.mountpoints, port=options.caster_port) as caster:
        path = folder / "demo.toml"
        path.write_text(
            _configuration(options, still.simulation.scenario, caster, write_coast(folder))
        )
        command = (sys.executable, "-m", "groundshift", "serve", str(path))
        service = await asyncio.create_subprocess_exec(*command, stdout=sys.stderr)
        waits = (_perform(options, still, caster), service.wait(), stop.wait())
        tasks = [asyncio.create_task(wait) for wait in waits]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        finally:
            for task in tasks:
                task.cancel()
            with contextlib.suppress(ProcessLookupError):
                service.terminate()
            code = await service.wait()
    return 0 if stop.is_set() or code == 0 else max(code, 1)


async def _perform(options: _Options, still: RtcmNetwork, caster: Caster) -> None:
    # This compiles the simulator while the service starts.
    await asyncio.to_thread(still.advance, 1.0)
    unused = () if options.corrections else (CORRECTIONS,)
    await caster.wait_for_listeners(mount for mount in still.mountpoints if mount not in unused)
    stations = still.simulation.scenario.stations
    start_ns = (from_unix_ns(time.time_ns()) // SECOND_NS + 1) * SECOND_NS
    rupture = showcase_rupture(start_ns + options.quake_after_s * SECOND_NS)
    motion = rupture.waveforms(stations)
    network = RtcmNetwork(replace(still.simulation.scenario, start_ns=start_ns, motion=motion))
    url, origin_time = f"http://{options.address}", format_utc(rupture.time_ns)
    if options.as_json:
        summary = {"url": url, "caster": caster.url(), "seedlink_port": options.seedlink_port}
        place = {"longitude": rupture.longitude_deg, "latitude": rupture.latitude_deg}
        quake = {"origin_time": origin_time, **place, "magnitude": rupture.magnitude}
        typer.echo(json.dumps(summary | {"stations": len(stations)} | quake))
    else:
        typer.echo(
            f"\n  Page     {url}/\n"
            f"  REST     curl {url}/v1/stations/{stations[0].name}/displacement\n"
            f"  Feed     ws://{options.address}/v1/feed?stations={stations[0].name}\n"
            f"  Caster   {caster.url(stations[0].name)}\n\n"
            f"A simulated Mw {rupture.magnitude:.1f} earthquake strikes Taiwan in "
            f"{options.quake_after_s} s, at {origin_time}. Ctrl-C stops the demo.\n"
        )
    narrator = None if options.as_json else asyncio.create_task(_narrate(options, rupture.time_ns))
    try:
        delay_s = (start_ns - from_unix_ns(time.time_ns())) / SECOND_NS
        await broadcast(network, caster, options.duration_s, delay_s=delay_s)
    finally:
        if narrator:
            narrator.cancel()


def _event_line(event: dict[str, Any]) -> str:
    line = f"earthquake at {event['latitude']:.1f}, {event['longitude']:.1f}"
    if event["magnitude"] is not None:
        line += f": {event['magnitude_type']} {event['magnitude']:.1f}"
    if event["slip"] is not None:
        line += f", peak slip {event['slip']['peak_slip_m']:.1f} m"
    if event["forecast"] and event["forecast"]["points"]:
        line += f", tsunami {event['forecast']['points'][0]['peak_m'] or 0:.2f} m offshore"
    return line


async def _narrate(options: _Options, origin_ns: int) -> None:
    """Tell what a subscriber sees, until the ground has settled."""
    moved_m: dict[str, float] = {}
    event, report_s = "", -math.inf
    while report_s < _REPORT_AFTER_QUAKE_S:
        with contextlib.suppress(OSError, WebSocketException):
            async with connect(f"ws://{options.address}/v1/feed", proxy=None) as feed:
                while report_s < _REPORT_AFTER_QUAKE_S:
                    message = json.loads(await feed.recv())
                    if message["type"] == "event":
                        event = f"   {_event_line(message['event'])}"
                    for sample in message.get("samples", ()):
                        parts_m = sample["east_m"], sample["north_m"], sample["up_m"]
                        moved_m[sample["station"]] = math.hypot(*parts_m)
                    since_s = (from_unix_ns(time.time_ns()) - origin_ns) / SECOND_NS
                    if moved_m and since_s >= report_s + _REPORT_EVERY_S - 0.5:
                        report_s, name = since_s, max(moved_m, key=moved_m.__getitem__)
                        typer.echo(
                            f"{since_s:+5.0f} s  {len(moved_m)} stations, "
                            f"{name} has moved most: {moved_m[name]:.3f} m{event}"
                        )
        await asyncio.sleep(1.0)
    typer.echo(f"\nThe ground has settled. The event is at http://{options.address}/v1/events")
