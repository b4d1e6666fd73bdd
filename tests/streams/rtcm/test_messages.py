import dataclasses
import math

import pytest

from groundshift_streams.errors import InputError
from groundshift_streams.gnss.corrections import (
    ClockCorrection,
    Corrections,
    OrbitCorrection,
    SatelliteValue,
    SignalBias,
)
from groundshift_streams.gnss.ephemerides import Navigation
from groundshift_streams.gnss.satellites import BEIDOU, GALILEO, GLONASS
from groundshift_streams.gnss.signals import UNKNOWN_CHANNEL, signal_code, signal_name
from groundshift_streams.gnss.stations import (
    GlonassBiases,
    StationClock,
    StationEquipment,
    StationPosition,
)
from groundshift_streams.gnss.timescales import SECOND_NS, from_gps_calendar, parse_utc
from groundshift_streams.rtcm.encode import encode_corrections, encode_ephemeris, encode_station
from groundshift_streams.rtcm.framing import split_frames
from groundshift_streams.rtcm.messages import decode_message, message_type
from tests.streams.rtcm.recordings import recording
from tests.streams.rtcm.support import START_NS, get_bits, only_payload, pack, set_bits
from tests.support.data import POSITIONS_M, data_path

DAY_NS = 86_400 * SECOND_NS


def real_ephemeris(number):
    data, reference_ns = recording("corrections/ephemerides")
    return next(p for p in split_frames(data) if message_type(p) == number), reference_ns


def corrections_for(system, interval_s=10.0, **content):
    rate_epoch_ns = START_NS + (5 * SECOND_NS if interval_s == 10 else 0)
    return Corrections(START_NS, system, interval_s, rate_epoch_ns, 258, 3, 9, **content)


def test_real_ephemerides_survive_encoding():
    data, reference_ns = recording("corrections/ephemerides")
    for payload in set(split_frames(data)):
        ephemeris = decode_message(payload, reference_ns)
        again = only_payload(encode_ephemeris(ephemeris))
        assert (message_type(again), len(again)) == (message_type(payload), len(payload))
        assert decode_message(again, reference_ns) == ephemeris


def test_angles_wrap_and_other_fields_refuse():
    payload, reference_ns = real_ephemeris(1019)
    ephemeris = dataclasses.replace(decode_message(payload, reference_ns), node_rad=1.5 * math.pi)
    again = decode_message(only_payload(encode_ephemeris(ephemeris)), reference_ns)
    assert again.node_rad == pytest.approx(-math.pi / 2)
    with pytest.raises(ValueError, match="clock_s"):
        encode_ephemeris(dataclasses.replace(ephemeris, clock_s=1.0))


@pytest.mark.parametrize("number", [1019, 1020, 1042, 1044, 1045, 1046])
@pytest.mark.parametrize("days", [1, 7, 20])
def test_a_stale_ephemeris_keeps_its_date(number, days):
    payload, reference_ns = real_ephemeris(number)
    assert decode_message(payload, reference_ns + days * DAY_NS) == decode_message(
        payload, reference_ns
    )


def test_ten_bit_week_follows_the_reference():
    payload, reference_ns = real_ephemeris(1019)
    era_ns = 1024 * 7 * DAY_NS
    toes_ns = [decode_message(payload, reference_ns + n * era_ns).toe_ns for n in (0, 1)]
    assert toes_ns[1] - toes_ns[0] == era_ns


def test_real_toe_in_the_week_after_the_one_sent():
    rollover_ns = from_gps_calendar(2018, 7, 15)
    payloads = split_frames(data_path("live/stromlo/STR1.rtcm3").read_bytes())
    early = [p for p in payloads if message_type(p) == 1019 and get_bits(p, 288, 16) == 0]
    assert 985 in {get_bits(payload, 18, 10) for payload in early}
    for reference_ns in (rollover_ns - 500 * SECOND_NS, rollover_ns + 500 * SECOND_NS):
        assert {decode_message(payload, reference_ns).toe_ns for payload in early} == {rollover_ns}


def test_real_galileo_sets_with_the_gps_week():
    reference_ns = parse_utc("2026-02-06T20:20:00")
    payloads = split_frames(data_path("live/rome/ssr.rtcm3").read_bytes())
    sets = [decode_message(p, reference_ns) for p in payloads if message_type(p) == 1046]
    assert max(abs(ephemeris.toe_ns - reference_ns) for ephemeris in sets) < DAY_NS


def test_galileo_messages_are_told_apart():
    kinds = [decode_message(*real_ephemeris(number)).navigation for number in (1045, 1046)]
    assert kinds == [Navigation.FNAV, Navigation.INAV]


def test_glonass_channel_above_13_is_unknown():
    payload, reference_ns = real_ephemeris(1020)
    channels = [
        decode_message(set_bits(payload, 18, 5, n), reference_ns).channel for n in (0, 13, 14)
    ]
    assert channels == [-7, 6, UNKNOWN_CHANNEL]


def test_glonass_without_a_day_number_takes_the_nearest_day():
    payload, reference_ns = real_ephemeris(1020)
    undated = decode_message(set_bits(payload, 268, 11, 0), reference_ns + DAY_NS)
    assert undated.toe_ns == decode_message(payload, reference_ns).toe_ns + DAY_NS


@pytest.mark.parametrize("number", [1019, 1020, 1042, 1044, 1045, 1046])
def test_short_and_blank_ephemerides_are_refused(number):
    payload, reference_ns = real_ephemeris(number)
    for bad in (payload[:-1], payload[:3].ljust(len(payload), b"\0")):
        with pytest.raises(InputError, match=f"RTCM {number}"):
            decode_message(bad, reference_ns)


@pytest.mark.parametrize("igs", [False, True])
@pytest.mark.parametrize("system", range(5))
def test_every_kind_of_correction_round_trips(system, igs):
    satellite, signal = 64 * system + 4, signal_code("2I" if system == BEIDOU else "1C")
    orbits = (OrbitCorrection(satellite, 0, (0.5, -1.0, 2.0), (0.001, -0.002, 0.004)),)
    clocks = (ClockCorrection(satellite, -1.5, 0.001, 0.0002),)
    for content in (
        {"orbits": orbits},
        {"clocks": clocks},
        {"orbits": orbits, "clocks": clocks},
        {"high_rate_clocks": (SatelliteValue(satellite, 0.25),)},
        {"accuracies": (SatelliteValue(satellite, 0.08),)},
        {"code_biases": (SignalBias(satellite, signal, -2.5),)},
        {"phase_biases": (SignalBias(satellite, signal, 0.5, True, 11),)},
    ):
        sent = corrections_for(system, **content)
        payload = only_payload(encode_corrections(sent, igs=igs))
        assert decode_message(payload, START_NS + 3600 * SECOND_NS) == sent
        with pytest.raises(InputError):
            decode_message(payload[:-2], START_NS)


def test_each_system_tags_rtcm_ssr_in_its_own_time():
    def epoch_s(system, igs, width=20):
        sent = corrections_for(system, clocks=(ClockCorrection(64 * system, 0, 0, 0),))
        return get_bits(only_payload(encode_corrections(sent, igs=igs)), 23 if igs else 12, width)

    noon_s = 3 * 86_400 + 43_200
    assert [epoch_s(system, True) for system in range(5)] == [noon_s] * 5
    assert [epoch_s(GALILEO, False), epoch_s(BEIDOU, False)] == [noon_s, noon_s - 14]
    assert epoch_s(GLONASS, False, 17) == 43_200 + 10_800 - 18


def test_real_systems_agree_on_the_epoch():
    data, reference_ns = recording("corrections/four_systems_biases_vtec")
    times = {number: set() for number in (1059, 1065, 1242, 1260)}
    for payload in split_frames(data):
        if message_type(payload) in times:
            times[message_type(payload)].add(decode_message(payload, reference_ns).time_ns)
    assert times[1059] == times[1065] == times[1242] == times[1260]


def test_rates_count_from_the_epoch_itself_at_interval_code_zero():
    sent = corrections_for(0, 1.0, clocks=(ClockCorrection(0, 0, 0, 0),))
    assert (
        decode_message(only_payload(encode_corrections(sent)), START_NS).rate_epoch_ns == START_NS
    )


def test_ssr_signal_numbers_differ():
    def signal(*number):
        payload = pack(
            *number, (20, 0), (29, 0), (6, 1), (6, 1), (5, 2), (5, 3), (14, 1), (5, 17), (14, 1)
        )
        return [signal_name(bias.signal) for bias in decode_message(payload, START_NS).code_biases]

    assert signal((12, 1059)) == signal((12, 4076), (3, 1), (8, 25)) == ["1S"]
    assert signal((12, 1242)) == ["1X", "6X"]
    assert signal((12, 4076), (3, 1), (8, 65)) == []


def test_long_corrections_are_split():
    orbits = tuple(OrbitCorrection(192 + n, n, (0, 0, 0), (0, 0, 0)) for n in range(63))
    data = encode_corrections(corrections_for(BEIDOU, orbits=orbits))
    parts = [decode_message(payload, START_NS) for payload in split_frames(data)]
    assert [part.more for part in parts] == [True, False]
    assert parts[0].orbits + parts[1].orbits == orbits


@pytest.mark.parametrize("count", range(1, 11))
@pytest.mark.parametrize("count_bits", [4, 6])
@pytest.mark.parametrize(("number", "width"), [(1247, 70), (1251, 22)])
def test_both_qzss_layouts(number, width, count_bits, count):
    satellites = [
        field
        for n in range(1, count + 1)
        for field in ((4, n), (22, 100 * n), (width - 22, 0))
        if field[0]
    ]
    found = decode_message(pack((12, number), (49, 0), (count_bits, count), *satellites), START_NS)
    values = [item[:2] for item in found.clocks + found.high_rate_clocks]
    assert values == [(255 + n, pytest.approx(n / 100)) for n in range(1, count + 1)]


@pytest.mark.parametrize(
    "message",
    [
        StationPosition((4_000_000.0, 1_000_000.0, -4_850_000.0)),
        StationPosition((4_000_000.0, 1_000_000.0, -4_850_000.0), 1.5, physical=False),
        StationEquipment(""),
        StationEquipment("LEIAR25.R4      LEIT", "0123"),
        StationEquipment("ADVNULLANTENNA", "", "SEPT POLARX5", "5.5.0", "Ö1"),
        StationClock(START_NS, 18),
        StationClock(parse_utc("2039-01-01"), None),
        GlonassBiases(True, ((signal_code("1C"), 2.0), (signal_code("2P"), -4.0))),
    ],
)
def test_station_messages_round_trip(message):
    payload = only_payload(encode_station(message, station_id=4095))
    assert decode_message(payload, START_NS) == message
    with pytest.raises(InputError):
        decode_message(payload[:-1], START_NS)


def test_real_position_is_the_antennas_with_no_height_added():
    payloads = split_frames(data_path("live/stromlo/STR1.rtcm3").read_bytes())
    found = decode_message(next(p for p in payloads if message_type(p) == 1006), START_NS)
    assert 1 < math.dist(found.position_m, POSITIONS_M["STR1"]) < 2


def test_unset_and_impossible_positions():
    assert (
        decode_message(only_payload(encode_station(StationPosition((0, 0, 0)))), START_NS) is None
    )
    with pytest.raises(InputError, match="surface"):
        decode_message(only_payload(encode_station(StationPosition((1e6, 0, 0)))), START_NS)


def test_control_characters_do_not_leave_the_decoder():
    payload = only_payload(encode_station(StationEquipment("A\x1b[2J\nB\0\0")))
    assert decode_message(payload, START_NS).antenna == "A [2J B"


@pytest.mark.parametrize(
    "payload", [b"", b"\x01", pack((12, 1264)), pack((12, 1302)), pack((12, 4076), (11, 201))]
)
def test_unsupported_messages_give_none(payload):
    assert decode_message(payload, START_NS) is None
