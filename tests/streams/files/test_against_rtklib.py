"""RTKLIB as the authority on what real files hold."""

import hatanaka
import numpy as np
import pyrtklib5 as rtklib
import pytest

from groundshift_streams.files.clocks import read_clocks
from groundshift_streams.files.navigation import read_navigation
from groundshift_streams.files.sp3 import read_orbits
from groundshift_streams.gnss.ephemerides import GlonassEphemeris, Navigation
from groundshift_streams.gnss.satellites import SATELLITE_COUNT, SYSTEM_SIZE, satellite_name
from groundshift_streams.gnss.signals import LIGHT_SPEED_M_S, frequency_hz, signal_band
from tests.streams.files.samples import all_observations, refuse, saved
from tests.streams.rtcm.test_against_rtklib import time_ns
from tests.support.data import data_path

OURS = {rtklib.satid2no(satellite_name(index)): index for index in range(SATELLITE_COUNT)}
del OURS[0]

KEPLER_FIELDS = {
    "iod": "iode",
    "clock_s": "f0",
    "clock_rate": "f1",
    "clock_acceleration_per_s": "f2",
    "eccentricity": "e",
    "inclination_rad": "i0",
    "inclination_rate_rad_s": "idot",
    "node_rad": "OMG0",
    "node_rate_rad_s": "OMGd",
    "perigee_rad": "omg",
    "mean_anomaly_rad": "M0",
    "mean_motion_offset_rad_s": "deln",
    "cuc_rad": "cuc",
    "cus_rad": "cus",
    "crc_m": "crc",
    "crs_m": "crs",
    "cic_rad": "cic",
    "cis_rad": "cis",
}


def close(values):
    return pytest.approx(values, rel=1e-14, abs=0)


def plain_copy(folder, name):
    """RTKLIB would call outside programs to unpack it."""
    packed = data_path(f"rinex/{name}").read_bytes()
    return str(saved(folder, hatanaka.decompress(packed), "plain.sp3"))


def peer_reading(folder, name):
    observations, navigation = rtklib.obs_t(), rtklib.nav_t()
    rtklib.readrnx(plain_copy(folder, name), 1, "", observations, navigation, rtklib.sta_t())
    return observations, navigation


@pytest.mark.parametrize(
    "name", ["formats/delf0010.21d", "formats/ACOR00ESP_R_20213550000_01D_30S_MO.crx"]
)
def test_observations(tmp_path, name):
    ours = {}
    for when_ns, row in zip(*all_observations(data_path(f"rinex/{name}")), strict=True):
        system = row["satellite"] // SYSTEM_SIZE
        hertz = frequency_hz(system, row["signal"], row["glonass_channel"])
        key = when_ns, row["satellite"], signal_band(row["signal"])
        ours.setdefault(key, []).append(row["phase_m"] * hertz / LIGHT_SPEED_M_S)
    peer, _ = peer_reading(tmp_path, name)
    compared = 0
    for record in (peer.data[index] for index in range(peer.n)):
        if record.L[0] and record.sat in OURS:
            band = int(rtklib.code2obs(record.code[0])[0])
            cycles = np.array(ours[time_ns(record.time), OURS[record.sat], band])
            compared += np.any(np.abs(cycles - record.L[0]) < 1e-6)
            assert np.any(np.abs(cycles - record.L[0]) < 1e-6) or np.isnan(cycles).all()
    assert compared > 800


@pytest.mark.parametrize(
    "name",
    [
        "formats/cbw10010.21n.gz",
        "formats/dlf10010.21g",
        "aira/aira.nav.gz",
        "esbc/ESBC00DNK_R_20201770000_01D_MN.rnx.gz",
    ],
)
def test_ephemerides(tmp_path, name):
    _, peer = peer_reading(tmp_path, name)
    kepler = {
        (OURS.get(e.sat), time_ns(e.toe), time_ns(e.toc), e.iode, e.code == 258): e
        for e in (peer.eph[index] for index in range(peer.n))
    }
    glonass = {(OURS.get(e.sat), time_ns(e.toe)): e for e in (peer.geph[i] for i in range(peer.ng))}
    ephemerides = read_navigation(data_path(f"rinex/{name}"), refuse)
    ephemerides = [ours for ours in ephemerides if ours.satellite in OURS.values()]
    assert len(ephemerides) == sum(peer.eph[i].sat in OURS for i in range(peer.n)) + peer.ng
    for ours in ephemerides:
        if isinstance(ours, GlonassEphemeris):
            theirs = glonass[ours.satellite, ours.toe_ns]
            assert (ours.iod, ours.channel) == (theirs.iode, theirs.frq)
            assert [ours.clock_s, ours.clock_rate] == close([-theirs.taun, theirs.gamn])
            state = [part[i] for part in (theirs.pos, theirs.vel, theirs.acc) for i in range(3)]
            assert [*ours.position_m, *ours.velocity_m_s, *ours.acceleration_m_s2] == close(state)
        else:
            fnav = ours.navigation is Navigation.FNAV
            theirs = kepler[ours.satellite, ours.toe_ns, ours.toc_ns, ours.iod, fnav]
            expected = [getattr(theirs, field) for field in KEPLER_FIELDS.values()]
            assert [getattr(ours, field) for field in KEPLER_FIELDS] == close(expected)
            assert ours.sqrt_a_sqrt_m**2 == close(theirs.A)
            assert ours.group_delays_s == close((theirs.tgd[0], theirs.tgd[1]))


@pytest.mark.parametrize(
    "name", ["formats/ESA0OPSRAP_20232390000_01D_15M_ORB.SP3.gz", "formats/gbm18432.sp3.Z"]
)
def test_orbits(tmp_path, name):
    ours, peer = read_orbits(data_path(f"rinex/{name}"), refuse), rtklib.nav_t()
    rtklib.readsp3(plain_copy(tmp_path, name), peer, 0)
    assert ours.times_ns.tolist() == [time_ns(peer.peph[index].time) for index in range(peer.ne)]
    for number, satellite in OURS.items():
        values = np.nan_to_num([*ours.positions_m[7, satellite], ours.clocks_s[7, satellite]])
        assert values == close([peer.peph[7].pos[number - 1, axis] for axis in range(4)])


def test_clocks():
    path = data_path("rinex/formats/COD20352.CLK")
    ours, peer = read_clocks(path, refuse), rtklib.nav_t()
    rtklib.readrnxc(str(path), peer)
    assert ours.times_ns.tolist() == [time_ns(peer.pclk[index].time) for index in range(peer.nc)]
    for number, satellite in OURS.items():
        assert np.nan_to_num(ours.clocks_s[0, satellite]) == close(peer.pclk[0].clk[number - 1, 0])
