"""Motion and faults added to real observations. Each function makes an `alter` for a run."""

import functools

import numpy as np

from benchmarks.honesty.runs import ALL, inputs_of, solve
from groundshift.models.broadcast import broadcast_state, pack_ephemeris
from groundshift.models.geodesy import geodetic, local_axes
from groundshift.models.precise import precise_orbit, precise_table
from groundshift_streams.gnss.observations import LOST_LOCK, EpochBatch
from groundshift_streams.gnss.satellites import BEIDOU, SATELLITE_COUNT, SYSTEM_SIZE
from groundshift_streams.gnss.signals import LIGHT_SPEED_M_S, frequency_hz, signal_band
from groundshift_streams.gnss.timescales import SECOND_NS
from groundshift_streams.rtcm.framing import split_frames
from groundshift_streams.rtcm.messages import EPHEMERIS_TYPES, decode_message, message_type

_NODE_NS = 60 * SECOND_NS  # a line of sight is straight to 1e-5 between such nodes
_TRAVEL_S = 0.075


@functools.cache
def _orbits(name):
    """A function from satellite and time to its position, by whatever products there are."""
    inputs, sets = inputs_of(name), {}
    streams = (path.read_bytes() for path in ALL[name].paths() if path.suffix == ".rtcm3")
    payloads = {
        p for data in streams for p in split_frames(data) if message_type(p) in EPHEMERIS_TYPES
    }
    decoded = filter(
        None, (decode_message(payload, inputs.first_ns) for payload in sorted(payloads))
    )
    for one in (*inputs.ephemerides, *decoded):
        sets.setdefault(one.satellite, []).append(one)
    table, packed = precise_table(inputs.orbits, ()), functools.cache(pack_ephemeris)

    def position_m(satellite, time_ns):
        if satellite not in sets:
            return precise_orbit(table, satellite, time_ns, -_TRAVEL_S)[0]
        nearest = min(sets[satellite], key=lambda one: abs(one.toe_ns - time_ns))
        return broadcast_state(packed(nearest), time_ns, -_TRAVEL_S)[0]

    return position_m


@functools.cache
def _site_m(name):
    if ALL[name].position_m:
        return ALL[name].position_m
    run = solve(name, end_ns=inputs_of(name).first_ns + 600 * SECOND_NS)
    return run.engine.report(run.station).position_m


@functools.cache
def _directions(name, node):
    """East, north, up of each satellite; filled as they are asked for."""
    return np.full((SATELLITE_COUNT, 3), np.inf)


def _directions_at(name, node, satellites):
    known, site_m = _directions(name, node), _site_m(name)
    for satellite in np.unique(satellites[np.isinf(known[satellites, 0])]).tolist():
        apart_m = np.subtract(_orbits(name)(satellite, node * _NODE_NS), site_m)
        axes = np.array(local_axes(*geodetic(site_m)[:2]))
        known[satellite] = np.nan_to_num(axes @ apart_m / np.linalg.norm(apart_m))
    return known[satellites]


def each_epoch(change):
    def alter(batch):
        altered = EpochBatch(batch.epochs, batch.observations.copy())
        for index, time_ns in enumerate(batch.epochs["time_ns"].tolist()):
            change(time_ns, altered.observations_of(index))
        return altered

    return alter


def with_motion(name, motion_m):
    """As if the antenna moved by `motion_m(time_ns)`."""

    def change(time_ns, rows):
        if (moved_m := motion_m(time_ns)).any():
            node, share = divmod(time_ns, _NODE_NS)
            ends = [_directions_at(name, node + end, rows["satellite"]) @ moved_m for end in (0, 1)]
            for field in ("code_m", "phase_m"):
                rows[field] -= ends[0] + (ends[1] - ends[0]) * share / _NODE_NS

    return each_epoch(change)


def ramp(start_ns, span_s, offset_m):
    return lambda time_ns: np.multiply.outer(
        np.clip((time_ns - start_ns) / (span_s * 1e9), 0, 1), offset_m
    )


def with_outage(start_ns, span_s, seed=0):
    """No epochs for a while, and then new ambiguities on every signal."""
    end_ns, restarted = start_ns + span_s * SECOND_NS, []
    cycles = np.random.default_rng(seed).integers(-9999, 9999, (SATELLITE_COUNT, 256))

    @functools.cache
    def slip_m(satellite, signal, channel):
        hertz = frequency_hz(satellite // SYSTEM_SIZE, signal, channel)
        return cycles[satellite, signal] * LIGHT_SPEED_M_S / hertz

    def change(time_ns, rows):
        if time_ns >= end_ns:
            keys = rows[["satellite", "signal", "glonass_channel"]].tolist()
            rows["phase_m"] += [slip_m(*key) for key in keys]
            rows["flags"] |= 0 if restarted else LOST_LOCK
            restarted[:] = [True]

    def alter(batch):
        times_ns = batch.epochs["time_ns"]
        return each_epoch(change)(batch[(times_ns < start_ns) | (times_ns >= end_ns)])

    return alter


def without_second_band(start_ns, span_s):
    def change(time_ns, rows):
        if 0 <= time_ns - start_ns < span_s * SECOND_NS:
            bands = np.array([signal_band(signal) for signal in rows["signal"].tolist()])
            first = (bands == 1) | (bands == 2) & (rows["satellite"] // SYSTEM_SIZE == BEIDOU)
            rows["phase_m"][~first] = rows["code_m"][~first] = np.nan

    return each_epoch(change)


def together(*alters):
    return lambda batch: functools.reduce(lambda so_far, alter: alter(so_far), alters, batch)
