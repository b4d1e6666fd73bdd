"""Every recording, field by field, against pyrtcm."""

import collections
import math

import numpy as np
import pytest
from pyrtcm import RTCMMessage, rtcmtables

from groundshift_streams.gnss.satellites import GLONASS, SYSTEM_LETTERS, satellite_index
from groundshift_streams.gnss.signals import LIGHT_SPEED_M_S, frequency_hz, signal_code
from groundshift_streams.gnss.timescales import SECOND_NS, leap_seconds
from groundshift_streams.rtcm.framing import split_frames
from groundshift_streams.rtcm.message_types import CORRECTION_TYPES, MSM_BASES, STATION_TYPES
from groundshift_streams.rtcm.messages import decode_message, message_type
from groundshift_streams.rtcm.signal_ids import IGS_SSR_SIGNALS, RTCM_SSR_SIGNALS
from tests.streams.rtcm.recordings import CORRECTIONS, RECEIVERS, recording
from tests.streams.rtcm.support import decode_knowing_channels, get_bits

MS_M = LIGHT_SPEED_M_S / 1000
WEEK_MS = 604_800_000
MSM_SYSTEMS = {base + level: s for s, base in enumerate(MSM_BASES) for level in (4, 5, 6, 7)}


def valid(value, marker):
    return math.nan if math.isclose(value, marker, rel_tol=1e-9) else value


def msm_rows(payload):
    """Code, phase, rate, C/N0 and half-cycle flag by satellite and signal."""
    fields = vars(RTCMMessage(payload))
    number = message_type(payload)
    system, fine = MSM_SYSTEMS[number], number % 10 >= 6
    mask = fields["DF394"]
    slots = [slot for slot in range(64) if mask >> (63 - slot) & 1]
    cell_mask = f"{fields.get('DF396', 0):0{fields['NSat'] * fields['NSig']}b}"
    owners = [place // fields["NSig"] for place, bit in enumerate(cell_mask) if bit == "1"]
    for cell, owner in enumerate(owners, 1):
        of_cell, of_satellite = f"_{cell:02d}", f"_{owner + 1:02d}"
        rough_ms = valid(fields["DF397" + of_satellite], 255) + fields["DF398" + of_satellite]
        code_ms = valid(fields[("DF405" if fine else "DF400") + of_cell], -(2**-10))
        phase_ms = valid(fields[("DF406" if fine else "DF401") + of_cell], -(2**-8))
        rate_m_s = valid(fields.get("DF399" + of_satellite, -8192), -8192)
        rate_m_s += valid(fields.get("DF404" + of_cell, 0), -1.6384)
        cn0_dbhz = fields[("DF408" if fine else "DF403") + of_cell] or math.nan
        if signal := signal_code(fields["CELLSIG" + of_cell]):
            yield (
                (satellite_index(system, slots[owner] + 1), signal),
                (
                    (rough_ms + code_ms) * MS_M,
                    (rough_ms + phase_ms) * MS_M,
                    rate_m_s,
                    cn0_dbhz,
                    2 * fields["DF420" + of_cell],
                ),
            )


def legacy_rows(payload):
    fields = vars(RTCMMessage(payload))
    glonass = message_type(payload) == 1012
    names = (
        (38, 39, 41, 42, 44, 45, 46, 47, 48, 50)
        if glonass
        else (9, 10, 11, 12, 14, 15, *range(16, 19), 20)
    )
    second_signals = ("2C", "2P") if glonass else ("2X", "2P", "2D", "2W")
    for index in range(1, fields["DF035" if glonass else "DF006"] + 1):
        number, kind, code_m, phase_m, whole, cn0, kind2, code2_m, phase2_m, cn02 = (
            fields[f"DF{name:03d}_{index:02d}"] for name in names
        )
        if not 0 < number < 40:
            continue
        satellite = satellite_index(int(glonass), number)
        code_m += whole * MS_M * (1 + glonass)
        for signal, code, phase, strength in (
            (("1C", "1P")[kind], 0.0, valid(phase_m, -262.144), cn0),
            (second_signals[kind2], valid(code2_m, -163.84), valid(phase2_m, -262.144), cn02),
        ):
            if not (math.isnan(code) and math.isnan(phase)):
                values = (code_m + code, code_m + phase, math.nan, strength or math.nan, 0)
                yield (satellite, signal_code(signal)), values


def gps_time_of_day_ms(payload, leap_s, beidou_behind_s):
    number = message_type(payload)
    if number == 1012 or MSM_SYSTEMS.get(number) == GLONASS:
        tag = get_bits(payload, 24 if number == 1012 else 27, 27)
        return (tag + (leap_s - 10_800) * 1000) % 86_400_000
    return (get_bits(payload, 24, 30) + 1000 * beidou_behind_s * (number > 1120)) % 86_400_000


@pytest.mark.parametrize("name", RECEIVERS)
def test_observations(name, monkeypatch):
    monkeypatch.setitem(rtcmtables.BEIDOU_SIG_MAP, 27, ("B2B", "7Z"))  # which pyrtcm lacks
    data, reference_ns = recording(f"receivers/{name}")
    stream = decode_knowing_channels(data, reference_ns)

    expected = collections.defaultdict(dict)  # by time of day and system
    beidou_behind_s = 0 if name == "trimble_netr9_2012" else 14  # it tags BeiDou in GPS time
    payloads = [p for p in split_frames(data) if message_type(p) in {1004, 1012, *MSM_SYSTEMS}]
    for payload in sorted(payloads, key=lambda payload: message_type(payload) < 1070):
        time_ms = gps_time_of_day_ms(payload, leap_seconds(reference_ns), beidou_behind_s)
        if message_type(payload) in MSM_SYSTEMS:
            expected[time_ms, MSM_SYSTEMS[message_type(payload)]].update(msm_rows(payload))
        elif not expected[key := (time_ms, int(message_type(payload) == 1012))]:
            expected[key].update(legacy_rows(payload))

    compared = 0
    for time_ns, rows in stream.epochs:
        for system in set((rows["satellite"] // 64).tolist()):
            ours = np.sort(rows[rows["satellite"] // 64 == system], order=["satellite", "signal"])
            theirs = sorted(expected.pop((time_ns // 10**6 % 86_400_000, system)).items())
            assert ours[["satellite", "signal"]].tolist() == [key for key, _ in theirs]
            values = np.array([value for _, value in theirs])
            for row, value in zip(ours, values, strict=True):
                if abs(row["phase_m"] - value[1]) > 1:  # pyrtcm leaves legacy rollovers in
                    hz = frequency_hz(system, int(row["signal"]), int(row["glonass_channel"]))
                    step_m = 1500 * LIGHT_SPEED_M_S / hz
                    value[1] += step_m * round((row["phase_m"] - value[1]) / step_m)
            fields = ("code_m", "phase_m", "rate_m_s", "cn0_dbhz", "flags")
            found = np.column_stack([ours[field] for field in fields])
            assert np.array_equal(np.isnan(found), np.isnan(values))
            assert not (np.abs(found - values) > [1e-6, 1e-6, 1e-4, 0, 0]).any()
            compared += len(ours)
    assert compared > 100
    # All that may be missing is what the decoder says it dropped while it learned a skew.
    assert sum(map(bool, expected.values())) <= stream.statistics.bad_tags <= 3


# pyrtcm's fields for number, IOD, toe, toc and the clock, and the first of the orbit's run.
KEPLER_FIELDS = {
    1019: ("G", 9, 71, 81, 82, 79, 86, (101,), 102),
    1042: ("C", 488, 492, 493, 494, 491, 498, (513, 514), 515),
    1044: ("J", 429, 434, 430, 431, 450, 435, (455,), None),
    1045: ("E", 252, 290, 293, 294, 292, 297, (312,), None),
    1046: ("E", 252, 290, 293, 294, 292, 297, (312, 313), None),
}


def check_kepler(ours, field, number):
    letter, slot, iod, toc, clock, rate, orbit, delays, health = KEPLER_FIELDS[number]
    behind_s = 14 if letter == "C" else 0
    assert ours.satellite == satellite_index(SYSTEM_LETTERS.index(letter), field(slot))
    assert ours.iod == field(iod)
    assert (ours.toc_ns // SECOND_NS - behind_s) % 604_800 == field(toc)
    assert health is None or ours.healthy == (field(health) == 0)
    found = (
        ours.clock_acceleration_per_s, ours.clock_rate, ours.clock_s,
        ours.inclination_rate_rad_s / math.pi, ours.crs_m, ours.mean_motion_offset_rad_s / math.pi,
        ours.mean_anomaly_rad / math.pi, ours.cuc_rad, ours.eccentricity, ours.cus_rad,
        ours.sqrt_a_sqrt_m, (ours.toe_ns // SECOND_NS - behind_s) % 604_800, ours.cic_rad,
        ours.node_rad / math.pi, ours.cis_rad, ours.inclination_rad / math.pi, ours.crc_m,
        ours.perigee_rad / math.pi, ours.node_rate_rad_s / math.pi,
        *(delay * (1e9 if letter == "C" else 1) for delay in ours.group_delays_s[: len(delays)]),
    )  # fmt: skip
    names = (*range(clock, clock + 3), rate, *range(orbit, orbit + 15), *delays)
    assert found == pytest.approx(tuple(map(field, names)), rel=1e-13, abs=0)


def check_glonass(ours, field):
    assert (ours.satellite, ours.iod) == (satellite_index(GLONASS, field(38)), field(110))
    assert ours.channel == field(40) - 7 or field(40) > 13
    vectors = (ours.velocity_m_s, ours.position_m, ours.acceleration_m_s2)
    found = [vector[axis] / 1000 for axis in range(3) for vector in vectors]
    assert found == pytest.approx([field(name) for name in range(111, 120)], rel=1e-13, abs=0)
    assert (ours.clock_rate, ours.clock_s) == (field(121) * 2**-40, -field(124) * 2**-30)
    assert ours.healthy == (not field(108) and not field(123))


def check_station(ours, fields, number):
    def text(name):
        letters = [value for key, value in fields.items() if key.startswith(name + "_")]
        return (fields.get(name) or "".join(letters)).rstrip(" \0")

    if number in (1005, 1006):
        assert ours.position_m == pytest.approx([fields[f"DF02{n}"] for n in (5, 6, 7)], abs=1e-6)
        assert ours.antenna_height_m == pytest.approx(fields.get("DF028"))
    elif number == 1013:
        utc_s = ours.time_ns // SECOND_NS - leap_seconds(ours.time_ns)
        assert divmod(utc_s, 86_400) == (fields["DF051"] - 44_244, fields["DF052"])
        assert ours.leap_seconds == fields["DF054"]
    elif number == 1230:
        biases_m = [fields[name] for name in ("DF423", "DF424", "DF425", "DF426") if name in fields]
        assert [bias_m for _, bias_m in ours.biases_m] == pytest.approx(biases_m)
        assert ours.aligned == fields["DF421"]
    else:
        found = (ours.antenna, ours.antenna_serial, ours.receiver, ours.firmware)
        assert [part or "" for part in found] == list(
            map(text, ("DF030", "DF033", "DF228", "DF230"))
        )


@pytest.mark.parametrize(
    "name",
    [f"receivers/{name}" for name in RECEIVERS]
    + ["corrections/ephemerides", "corrections/galileo_has"],
)
def test_ephemerides_and_station_messages(name):
    data, reference_ns = recording(name)
    supported = {1020, *KEPLER_FIELDS, *STATION_TYPES}
    payloads = {payload for payload in split_frames(data) if message_type(payload) in supported}
    assert payloads
    for payload in payloads:
        fields, number = vars(RTCMMessage(payload)), message_type(payload)
        ours = decode_message(payload, reference_ns)
        if number in STATION_TYPES:
            check_station(ours, fields, number)
        elif number == 1020:
            check_glonass(ours, lambda name, fields=fields: fields[f"DF{name:03d}"])
        else:
            check_kepler(ours, lambda name, fields=fields: fields[f"DF{name:03d}"], number)


def column(fields, *names):
    return [value for key, value in fields.items() if "_" in key and key.split("_")[0] in names]


def check_corrections(ours, fields, igs):
    numbers = column(fields, "DF068", "DF384", "DF252", "DF488", "IDF011")
    satellites = [satellite_index(ours.system, number) for number in numbers]
    header = (
        ("IDF007", "IDF008", "IDF009", "IDF005") if igs else ("DF413", "DF414", "DF415", "DF388")
    )
    assert [ours.iod_ssr, ours.provider, ours.solution, ours.more] == [fields[n] for n in header]

    def millimetres(first, count):
        prefix = "IDF" if igs else "DF"
        return np.array([column(fields, f"{prefix}{first + n:03d}") for n in range(count)]).T / 1000

    for items in (ours.orbits, ours.clocks, ours.high_rate_clocks, ours.accuracies):
        assert [item.satellite for item in items] in ([], satellites)
    iods = column(fields, "DF071", "DF392", "DF459", "DF471", "IDF012")
    assert [orbit.iod for orbit in ours.orbits] == iods
    for found, expected in (
        ([o.offset_m + o.rate_m_s for o in ours.orbits], millimetres(13 if igs else 365, 6)),
        ([clock[1:] for clock in ours.clocks], millimetres(19 if igs else 376, 3)),
        ([clock.value_m for clock in ours.high_rate_clocks], millimetres(22 if igs else 390, 1)),
    ):
        assert np.allclose(np.ravel(found), expected.ravel(), rtol=1e-12, atol=0)
        assert np.size(found) == expected.size
    sigmas_m = [
        (3 ** (u >> 3) * (1 + u % 8 / 4) - 1) / 1000 or math.nan for u in column(fields, "DF389")
    ]
    assert [item.value_m for item in ours.accuracies] == pytest.approx(
        sigmas_m, nan_ok=True, rel=0.1
    )

    signals = (IGS_SSR_SIGNALS if igs else RTCM_SSR_SIGNALS)[ours.system]
    counts = column(fields, "DF379", "IDF023")
    owners = np.repeat(satellites, counts).tolist() if counts else []
    ids = column(fields, "DF380", "DF381", "DF382", "DF467", "IDF024")
    biases = zip(owners, ids, column(fields, "DF383", "IDF025"), strict=True)
    assert [bias[:3] for bias in ours.code_biases] == [
        (satellite, signals[number], pytest.approx(bias_m)) for satellite, number, bias_m in biases
    ]


@pytest.mark.parametrize("name", [name for name in CORRECTIONS if name != "ephemerides"])
def test_corrections(name):
    data, reference_ns = recording(f"corrections/{name}")
    wrong_in_pyrtcm = {*range(1246, 1252), *range(1265, 1271), 1263}  # RTKLIB checks these
    compared = 0
    for payload in split_frames(data):
        number = message_type(payload)
        if number in CORRECTION_TYPES - wrong_in_pyrtcm:
            ours = decode_message(payload, reference_ns)
            if ours is None:
                assert get_bits(payload, 15, 8) == 201  # the ionosphere
            elif number != 1245 or len(payload) > 9:
                check_corrections(ours, vars(RTCMMessage(payload)), number == 4076)
                compared += 1
    assert compared >= 10
