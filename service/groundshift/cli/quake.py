"""`groundshift quake`: recorded displacements through the analyst."""

from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from groundshift.cli.progress import progress_bar
from groundshift.cli.recording_options import Displacements, GivenOrigin, Stations, given_origins
from groundshift.offline.recordings import check_origin, read_recording
from groundshift.quake.detection.association import MIN_STATIONS
from groundshift.quake.event import Event
from groundshift.quake.export.files import event_files
from groundshift.quake.export.places import place_name
from groundshift.quake.laws import DEFAULT_LAW, PgdLaw
from groundshift.quake.replay import Replay, replay
from groundshift.quake.slip.inputs import Mechanism
from groundshift.quake.slip.settings import SlipSettings
from groundshift.quake.slip.slab_files import read_slab
from groundshift_streams.errors import InputError

_UPDATES = "updates.jsonl"
_MOST_WARNINGS = 20


def quake(
    displacements: Displacements,
    stations: Stations,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Folder for the results.")
    ],
    origin: GivenOrigin = None,
    law: Annotated[
        PgdLaw, typer.Option(help="How peak displacement gives magnitude.")
    ] = DEFAULT_LAW,
    mechanism: Annotated[
        tuple[float, float, float] | None,
        typer.Option(metavar="STRIKE DIP RAKE", help="The fault plane, if it is known."),
    ] = None,
    slab: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="A Slab2 depth file, a folder of them, or a CSV."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the events as JSON.")] = False,
) -> None:
    """Replay displacements second by second: detect, size and invert earthquakes.

    Writes updates.jsonl, with every update in the order issued, and a folder for each event.

    Example: groundshift quake displacement.csv --stations stations.csv -o results
    """
    origins = given_origins(origin)
    if output.exists() and not output.is_dir():
        raise InputError(f"{output} is a file, and -o needs a folder")
    slip = SlipSettings(
        mechanism=Mechanism(*mechanism) if mechanism else None,
        slab=read_slab(slab) if slab else None,
    )
    recording = read_recording(displacements, stations)
    warnings = list(recording.warnings)
    if len(recording.places) < MIN_STATIONS:
        warnings.insert(0, f"it takes {MIN_STATIONS} stations to detect an earthquake")
    for warning in warnings[:_MOST_WARNINGS]:
        typer.echo(f"warning: {warning}", err=True)
    if more := [warning.split(" is skipped")[0] for warning in warnings[_MOST_WARNINGS:]]:
        typer.echo(f"warning: likewise {', '.join(more)}", err=True)
    for given in origins:
        check_origin(given, recording)

    output.mkdir(parents=True, exist_ok=True)
    with progress_bar("Replaying") as advance:
        result = replay(
            recording.samples, recording.places, origins, law=law, slip=slip, on_progress=advance
        )
    result.updates = [
        msgspec.structs.replace(each, place=place_name(each.longitude, each.latitude))
        for each in result.updates
    ]
    if earlier := sorted(set(output.glob("gs[0-9]*/*")) - _write(output, result)):
        folders = ", ".join(dict.fromkeys(path.parent.name for path in earlier))
        typer.echo(f"warning: {output} still holds files of an earlier run, in {folders}", err=True)
    if as_json:
        typer.echo(_json({"events": result.events}), nl=False)
        return
    for event in result.events:
        typer.echo(_report(event, result))
    typer.echo(f"Results are in {output}" if result.events else "No earthquake was declared.")


def _json(content: Any) -> bytes:
    return msgspec.json.format(msgspec.json.encode(content)) + b"\n"


def _write(output: Path, result: Replay) -> set[Path]:
    """Gives the paths of the events' files."""
    written = set()
    (output / _UPDATES).write_bytes(msgspec.json.Encoder().encode_lines(result.updates))
    for event in result.events:
        folder = output / event.id
        folder.mkdir(exist_ok=True)
        detail = result.details[event.id]
        updates = [update for update in result.updates if update.id == event.id]
        contents = {
            "event.json": _json(event),
            "stations.json": _json({"stations": detail.stations}),
        }
        for name, make in event_files(updates, detail, result.models[event.id]).items():
            contents[name] = make()
        for name, content in contents.items():
            (folder / name).write_bytes(content)
            written.add(folder / name)
    return written


def _report(event: Event, result: Replay) -> str:
    size = "no magnitude"
    if event.magnitude is not None:
        size = f"{event.magnitude_type} {event.magnitude:.2f} +/- {event.magnitude_sigma:.2f}"
    place = f"longitude {event.longitude:.2f}, latitude {event.latitude:.2f}"
    if event.epicentre_sigma_km is not None:
        place += f" (+/- {event.epicentre_sigma_km:.0f} km)"
    lines = [
        f"{event.id}: {size}",
        f"  origin {event.origin_time} at {place}",
        f"  {event.place}",
        f"  declared {event.declared_time}; seen by {event.stations:,} stations",
    ]
    if event.slip:
        lines.append(
            f"  slip: Mw {event.slip.magnitude:.2f}, peak {event.slip.peak_slip_m:.3g} m, "
            f"variance reduction {event.slip.variance_reduction:.1%}"
        )
    if left_out := sum(bool(each.left_out) for each in result.details[event.id].stations):
        lines.append(f"  left out: {left_out:,} stations; {event.id}/stations.json says why")
    return "\n".join([*lines, *(f"  {warning}" for warning in event.warnings)])
