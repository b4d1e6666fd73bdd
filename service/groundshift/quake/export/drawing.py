"""What the figures share. Without pyplot there is no global state and no window."""

import contextlib
import io
import math
import threading
import warnings
from collections.abc import Iterator
from typing import Final

from matplotlib.figure import Figure

BLUE: Final = "#1b5fa8"
ORANGE: Final = "#d95f02"
INK: Final = "#1d2530"
GREY: Final = "#9aa5b1"
GRID: Final = "#dfe4ea"

_ONE_AT_A_TIME: Final = threading.Lock()  # matplotlib's font cache is not safe in threads


@contextlib.contextmanager
def new_figure(width_in: float, height_in: float) -> Iterator[Figure]:
    with _ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a station's name in another script
        yield Figure((width_in, height_in), dpi=130, layout="constrained")


def png(figure: Figure) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="png")
    return content.getvalue()


def round_length_m(at_most_m: float) -> float:
    """The 1, 2 or 5 times a power of ten that suits a scale bar."""
    decade = 10.0 ** math.floor(math.log10(at_most_m))
    return max(step * decade for step in (1, 2, 5) if step * decade <= at_most_m * (1 + 1e-9))


def length_text(length_m: float) -> str:
    return f"{length_m:g} m" if length_m >= 1 else f"{100 * length_m:g} cm"
