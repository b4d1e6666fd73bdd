"""Sorts arriving samples into the network's seconds, by the data's own time."""

from typing import Final

import numpy as np

from groundshift.quake.samples import SAMPLE, seconds_of, whole_seconds_of
from groundshift_streams.jit import Array

_HEARD_S: Final = 2.0  # stations heard this lately set the pace
_ALIVE_S: Final = 90.0  # and these say which times are believable
# Stations that are ahead of most set the pace if there are enough to declare an earthquake.
_QUORUM: Final = 3
_PROMPT_S: Final = 2  # those this close behind them are waited for: ordinary delays differ so much
_MOST_LEAD_S: Final = 180  # over most stations. More follows wrong clocks; less waits for the late
_STALLED_S: Final = 2.0  # late samples wait no longer for a new second
_MOST_AHEAD_S: Final = 900  # of the network; samples beyond are misdated
_MOST_BEHIND_S: Final = 900  # a network that falls back farther has begun anew
_MOST_WAITING: Final = 10_000_000


class TimeWentBack(Exception):
    """Most stations now send an earlier time, as when a recording is played again."""


class Pacer:
    """A second is complete once half of the stations have reached it, or half of the prompt ones.

    So slow stations delay nothing, however many they are (their samples are passed on late),
    and a station with a wrong clock moves nothing.
    """

    def __init__(self) -> None:
        self._second = 0
        self._released_s = 0.0
        self._waiting = np.zeros(0, SAMPLE)
        self._newest_seconds = np.zeros(0, np.int64)
        self._heard_s = np.zeros(0)

    def renumber(self, old_numbers: Array) -> None:
        """Change the network. A new station's old number is -1."""
        new_numbers = np.full(len(self._heard_s) + 1, -1)
        new_numbers[old_numbers] = np.arange(len(old_numbers))
        self._waiting["station"] = new_numbers[self._waiting["station"]]
        self._waiting = self._waiting[self._waiting["station"] >= 0]
        self._newest_seconds = np.append(self._newest_seconds, 0)[old_numbers]
        self._heard_s = np.append(self._heard_s, -np.inf)[old_numbers]

    def add(self, samples: Array, now_s: float) -> list[tuple[int, Array]]:
        """The seconds that are now complete, each with its samples. `now_s` is any steady clock."""
        if len(samples) == 0:
            return []
        # At a high rate, a station has reached a second only with that second's last sample.
        self._newest_seconds[samples["station"]] = 0
        np.maximum.at(self._newest_seconds, samples["station"], whole_seconds_of(samples))
        self._heard_s[samples["station"]] = now_s
        waiting = np.concatenate([self._waiting, samples], dtype=SAMPLE)[-_MOST_WAITING:]

        believed = _lower_median(self._newest_seconds[self._heard_s > now_s - _ALIVE_S])
        if believed < self._second - _MOST_BEHIND_S:
            raise TimeWentBack
        heard = self._newest_seconds[self._heard_s > now_s - _HEARD_S]
        pacing = heard[heard <= believed + _ALIVE_S]
        reached = _lower_median(pacing) if len(pacing) else believed
        if len(leading := np.sort(heard[heard <= believed + _MOST_LEAD_S])) >= _QUORUM:
            front = int(leading[-_QUORUM])
            reached = max(reached, min(_lower_median(leading[leading >= front - _PROMPT_S]), front))
        # When the prompt stations die, the late ones are all there is.
        behind = 0 < self._second - reached < _MOST_BEHIND_S
        stalled = behind and now_s >= self._released_s + _STALLED_S
        seconds = seconds_of(waiting)
        due = (seconds <= max(reached, self._second)) & (reached > self._second or stalled)
        self._waiting = waiting[~due & (seconds <= max(reached, self._second) + _MOST_AHEAD_S)]
        if not due.any():
            return []

        reached = max(reached, self._second)
        # Late samples go with the first new second.
        first = seconds[due & (seconds > self._second)].min(initial=reached)
        seconds = np.maximum(seconds[due], first)
        order = np.argsort(seconds, kind="stable")
        distinct, starts = np.unique(seconds[order], return_index=True)
        self._second, self._released_s = reached, self._released_s if stalled else now_s
        return list(zip(distinct.tolist(), np.split(waiting[due][order], starts[1:]), strict=True))


def _lower_median(seconds: Array) -> int:
    return int(np.sort(seconds)[(len(seconds) - 1) // 2])
