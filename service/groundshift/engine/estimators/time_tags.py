"""Finds time tags that are not when the receiver sampled, as when a converter has rounded them.

Every range is then off by its rate times the same error, which no motion makes. To the phases
a drifting tag looks like a wrong position; but that would show in the codes too.
"""

from typing import Final

from groundshift.engine.adjustment.least_squares import Fit, solve
from groundshift.engine.adjustment.noise import Noise, change_variance_m2, decorrelation
from groundshift.engine.continuity.phases import Phases
from groundshift.engine.estimators.series import system_variance_m2
from groundshift.engine.slots import SLOTS
from groundshift_streams.jit import kernel
from groundshift_streams.records import Record

_EVERY_NS: Final = 4_500_000_000  # a test costs one more solution; a drifting tag adds mm a second
_BLAME_NS: Final = 1800 * 1_000_000_000  # until the series has returned to rest
_CHANCE: Final = 1e-7  # that noise fits the rates so well: there are thousands of tests a day
_LEVER_M: Final = 5e6  # a tag's drift rate times this is the position error that acts alike
_LEAST_M: Final = 3.0  # a smaller one the codes cannot rule out


class TimeTags(Record):
    tested_ns: int
    wrong_until_ns: int


@kernel
def check_time_tags(
    tags: TimeTags,
    fit: Fit,
    phases: Phases,
    noise: Noise,
    age_s: float,
    codes_apart_m: float,
    time_ns: int,
) -> None:
    """`fit` is a series' own, and is used up. The codes are `codes_apart_m` from the series."""
    freedom, geometry = fit.count - 5, phases.geometry
    if time_ns - tags.tested_ns < _EVERY_NS or freedom < 1:
        return
    tags.tested_ns, new_share = time_ns, decorrelation(age_s)
    for slot in range(SLOTS):  # the series' own weights shun the very satellites that show it
        if fit.used[slot]:
            system, sin_elevation = geometry.system[slot], geometry.direction[slot, 2]
            variance_m2 = change_variance_m2(noise, system, sin_elevation, age_s, new_share, False)
            fit.weight[slot] = 1.0 / variance_m2
    if not solve(fit, geometry, system_variance_m2(noise, age_s)):
        return
    misfit, product = fit.chi_square, 0.0
    for slot in range(SLOTS):
        if fit.used[slot]:
            product += fit.weight[slot] * fit.residual_m[slot] * phases.range_rate_m_s[slot]
            fit.value_m[slot] = phases.range_rate_m_s[slot]
    solve(fit, geometry, system_variance_m2(noise, age_s))
    unexplained = max(1.0 - product**2 / (fit.chi_square * misfit), 0.0)
    unlikely = unexplained < 0.5 and unexplained ** (0.5 * freedom) < _CHANCE
    alike_m = _LEVER_M * abs(product) / fit.chi_square / max(age_s, 1.0)
    if unlikely and alike_m > max(_LEAST_M, 2.0 * codes_apart_m):
        tags.wrong_until_ns = time_ns + _BLAME_NS
