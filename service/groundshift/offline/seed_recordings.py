"""Displacements from miniSEED, scaled and turned to east, north and up by StationXML."""

import functools
import itertools
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Final, TypeVar

import numpy as np

from groundshift.quake.samples import SAMPLE
from groundshift_streams.gnss.timescales import format_utc
from groundshift_streams.jit import Array, Floats
from groundshift_streams.seismic.miniseed import Trace, read_miniseed
from groundshift_streams.seismic.stationxml import Channel, Station, nanoseconds_outside

# Azimuth and dip, where StationXML gives none.
_DIRECTIONS_DEG: Final = {"E": (90.0, 0.0), "N": (0.0, 0.0), "Z": (0.0, -90.0)}
_MILLISECOND_NS: Final = 1_000_000

_Epoch = TypeVar("_Epoch", Station, Channel)


def station_names(inventory: Sequence[Station]) -> dict[tuple[str, str], str]:
    """By network and code. The network is named only where two of them share a code."""
    keys = {(station.network, station.code) for station in inventory}
    uses = Counter(code for _, code in keys)
    return {key: key[1] if uses[key[1]] == 1 else ".".join(key) for key in keys}


def places_at(
    inventory: Sequence[Station], times_ns: Mapping[str, int], warnings: list[str]
) -> dict[str, tuple[float, float]]:
    """Each named station's longitude and latitude at its time, or in the epoch nearest to that."""
    names, places = station_names(inventory), {}
    epochs: dict[str, list[Station]] = defaultdict(list)
    for station in inventory:
        epochs[names[station.network, station.code]].append(station)
    for name, time_ns in times_ns.items():
        nearest = _nearest(epochs[name], time_ns)
        places[name] = (nearest.longitude_deg, nearest.latitude_deg)
        everywhere = {(each.longitude_deg, each.latitude_deg) for each in epochs[name]}
        if nanoseconds_outside(nearest, time_ns) and len(everywhere) > 1:
            warnings.append(
                f"station {name} has no epoch at {format_utc(time_ns)} in the StationXML; "
                "the position of the nearest is used"
            )
        # A site's code often stays when its antenna moves, and only the channels say so.
        lengths = [each for each in nearest.channels if each.counts_per_m and each.is_motion]
        if lengths:
            lengths.sort(key=lambda each: each.location, reverse=True)
            places[name] = _nearest(lengths, time_ns).place_deg or places[name]
    return places


def _nearest(epochs: Sequence[_Epoch], time_ns: int) -> _Epoch:
    """Where one ends as the next begins, the next. Of equals, the last."""
    return max(
        reversed(epochs),
        key=lambda each: (-nanoseconds_outside(each, time_ns), each.end_ns != time_ns),
    )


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
        samples, left_out = next((each for each in found if len(each[0])), (None, 0))
        if samples is None:
            cause = "has no three of its channels with a gain in metres at the time of the data"
            cause = cause if key in names_by_key else "has no coordinates for it"
            warnings.append(f"station {'.'.join(key)} is skipped: the StationXML {cause}")
            continue
        if left_out:
            warnings.append(
                f"station {'.'.join(key)}: {left_out:,} samples are skipped, as the StationXML "
                "has no usable epoch of its channels at their time"
            )
        samples["station"] = len(names)
        names.append(names_by_key[key])
        parts.append(samples)
    return names, np.concatenate(parts, dtype=SAMPLE)


def _sensor_samples(traces: Sequence[Trace], channels: Sequence[Channel]) -> tuple[Array, int]:
    """Each sample by the epochs in force at its time, and how many had none."""
    codes = {trace.seed_id.channel[-1:] for trace in traces}
    # Beside E or N, channels 1, 2 and 3 are errors. Without them they may be turned horizontals.
    wanted = "ENZ" if codes & set("EN") else "12Z"
    if not codes >= set(wanted):
        return np.zeros(0, SAMPLE), 0
    series, epochs = [], []
    for component in wanted:
        pieces = [trace for trace in traces if trace.seed_id.channel.endswith(component)]
        named = pieces[0].seed_id[2:]
        epochs.append([each for each in channels if (each.location, each.code) == named])
        times_ns = np.concatenate([piece.times_ns for piece in pieces])
        times_ms, first = np.unique(
            (times_ns + _MILLISECOND_NS // 2) // _MILLISECOND_NS, return_index=True
        )
        series.append((times_ms, np.concatenate([piece.counts for piece in pieces])[first]))
    shared_ms = functools.reduce(np.intersect1d, (times_ms for times_ms, _ in series))
    counts = np.array([values[np.searchsorted(times_ms, shared_ms)] for times_ms, values in series])
    samples = np.zeros(len(shared_ms), SAMPLE)
    samples["time_ns"], samples["velocity_m_s"] = shared_ms * _MILLISECOND_NS, np.nan

    every = list(itertools.chain(*epochs))
    edges_ns = [each.start_ns for each in every if each.start_ns is not None]
    edges_ns += [each.end_ns + step for each in every if each.end_ns is not None for step in (0, 1)]
    cuts = {0, len(samples), *np.searchsorted(samples["time_ns"], edges_ns).tolist()}
    usable = np.zeros(len(samples), bool)
    for start, end in itertools.pairwise(sorted(cuts)):
        response = _counts_per_m(epochs, int(samples["time_ns"][start]))
        if response is not None:
            samples["displacement_m"][start:end] = np.linalg.solve(response, counts[:, start:end]).T
            usable[start:end] = True
    return samples[usable], int(np.sum(~usable))


def _counts_per_m(epochs: Sequence[Sequence[Channel]], time_ns: int) -> Floats | None:
    """Three channels' counts for a metre east, north and up. None if they do not tell these."""
    gains, directions = [], []
    for of_channel in epochs:
        channel = _nearest(of_channel, time_ns) if of_channel else None
        if channel is None or nanoseconds_outside(channel, time_ns):
            return None
        if not (channel.counts_per_m and channel.is_motion):
            return None
        azimuth_deg, dip_deg = _DIRECTIONS_DEG.get(channel.code[-1], (np.nan, 0.0))
        gains.append(channel.counts_per_m)
        directions.append(
            _direction(
                azimuth_deg if channel.azimuth_deg is None else channel.azimuth_deg,
                dip_deg if channel.dip_deg is None else channel.dip_deg,
            )
        )
    if not np.isfinite(directions).all() or abs(np.linalg.det(directions)) < 0.5:
        return None
    response: Floats = np.array(gains)[:, None] * directions
    return response


def _direction(azimuth_deg: float, dip_deg: float) -> Floats:
    """East, north, up. Dip counts downwards."""
    azimuth_rad, dip_rad = np.radians([azimuth_deg, dip_deg])
    level = np.cos(dip_rad)
    vector = [level * np.sin(azimuth_rad), level * np.cos(azimuth_rad), -np.sin(dip_rad)]
    return np.round(vector, 12)
