"""The error analysis of Li et al. (2014), section 3, on any station that stood still."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Final

import numpy as np

from groundshift.engine.setup import CorrectionSetup, EngineSettings, StationSetup
from groundshift.engine.solutions import SOLUTION, Method
from groundshift.offline.honesty import Honesty, measure_honesty
from groundshift.offline.scheme_errors import WINDOW_S, ErrorSums, SchemeErrors
from groundshift.offline.schemes import SCHEMES, Scheme
from groundshift.pipeline.files.inputs import Inputs
from groundshift.pipeline.files.playback import DEFAULT_CORRECTIONS, STEP_NS, Playback
from groundshift.pipeline.files.run import Progress, check_times, solve_inputs
from groundshift.pipeline.files.station import complete_setup
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import SECOND_NS, format_utc
from groundshift_streams.jit import Array, Floats, Vector

WINDOW_NS: Final = WINDOW_S * SECOND_NS + SECOND_NS // 2  # tags may lie off the second
_MEMORY_S: Final = WINDOW_S + 2 * STEP_NS / SECOND_NS + 120
_MINUTE_NS: Final = 60 * SECOND_NS
_LIVE_METHODS: Final = (Method.TPP, Method.VARIOMETRIC, Method.PPP)
_WANTED_ANCHORS: Final = 250
_MOTION_STEP_M: Final = 0.15  # horizontal, between neighbouring epochs
_MOTION_INTERVAL_NS: Final = 31 * SECOND_NS


@dataclass(slots=True)
class Assessment:
    station: str
    position_m: Vector | None
    position_estimated: bool
    anchor_spacing_s: int
    first_ns: int = 0
    last_ns: int = 0
    velocity_rms_m_s: Floats | None = None
    schemes: list[SchemeErrors] = field(default_factory=list)  # in the order of SCHEMES
    honesty: dict[str, Honesty] = field(default_factory=dict)  # of the live series, by method
    references: tuple[str, ...] = ()  # that corrected it in the network method
    skipped: dict[str, str] = field(default_factory=dict)  # by label, with the reason
    warnings: list[str] = field(default_factory=list)


def anchor_times_ns(times_ns: Array, spacing_ns: int) -> list[int]:
    """The first solved epoch, and the first in each further interval."""
    firsts = np.unique((times_ns - times_ns[:1]) // spacing_ns, return_index=True)[1]
    return [int(time_ns) for time_ns in times_ns[firsts]]


class _Pass:
    """One run of the engine. Its schemes differ only in the method, so share the modelling."""

    def __init__(self, playback: Playback, schemes: Sequence[Scheme], spacing_ns: int) -> None:
        self.sums = {scheme: ErrorSums(scheme) for scheme in schemes}
        self.live = np.zeros(0, SOLUTION)
        self._playback, self._spacing_ns = playback, spacing_ns
        self._anchors_done = 0

    def run(self, progress: Progress) -> None:
        parts, checked_ns = [self.live], 0
        for rows in self._playback.steps():
            parts.append(rows)
            if self._playback.reached_ns >= checked_ns + STEP_NS:
                self.live, checked_ns = np.concatenate(parts), self._playback.reached_ns
                parts = [self.live]
                self._solve_anchors(until_ns=checked_ns - WINDOW_NS)
            progress(self._playback.share_done)
        self.live = np.concatenate(parts)
        self._solve_anchors(until_ns=self._playback.reached_ns)

    def _solve_anchors(self, until_ns: int) -> None:
        playback, live = self._playback, self.live
        anchors_ns = anchor_times_ns(live["time_ns"], self._spacing_ns)
        for anchor_ns in anchors_ns[self._anchors_done :]:
            if anchor_ns > until_ns:
                return
            self._anchors_done += 1
            span_ns = anchor_ns, anchor_ns + WINDOW_NS
            for scheme, sums in self.sums.items():
                if scheme.method is Method.PPP:  # it has no anchor: its change is what compares
                    within = (live["time_ns"] >= span_ns[0]) & (live["time_ns"] <= span_ns[1])
                    sums.add(live[within & (live["method"] == Method.PPP)])
                    continue
                try:
                    rows = playback.engine.anchored(
                        playback.station, anchor_ns, *span_ns, scheme.method
                    )
                except InputError:
                    continue  # a gap in the data has carried the anchor out of memory
                sums.add(rows[rows["method"] == scheme.method])


def _describe(assessment: Assessment, live: Array) -> None:
    """What the best series says about the data as a whole."""
    live = live[live["primary"]]
    assessment.first_ns, assessment.last_ns = live["time_ns"][[0, -1]].tolist()
    velocity_m_s = live["velocity_m_s"][np.isfinite(live["velocity_m_s"]).all(axis=1)]
    if len(velocity_m_s):
        assessment.velocity_rms_m_s = np.sqrt(np.mean(velocity_m_s**2, axis=0))
    steps_m = np.hypot(*np.diff(live["displacement_m"][:, :2], axis=0).T)
    moved = (steps_m > _MOTION_STEP_M) & (np.diff(live["time_ns"]) <= _MOTION_INTERVAL_NS)
    for time_ns in live["time_ns"][1:][moved][:1].tolist():
        assessment.warnings.append(
            f"the station seems to have moved at {format_utc(time_ns)}, and that counts as error; "
            "choose a still time with --start and --end"
        )


def assess_station(
    inputs: Inputs,
    settings: EngineSettings,
    setup: StationSetup | None = None,
    *,
    start_ns: int | None = None,
    end_ns: int | None = None,
    corrections: CorrectionSetup = DEFAULT_CORRECTIONS,
    progress: Progress = lambda share: None,
) -> Assessment:
    """Every scheme that the files allow, from anchors spread evenly through them."""
    check_times(inputs, None, start_ns, end_ns)
    warnings = list(inputs.warnings)
    setup = complete_setup(setup, inputs, warnings.append)
    estimated = setup.position_m is None
    live = solve_inputs(
        inputs,
        replace(settings, methods=_LIVE_METHODS),
        setup,
        start_ns=start_ns,
        end_ns=end_ns,
        corrections=corrections,
    )
    if estimated:
        setup = replace(setup, position_m=live.engine.report(live.station).position_m)
        warnings.append("no position was given, so an estimated one serves as the accurate one")
    span_ns = min(inputs.likely_last_ns, end_ns or 2**62) - max(inputs.first_ns, start_ns or 0)
    spacing_ns = max(1, span_ns // _WANTED_ANCHORS // _MINUTE_NS) * _MINUTE_NS
    assessment = Assessment(
        setup.name, setup.position_m, estimated, spacing_ns // SECOND_NS, warnings=warnings
    )
    for method in _LIVE_METHODS:
        if len(rows := live.solutions[live.solutions["method"] == method]):
            assessment.honesty[method.name.lower()] = measure_honesty(rows)
    passes: dict[Scheme, list[Scheme]] = defaultdict(list)
    for scheme in SCHEMES:
        if lacking := scheme.lacks(inputs):
            assessment.skipped[scheme.label] = f"needs {lacking}"
        else:
            passes[replace(scheme, method=Method.TPP, name="")].append(scheme)
    for index, (shared, schemes) in enumerate(passes.items()):
        methods = tuple(scheme.method for scheme in schemes)
        playback = Playback(
            inputs,
            replace(shared.settings(settings), methods=methods, anchor_memory_s=_MEMORY_S),
            shared.setup(setup),
            start_ns=start_ns,
            end_ns=end_ns,
            corrections=corrections,
        )
        one = _Pass(playback, schemes, spacing_ns)
        one.run(lambda share, done=index: progress((done + share) / len(passes)))  # type: ignore[misc]
        if index == 0:
            warnings += playback.remarks()
        if len(one.live) and not assessment.first_ns:
            _describe(assessment, one.live)
        for scheme, sums in one.sums.items():
            if errors := sums.result():
                assessment.schemes.append(errors)
            else:
                assessment.skipped[scheme.label] = playback.reason or "too few solutions"
    if not assessment.schemes:
        reasons = [f"{label}: {reason}" for label, reason in assessment.skipped.items()]
        problem = f"{inputs.observations[0].path}: no scheme gave a series of 30 s or more"
        raise InputError("\n".join([problem, *reasons, *warnings]))
    assessment.schemes.sort(key=lambda errors: SCHEMES.index(errors.scheme))
    assessment.warnings = list(dict.fromkeys(warnings))
    return assessment
