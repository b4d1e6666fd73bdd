"""A sample as users see it: one object for JSON, one line for CSV."""

import csv
import functools
import io
from collections.abc import Iterator, Sequence
from typing import Any, Final, NamedTuple

import msgspec
import numpy as np

from groundshift.engine.solutions import METHOD_NAMES, ORBIT_NAMES, SUSPECT_FLAGS, flag_names
from groundshift_streams.files.table_cells import spreadsheet_safe
from groundshift_streams.gnss.timescales import format_utc
from groundshift_streams.jit import Array

MICROMETRES_PER_M: Final = 1e6
VECTORS: Final = ("displacement_m", "sigma_m", "velocity_m_s")
EXERCISE_FLAG: Final = 1 << 31  # beside the engine's flags: a drill played this sample


class Sample(msgspec.Struct, frozen=True, gc=False):
    """One station's displacement at one epoch, in local east, north and up. Times are UTC."""

    time: str
    station: str
    method: str
    east_m: float
    north_m: float
    up_m: float
    sigma_east_m: float
    sigma_north_m: float
    sigma_up_m: float
    east_m_s: float | None
    north_m_s: float | None
    up_m_s: float | None
    satellites: int
    orbits: str
    quality: str
    flags: tuple[str, ...]
    anchor: str


class SampleBatch(NamedTuple):
    """SOLUTION rows of any stations. A row belongs to `names[row["station"]]`."""

    names: Sequence[str]
    rows: Array


COLUMNS: Final = Sample.__struct_fields__
CSV_HEADER: Final = ",".join(COLUMNS) + "\n"

_ENCODER: Final = msgspec.json.Encoder()


def micrometres(rows: Array) -> Array:
    """Displacement, sigma and velocity as nine columns of whole numbers; NaN where unknown.

    Every output rounds here, so the feed, the history and files agree to the last digit.
    """
    whole: Array = np.rint(np.hstack([rows[name] for name in VECTORS]) * MICROMETRES_PER_M)
    whole += 0.0  # no negative zero
    return whole


@functools.cache
def _flag_names(flags: int) -> tuple[str, ...]:
    return flag_names(flags) + ("exercise",) * bool(flags & EXERCISE_FLAG)


def to_samples(rows: Array, names: Sequence[str]) -> list[Sample]:
    metres = micrometres(rows) / MICROMETRES_PER_M
    unknown = np.isnan(metres)
    values: Array = metres
    if unknown.any():
        values = metres.astype(object)
        values[unknown] = None
    flags = rows["flags"].tolist()
    return list(
        map(
            Sample,
            map(format_utc, rows["time_ns"].tolist()),
            map(names.__getitem__, rows["station"].tolist()),
            map(METHOD_NAMES.__getitem__, rows["method"].tolist()),
            *values.T.tolist(),
            rows["satellites"].tolist(),
            map(ORBIT_NAMES.__getitem__, rows["orbits"].tolist()),
            ["suspect" if bits & SUSPECT_FLAGS else "good" for bits in flags],
            map(_flag_names, flags),
            map(format_utc, rows["anchor_ns"].tolist()),
        )
    )


def encode_samples(rows: Array, names: Sequence[str]) -> list[bytes]:
    """One JSON object for each row."""
    return list(map(_ENCODER.encode, to_samples(rows, names)))


def json_lines(rows: Array, names: Sequence[str]) -> bytes:
    return _ENCODER.encode_lines(to_samples(rows, names))


def _cells(sample: Sample) -> Iterator[Any]:
    for value in msgspec.structs.astuple(sample):
        if isinstance(value, float):
            yield f"{value:.6f}"
        else:
            yield " ".join(value) if isinstance(value, tuple) else value


def csv_lines(rows: Array, names: Sequence[str]) -> str:
    """The lines that follow CSV_HEADER. Flags are separated by spaces."""
    text = io.StringIO()
    samples = to_samples(rows, [spreadsheet_safe(name) for name in names])
    csv.writer(text, lineterminator="\n").writerows(map(_cells, samples))
    return text.getvalue()
