"""From files to one station's solutions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Final

import numpy as np

from groundshift.engine.engine import Engine
from groundshift.engine.history.sidereal import NOMINAL_REPEAT_S
from groundshift.engine.network.sharing import StationEpoch
from groundshift.engine.setup import CorrectionSetup, EngineSettings, StationSetup
from groundshift.pipeline.files.inputs import Inputs
from groundshift.pipeline.files.playback import DEFAULT_CORRECTIONS, Alter, Playback
from groundshift.pipeline.files.station import complete_setup
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import DAY_S, SECOND_NS, format_utc
from groundshift_streams.jit import Array

# Hears the share of the work that is done, from 0 to 1.
Progress = Callable[[float], None]

_DEFAULT_SETTINGS: Final = EngineSettings()
_LEARNING_NS: Final = (DAY_S + 600) * SECOND_NS
LONGEST_INTERVAL_NS: Final = 30 * SECOND_NS


@dataclass(frozen=True, slots=True)
class Run:
    solutions: Array  # SOLUTION rows
    engine: Engine
    station: int  # the engine's handle
    setup: StationSetup
    epochs: int
    reason: str | None  # why some epochs gave no solution
    warnings: tuple[str, ...]
    network_epochs: Array  # for `correct_network`, if that was asked for


def check_times(
    inputs: Inputs, anchor_ns: int | None, start_ns: int | None, end_ns: int | None
) -> None:
    start_ns = inputs.first_ns if start_ns is None else start_ns
    if end_ns is not None and end_ns < start_ns:
        raise InputError(
            f"the end, {format_utc(end_ns)}, is before the start, {format_utc(start_ns)}"
        )
    if anchor_ns is not None and anchor_ns < inputs.first_ns:
        raise InputError(
            f"the anchor, {format_utc(anchor_ns)}, is before the first epoch, "
            f"{format_utc(inputs.first_ns)}"
        )


def check_anchor_reached(anchor_ns: int | None, last_ns: int) -> None:
    if anchor_ns is not None and anchor_ns > last_ns + LONGEST_INTERVAL_NS:
        raise InputError(
            f"the anchor, {format_utc(anchor_ns)}, is after the last epoch, {format_utc(last_ns)}"
        )


def solve_inputs(
    inputs: Inputs,
    settings: EngineSettings = _DEFAULT_SETTINGS,
    setup: StationSetup | None = None,
    *,
    anchor_ns: int | None = None,
    anchor_every_ns: int | None = None,
    start_ns: int | None = None,
    end_ns: int | None = None,
    corrections: CorrectionSetup = DEFAULT_CORRECTIONS,
    alter: Alter | None = None,
    for_network: bool = False,
    started: Callable[[Engine], None] | None = None,
    progress: Progress | None = None,
) -> Run:
    """Without an anchor, the rows are those that the live service would have published."""
    check_times(inputs, anchor_ns, start_ns, end_ns)
    shown_from_ns = start_ns or 0
    if settings.sidereal_filter and start_ns is not None:
        # It learns from the day before. Whole intervals keep the anchors where they were asked.
        start_ns += -_LEARNING_NS // (anchor_every_ns or 1) * (anchor_every_ns or 1)
    if anchor_ns is not None and start_ns is not None:
        start_ns = min(start_ns, anchor_ns - LONGEST_INTERVAL_NS)
    warnings = list(inputs.warnings)
    setup = complete_setup(setup, inputs, warnings.append)
    playback = Playback(
        inputs,
        settings,
        setup,
        start_ns=start_ns,
        end_ns=end_ns,
        corrections=corrections,
        alter=alter,
    )
    engine, station = playback.engine, playback.station
    engine.network_epochs = [] if for_network else None
    if started:
        started(engine)
    if anchor_ns is not None or anchor_every_ns is not None:
        engine.follow_anchors(station, at_ns=anchor_ns, every_ns=anchor_every_ns)
    parts = []
    for rows in playback.steps():
        parts.append(rows[rows["time_ns"] >= shown_from_ns])
        if progress:
            progress(playback.share_done)
    last_ns = min(playback.reached_ns, engine.end_ns)
    if shown_from_ns > last_ns:
        raise playback.empty_window()
    check_anchor_reached(anchor_ns, last_ns)
    if settings.sidereal_filter and last_ns - inputs.first_ns < NOMINAL_REPEAT_S * SECOND_NS:
        warnings.append("the sidereal filter did nothing: it needs the day before's files too")
    remarks = tuple(dict.fromkeys(warnings + playback.remarks()))
    reason = engine.report(station).reason or playback.reason
    shared = [np.zeros(0, StationEpoch.dtype), *(engine.network_epochs or ())]
    epochs, engine.network_epochs = np.concatenate(shared, dtype=StationEpoch.dtype), None
    return Run(
        np.concatenate(parts), engine, station, setup, engine.epochs, reason, remarks, epochs
    )
