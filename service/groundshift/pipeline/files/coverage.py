"""Whether the products are for the day of the observations."""

from collections.abc import Sequence
from pathlib import Path
from typing import Final, NamedTuple

from groundshift_streams.errors import InputError
from groundshift_streams.gnss.ephemerides import Ephemeris
from groundshift_streams.gnss.timescales import SECOND_NS, format_utc

_EPHEMERIS_REACH_NS: Final = 7200 * SECOND_NS
_STRAY_SHARE: Final = 50  # one in so many sets of a merged file may be of another day
_OPEN_ENDED_NS: Final = 2**62


class Coverage(NamedTuple):
    what: str
    path: Path
    first_ns: int
    last_ns: int


def ephemeris_coverage(path: Path, ephemerides: Sequence[Ephemeris]) -> Coverage:
    toes_ns = sorted(ephemeris.toe_ns for ephemeris in ephemerides)
    strays = len(toes_ns) // _STRAY_SHARE
    first_ns, last_ns = toes_ns[strays], toes_ns[-1 - strays]
    return Coverage(
        "ephemerides", path, first_ns - _EPHEMERIS_REACH_NS, last_ns + _EPHEMERIS_REACH_NS
    )


def _span(first_ns: int, last_ns: int) -> str:
    if first_ns <= -_OPEN_ENDED_NS:
        return f"until {format_utc(last_ns)}"
    end = "on" if last_ns >= _OPEN_ENDED_NS else f"to {format_utc(last_ns)}"
    return f"from {format_utc(first_ns)} {end}"


def check_coverage(products: Sequence[Coverage], first_ns: int, last_ns: int | None) -> None:
    """Each kind of product needs one file that meets the observations. Others may flank it."""
    last_ns = _OPEN_ENDED_NS if last_ns is None else last_ns
    for what in dict.fromkeys(product.what for product in products):
        files = [product for product in products if product.what == what]
        if not any(file.first_ns <= last_ns and file.last_ns > first_ns for file in files):
            raise InputError(
                f"{files[0].path}: these {what} are for the wrong day or hour: they run "
                f"{_span(files[0].first_ns, files[0].last_ns)}, "
                f"and the observations {_span(first_ns, last_ns)}"
            )
