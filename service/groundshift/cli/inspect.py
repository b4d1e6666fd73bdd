"""`groundshift inspect`: what a stream or a recording carries, message by message."""

import asyncio
import contextlib
import json
import re
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Final

import typer

from groundshift.cli import caster_options as options
from groundshift.cli.stream_contents import summary_lines
from groundshift.cli.stream_tally import Tally
from groundshift_streams.errors import InputError
from groundshift_streams.files.unpacking import ignore, open_unpacked
from groundshift_streams.gnss.timescales import from_unix_ns, parse_utc
from groundshift_streams.ntrip.client import StreamClient
from groundshift_streams.ntrip.protocol import StreamError
from groundshift_streams.ntrip.urls import redact
from groundshift_streams.rtcm.data_fields import describe_field
from groundshift_streams.rtcm.timeline import infer_reference_ns

_BLOCK_BYTES: Final = 1 << 18
_DATING_BYTES: Final = 1 << 22
_STEP_S: Final = 0.1
_NO_RETRY_S: Final = (1e6, 1e6)
_TOTALS: Final = ("bytes", "valid_frames", "epochs", "unknown_signal_ids")  # the rest are faults


def _now_ns() -> int:
    return from_unix_ns(time.time_ns())


def _message_types(texts: list[str]) -> set[str]:
    names = {name for text in texts for name in re.split(r"[,\s]+", text.lower()) if name}
    if not all(re.fullmatch(r"all|[0-9]{1,4}|4076_[0-9]{3}", name) for name in names):
        raise InputError("--message takes a number like 1005 or 4076_023, or 'all'")
    return names


def _date_ns(date: str) -> int:
    """Noon, which is within half a day of any time on it."""
    return parse_utc(f"{date}T12:00:00Z" if re.fullmatch(r"\d{4}-\d\d-\d\d", date) else date)


async def _listen(way: options.Route, seconds: int, tally: Tally, timed: bool) -> str | None:
    """Returns why the stream ended early, if it did."""
    client = StreamClient(
        way.url,
        lambda data: tally.feed(data, _now_ns() if timed else None),
        on_connect=lambda: None,
        valid_frames=time.monotonic_ns,  # anything is worth hearing, for as long as was asked
        options=replace(way.options, backoff_s=_NO_RETRY_S, refused_backoff_s=_NO_RETRY_S),
    )
    task = asyncio.create_task(client.run())
    while not (client.connections or client.failures):
        await asyncio.sleep(_STEP_S)
    deadline_s = time.monotonic() + seconds
    with contextlib.suppress(asyncio.CancelledError):  # Ctrl-C ends the listening, not the report
        while time.monotonic() < deadline_s and not client.failures:
            await asyncio.sleep(_STEP_S)
    task.cancel()
    if not client.received_bytes:
        raise StreamError(client.reason or f"connected, but no data came in {seconds} s")
    return client.reason


def _field_lines(fields: dict[str, Any], indent: str) -> Iterator[str]:
    for name, value in fields.items():
        if isinstance(value, list):
            for at, entry in enumerate(value, 1):
                yield f"{indent}{name}[{at}]"
                yield from _field_lines(entry, indent + "  ")
        else:
            shown = f"{value:.12g}" if isinstance(value, float) else value
            text = "invalid" if value is None else shown
            yield f"{indent}{name:14} {text!s:22} {describe_field(name)}".rstrip()


def _lines(report: dict[str, Any]) -> Iterator[str]:
    counters = report["counters"]
    span = f" in {report['span_s']:,g} s" if report["span_s"] else ""
    start = f" from {report['start']}" if report["start"] else ""
    size = f"{counters['valid_frames']:,} frames, {counters['bytes']:,} bytes"
    yield f"{report['source']}: {size}{span}{start}"
    yield f"\n{'TYPE':9}{'COUNT':>8}{'EVERY':>9}  USED  DESCRIPTION"
    for kind in report["types"]:
        every = f"{kind['interval_s']:g} s" if kind["interval_s"] else ""
        used = "yes" if kind["used"] else "no"
        yield f"{kind['type']:9}{kind['count']:8}{every:>9}  {used:4}  {kind['description']}"
    yield ""
    yield from summary_lines(report)
    if report["position"]:
        yield "position: {:.4f} {:.4f} {:.4f} m".format(*report["position"])
    if report["latency_s"]:
        yield "latency: {median:g} s, from {least:g} to {most:g}".format(**report["latency_s"])
    if faults := [f"{key} {n:,}" for key, n in counters.items() if n and key not in _TOTALS]:
        yield f"counters: {', '.join(faults)}"
    yield from (f"note: {note}" for note in report["notes"])
    for message in report["decoded"]:
        decoder = f"as {message['decoded_by']} reads it" if message["decoded_by"] else "not decoded"
        yield f"\n{message['type']}, {decoder}"
        yield from _field_lines(message["fields"], "  ")


def inspect(
    source: Annotated[
        str, typer.Argument(metavar="URL_OR_FILE", help="A stream, or an RTCM 3 recording.")
    ],
    message: Annotated[
        list[str] | None,
        typer.Option(metavar="TYPE", help="Show the fields of this type, like 1005, or of 'all'."),
    ] = None,
    limit: Annotated[
        int, typer.Option(min=1, max=100_000, help="Show so many messages of each type.")
    ] = 1,
    seconds: Annotated[
        int, typer.Option(min=1, max=86_400, help="Listen to a stream this long.")
    ] = options.LISTEN_S,
    date: Annotated[
        str | None, typer.Option(metavar="DAY", help="The day of a recording or a replay.")
    ] = None,
    ca_file: options.CaFile = None,
    pin: options.Pin = None,
    cert_file: options.CertFile = None,
    key_file: options.KeyFile = None,
    proxy: options.Proxy = None,
    as_json: options.Json = False,
) -> None:
    """Say what a stream or a recording carries: messages, rates, signals, latency and fields.

    Example: groundshift inspect station.rtcm3 --message 1019
    """
    wanted, reference_ns = _message_types(message or []), _date_ns(date) if date else None
    notes: list[str] = []
    if "://" in source:
        way = options.route(source, ca_file, pin, cert_file, key_file, proxy)
        if way.url.scheme != "tcp" and not way.url.mountpoint:
            raise InputError("add a mountpoint to the URL; `groundshift sourcetable` lists them")
        name, dated, tally = str(way.url), True, Tally(reference_ns or _now_ns(), wanted, limit)
        if ended := asyncio.run(_listen(way, seconds, tally, timed=date is None)):
            notes.append(f"it ended: {ended}")
    else:
        name, path = source, Path(source)
        if not path.is_file():  # a URL without its scheme may hold a password
            hint = "no such file; a stream's URL starts with ntrip://, ntrips:// or tcp://"
            raise InputError(f"{redact(f'://{source}')[3:]}: {hint}")
        with open_unpacked(path, ignore) as file:
            reference_ns = reference_ns or infer_reference_ns([file.read(_DATING_BYTES)], _now_ns())
        dated, tally = reference_ns is not None, Tally(reference_ns or _now_ns(), wanted, limit)
        with open_unpacked(path, notes.append) as file:
            while block := file.read(_BLOCK_BYTES):
                tally.feed(block)
    tally.feed(b"", final=True)
    report: dict[str, Any] = {"source": name} | tally.report(dated=dated)
    if not report["types"]:
        raise InputError(f"{name}: no RTCM 3 frames in {report['counters']['bytes']:,} bytes")
    if not dated and report["span_s"]:
        notes.append("nothing in the file dates it; give --date to see its times")
    report["notes"] += notes
    typer.echo(json.dumps(report) if as_json else "\n".join(_lines(report)))
