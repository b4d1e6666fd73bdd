"""`process` for several stations: a network's files to displacements, in one run."""

import datetime
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Final, TypeVar

from groundshift.engine.solutions import Method
from groundshift.offline.displacements import Displacements, NetworkDisplacements
from groundshift.offline.network_method import (
    corrected_displacements,
    corrected_series,
    solve_uncorrected,
)
from groundshift.offline.options import Time, noon_ns
from groundshift.offline.processing import File, Job, as_paths, plan_job
from groundshift.pipeline.files.inputs import sort_files
from groundshift.pipeline.files.network import Member, NetworkInputs, of_network
from groundshift.pipeline.files.run import Progress
from groundshift.pipeline.files.station_table import StationTable
from groundshift_streams.errors import InputError

_UNCORRECTED_SHARE: Final = 0.9  # of the progress bar

_Result = TypeVar("_Result")


def _one_line(error: InputError) -> str:
    return "; ".join(str(error).splitlines())


def each_station(
    network: NetworkInputs, work: Callable[[Member, Progress], _Result], progress: Progress
) -> tuple[dict[str, _Result], dict[str, str]]:
    """The results by name, and why the other stations have none."""
    results, skipped = {}, dict(network.skipped)
    for done, (name, member) in enumerate(network.stations.items()):
        try:
            results[name] = work(member, part_of(progress, done, len(network.stations)))
        except InputError as error:
            skipped[name] = _one_line(error)
    return results, skipped


def part_of(progress: Progress, done: int, parts: int) -> Progress:
    return lambda share: progress((done + share) / parts)


def _solve_together(
    network: NetworkInputs, job: Job, progress: Progress
) -> tuple[dict[str, Displacements], dict[str, str], dict[str, tuple[str, ...]]]:
    """A station that cannot take the anchor is skipped, but still corrects the others."""
    stations, skipped = each_station(
        network,
        lambda member, told: solve_uncorrected(member, job, told),
        lambda share: progress(_UNCORRECTED_SHARE * share),
    )
    series, references = {}, {}
    corrected = corrected_series(stations, job.anchor_ns, job.anchor_every_ns) if stations else {}
    for name, (rows, report) in corrected.items():
        try:
            series[name] = corrected_displacements(stations[name], job, rows, report)
            references[name] = report.references
        except InputError as error:
            skipped[name] = _one_line(error)
    return series, skipped, references


def solve_network(network: NetworkInputs, job: Job, progress: Progress) -> NetworkDisplacements:
    if Method.NETWORK in job.settings.methods:
        series, skipped, references = _solve_together(network, job, progress)
    else:
        series, skipped = each_station(network, lambda one, told: job.solve(*one, told), progress)
        references = {}
    if not series:
        reasons = [f"{name}: {reason}" for name, reason in skipped.items()]
        raise InputError("\n".join(["no station gave a displacement", *reasons, *network.warnings]))
    progress(1.0)
    return NetworkDisplacements(
        list(series.values()), skipped, network.warnings, references, network.seed_codes
    )


def process_network(
    files: File | Iterable[File],
    *,
    stations: File | None = None,
    method: str = "tpp",
    anchor: Time | None = None,
    anchor_every: float | None = None,
    start: Time | None = None,
    end: Time | None = None,
    date: str | datetime.date | None = None,
    systems: str = "GRECJ",
    antenna: str | None = None,
    centre_of_mass: bool = False,
    scheme: str | None = None,
    detrend: float | None = None,
    sidereal_filter: bool = False,
    progress: Progress | None = None,
) -> NetworkDisplacements:
    """Turn several stations' files into a mapping of each name to its `Displacements`.

    RINEX files are told apart by marker name, and RTCM files by file name. `stations` is a table
    of positions; the other arguments are those of `process`. A station that gives no series is
    named in the result's `warnings`. `InputError` is raised where none gives one.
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
    table = StationTable(None if stations is None else Path(stations))
    network = of_network(sort_files(as_paths(files), noon_ns(date)), table, antenna)
    return solve_network(network, job, progress or (lambda share: None))
