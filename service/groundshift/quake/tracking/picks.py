"""The triggers that belong to an earthquake, and the source that they give."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Final

import numpy as np

from groundshift.quake.detection.association import MIN_STATIONS, supported
from groundshift.quake.detection.location import MAX_ONSETS, Source, locate
from groundshift.quake.detection.triggers import Triggers
from groundshift.quake.geometry import NetworkGeometry
from groundshift_streams.jit import Array

# After the first onset. Longer takes in more stations; shorter settles the place sooner.
_LOCATING_S: Final = 60


@dataclass(frozen=True, slots=True)
class Pick:
    onset_second: int
    trigger_second: int
    blind: bool = False  # the motion began in a gap, at some time before the onset


def take_picks(triggers: Triggers, stations: Array, network: NetworkGeometry) -> dict[str, Pick]:
    """Their triggers wait no longer."""
    fields = triggers.states[stations][["onset_second", "trigger_second", "blind"]].tolist()
    triggers.clear(stations)
    return {
        network.names[station]: Pick(*each) for station, each in zip(stations, fields, strict=True)
    }


def first_picks(
    picks: Mapping[str, Pick], triggers: Triggers, network: NetworkGeometry
) -> dict[str, Pick]:
    """Those that locate, in order: the earliest true onsets that their neighbours bear out."""
    names = [name for name in picks if name in network.numbers and not picks[name].blind]
    names.sort(key=lambda name: (picks[name].onset_second, name))
    del names[3 * MAX_ONSETS :]
    if not names:
        return {}
    stations = np.array([network.numbers[name] for name in names])
    onsets_s = np.array([picks[name].onset_second for name in names], float)
    silent = _silent(picks, float(np.median(onsets_s)), triggers, network)
    intervals_s = triggers.states["interval_s"][stations]
    sound = supported(network.vectors[stations], onsets_s, intervals_s, network.vectors[silent])
    if sound.sum() >= MIN_STATIONS:
        names = [name for name, is_sound in zip(names, sound, strict=True) if is_sound]
    last_second = picks[names[0]].onset_second + _LOCATING_S
    early = [name for name in names if picks[name].trigger_second < last_second]
    return {
        name: picks[name] for name in (early if len(early) >= MIN_STATIONS else names)[:MAX_ONSETS]
    }


def locate_picks(
    first: Mapping[str, Pick],
    picks: Mapping[str, Pick],
    triggers: Triggers,
    network: NetworkGeometry,
) -> Source:
    """By the onsets of the `first` of the picks, and the stations that have none."""
    stations = [network.numbers[name] for name in first]
    onsets_s = np.array([pick.onset_second for pick in first.values()], float)
    silent = _silent(picks, float(onsets_s.min()), triggers, network)
    return locate(
        network.vectors[stations],
        onsets_s,
        np.maximum(triggers.states["interval_s"][stations], 1),
        network.vectors[silent],
        triggers.states["second"][silent].astype(float),
    )


def _silent(
    picks: Mapping[str, Pick], onset_s: float, triggers: Triggers, network: NetworkGeometry
) -> Array:
    """The stations that were listening at the onset, and have not been shaken."""
    states = triggers.states
    silent = triggers.listening() & (states["second"] >= onset_s)
    silent &= states["resumed_second"] < onset_s - _LOCATING_S
    silent[[network.numbers[name] for name in picks if name in network.numbers]] = False
    return silent
