"""`groundshift invert`: static offsets to slip and moment magnitude."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

import msgspec
import typer
from rich.console import Console
from rich.progress import track

from groundshift.quake.export.files import slip_files
from groundshift.quake.slip import inversion
from groundshift.quake.slip.earth import Earth, HalfSpace
from groundshift.quake.slip.inputs import Hypocenter, Mechanism, NoModel
from groundshift.quake.slip.model import SlipModel
from groundshift.quake.slip.settings import SlipSettings
from groundshift.quake.slip.slab_files import read_slab
from groundshift.quake.slip.tables import read_layered_earth, read_offsets
from groundshift_streams.errors import InputError

Triple = tuple[float, float, float]

_RESULT = "result.json"
_FAULT = "The fault (found from the offsets unless given)"
_EARTH = "The Earth (a half-space unless given)"
_GEOMETRY_WORDS = {
    "slab": "the slab",
    "mechanism": "the given mechanism",
    "moment_tensor": "a moment tensor fitted to the offsets",
}


def invert(
    offsets: Annotated[
        Path,
        typer.Argument(
            help="CSV of station, longitude, latitude, east_m, north_m, up_m, and if known "
            "sigma_east_m, sigma_north_m, sigma_up_m."
        ),
    ],
    hypocenter: Annotated[
        Triple, typer.Option(metavar="LON LAT DEPTH_KM", help="Where the rupture began.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Folder for the results.")
    ],
    mechanism: Annotated[
        Triple | None,
        typer.Option(metavar="STRIKE DIP RAKE", help="The fault plane.", rich_help_panel=_FAULT),
    ] = None,
    slab: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            help="A Slab2 depth file, a folder of them, or a CSV.",
            rich_help_panel=_FAULT,
        ),
    ] = None,
    size: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="LENGTH_KM WIDTH_KM",
            help="A fixed size about the hypocenter.",
            rich_help_panel=_FAULT,
        ),
    ] = None,
    patch: Annotated[
        float | None,
        typer.Option(
            metavar="KM", help="A patch's side; otherwise 300 patches.", rich_help_panel=_FAULT
        ),
    ] = None,
    bottom_dip: Annotated[
        float | None,
        typer.Option(
            metavar="DEG",
            help="Dip at the bottom edge; the mechanism's is then that of the top edge.",
            rich_help_panel=_FAULT,
        ),
    ] = None,
    rake_range: Annotated[
        float,
        typer.Option(
            metavar="DEG", help="How far the rake may stray either way.", rich_help_panel=_FAULT
        ),
    ] = SlipSettings().rake_range_deg,
    layers: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV",
            help="Crust of top_depth_km, vp_km_s, vs_km_s, density_g_cm3.",
            rich_help_panel=_EARTH,
        ),
    ] = None,
    rigidity: Annotated[
        float | None,
        typer.Option(
            metavar="GPA",
            help="Of the half-space; otherwise 30 at the surface to 68 at 40 km.",
            rich_help_panel=_EARTH,
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print result.json.")] = False,
) -> None:
    """Find fault slip and moment magnitude from static offsets.

    Writes result.json, slip.geojson, slip.fsp and slip.png.
    Exits with 1 where the offsets support no model.

    Example: groundshift invert offsets.csv --hypocenter 142.373 38.297 29 -o tohoku
    """
    start, data = Hypocenter(*hypocenter), read_offsets(offsets, _warn)
    if output.exists() and not output.is_dir():
        raise InputError(f"{output} is a file, and -o needs a folder")
    settings = SlipSettings(
        mechanism=Mechanism(*mechanism) if mechanism else None,
        slab=read_slab(slab, _warn) if slab else None,
        earth=_earth(layers, rigidity),
        patch_km=patch,
        size_km=size,
        bottom_dip_deg=bottom_dip,
        rake_range_deg=rake_range,
    )
    try:
        with Console(stderr=True).status("Inverting"):
            model = inversion.invert(data, start, settings)
    except InputError as error:
        raise InputError(f"{offsets}: {error}") from None
    except NoModel as reason:
        typer.echo(f"no model from {offsets}: {reason}", err=True)
        if (output / _RESULT).exists():
            typer.echo(f"warning: {output} still holds the results of an earlier run", err=True)
        raise typer.Exit(1) from None

    for warning in model.warnings:
        typer.echo(f"warning: {warning}", err=True)
    for station, cause in model.left_out.items():
        typer.echo(f"warning: station {station} is left out: {cause}", err=True)
    if slab and model.summary.geometry != "slab":
        typer.echo(f"warning: {slab} is not used: this earthquake did not slip on it", err=True)
    result = _write(output, model)
    typer.echo(result if as_json else _report(model, output))


def _warn(warning: str) -> None:
    typer.echo(f"warning: {warning}", err=True)


def _earth(layers: Path | None, rigidity_gpa: float | None) -> Earth:
    def progress(depths_km: Sequence[float]) -> Iterable[float]:
        words = "Computing Green's functions (once for each crust)"
        console = Console(stderr=True)
        return track(depths_km, words, console=console, disable=not console.is_terminal)

    if layers is None:
        return HalfSpace(rigidity_gpa)
    if rigidity_gpa is not None:
        raise InputError("--rigidity cannot go with --layers, which have their own")
    return read_layered_earth(layers, progress, _warn)


def _write(folder: Path, model: SlipModel) -> str:
    fields = msgspec.structs.asdict(model.summary)
    result = msgspec.json.encode(fields | {"left_out": model.left_out, "version": model.version})
    text = msgspec.json.format(result).decode()
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _RESULT).write_text(text + "\n", encoding="utf-8")
    for name, make in slip_files(model).items():
        (folder / name).write_bytes(make())
    return text


def _report(model: SlipModel, folder: Path) -> str:
    slip = model.summary
    zone = f" ({slip.slab_zone})" if slip.slab_zone else ""
    return (
        f"Mw {slip.magnitude:.2f} +/- {slip.magnitude_sigma:.2f} ({slip.moment_nm:.2e} N m), "
        f"peak slip {slip.peak_slip_m:.3g} m\n"
        f"Variance reduction {slip.variance_reduction:.1%} at {slip.stations:,} stations\n"
        f"Fault from {_GEOMETRY_WORDS[slip.geometry]}{zone}: strike {slip.strike_deg:.0f}, "
        f"dip {slip.dip_deg:.0f}, rake {slip.rake_deg:.0f}; {slip.length_km:.0f} by "
        f"{slip.width_km:.0f} km in {slip.patches:,} patches\n"
        f"Results are in {folder}"
    )
