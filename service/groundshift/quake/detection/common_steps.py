"""A step that the whole network shares, as when its corrections change."""

from typing import Final

import numpy as np

from groundshift_streams.jit import Array, Floats

# Less mends noise; more leaves steps that add up to a signal.
_SMALLEST_M: Final = 0.008
# Of the step, in the seconds beside it. More would take a wave's steepest second for one.
_CALM_SHARE: Final = 0.35
_FEWEST: Final = 3  # stations; the fewest whose median outvotes one
# Of the stations. Where so many have mended a step on their own, it needs no calm beside it.
_MENDED_SHARE: Final = 0.1


def may_be_common_step(moves_m: Floats) -> bool:
    """Whether the newest moves, by station and axis, could prove to be one a second later."""
    known_m = moves_m[np.isfinite(moves_m[:, 0]), :2]
    return len(known_m) > 0 and bool(np.hypot(*np.median(known_m, axis=0)) > _SMALLEST_M)


def find_common_step(positions_m: Array, mended_m: Floats) -> tuple[Floats, Array] | None:
    """The step from the second to the third of four positions, and the stations that kept it.

    `positions_m` is by second, station and axis. A station mends a step on its own only if it is
    large and the station calm: `mended_m` is that step, or NaN. The others would stand apart
    from the mended ones, at every distance, like a signal.
    """
    moves_m = np.diff(positions_m, axis=0)
    mended = np.isfinite(mended_m[:, 0])
    keeping = ~mended & np.isfinite(moves_m[1, :, 0]) & moves_m[1].any(axis=1)
    steps_m = np.concatenate([moves_m[1, keeping], mended_m[mended]])
    large = np.hypot(steps_m[:, 0], steps_m[:, 1]) > _SMALLEST_M
    if len(large) < _FEWEST or 2 * large.sum() < len(large):
        return None
    step_m = np.median(steps_m, axis=0)
    size_m = np.hypot(step_m[0], step_m[1])
    if size_m < max(_SMALLEST_M, 2 * np.median(np.hypot(*(steps_m - step_m)[:, :2].T))):
        return None
    if mended.sum() < max(2, _MENDED_SHARE * len(large)):
        beside_m = moves_m[::2, keeping & np.isfinite(moves_m[..., 0]).all(axis=0), :2]
        if beside_m.shape[1] < _FEWEST:
            return None
        if np.linalg.norm(np.median(beside_m, axis=1), axis=1).max() >= _CALM_SHARE * size_m:
            return None
    return step_m, np.flatnonzero(keeping)
