"""Whether the service could declare an earthquake now, and tell those who must hear of it."""

from collections.abc import Sequence
from typing import Final, Literal

import msgspec

from groundshift.quake.detection.association import MIN_STATIONS
from groundshift.store.status import ProcessStatus, StationStatus

# A sample this late comes after the declaration that it should have made. Less flags slow links.
LATE_S: Final = 10.0
# Some stations of any network are always down. Beyond this share, so is a region or a caster.
_MOST_STALE_SHARE: Final = 0.5

Part = Literal["redis", "worker", "analyst", "stations", "process"]


class Finding(msgspec.Struct, frozen=True):
    part: Part
    text: str
    failing: bool = True  # False for what only weakens the service


class Condition(msgspec.Struct, kw_only=True):
    """`failing` with any problem, `degraded` with only warnings, and else `ok`."""

    status: Literal["ok", "degraded", "failing"]
    problems: list[str]
    warnings: list[str]

    @classmethod
    def of(cls, findings: Sequence[Finding]) -> "Condition":
        problems = list(dict.fromkeys(each.text for each in findings if each.failing))
        warnings = [each.text for each in findings if not each.failing]
        return cls(
            status="failing" if problems else "degraded" if warnings else "ok",
            problems=problems,
            warnings=warnings,
        )


def examine(stations: Sequence[StationStatus], processes: Sequence[ProcessStatus]) -> list[Finding]:
    """The gravest first."""
    findings = []
    analysts = [each for each in processes if each.role == "analyst" and each.active]
    if not any(analyst.ready for analyst in analysts):
        cause = "the analyst is starting" if analysts else "no analyst is running"
        findings.append(Finding("analyst", f"{cause}, so no earthquake would be declared"))
    if stations and not any(process.role == "worker" for process in processes):
        findings.append(Finding("worker", "no worker is running, so no station is solved"))
    findings += _examine_stations(stations)
    return findings + [Finding("process", text) for each in processes for text in each.problems]


def _examine_stations(stations: Sequence[StationStatus]) -> list[Finding]:
    """The analyst drops suspect samples, so a degraded station is as blind as a silent one."""
    if not stations:
        return [Finding("stations", "no station is running")]
    counts = {
        "silent": sum(each.state not in ("ok", "degraded") for each in stations),
        "suspect": sum(each.state == "degraded" for each in stations),
        "late": sum(each.state == "ok" and (each.latency_s or 0) > LATE_S for each in stations),
    }
    stale, total = sum(counts.values()), len(stations)
    if not stale:
        return []
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)
    text = f"{stale:,} of {total:,} stations give no good, prompt samples ({kinds})"
    failing = total - stale < min(MIN_STATIONS, total) or stale > _MOST_STALE_SHARE * total
    return [Finding("stations", text, failing)]
