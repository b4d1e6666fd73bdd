"""Marks a finished file as part of an exercise, in the way that its format allows."""

import csv
import io
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Final

import msgspec

from groundshift.quake.export.wording import EXERCISE_NOTE

_BANNER_PX: Final = 44  # legible in a thumbnail
_BANNER_COLOUR: Final = "#6a2fb5"


def marked(name: str, make: Callable[[], bytes]) -> bytes:
    """A format that is not listed here carries the mark from the code that writes it."""
    return _MARKERS.get(PurePosixPath(name).suffix, bytes)(make())


def _mark_json(content: bytes) -> bytes:
    members = msgspec.json.decode(content, type=dict[str, msgspec.Raw])
    return msgspec.json.encode({**members, "exercise": True})


def _mark_table(content: bytes) -> bytes:
    """A column, which stays with a row that is copied elsewhere."""
    header, *rows = csv.reader(io.StringIO(content.decode(), newline=""))
    text = io.StringIO()
    table = [[*header, "exercise"], *([*row, "true"] for row in rows)]
    csv.writer(text, lineterminator="\n").writerows(table)
    return text.getvalue().encode()


def _mark_fsp(content: bytes) -> bytes:
    title, _, rest = content.partition(b"\n")
    return b"%b\n%% %b\n%b" % (title, EXERCISE_NOTE.encode(), rest)


def _mark_figure(content: bytes) -> bytes:
    from PIL import Image, ImageDraw, PngImagePlugin  # only exercises need it

    figure = Image.open(io.BytesIO(content))
    sheet = Image.new("RGB", (figure.width, figure.height + _BANNER_PX), _BANNER_COLOUR)
    sheet.paste(figure, (0, _BANNER_PX))
    middle = (figure.width / 2, _BANNER_PX / 2)
    ImageDraw.Draw(sheet).text(middle, EXERCISE_NOTE, "white", anchor="mm", font_size=26)
    notes, output = PngImagePlugin.PngInfo(), io.BytesIO()
    notes.add_text("Warning", EXERCISE_NOTE)
    sheet.save(output, "png", pnginfo=notes)
    return output.getvalue()


_MARKERS: Final[dict[str, Callable[[bytes], bytes]]] = {
    ".json": _mark_json,
    ".geojson": _mark_json,
    ".csv": _mark_table,
    ".fsp": _mark_fsp,
    ".png": _mark_figure,
}
