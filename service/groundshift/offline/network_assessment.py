"""Adds the network method to a station's assessment, from its neighbours' files."""

from dataclasses import replace

import numpy as np

from groundshift.engine.solutions import Method
from groundshift.offline.assessment import WINDOW_NS, Assessment, anchor_times_ns
from groundshift.offline.honesty import measure_honesty
from groundshift.offline.network_method import ANCHOR_ONCE_NS, corrected_series, solve_uncorrected
from groundshift.offline.network_processing import each_station, part_of
from groundshift.offline.processing import Job
from groundshift.offline.scheme_errors import ErrorSums, SchemeErrors
from groundshift.offline.schemes import NETWORK_SCHEMES, Scheme
from groundshift.pipeline.files.network import NetworkInputs
from groundshift.pipeline.files.run import Progress
from groundshift_streams.gnss.timescales import SECOND_NS
from groundshift_streams.jit import Array


def _errors(scheme: Scheme, rows: Array, spacing_ns: int) -> SchemeErrors | None:
    """An anchored network series is a sum of steps, so its change is that from a later anchor."""
    sums, times_ns = ErrorSums(scheme), rows["time_ns"]
    for anchor_ns in anchor_times_ns(times_ns, spacing_ns):
        first, past = np.searchsorted(times_ns, [anchor_ns, anchor_ns + WINDOW_NS])
        sums.add(rows[first:past])
    return sums.result()


def _assess_scheme(
    assessment: Assessment, network: NetworkInputs, scheme: Scheme, job: Job, progress: Progress
) -> str | None:
    """Gives the reason if there is nothing to report."""
    name = assessment.station
    if lacking := scheme.lacks(network.stations[name].inputs):
        return f"needs {lacking}"
    job = replace(job, settings=replace(scheme.settings(job.settings), methods=(Method.NETWORK,)))
    stations, skipped = each_station(
        network, lambda member, told: solve_uncorrected(member, job, told), progress
    )
    if name in skipped:
        return skipped[name]
    assessment.warnings += [f"station {other} is skipped: {why}" for other, why in skipped.items()]
    rows, report = corrected_series(stations, anchor_every_ns=ANCHOR_ONCE_NS)[name]
    if report.reason:
        return report.reason
    if not (errors := _errors(scheme, rows, assessment.anchor_spacing_s * SECOND_NS)):
        return "too few solutions"
    assessment.schemes.append(errors)
    if "network" not in assessment.honesty:  # of the best products, as for the other methods
        assessment.honesty["network"] = measure_honesty(corrected_series(stations)[name][0])
        assessment.references = report.references
    return None


def assess_network_method(
    assessment: Assessment, network: NetworkInputs, job: Job, progress: Progress
) -> None:
    """`network` includes the assessed station, which gets the position that the others used."""
    own = network.stations[assessment.station]
    if assessment.position_estimated:
        own = own._replace(setup=replace(own.setup, position_m=assessment.position_m))
    network = replace(network, stations=network.stations | {assessment.station: own})
    for done, scheme in enumerate(NETWORK_SCHEMES):
        told = part_of(progress, done, len(NETWORK_SCHEMES))
        if reason := _assess_scheme(assessment, network, scheme, job, told):
            assessment.skipped[scheme.label] = reason
    assessment.warnings = list(dict.fromkeys([*network.warnings, *assessment.warnings]))
    progress(1.0)
