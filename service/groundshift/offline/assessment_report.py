"""An assessment as JSON, CSV, figures and a page of text."""

import csv
import json
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Final

import numpy as np

from groundshift.engine.solutions import Method
from groundshift.offline.assessment import Assessment
from groundshift.offline.honesty import Honesty
from groundshift.offline.scheme_errors import SchemeErrors
from groundshift_streams.gnss.timescales import format_utc

FORMAT_VERSION: Final = 1
HORIZONS_S: Final = (300, 600, 1200)
RESOLVED_AT_RMS: Final = 3

_RESOLUTION_HORIZONS_S: Final = (60, *HORIZONS_S)
_AXES: Final = ("east_m", "north_m", "up_m")
_MOST_RATIO: Final = 999.0  # JSON has no infinity
_TIE_RATIO: Final = 1.15  # closer than this, a day's anchors cannot tell two schemes apart


def _errors(errors: SchemeErrors) -> list[dict[str, Any]]:
    return [
        {"after_s": after_s, "anchors": found[1]}
        | dict(zip(_AXES, found[0].round(6).tolist(), strict=True))
        for after_s in HORIZONS_S
        if (found := errors.at(after_s))
    ]


def _ranking(schemes: Sequence[SchemeErrors], method: Method) -> dict[str, Any] | None:
    """By three-dimensional error, at the longest horizon that all the method's schemes reach."""
    own = [errors for errors in schemes if errors.scheme.method is method]
    for after_s in reversed(HORIZONS_S):
        found = {e.scheme.name: math.hypot(*at[0]) for e in own if (at := e.at(after_s))}
        if len(found) == len(own) > 1:
            names = list(found)
            reversals = [
                f"{later} beats {earlier}"
                for index, earlier in enumerate(names)
                for later in names[index + 1 :]
                if found[earlier] > _TIE_RATIO * found[later]
            ]
            return {
                "method": method.name.lower(),
                "after_s": after_s,
                "best_first": sorted(names, key=found.__getitem__),
                "paper": names,
                "reversals": reversals,
            }
    return None


def _best(schemes: Sequence[SchemeErrors]) -> SchemeErrors:
    """The paper's best, or the network method where that does better."""
    rivals = [schemes[0], *(e for e in schemes[1:] if e.scheme.method is Method.NETWORK)]
    for after_s in reversed(_RESOLUTION_HORIZONS_S):
        errors_m = [math.hypot(*at[0]) for errors in rivals if (at := errors.at(after_s))]
        if len(errors_m) == len(rivals):
            return rivals[errors_m.index(min(errors_m))]
    return schemes[0]


def _resolution(best: SchemeErrors) -> list[dict[str, Any]]:
    return [
        {
            "scheme": best.scheme.label,
            "after_s": after_s,
            "horizontal_m": round(RESOLVED_AT_RMS * math.hypot(*found[0][:2]), 6),
            "vertical_m": round(RESOLVED_AT_RMS * float(found[0][2]), 6),
        }
        for after_s in _RESOLUTION_HORIZONS_S
        if (found := best.at(after_s))
    ]


def _honesty(method: str, honesty: Honesty) -> dict[str, Any]:
    return {
        "method": method,
        "good_share": round(honesty.good_share, 4),
        "rms_m": honesty.rms_m.round(6).tolist(),
        "within_two_sigmas": honesty.within_two_sigmas.round(4).tolist(),
        "worst_sigmas": round(honesty.worst_sigmas, 2),
        "sigma_over_error": np.minimum(honesty.sigma_over_error, _MOST_RATIO).round(2).tolist(),
    }


def summarize(assessment: Assessment) -> dict[str, Any]:
    """What assessment.json holds."""
    schemes, velocity_m_s = assessment.schemes, assessment.velocity_rms_m_s
    rankings = [_ranking(schemes, method) for method in (Method.TPP, Method.VARIOMETRIC)]
    return {
        "version": FORMAT_VERSION,
        "station": assessment.station,
        "start": format_utc(assessment.first_ns),
        "end": format_utc(assessment.last_ns),
        "position_m": assessment.position_m,
        "position_estimated": assessment.position_estimated,
        "anchor_spacing_s": assessment.anchor_spacing_s,
        "schemes": [
            {"method": e.scheme.method.name.lower(), "scheme": e.scheme.name or None}
            | {"rms": _errors(e)}
            for e in schemes
        ],
        "skipped": assessment.skipped,
        "references": list(assessment.references),
        "rankings": [ranking for ranking in rankings if ranking],
        "resolution": _resolution(_best(schemes)),
        "velocity_rms_m_s": None if velocity_m_s is None else velocity_m_s.round(6).tolist(),
        "live": [_honesty(*one) for one in assessment.honesty.items() if one[1].good_share > 0],
        "warnings": assessment.warnings,
    }


def _verdict(ranking: dict[str, Any]) -> str:
    if ranking["best_first"] == ranking["paper"]:
        return "as in the paper"
    if not ranking["reversals"]:
        return "as in the paper, but for near ties"
    return f"unlike in the paper, {', '.join(ranking['reversals'])}"


def as_text(summary: dict[str, Any]) -> str:
    lines = [
        f"{summary['station']}, {summary['start']} to {summary['end']}, "
        f"anchored every {summary['anchor_spacing_s']} s",
        "",
        "RMS error, east/north/up in cm (anchors)",
        f"{'':26}" + "".join(f"{f'{after_s // 60} min':26}" for after_s in HORIZONS_S),
    ]
    for scheme in summary["schemes"]:
        cells = {
            row["after_s"]: "/".join(f"{100 * row[axis]:.1f}" for axis in _AXES)
            + f" ({row['anchors']})"
            for row in scheme["rms"]
        }
        label = f"{scheme['method']} {scheme['scheme'] or ''}"
        lines.append(f"{label:26}" + "".join(f"{cells.get(s, '-'):26}" for s in HORIZONS_S))
    lines += [f"{label:26}skipped: {reason}" for label, reason in summary["skipped"].items()]
    lines.append("")
    for ranking in summary["rankings"]:
        order = ", ".join(ranking["best_first"])
        lines.append(f"Best first for {ranking['method']}: {order}; {_verdict(ranking)}.")
    if summary["references"]:
        lines.append(
            f"In the network method it is corrected by {', '.join(summary['references'])}."
        )
    if summary["velocity_rms_m_s"]:
        speeds = "/".join(f"{1000 * value:.2f}" for value in summary["velocity_rms_m_s"])
        lines.append(f"Velocity noise: {speeds} mm/s RMS.")
    lines += ["", "Are the live series' sigmas honest?"] * bool(summary["live"])
    lines += [
        f"  {row['method']}: {100 * row['good_share']:.0f} % good; "
        f"{'/'.join(f'{100 * share:.0f}' for share in row['within_two_sigmas'])} % within two "
        f"sigmas; worst error {row['worst_sigmas']:.1f} sigmas; sigma over error "
        f"{'/'.join(f'{ratio:.1f}' for ratio in row['sigma_over_error'])}"
        for row in summary["live"]
    ]
    if summary["resolution"]:
        basis = f"{RESOLVED_AT_RMS} x the RMS of {summary['resolution'][0]['scheme']}"
        lines += ["", f"Smallest displacement that this station resolves ({basis}):"]
    lines += [
        f"  over {row['after_s'] // 60:2} min: {100 * row['horizontal_m']:.1f} cm horizontally, "
        f"{100 * row['vertical_m']:.1f} cm vertically"
        for row in summary["resolution"]
    ]
    return "".join(f"{line.rstrip()}\n" for line in lines)


def _write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


def write_assessment(folder: Path, assessment: Assessment) -> dict[str, Any]:
    """Fill the folder, and give the summary."""
    from groundshift.offline.figures import save_assessment

    summary = summarize(assessment)
    (folder / "assessment.json").write_text(json.dumps(summary, indent=2) + "\n")
    (folder / "summary.txt").write_text(as_text(summary), "utf-8", "replace")
    _write_csv(
        folder / "errors.csv",
        ("method", "scheme", "after_s", "anchors", *_AXES),
        (
            (e.scheme.method.name.lower(), e.scheme.name, int(after_s), count, *rms_m.round(6))
            for e in assessment.schemes
            for after_s, count, rms_m in zip(e.elapsed_s, e.anchors, e.rms_m, strict=True)
            if after_s
        ),
    )
    _write_csv(
        folder / "spectra.csv",
        ("method", "scheme", "frequency_hz", "east_m2_hz", "north_m2_hz", "up_m2_hz"),
        (
            (e.scheme.method.name.lower(), e.scheme.name, *(f"{v:.5g}" for v in (hz, *power)))
            for e in assessment.schemes
            for hz, power in zip(e.frequency_hz, e.power_m2_hz, strict=True)
        ),
    )
    save_assessment(folder, assessment.station, assessment.schemes)
    return summary
