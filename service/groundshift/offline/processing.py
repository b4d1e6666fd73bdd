"""`process`: a station's files to displacements, for the command and for Python alike."""

import datetime
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from groundshift.engine.setup import CorrectionSetup, EngineSettings, StationSetup
from groundshift.engine.suspicions import suspect_warnings
from groundshift.offline.detrending import detrended
from groundshift.offline.displacements import Displacements
from groundshift.offline.options import (
    Time,
    duration_ns,
    instant_ns,
    method_named,
    noon_ns,
    system_letters,
)
from groundshift.offline.schemes import find_scheme
from groundshift.pipeline.files.inputs import gather_inputs
from groundshift.pipeline.files.run import Progress, solve_inputs
from groundshift.pipeline.files.station import checked_position, complete_setup
from groundshift_streams.errors import InputError
from groundshift_streams.files.unpacking import ignore

File = str | os.PathLike[str]


def station_setup(
    name: str | None, position: Sequence[float] | None, antenna: str | None
) -> StationSetup:
    position_m = None if position is None else checked_position(position)
    return StationSetup(name or "", position_m, antenna=antenna)


def correction_setup(centre_of_mass: bool) -> CorrectionSetup:
    return CorrectionSetup("", "centre_of_mass" if centre_of_mass else "phase_centre")


def process(
    files: File | Iterable[File],
    *,
    method: str = "tpp",
    position: Sequence[float] | None = None,
    anchor: Time | None = None,
    anchor_every: float | None = None,
    start: Time | None = None,
    end: Time | None = None,
    date: str | datetime.date | None = None,
    systems: str = "GRECJ",
    station: str | None = None,
    antenna: str | None = None,
    centre_of_mass: bool = False,
    scheme: str | None = None,
    detrend: float | None = None,
    sidereal_filter: bool = False,
    progress: Progress | None = None,
) -> Displacements:
    """Turn one station's observations, orbits and model files, in any order, into displacements.

    The arguments are the options of `groundshift process`. Times are UTC, `anchor_every` and
    `detrend` are seconds, and `position` is the marker's ITRF X, Y and Z in metres. `progress`
    is called with the share done. Bad input raises `InputError`.
    """
    if anchor is not None and anchor_every is not None:
        raise InputError("give an anchor time or an anchor interval, not both")
    if duration_ns(detrend, "the detrending window") and anchor is None and anchor_every is None:
        raise InputError("detrending counts from an anchor; give an anchor time or interval too")
    settings = EngineSettings(
        (method_named(method),), system_letters(systems), sidereal_filter=sidereal_filter
    )
    chosen = find_scheme(settings.methods[0], scheme) if scheme else None
    anchor_ns, start_ns, end_ns = map(instant_ns, (anchor, start, end))
    anchor_every_ns = duration_ns(anchor_every, "the anchor interval")
    setup = station_setup(station, position, antenna)
    paths = [files] if isinstance(files, str | os.PathLike) else files
    inputs = gather_inputs(map(Path, paths), date_ns=noon_ns(date), antenna=antenna)
    if chosen:
        if lacking := chosen.lacks(inputs):
            raise InputError(f"the scheme {chosen.name} needs {lacking} among the files")
        settings = chosen.settings(settings)
        setup = chosen.setup(complete_setup(setup, inputs, ignore))
    run = solve_inputs(
        inputs,
        settings,
        setup,
        anchor_ns=anchor_ns,
        anchor_every_ns=anchor_every_ns,
        start_ns=start_ns,
        end_ns=end_ns,
        corrections=correction_setup(centre_of_mass),
        progress=progress,
    )
    rows = run.solutions[run.solutions["primary"]]
    because = f": {run.reason}" if run.reason else ""
    if not len(rows):
        problem = f"{inputs.observations[0].path}: none of its epochs gave a displacement{because}"
        raise InputError("\n".join([problem, *run.warnings]))
    warnings = (*run.warnings, *suspect_warnings(rows))
    if run.reason and anchor is None and len(rows) < run.epochs:
        warnings += (f"{run.epochs - len(rows)} of {run.epochs} epochs gave no sample{because}",)
    return Displacements(
        run.setup.name,
        detrended(rows, detrend) if detrend else rows,
        run.engine.report(run.station).position_m,
        warnings,
    )
