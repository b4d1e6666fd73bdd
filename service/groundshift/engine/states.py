"""State machines as tables, which kernels index and the manual draws."""

from collections.abc import Mapping
from enum import IntEnum
from typing import TypeVar

import numpy as np

from groundshift_streams.jit import Array

State = TypeVar("State", bound=IntEnum)
Event = TypeVar("Event", bound=IntEnum)


def transition_table(transitions: Mapping[tuple[State, Event], State]) -> Array:
    """The next state, by state and event. An event with no entry changes nothing."""
    state, event = next(iter(transitions))
    table = np.repeat(np.arange(len(type(state)), dtype=np.uint8)[:, None], len(type(event)), 1)
    for (state, event), following in transitions.items():
        table[state, event] = following
    return table
