"""The result of processing files, and its ways out: CSV, miniSEED, a figure, pandas and ObsPy."""

import io
import os
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Final, TextIO

import numpy as np
from numpy.typing import NDArray

from groundshift.engine.solutions import METHOD_NAMES, SUSPECT_FLAGS
from groundshift.offline.options import network_code
from groundshift.store.samples import COLUMNS, CSV_HEADER, Sample, csv_lines, to_samples
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import format_utc, to_unix_ns
from groundshift_streams.jit import Array, Vector

if TYPE_CHECKING:
    import obspy
    import pandas

    from groundshift_streams.seismic.miniseed import SeedNaming

MINISEED_SUFFIXES: Final = (".mseed", ".miniseed", ".ms", ".msd")

_ROWS_AT_ONCE: Final = 10_000


def _utc(times_ns: Array) -> NDArray[np.datetime64]:
    return np.array([to_unix_ns(time_ns) for time_ns in times_ns.tolist()], "datetime64[ns]")


class Displacements:
    """One station's series. Vectors have a row for each sample, and columns east, north, up."""

    def __init__(
        self, station: str, rows: Array, position_m: Vector | None, warnings: tuple[str, ...]
    ) -> None:
        self._rows = rows
        self._rows["station"] = 0
        self.station: Final = station
        self.method: Final[str] = METHOD_NAMES[rows["method"][0]]
        self.position_m: Final = position_m  # the ITRF reference position, as given or estimated
        self.warnings: Final = warnings
        self.time: Final = _utc(rows["time_ns"])
        self.anchor: Final = _utc(rows["anchor_ns"])
        self.displacement_m: Final[NDArray[np.float64]] = rows["displacement_m"]
        self.sigma_m: Final[NDArray[np.float64]] = rows["sigma_m"]
        self.velocity_m_s: Final[NDArray[np.float64]] = rows["velocity_m_s"]  # NaN where unknown
        self.good: Final[NDArray[np.bool_]] = rows["flags"] & SUSPECT_FLAGS == 0

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<Displacements of {self.station} by {self.method}: {len(self)} samples>"

    def summary(self) -> dict[str, object]:
        """What `groundshift process --json` prints."""
        first_ns, last_ns = self._rows["time_ns"][[0, -1]].tolist()
        return {
            "station": self.station,
            "method": self.method,
            "samples": len(self),
            "suspect": int(np.sum(~self.good)),
            "start": format_utc(first_ns),
            "end": format_utc(last_ns),
            "position_m": self.position_m,
            "warnings": self.warnings,
        }

    def samples(self) -> list[Sample]:
        """The same objects as `subscribe` gives, with flags, orbits and satellite counts."""
        return to_samples(self._rows, [self.station])

    def write_csv(self, file: TextIO) -> None:
        _write_csv([self], file)

    def _miniseed(self, naming: "SeedNaming") -> bytes:
        """miniSEED has no place for flags, so suspect samples become gaps."""
        from groundshift_streams.seismic.miniseed import pack_displacements

        rows = self._rows[self.good]
        series = rows["time_ns"], rows["displacement_m"], rows["sigma_m"]
        return pack_displacements(naming, self.station, self.method, *series)

    def write(self, path: str | os.PathLike[str], *, network: str = "XX") -> None:
        """miniSEED where the name ends in `.mseed`, `.miniseed`, `.ms` or `.msd`; else CSV."""
        _write([self], Path(path), network, {})

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Save a figure, in the format that the name's suffix stands for."""
        from groundshift.offline.figures import save_series

        title = f"{self.station}, {self.method}"
        save_series(Path(path), title, self.time, self._rows)

    def to_pandas(self) -> "pandas.DataFrame":
        """The columns of the CSV, indexed by time. Needs pandas."""
        import pandas

        samples = self.samples()
        frame = pandas.DataFrame({name: [getattr(s, name) for s in samples] for name in COLUMNS})
        frame["time"] = pandas.to_datetime(self.time, utc=True)
        frame["anchor"] = pandas.to_datetime(self.anchor, utc=True)
        velocities = dict.fromkeys((name for name in COLUMNS if name.endswith("_m_s")), float)
        return frame.astype(velocities).set_index("time")

    def to_obspy(self, *, network: str = "XX") -> "obspy.Stream":
        """East, north and up of the good samples in metres, split at gaps. Needs ObsPy."""
        import obspy

        from groundshift_streams.seismic.miniseed import GAIN_COUNTS_M, SeedNaming

        if not self.good.any():
            return obspy.Stream()
        records = self._miniseed(SeedNaming(network_code(network)))
        stream = obspy.read(io.BytesIO(records)).select(channel="??[ENZ]")
        for trace in stream:
            trace.data = trace.data / GAIN_COUNTS_M
            del trace.stats.mseed  # it would promise integers to a later `write`
        return stream


def _write_csv(stations: Collection[Displacements], file: TextIO) -> None:
    file.write(CSV_HEADER)
    for one in stations:
        for first in range(0, len(one), _ROWS_AT_ONCE):
            file.write(csv_lines(one._rows[first : first + _ROWS_AT_ONCE], [one.station]))


def _write(
    stations: Collection[Displacements], target: Path, network: str, codes: Mapping[str, str]
) -> None:
    if target.suffix.lower() not in MINISEED_SUFFIXES:
        with target.open("w", encoding="utf-8", errors="replace", newline="") as file:
            _write_csv(stations, file)
        return
    from groundshift_streams.seismic.miniseed import SeedNaming

    if not (usable := [one for one in stations if one.good.any()]):
        raise InputError(
            f"{target}: every sample is suspect, and miniSEED takes only good ones; "
            "write CSV to see them with their flags"
        )
    naming = SeedNaming(network_code(network), codes=codes)
    check_seed_codes([one.station for one in usable], codes)
    target.write_bytes(b"".join(one._miniseed(naming) for one in usable))


def check_seed_codes(names: Sequence[str], codes: Mapping[str, str]) -> None:
    from groundshift_streams.seismic.miniseed import SeedNaming

    naming = SeedNaming(codes=codes)
    owners: dict[str, str] = {}
    for name in names:
        code = naming.station(name)
        if not (len(code) <= 5 and code.isascii() and code.isalnum()):
            raise InputError(f"{name}: its seed_code {code!r} must be up to five letters or digits")
        if owners.setdefault(code, name) != name:
            raise InputError(
                f"stations {owners[code]} and {name} would both be {code} in miniSEED; "
                "give one another code, in a column seed_code of the table of stations"
            )


class NetworkDisplacements(Mapping[str, Displacements]):
    """Each station's series, by its name and in the order of the names."""

    def __init__(
        self,
        stations: Sequence[Displacements],
        skipped: Mapping[str, str],
        warnings: Sequence[str],
        references: Mapping[str, tuple[str, ...]],
        seed_codes: Mapping[str, str],
    ) -> None:
        self._stations = {one.station: one for one in stations}
        self._seed_codes = dict(seed_codes)
        self._common_warnings = tuple(warnings)
        self.method: Final = stations[0].method
        self.skipped: Final = dict(skipped)  # why a station has no series
        self.references: Final = dict(references)  # the stations that corrected each

    def __getitem__(self, station: str) -> Displacements:
        return self._stations[station]

    def __iter__(self) -> Iterator[str]:
        return iter(self._stations)

    def __len__(self) -> int:
        return len(self._stations)

    def __repr__(self) -> str:
        return f"<Displacements of {len(self)} stations by {self.method}>"

    @property
    def warnings(self) -> tuple[str, ...]:
        """Of the files, then of the stations. What several stations share is said once."""
        owners = defaultdict(list)
        for name, one in self.items():
            for warning in one.warnings:
                owners[warning].append(name)
        return (
            *self._common_warnings,
            *(f"{', '.join(names)}: {warning}" for warning, names in owners.items()),
            *(f"station {name} is skipped: {reason}" for name, reason in self.skipped.items()),
        )

    def summary(self) -> dict[str, object]:
        """What `groundshift process --json` prints."""
        return {
            "method": self.method,
            "stations": [
                one.summary() | {"references": self.references.get(name, ())}
                for name, one in self.items()
            ],
            "skipped": self.skipped,
            "warnings": self.warnings,
        }

    def write_csv(self, file: TextIO) -> None:
        _write_csv(self.values(), file)

    def write(self, path: str | os.PathLike[str], *, network: str = "XX") -> None:
        """All stations in one file: miniSEED or CSV, as for one station."""
        _write(self.values(), Path(path), network, self._seed_codes)

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Save a figure with the stations one above another."""
        from groundshift.offline.figures import save_network

        series = {name: (one.time, one._rows) for name, one in self.items()}
        save_network(Path(path), self.method, series)
