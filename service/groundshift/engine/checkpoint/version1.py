"""Reads the checkpoints of version 1, which were the bytes of these layouts.

The order and types below never change. A field's name is where it goes today.
"""

from typing import Final

import numpy as np

from groundshift.engine.checkpoint.cache import lower_triangle, set_covariance
from groundshift.engine.checkpoint.fields import set_fields
from groundshift.engine.continuity.link import LinkState
from groundshift.engine.reference.holds import HoldState
from groundshift_streams.jit import Array

_SETTLED_S: Final = 3600.0  # by then its reference position is fit to be PPP's zero for good


def _layout(text: str) -> np.dtype[np.void]:
    """Each word is `name:type`, or `name:2x3xtype` for an array."""
    fields = []
    for word in text.split():
        name, *shape, code = word.split(":")[0], *word.split(":")[1].split("x")
        fields.append((name, code, tuple(map(int, shape))))
    return np.dtype(fields, align=True)


_STATION: Final = _layout("""
    monument.ecef_m:3xf8 velocity_ecef_m_s:3xf8 given_ns:i8 monument.antenna_offset_m:3xf8
    monument.given:u1 exists:? antenna:i4 loading:i4 site.located:? site.ecef_m:3xf8
    site.geodetic:3xf8 site.axes:3x3xf8 site.node_ns:i8 site.tide_m:2x3xf8 site.troposphere:2x6xf8
    modelled_antenna:i4 positions.modelled_m:3xf8 positions.estimated_m:3xf8
    positions.estimated_variance_m2:3xf8 positions.estimated_s:f8 positions.contradicted:?
    site.far_off:? background.wet_change_m:f8 timing.seen_ns:i8 timing.solved_ns:i8
    timing.interval_s:f8 timing.seen_step_s:f8 link.unlinked_epochs:i4 timing.late_epochs:i4
    rewound:? site.disagreeing_epochs:i4 link.lost_ns:i8 recovering:? arcs.dual_ns:i8
    arcs.system_noise:5xf4 monument.changed_until_ns:i8 choice.source:i4 choice.better_since_ns:i8
    trust.distrusted:i4 trust.distrusted_until_ns:i8 trust.distrust_ns:i8 trust.fault_share:f8
    tracking.correction_age_s:f8 hold.anchor_ns:i8 hold.age_s:f8 rest.position_m:3xf8
    rest.unproven_m:3xf8 rest.datum_m:3xf8 rest.datum_slack_m:3xf8 hold.before_m:3xf8
    hold.settled_m:3xf8 held:? hold.until_ns:i8 hold.moving_ns:i8 hold.trigger_epochs:i4
    hold.shaking_ns:i8 wander.calibration:2xf8 wander.calibrated_s:f8 wander.ratio:2xf8
    trend.rate_m_s:3xf8 trend.span_s:f8 recent.time_ns:32xi8 recent.position_m:32x3xf8
    recent.head:i4 ppp.known_start:? last.outcome:u1 last.satellites:i4 last.flags:u4
    timing.epochs:i8 timing.solutions:i8 arcs.slips:i8 arcs.outliers:i8 arcs.clock_jumps:i8
    timing.late:i8 link.lost:i8 link.repaired:i8 trust.steps:i8
""")
_SERIES: Final = _layout("""
    position_m:3xf8 variance_m2:3xf8 variance_factor:f8 dilution:3xf8 withheld_m:3xf8 bias_m:48xf8
    residual_m:48xf4 misfit_m2:48xf4 joined_s:48xf4 held:48xu1 orbits:u1 satellites:u1
""")
_ARC: Final = _layout("""
    tracking.tracks.frequency_hz:2xf8 tracking.tracks.seen_ns:i8 arcs.of.phase_m:f8
    arcs.of.level_m:f8 arcs.of.pending_m:f8 arcs.of.doubt_m:f8 arcs.of.swing_m:f8 arcs.of.undo_m:f8
    arcs.of.ionosphere_rate_m_s:f4 arcs.of.code_offset_m:f8 arcs.of.code_s:f8 arcs.of.noise:f4
    arcs.of.wide_lane_cycles:f8 arcs.of.wide_lane_s:f8 arcs.of.epochs:i4 tracking.tracks.lock_s:2xf4
    tracking.tracks.satellite:i2 tracking.tracks.signals:2xu1 tracking.tracks.broken:2xu1
    tracking.tracks.taken:? arcs.of.active:?
""")
_RESIDUAL: Final = _layout("""
    phase_m:2xf8 code_m:f8 code_bias_m:f8 wide_lane_cycles:f8 phase_bias_m:f8 model_m:f8
    transmit_s:f8 correction_m:f8 wind_up_cycles:f8 direction:3xf8 wet_mapping:f8
    gradient_mapping:2xf8 version:i8 generation:i4 azimuth_rad:f4 elevation_rad:f4 present:2xu1
    attitude_known:?
""")
_FILTER: Final = _layout("""
    filter.time_ns:i8 filter.start_ns:i8 filter.code_ns:i8 fix.tried_ns:i8 filter.bias_harm:f8
    fix.shift_m:3xf8 fix.variance_share:3xf8 eased_m:3xf8 filter.state:60xf8 filter.tracked:48xu1
    fix.fixed:?
""")


def _named(stored: Array, prefix: str = "") -> dict[str, Array]:
    return {prefix + name: stored[name] for name in stored.dtype.names or ()}


def read_version_1(record: Array, body: bytes) -> None:
    """Into an array of one new station."""
    offset = 0

    def take(kind: np.dtype[np.generic], count: int = 1) -> Array:
        nonlocal offset
        offset += kind.itemsize * count
        return np.frombuffer(body, kind, count, offset - kind.itemsize * count)

    stored = take(_STATION)
    values = (
        _named(stored)
        | _named(take(_SERIES), "live.tpp.")
        | _named(take(_SERIES), "live.variometric.")
    )
    values["positions.zero_m"] = stored["positions.modelled_m"]
    set_fields(record, values)
    slots = int(take(np.dtype("u1"))[0])
    for kind, prefix in ((_ARC, ""), (_RESIDUAL, "tracking.previous.")):
        by_slot = np.zeros((1, _SERIES["bias_m"].shape[0]), kind)
        by_slot[0, :slots] = take(kind, slots)
        set_fields(record, _named(by_slot, prefix))
    for name in ("background", "ppp"):
        head = take(_FILTER)
        set_fields(record, _named(head, f"{name}."))
        if head["filter.time_ns"][0]:
            triangle = take(np.dtype("f8"), len(lower_triangle(slots)))
            set_covariance(record[0][name]["filter"]["covariance"], slots, triangle)
    _set_states(record[0], stored[0])


def _set_states(station: np.void, stored: np.void) -> None:
    """Version 1 spread them over booleans and timers."""
    if stored["link.lost_ns"]:
        station["link"]["state"] = (
            LinkState.RECOVERING if stored["recovering"] else LinkState.UNVERIFIED
        )
    if stored["held"]:
        shaken = stored["hold.shaking_ns"] > stored["hold.anchor_ns"]
        station["hold"]["state"] = HoldState.SHAKEN if shaken else HoldState.HELD
    station["tracking"]["previous"]["time_ns"] = stored["timing.solved_ns"]
    if stored["positions.estimated_s"] > _SETTLED_S:
        station["positions"]["zero_ns"] = stored["timing.solved_ns"]
    station["arcs"]["of"]["ionosphere_ns"] = stored["timing.solved_ns"]
    station["trust"]["source"] = stored["choice.source"]
    station["arcs"]["of"]["epochs"] *= station["tracking"]["tracks"]["taken"]
