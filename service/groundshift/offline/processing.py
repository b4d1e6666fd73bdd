"""`process`: a station's files to displacements, for the command and for Python alike."""

import datetime
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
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
from groundshift.offline.schemes import Scheme, find_scheme
from groundshift.pipeline.files.inputs import Inputs, gather_inputs
from groundshift.pipeline.files.run import Progress, Run, solve_inputs
from groundshift.pipeline.files.station import checked_position, complete_setup
from groundshift_streams.errors import InputError
from groundshift_streams.files.unpacking import ignore
from groundshift_streams.jit import Array, Vector

File = str | os.PathLike[str]


def station_setup(
    name: str | None, position: Sequence[float] | None, antenna: str | None
) -> StationSetup:
    position_m = None if position is None else checked_position(position)
    return StationSetup(name or "", position_m, antenna=antenna)


def correction_setup(centre_of_mass: bool) -> CorrectionSetup:
    return CorrectionSetup("", "centre_of_mass" if centre_of_mass else "phase_centre")


def as_paths(files: File | Iterable[File]) -> list[Path]:
    return [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]


@dataclass(frozen=True, slots=True)
class Outcome:
    """What is kept of a station's run besides its rows: a network's engines would fill memory."""

    station: str
    path: Path
    position_m: Vector | None
    epochs: int
    reason: str | None  # why some gave no solution
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, inputs: Inputs, run: Run) -> "Outcome":
        position_m = run.engine.report(run.station).position_m
        path = inputs.observations[0].path
        return cls(run.setup.name, path, position_m, run.epochs, run.reason, run.warnings)

    def failure(self) -> InputError:
        because = f": {self.reason}" if self.reason else ""
        problem = f"{self.path}: none of its epochs gave a displacement{because}"
        return InputError("\n".join([problem, *self.warnings]))


@dataclass(frozen=True, slots=True)
class Job:
    """The checked options that hold for every station."""

    settings: EngineSettings
    corrections: CorrectionSetup
    start_ns: int | None
    end_ns: int | None
    anchor_ns: int | None = None
    anchor_every_ns: int | None = None
    scheme: Scheme | None = None
    detrend_s: float | None = None

    def setup(self, inputs: Inputs, setup: StationSetup) -> StationSetup:
        """As the scheme wants it."""
        if self.scheme is None:
            return setup
        if lacking := self.scheme.lacks(inputs):
            raise InputError(f"the scheme {self.scheme.name} needs {lacking} among the files")
        return self.scheme.setup(complete_setup(setup, inputs, ignore))

    def solve(
        self, inputs: Inputs, setup: StationSetup, progress: Progress | None
    ) -> Displacements:
        """One station by itself."""
        run = solve_inputs(
            inputs,
            self.settings,
            self.setup(inputs, setup),
            anchor_ns=self.anchor_ns,
            anchor_every_ns=self.anchor_every_ns,
            start_ns=self.start_ns,
            end_ns=self.end_ns,
            corrections=self.corrections,
            progress=progress,
        )
        outcome = Outcome.of(inputs, run)
        if (network := run.engine.report(run.station).network) and network.reason:
            outcome = replace(outcome, warnings=(*outcome.warnings, network.reason))
        return self.displacements(outcome, run.solutions)

    def displacements(self, outcome: Outcome, rows: Array) -> Displacements:
        rows = rows[rows["primary"]]
        if not len(rows):
            raise outcome.failure()
        warnings = (*outcome.warnings, *suspect_warnings(rows))
        if outcome.reason and self.anchor_ns is None and len(rows) < outcome.epochs:
            lost = f"{outcome.epochs - len(rows)} of {outcome.epochs}"
            warnings += (f"{lost} epochs gave no sample: {outcome.reason}",)
        rows = detrended(rows, self.detrend_s) if self.detrend_s else rows
        return Displacements(outcome.station, rows, outcome.position_m, warnings)


def plan_job(
    *,
    method: str,
    anchor: Time | None,
    anchor_every: float | None,
    start: Time | None,
    end: Time | None,
    systems: str,
    centre_of_mass: bool,
    scheme: str | None,
    detrend: float | None,
    sidereal_filter: bool,
) -> Job:
    if anchor is not None and anchor_every is not None:
        raise InputError("give an anchor time or an anchor interval, not both")
    if duration_ns(detrend, "the detrending window") and anchor is None and anchor_every is None:
        raise InputError("detrending counts from an anchor; give an anchor time or interval too")
    settings = EngineSettings(
        (method_named(method),), system_letters(systems), sidereal_filter=sidereal_filter
    )
    chosen = find_scheme(settings.methods[0], scheme) if scheme else None
    return Job(
        chosen.settings(settings) if chosen else settings,
        correction_setup(centre_of_mass),
        instant_ns(start),
        instant_ns(end),
        instant_ns(anchor),
        duration_ns(anchor_every, "the anchor interval"),
        chosen,
        detrend,
    )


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
    job = plan_job(
        method=method,
        anchor=anchor,
        anchor_every=anchor_every,
        start=start,
        end=end,
        systems=systems,
        centre_of_mass=centre_of_mass,
        scheme=scheme,
        detrend=detrend,
        sidereal_filter=sidereal_filter,
    )
    setup = station_setup(station, position, antenna)
    inputs = gather_inputs(as_paths(files), date_ns=noon_ns(date), antenna=antenna)
    return job.solve(inputs, setup, progress)
