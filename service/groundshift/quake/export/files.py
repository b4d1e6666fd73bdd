"""The files that describe an earthquake, by name. Each is made only when it is asked for."""

import importlib
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import PurePosixPath
from typing import Final

from groundshift.quake.event import Event, EventDetail
from groundshift.quake.export.exercise import marked
from groundshift.quake.export.fsp import slip_fsp
from groundshift.quake.export.geojson import slip_geojson
from groundshift.quake.export.offsets import offsets_csv
from groundshift.quake.export.quakeml import quakeml
from groundshift.quake.slip.model import SlipModel

Files = dict[str, Callable[[], bytes]]

_MEDIA_TYPES: Final = {
    ".xml": "application/xml",
    ".csv": "text/csv; charset=utf-8",
    ".geojson": "application/geo+json",
    ".fsp": "text/plain; charset=utf-8",
    ".tt3": "text/plain; charset=utf-8",
    ".nc": "application/x-netcdf",
    ".png": "image/png",
}


def media_type(name: str) -> str:
    return _MEDIA_TYPES[PurePosixPath(name).suffix]


def event_files(
    updates: Sequence[Event], detail: EventDetail | None, model: SlipModel | None
) -> Files:
    """Only the files for which there are data. A figure takes about a second to draw."""
    event = updates[-1]
    if event.slip is None:  # a model that the event has since dropped is not shown
        model = None
    files: Files = {"event.xml": partial(quakeml, event, model)}
    if any(update.magnitude is not None for update in updates):
        files["magnitude.png"] = partial(_figure, "magnitude_figure", updates)
    if detail is not None and detail.waveforms:
        files["waveforms.png"] = partial(_figure, "waveform_figure", detail)
    if detail is not None and any(reading.offset_m for reading in detail.stations):
        files["offsets.csv"] = partial(offsets_csv, detail.stations)
    if model is not None:
        files |= slip_files(model, event)
    if event.exercise:  # last, so that no file escapes it
        return {name: partial(marked, name, make) for name, make in files.items()}
    return files


def slip_files(model: SlipModel, event: Event | None = None) -> Files:
    return {
        "slip.geojson": partial(slip_geojson, model),
        "slip.fsp": partial(slip_fsp, model, event),
        "slip.png": partial(_figure, "slip_figure", model),
    }


def _figure(name: str, subject: object) -> bytes:
    """Each is a function in the module of the same name. matplotlib is slow to import."""
    module = importlib.import_module(f"groundshift.quake.export.{name}")
    return bytes(getattr(module, name)(subject))
