"""Displacements from miniSEED, scaled and turned to east, north and up by StationXML."""

import functools
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Final

import numpy as np

from groundshift.quake.samples import SAMPLE
from groundshift_streams.jit import Array, Floats
from groundshift_streams.seismic.miniseed import Trace, read_miniseed
from groundshift_streams.seismic.stationxml import Channel, Station

# Azimuth and dip, where StationXML gives none.
_DIRECTIONS_DEG: Final = {"E": (90.0, 0.0), "N": (0.0, 0.0), "Z": (0.0, -90.0)}
_MILLISECOND_NS: Final = 1_000_000


def station_names(inventory: Sequence[Station]) -> dict[tuple[str, str], str]:
    """By network and code. The network is named only where two of them share a code."""
    keys = {(station.network, station.code) for station in inventory}
    uses = Counter(code for _, code in keys)
    return {key: key[1] if uses[key[1]] == 1 else ".".join(key) for key in keys}


def seed_samples(
    paths: Sequence[Path], inventory: Sequence[Station], warnings: list[str]
) -> tuple[list[str], Array]:
    """Of a station's several sensors, the first complete one by location code is used."""
    sensors: dict[tuple[str, str], dict[tuple[str, str], list[Trace]]] = defaultdict(dict)
    for path in paths:
        for trace in read_miniseed(path):
            network, code, location, channel = trace.seed_id
            sensors[network, code].setdefault((location, channel[:2]), []).append(trace)
    channels: dict[tuple[str, str], list[Channel]] = defaultdict(list)
    for station in inventory:
        channels[station.network, station.code] += station.channels

    names_by_key = station_names(inventory)
    names: list[str] = []
    parts = [np.zeros(0, SAMPLE)]
    for key, by_sensor in sensors.items():
        found = (_sensor_samples(by_sensor[sensor], channels[key]) for sensor in sorted(by_sensor))
        samples = next((each for each in found if each is not None), None)
        if samples is None:
            cause = "has no three of its channels with a gain in metres"
            cause = cause if key in names_by_key else "has no coordinates for it"
            warnings.append(f"station {'.'.join(key)} is skipped: the StationXML {cause}")
            continue
        samples["station"] = len(names)
        names.append(names_by_key[key])
        parts.append(samples)
    return names, np.concatenate(parts, dtype=SAMPLE)


def _sensor_samples(traces: Sequence[Trace], channels: Sequence[Channel]) -> Array | None:
    codes = {trace.seed_id.channel[-1:] for trace in traces}
    # Beside E and N, channels 1, 2 and 3 are errors. Without them they are turned horizontals.
    wanted = "ENZ" if codes >= set("ENZ") else "12Z"
    series, directions = [], []
    for component in wanted:
        pieces = [trace for trace in traces if trace.seed_id.channel.endswith(component)]
        channel = _channel_of(pieces[0], channels) if pieces else None
        if channel is None or not channel.counts_per_m:
            return None
        azimuth_deg, dip_deg = _DIRECTIONS_DEG.get(component, (np.nan, 0.0))
        directions.append(
            _direction(
                azimuth_deg if channel.azimuth_deg is None else channel.azimuth_deg,
                dip_deg if channel.dip_deg is None else channel.dip_deg,
            )
        )
        times_ns = np.concatenate([piece.times_ns for piece in pieces])
        times_ms, first = np.unique(
            (times_ns + _MILLISECOND_NS // 2) // _MILLISECOND_NS, return_index=True
        )
        counts = np.concatenate([piece.counts for piece in pieces])[first]
        series.append((times_ms, counts / channel.counts_per_m))
    shared_ms = functools.reduce(np.intersect1d, (times_ms for times_ms, _ in series))
    if (
        not np.isfinite(directions).all()
        or abs(np.linalg.det(directions)) < 0.5
        or not len(shared_ms)
    ):
        return None
    along_m = [values_m[np.searchsorted(times_ms, shared_ms)] for times_ms, values_m in series]
    samples = np.zeros(len(shared_ms), SAMPLE)
    samples["time_ns"], samples["velocity_m_s"] = shared_ms * _MILLISECOND_NS, np.nan
    samples["displacement_m"] = np.linalg.solve(directions, along_m).T
    return samples


def _channel_of(trace: Trace, channels: Sequence[Channel]) -> Channel | None:
    """The channel's epoch that was in force when the trace ended."""
    time_ns = int(trace.times_ns[-1])
    for channel in channels:
        named = (channel.location, channel.code) == (trace.seed_id.location, trace.seed_id.channel)
        if named and (channel.start_ns or time_ns) <= time_ns <= (channel.end_ns or time_ns):
            return channel
    return None


def _direction(azimuth_deg: float, dip_deg: float) -> Floats:
    """East, north, up. Dip counts downwards."""
    azimuth_rad, dip_rad = np.radians([azimuth_deg, dip_deg])
    level = np.cos(dip_rad)
    vector = [level * np.sin(azimuth_rad), level * np.cos(azimuth_rad), -np.sin(dip_rad)]
    return np.round(vector, 12)
