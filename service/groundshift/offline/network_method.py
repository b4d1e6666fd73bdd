"""The network method on files: each station is solved by itself, then all correct each other."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Final

import numpy as np

from groundshift.engine.network.corrector import correct_network
from groundshift.engine.setup import NetworkReport
from groundshift.offline.displacements import Displacements
from groundshift.offline.processing import Job, Outcome
from groundshift.pipeline.files.network import Member
from groundshift.pipeline.files.run import (
    LONGEST_INTERVAL_NS,
    Progress,
    check_anchor_reached,
    check_times,
    solve_inputs,
)
from groundshift_streams.jit import Array

ANCHOR_ONCE_NS: Final = 2**62  # as an interval: at the first usable epoch, and never again


@dataclass(frozen=True, slots=True)
class Uncorrected:
    member: Member
    outcome: Outcome
    epochs: Array  # what `correct_network` takes


def solve_uncorrected(member: Member, job: Job, progress: Progress) -> Uncorrected:
    start_ns = job.start_ns
    if start_ns is not None and job.anchor_ns is not None:
        start_ns = min(start_ns, job.anchor_ns - LONGEST_INTERVAL_NS)
    check_times(member.inputs, None, job.start_ns, job.end_ns)
    run = solve_inputs(
        member.inputs,
        job.settings,
        job.setup(*member),
        start_ns=start_ns,
        end_ns=job.end_ns,
        corrections=job.corrections,
        for_network=True,
        progress=progress,
    )
    outcome, epochs = Outcome.of(member.inputs, run), run.network_epochs
    epochs = epochs[epochs["own"]["time_ns"] >= (start_ns or 0)]  # less the sidereal filter's day
    if not len(epochs):
        raise outcome.failure()
    return Uncorrected(member, outcome, epochs)


def corrected_series(
    stations: Mapping[str, Uncorrected],
    anchor_ns: int | None = None,
    anchor_every_ns: int | None = None,
) -> dict[str, tuple[Array, NetworkReport]]:
    """Each station's SOLUTION rows, and who corrected it."""
    epochs = [one.epochs for one in stations.values()]
    rows, reports = correct_network(list(stations), epochs, anchor_ns, anchor_every_ns)
    rows = rows[np.lexsort((rows["time_ns"], rows["station"]))]
    parts = np.split(rows, np.searchsorted(rows["station"], np.arange(1, len(stations))))
    series = dict(zip(stations, zip(parts, reports, strict=True), strict=True))
    if anchor_ns is not None and (late := [name for name in series if not len(series[name][0])]):
        # As in the other methods, a station with no solution by the anchor takes its first.
        from_first = corrected_series(stations, anchor_every_ns=ANCHOR_ONCE_NS)
        series |= {name: from_first[name] for name in late}
    return series


def corrected_displacements(
    station: Uncorrected, job: Job, rows: Array, report: NetworkReport
) -> Displacements:
    check_times(station.member.inputs, job.anchor_ns, job.start_ns, job.end_ns)
    check_anchor_reached(job.anchor_ns, int(station.epochs["own"]["time_ns"][-1]))
    outcome = station.outcome
    if report.reason:
        outcome = replace(outcome, warnings=(*outcome.warnings, report.reason))
    return job.displacements(outcome, rows[rows["time_ns"] >= (job.start_ns or 0)])
