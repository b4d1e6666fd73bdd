"""RTKLIB as the authority on dates, and on the messages that pyrtcm gets wrong."""

import pyrtklib5 as rtklib
import pytest

from groundshift_streams.gnss.corrections import Corrections, OrbitCorrection, SignalBias
from groundshift_streams.gnss.satellites import BEIDOU, GLONASS, QZSS, satellite_name
from groundshift_streams.gnss.signals import signal_name
from groundshift_streams.gnss.timescales import GPS_EPOCH_UNIX_S, SECOND_NS
from groundshift_streams.rtcm.encode import encode_corrections
from groundshift_streams.rtcm.framing import frame, split_frames
from groundshift_streams.rtcm.message_types import EPHEMERIS_TYPES
from groundshift_streams.rtcm.messages import decode_message, message_type
from groundshift_streams.rtcm.signal_ids import IGS_SSR_SIGNALS
from tests.streams.rtcm.recordings import recording
from tests.streams.rtcm.support import START_NS, decode_all, pack


class Rtklib:
    def __init__(self, reference_ns):
        self.rtcm = rtklib.rtcm_t()
        rtklib.init_rtcm(self.rtcm)
        self.rtcm.time = rtklib.gpst2time(*divmod(reference_ns // SECOND_NS, 604_800))

    def feed(self, payload):
        return [rtklib.input_rtcm3(self.rtcm, byte) for byte in frame(payload)][-1]

    def ssr(self, satellite):
        return self.rtcm.ssr[rtklib.satid2no(satellite_name(satellite)) - 1]


def time_ns(time):
    return (time.time - GPS_EPOCH_UNIX_S) * SECOND_NS + round(time.sec * 1000) * 10**6


def three(array):
    return pytest.approx([array[0], array[1], array[2]], abs=1e-12)


def check(ours, peer):
    for orbit in ours.orbits:
        theirs = peer.ssr(orbit.satellite)
        assert orbit[1:] == (theirs.iode, three(theirs.deph), three(theirs.ddeph))
        assert (ours.time_ns, ours.interval_s) == (time_ns(theirs.t0[0]), theirs.udi[0])
    for clock in ours.clocks:
        assert clock[1:] == three(peer.ssr(clock.satellite).dclk)
        assert ours.time_ns == time_ns(peer.ssr(clock.satellite).t0[1])
    for clock in ours.high_rate_clocks:
        assert clock.value_m == pytest.approx(peer.ssr(clock.satellite).hrclk)
    for satellite, sigma_m in ours.accuracies:
        index = peer.ssr(satellite).ura
        expected_m = (3 ** (index >> 3) * (1 + index % 8 / 4) - 1) / 1000 if index else float("nan")
        assert sigma_m == pytest.approx(expected_m, nan_ok=True, rel=0.1)
    for kind, biases in (("cbias", ours.code_biases), ("pbias", ours.phase_biases)):
        for bias in biases:
            code = rtklib.obs2code(signal_name(bias.signal))
            assert bias.bias_m == pytest.approx(getattr(peer.ssr(bias.satellite), kind)[code - 1])
    return sum(map(len, (ours.orbits, ours.clocks, ours.high_rate_clocks, ours.code_biases)))


@pytest.mark.parametrize("name", ["madoca_high_rate_clock", "separate_orbit_clock", "igs_ssr_4076"])
def test_corrections_and_their_dates(name):
    data, reference_ns = recording(f"corrections/{name}")
    peer, compared, systems = Rtklib(reference_ns), 0, set()
    for payload in split_frames(data):
        ours = decode_message(payload, reference_ns)
        if name == "igs_ssr_4076":  # its messages are days apart
            peer = Rtklib(reference_ns)
        peer.feed(payload)
        if ours and message_type(payload) not in (1059, 1065):  # RTKLIB has only IGS signal numbers
            compared += check(ours, peer)
            systems.add(ours.system)
    assert compared > 300
    assert QZSS in systems or name != "madoca_high_rate_clock"


def test_phase_biases():
    """RTKLIB reads this layout only under IGS-SSR's number, so each message is moved there."""
    data, reference_ns = recording("corrections/four_systems_biases_vtec")
    subtypes = {1265: 26, 1267: 66, 1270: 106}
    compared = 0
    for payload in [p for p in split_frames(data) if message_type(p) in subtypes][::10]:
        body = (8 * len(payload) - 12, int.from_bytes(payload))
        moved = pack((12, 4076), (3, 1), (8, subtypes[message_type(payload)]), body)
        peer = Rtklib(reference_ns)
        peer.feed(moved)
        as_igs = decode_message(moved, reference_ns)
        check(as_igs, peer)
        ours = decode_message(payload, reference_ns).phase_biases
        assert set(as_igs.phase_biases) <= set(ours)
        compared += len(as_igs.phase_biases)
    assert compared > 1000


@pytest.mark.parametrize("system", range(5))
def test_igs_orbits_and_every_igs_signal(system):
    satellite = 64 * system + 2
    orbit = OrbitCorrection(satellite, 77, (0.1234, -0.5, 0.75), (0.000321, -0.0004, 0.0008))
    signals = filter(None, IGS_SSR_SIGNALS[system])
    biases = tuple(SignalBias(satellite, signal, signal / 100) for signal in signals)
    sent = Corrections(START_NS, system, 5.0, 0, 1, 2, 3, orbits=(orbit,), code_biases=biases)
    peer = Rtklib(START_NS)
    for payload in split_frames(encode_corrections(sent, igs=True)):
        peer.feed(payload)
        assert check(decode_message(payload, START_NS), peer)
    check(sent, peer)


def test_long_beidou_layout():
    header = [(12, 1258), (20, 1000), (4, 2), (26, 0), (6, 2)]
    orbit = [(22, 1234), (20, -500), (20, 250), (21, 7), (19, -8), (19, 9)]
    payload = pack(*header, *[f for n in (6, 7) for f in ((6, n), (10, 5), (24, 0xABCDEF), *orbit)])
    peer = Rtklib(START_NS)
    peer.feed(payload)
    ours = decode_message(payload, START_NS)
    assert [satellite_name(orbit.satellite) for orbit in ours.orbits] == ["C06", "C07"]
    theirs = peer.ssr(64 * BEIDOU + 6)  # RTKLIB counts from 0 here, real streams from 1
    assert ours.orbits[0][1:] == (theirs.iodcrc, three(theirs.deph), three(theirs.ddeph))


@pytest.mark.parametrize("name", ["corrections/ephemerides", "receivers/novatel"])
def test_ephemeris_dates_and_glonass_clocks(name):
    data, reference_ns = recording(name)
    if name == "receivers/novatel":
        reference_ns = decode_all(data, reference_ns).epochs[0][0]
    payloads = {p for p in split_frames(data) if message_type(p) in EPHEMERIS_TYPES}
    peer = Rtklib(reference_ns)
    for payload in payloads:
        ours = decode_message(payload, reference_ns)
        peer.feed(payload)
        if ours.satellite // 64 == GLONASS:
            theirs = peer.rtcm.nav.geph[ours.satellite % 64]
            assert (ours.clock_s, ours.clock_rate) == pytest.approx(
                (-theirs.taun, theirs.gamn), abs=0, rel=1e-12
            )
        else:
            index = rtklib.satid2no(satellite_name(ours.satellite)) - 1
            if index < 0:  # beyond RTKLIB's highest BeiDou number
                continue
            theirs = peer.rtcm.nav.eph[index + rtklib.MAXSAT * (message_type(payload) == 1045)]
            assert ours.toc_ns == time_ns(theirs.toc)
        assert ours.toe_ns == time_ns(theirs.toe)
    assert len(payloads) > 70


@pytest.mark.parametrize("name", ["glonass_day_rollover", "navcom_legacy", "javad", "septentrio"])
def test_epoch_times(name):
    data, reference_ns = recording(f"receivers/{name}")
    ours = [time for time, _ in decode_all(data, reference_ns).epochs]
    peer = Rtklib(ours[0] - 600 * SECOND_NS)
    theirs = [time_ns(peer.rtcm.obs.data[0].time) for p in split_frames(data) if peer.feed(p) == 1]
    assert len(theirs) >= len(ours) - 1
    assert set(theirs) <= set(ours)
