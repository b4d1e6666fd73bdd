"""The engine's state and scratch space, as structured arrays.

Flat records cross into numba as one pointer each, and a checkpoint is their bytes.
Per-satellite fields are indexed by slot; vectors are east, north, up unless named `ecef`.
"""

from typing import Any, Final

import numpy as np

from groundshift_streams.gnss.satellites import SATELLITE_COUNT, SYSTEM_COUNT

SLOTS: Final = 48
MIN_SATELLITES: Final = 5  # position, clock, and one more to show a fault
TRAIL_LENGTH: Final = 32

# Why an epoch gave no solution.
SOLVED: Final = 0
LATE: Final = 1
FEW_OBSERVED: Final = 2
FEW_EPHEMERIDES: Final = 3
FEW_ABOVE_MASK: Final = 4
FEW_PHASES: Final = 5
NO_POSITION: Final = 6
CODES_DISAGREE: Final = 7
RELINKING: Final = 8

# Where the reference position comes from.
FROM_CODE: Final = 0
FROM_STREAM: Final = 1
CONFIGURED: Final = 2

# The filter's states (equation 3).
WET_LEVEL: Final = 3  # the zenith wet delay's offset from its model when the filter started
WET_CHANGE: Final = 4  # and its change since
GRADIENTS: Final = 5
CLOCKS: Final = 7
AMBIGUITIES: Final = CLOCKS + SYSTEM_COUNT
STATES: Final = AMBIGUITIES + SLOTS


def record(*fields: tuple[Any, ...]) -> np.dtype[np.void]:
    """An aligned record. Arrays of booleans become bytes, as numba cannot nest them."""
    nestable = [(f[0], "u1", f[2]) if f[1] == "?" and len(f) == 3 else f for f in fields]
    return np.dtype(nestable, align=True)


# One satellite as one station saw it at one epoch. Pairs are the two bands.
SIGHT: Final = record(
    ("phase_m", "f8", 2),  # observed minus computed, before corrections
    ("code_m", "f8"),  # the same, of the combination in use, less broadcast group delays
    ("code_bias_m", "f8"),  # what the source's code biases add to that
    ("wide_lane_cycles", "f8"),  # Melbourne-Wuebbena, with biases
    ("phase_bias_m", "f8"),  # ionosphere-free; NaN where ambiguities cannot be fixed
    ("model_m", "f8"),  # range minus satellite clock
    ("transmit_s", "f8"),  # transmission time minus the epoch's tag
    ("correction_m", "f8"),  # what SSR and the satellite antenna add to the model
    ("wind_up_cycles", "f8"),
    ("direction", "f8", 3),
    ("wet_mapping", "f8"),
    ("gradient_mapping", "f8", 2),
    ("version", "i8"),  # of the ephemeris
    ("generation", "i4"),  # of the correction's stream, provider and solution; 0 if uncorrected
    ("azimuth_rad", "f4"),
    ("elevation_rad", "f4"),
    ("present", "?", 2),
    ("attitude_known", "?"),
)

# What lasts while a station tracks a satellite.
ARC: Final = record(
    ("frequency_hz", "f8", 2),
    ("seen_ns", "i8"),
    ("phase_m", "f8"),  # corrected residual, free of every step that the ground did not make
    ("level_m", "f8"),  # the same, less the estimated troposphere and reference error
    ("pending_m", "f8"),  # accepted correction that is still being eased in
    ("doubt_m", "f8"),  # a rejected correction step, which the next may take back
    ("swing_m", "f8"),  # the correction's change over the last minutes
    ("undo_m", "f8"),  # the swing of a source that proved wrong, still to be taken back
    ("ionosphere_rate_m_s", "f4"),  # of the geometry-free phase
    ("code_offset_m", "f8"),  # running mean of code minus phase
    ("code_s", "f8"),
    ("noise", "f4"),  # variance of the increments over what the model expects
    ("wide_lane_cycles", "f8"),  # running mean
    ("wide_lane_s", "f8"),  # its span, weighted by elevation
    ("epochs", "i4"),
    ("lock_s", "f4", 2),
    ("satellite", "i2"),
    ("signals", "u1", 2),
    ("broken", "?", 2),  # lock was lost since the last solved epoch
    ("taken", "?"),
    ("active", "?"),  # part of the displacement
)

# A displacement series solved from held ambiguities (equation 12).
SERIES: Final = record(
    ("position_m", "f8", 3),
    ("variance_m2", "f8", 3),
    ("variance_factor", "f8"),
    ("dilution", "f8", 3),  # mean since the anchor: errors made under a thin sky remain
    ("withheld_m", "f8", 3),  # the step of a lost satellite, eased in
    ("bias_m", "f8", SLOTS),  # B of equation 11
    ("residual_m", "f4", SLOTS),  # from the common clock, so with its system's offset
    ("misfit_m2", "f4", SLOTS),
    ("joined_s", "f4", SLOTS),  # how long ago, for a satellite that came after the anchor
    ("held", "?", SLOTS),
    ("orbits", "u1"),
    ("satellites", "u1"),
)

FILTER: Final = record(
    ("time_ns", "i8"),  # 0 until it starts
    ("start_ns", "i8"),
    ("code_ns", "i8"),
    ("fix_ns", "i8"),
    ("bias_harm", "f8"),  # running log ratio of the codes' misfit with biases to that without
    ("fix_m", "f8", 3),  # what integer ambiguities add to the position
    ("fix_share", "f8", 3),  # and the share of its variance that they leave
    ("eased_m", "f8", 3),  # as much of `fix_m` as has been let in
    ("state", "f8", STATES),
    ("tracked", "?", SLOTS),
    ("fixed", "?"),
    ("covariance", "f8", (STATES, STATES)),
)

STATION: Final = record(
    # What the engine was told.
    ("given_ecef_m", "f8", 3),
    ("velocity_ecef_m_s", "f8", 3),
    ("given_ns", "i8"),
    ("antenna_offset_m", "f8", 3),
    ("given_by", "u1"),
    ("exists", "?"),
    ("antenna", "i4"),
    ("loading", "i4"),
    # The point at which ranges are modelled, and what depends on it.
    ("located", "?"),
    ("site_ecef_m", "f8", 3),
    ("geodetic", "f8", 3),
    ("axes", "f8", (3, 3)),
    ("node_ns", "i8"),
    ("tide_m", "f8", (2, 3)),
    ("troposphere", "f8", (2, 6)),
    ("modelled_antenna", "i4"),
    # The resting antenna before any earthquake, from the site.
    ("reference_m", "f8", 3),
    ("surveyed_m", "f8", 3),
    ("surveyed_variance_m2", "f8", 3),
    ("surveyed_s", "f8"),
    ("contradicted", "?"),
    ("far_off", "?"),
    ("wet_change_m", "f8"),  # as far as the series have taken it in
    # Continuity.
    ("seen_ns", "i8"),
    ("solved_ns", "i8"),
    ("interval_s", "f8"),
    ("last_step_s", "f8"),
    ("unlinked_epochs", "i4"),
    ("late_epochs", "i4"),
    ("rewound", "?"),  # its time has gone back for good, as when a replay starts again
    ("disagreeing_epochs", "i4"),
    ("link_lost_ns", "i8"),
    ("recovering", "?"),
    ("dual_ns", "i8"),
    ("system_noise", "f4", SYSTEM_COUNT),
    ("changed_until_ns", "i8"),
    # Corrections.
    ("source", "i4"),
    ("better_since_ns", "i8"),
    ("distrusted_source", "i4"),
    ("distrusted_until_ns", "i8"),
    ("distrust_ns", "i8"),
    ("correction_faults", "f8"),
    ("correction_age_s", "f8"),
    # The live series.
    ("anchor_ns", "i8"),
    ("age_s", "f8"),
    ("rest_m", "f8", 3),
    ("unproven_m", "f8", 3),  # how far rest has lately been moved, and so may be moved back
    ("zero_m", "f8", 3),  # where the survey put the series' zero, good to `zero_slack_m`
    ("zero_slack_m", "f8", 3),
    ("before_m", "f8", 3),
    ("settled_m", "f8", 3),
    ("held", "?"),
    ("hold_until_ns", "i8"),
    ("moving_ns", "i8"),
    ("trigger_epochs", "i4"),
    ("shaking_ns", "i8"),
    ("calibration", "f8", 2),  # as `wander`, from quiet times only; scales the published sigmas
    ("calibrated_s", "f8"),
    ("wander", "f8", 2),  # variance of slow changes over the expected: horizontal, up
    ("trend_m_s", "f8", 3),
    ("trend_s", "f8"),
    ("trail_ns", "i8", TRAIL_LENGTH),
    ("trail_m", "f8", (TRAIL_LENGTH, 3)),
    ("trail_head", "i4"),
    ("ppp_known_start", "?"),
    # For the report.
    ("outcome", "u1"),
    ("outcome_count", "i4"),
    ("flags", "u4"),
    ("epochs", "i8"),
    ("solutions", "i8"),
    ("slips", "i8"),
    ("outliers", "i8"),
    ("clock_jumps", "i8"),
    ("late", "i8"),
    ("links_lost", "i8"),
    ("links_repaired", "i8"),
    ("correction_steps", "i8"),
)

# The satellites of one epoch as the displacement methods see them.
LINES: Final = record(
    ("direction", "f8", (SLOTS, 3)),
    ("level_m", "f8", SLOTS),
    ("noise", "f8", SLOTS),
    ("stray_m2_s", "f8", SLOTS),  # how fast it has been leaving the others, as a random walk
    ("system", "u1", SLOTS),
    ("active", "?", SLOTS),
    ("fresh", "?", SLOTS),  # the arc starts here
)

FIT: Final = record(
    ("value_m", "f8", SLOTS),
    ("weight", "f8", SLOTS),
    ("used", "?", SLOTS),
    ("residual_m", "f8", SLOTS),  # of every slot, used or not
    ("redundancy", "f8", SLOTS),  # residual variance times weight
    ("solution", "f8", 4),  # position and clock
    ("covariance", "f8", (4, 4)),
    ("system_clock_m", "f8", SYSTEM_COUNT),
    ("system_sums", "f8", (SYSTEM_COUNT, 6)),
    ("chi_square", "f8"),
    ("count", "i4"),
)

# Scratch space for one station's epoch.
WORK: Final = record(
    ("time_ns", "i8"),
    ("step_s", "f8"),  # since the last solved epoch
    ("flags", "u4"),
    ("orbits", "u1"),
    ("single", "?"),  # increments come from the first band alone
    ("classic", "?"),  # and have for so long that the classic method applies
    ("sun_ecef_m", "f8", 3),
    ("count", "i4"),
    ("satellites", "i4", SATELLITE_COUNT),
    ("listed", "?", SATELLITE_COUNT),
    ("slot", "i4", SATELLITE_COUNT),
    ("rows", "i4", (SATELLITE_COUNT, 2)),
    ("ranks", "i4", (SATELLITE_COUNT, 2)),
    ("rebase_m", "f8", SLOTS),  # new ephemeris minus old, at the last solved epoch
    ("remodel_m", "f8", (SLOTS, 2)),  # new receiver antenna minus old
    ("increment_m", "f8", SLOTS),  # equation 4
    ("geometry_m", "f8", SLOTS),  # what the turning line of sight took from it
    ("variance_m2", "f8", SLOTS),  # of the increment, as the model expects it
    ("geometry_free_m", "f8", SLOTS),  # its change, less the predicted
    ("released_m", "f8", SLOTS),  # correction that enters at this epoch
    ("comparable", "?", SLOTS),  # has an increment, slipped or not
    ("candidate", "?", SLOTS),
    ("suspect", "?", SLOTS),
    ("linked", "?", SLOTS),
    ("chosen", "i4", SLOTS),
    ("sample", "f8", SLOTS),
    ("motion_m", "f8", 3),
    ("previous_m", "f8", 3),  # the series before this epoch
    ("velocity_m_s", "f8", 3),
    ("gain", "f8", STATES),
    ("row", "f8", STATES),
    ("ppp_m", "f8", 3),
    ("ppp_sigma_m", "f8", 3),
    ("ppp_flags", "u4"),
)

OPTIONS: Final = record(
    ("sin_mask", "f8"),
    ("methods", "u1", 3),
    ("method_count", "i4"),
    ("systems", "?", SYSTEM_COUNT),
    ("variometric", "?"),
    ("ppp", "?"),
    ("single_frequency", "?"),
    ("refine_position", "?"),
)
