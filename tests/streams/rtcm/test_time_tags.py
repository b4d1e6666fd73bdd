import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundshift_streams.gnss.corrections import ClockCorrection, Corrections
from groundshift_streams.gnss.timescales import SECOND_NS, from_gps_calendar, parse_utc
from groundshift_streams.rtcm.encode import encode_corrections
from groundshift_streams.rtcm.messages import decode_message
from tests.streams.rtcm.recordings import recording
from tests.streams.rtcm.support import (
    MORE_BIT,
    START_NS,
    TAG_BIT,
    Stream,
    decode_all,
    messages_at,
    names_of,
    pack,
    set_bits,
    shifted,
)
from tests.support.data import data_path

DAY_S = 86_400
ORDERS = [("G01", "R01", "E01", "C01 2I"), ("R01", "C01 2I", "G01"), ("G01",), ("R01",)]


def send_seconds(seconds, names=ORDERS[0], start_ns=START_NS, reference_ns=None):
    stream = Stream(reference_ns or start_ns)
    return stream.send(*(messages_at(second, names, start_ns=start_ns) for second in seconds))


@pytest.mark.parametrize("names", ORDERS)
@pytest.mark.parametrize(
    "start_ns",
    [
        from_gps_calendar(2024, 3, 9, 23, 59, 50),  # the GPS week, then BeiDou's
        from_gps_calendar(2019, 4, 6, 23, 59, 50),  # week 2048
        parse_utc("2024-03-06T20:59:50"),  # midnight in Moscow
        parse_utc("2024-03-09T20:59:50"),  # and the end of its week
    ],
)
def test_rollovers(start_ns, names):
    stream = send_seconds(range(40), names, start_ns)
    assert stream.seconds(start_ns) == list(range(40))
    assert set(stream.counts()) == {len(names)}


@pytest.mark.parametrize("names", ORDERS)
def test_leap_second(names):
    """GLONASS tags run on through 02:59:60, and then step back."""
    start_ns = parse_utc("2016-12-31T23:59:55")
    epochs = [messages_at(second, names, start_ns=start_ns) for second in range(10)]
    if "R01" in names:
        index = names.index("R01")
        epochs[5][index] = shifted(epochs[5][index], 1000)
    stream = Stream(start_ns).send(*epochs)
    assert stream.seconds(start_ns) == list(range(10))
    assert sum(stream.counts()) >= 10 * len(names) - 1


@pytest.mark.parametrize("names", ORDERS)
@pytest.mark.parametrize("days", [-3.4, -0.6, 0.6, 3.4])
def test_reference_may_be_half_a_week_off(days, names):
    stream = send_seconds(range(4), names, reference_ns=START_NS + round(days * DAY_S) * SECOND_NS)
    assert stream.seconds() == [0, 1, 2, 3]
    assert set(stream.counts()) == {len(names)}


@pytest.mark.parametrize("names", ORDERS)
@pytest.mark.parametrize("interval_s", [0.05, 1, 15, 30])
def test_every_rate_closes_on_the_last_message(interval_s, names):
    seconds = [0.003 + interval_s * step for step in range(8)]
    assert send_seconds(seconds, names).seconds() == pytest.approx(seconds)


@pytest.mark.parametrize("names", ORDERS)
@pytest.mark.parametrize("jump_s", [5, 20, 600, 13 * 3600, 3 * DAY_S + 77, -1200])
def test_a_true_jump_loses_nothing(jump_s, names):
    seconds = [0, 1, 2, jump_s, jump_s + 1, jump_s + 2]
    stream = send_seconds(seconds, names)
    assert stream.seconds() == seconds
    assert set(stream.counts()) == {len(names)}


def test_two_systems_end_a_short_gap_without_delay():
    assert send_seconds([0, 1, 21]).seconds() == [0, 1, 21]


def test_a_new_reference_bridges_weeks():
    stream = send_seconds(range(3))
    later_s = 23 * DAY_S
    stream.decoder.set_reference(stream.handle, START_NS + later_s * SECOND_NS)
    assert stream.send(messages_at(later_s)).seconds() == [0, 1, 2, later_s]


def test_a_stream_follows_its_own_tags_for_weeks():
    seconds = [day * DAY_S + day * 100 + second for day in range(0, 30, 2) for second in range(3)]
    assert send_seconds(seconds).seconds() == seconds


@given(st.integers(0, 2**30 - 1), st.integers(0, 3), st.integers(0, 5))
def test_one_nonsense_tag_costs_only_its_message(tag, message, epoch):
    epochs = [messages_at(second) for second in range(8)]
    epochs[epoch][message] = set_bits(epochs[epoch][message], TAG_BIT, 30, tag)
    stream = Stream().send(*epochs)
    assert stream.seconds() == list(range(8))
    assert sum(stream.counts()) >= 31


@pytest.mark.parametrize("error_s", [2, 45, 3600, -2, -3600])
@pytest.mark.parametrize("names", ORDERS)
def test_a_wrong_tag_is_not_let_out_by_the_timer(error_s, names):
    stream = send_seconds(range(3), names)
    stream.send([shifted(messages_at(3, names)[-1], error_s * 1000)]).flush()
    stream.send(*(messages_at(second, names) for second in (3, 4)))
    assert stream.seconds() == [0, 1, 2, 3, 4]
    assert stream.statistics.bad_tags + stream.statistics.late == 1


def test_a_whole_epoch_with_a_far_tag_is_dropped():
    stream = send_seconds([0, 1, 9000, 3, 4])
    assert stream.seconds() == [0, 1, 3, 4]
    assert stream.statistics.bad_tags == 4


def test_repeats_and_late_epochs_come_out_once():
    stream = send_seconds([0, 1, 1, 2, 3, 1, 2, 4])
    assert stream.seconds() == [0, 1, 2, 3, 4]
    assert stream.statistics.late == 12


@pytest.mark.parametrize("names", ORDERS[:2])
@pytest.mark.parametrize(
    ("name", "error_s"), [("R01", 1), ("R01", -1), ("R01", 18), ("C01 2I", 14)]
)
def test_wrong_time_scale_is_learned(name, error_s, names):
    epochs = [messages_at(second, names) for second in range(12)]
    for epoch in epochs:
        epoch[names.index(name)] = shifted(epoch[names.index(name)], error_s * 1000)
    stream = Stream().send(*epochs)
    assert stream.seconds()[-6:] == list(range(6, 12))
    assert stream.counts()[-6:] == [len(names)] * 6
    assert stream.statistics.repaired_tags >= 6


def test_lost_frames_are_not_taken_for_a_wrong_time_scale():
    epochs = [messages_at(second) for second in range(12)]
    for second in (2, 5, 8):
        epochs[second], epochs[second + 1] = epochs[second][:1], epochs[second + 1][1:]
    stream = Stream().send(*epochs)
    assert stream.counts()[-2:] == [4, 4]
    assert [names_of(rows) for _, rows in stream.epochs[2:9:3]] == [["G01 1C"]] * 3
    assert stream.statistics.repaired_tags == 0


def test_closing_by_newer_tag_and_by_timer():
    stream = Stream().send(messages_at(0)[:2])
    assert stream.decoder.open_epochs()[stream.handle] == START_NS
    assert stream.send(messages_at(1)[:3]).counts() == [2]
    assert stream.flush().counts() == [2, 3]
    assert stream.decoder.open_epochs()[stream.handle] == 0


@pytest.mark.parametrize("number", [1117, 1107, 1137, 1092])
def test_the_closing_message_may_be_empty_or_unsupported(number):
    tag = START_NS // 10**6 % 604_800_000
    closing = pack((12, number), (12, 0), (30, tag), (1, 0), (114, 0))
    assert Stream().send([*messages_at(0)[:2], closing]).counts() == [2]


def test_a_sender_that_clears_the_bit_on_every_message():
    epochs = [[set_bits(p, MORE_BIT, 1, 0) for p in messages_at(second)] for second in range(4)]
    stream = Stream().send(*epochs)
    assert stream.counts() == [1, 4, 4, 4]
    without_beidou = [[set_bits(p, MORE_BIT, 1, 0) for p in messages_at(s)[:3]] for s in (4, 5)]
    assert stream.send(*without_beidou).counts()[4:] == [3, 3]


def test_real_beidou_tags_that_wrap_below_zero():
    data = data_path("live/stromlo/STR1.rtcm3").read_bytes()
    start_ns = from_gps_calendar(2018, 7, 14, 23, 50, 18)
    stream = decode_all(data, parse_utc("2018-07-13"))
    assert stream.seconds(start_ns) == list(range(1126))
    assert all(np.any(rows["satellite"] // 64 == 3) for _, rows in stream.epochs)
    assert stream.statistics.repaired_tags == 14


def test_real_beidou_tags_in_gps_time():
    stream = decode_all(*recording("receivers/trimble_netr9_2012"))
    assert set(np.diff(stream.seconds())) == {1}
    assert stream.statistics.repaired_tags > 250


def test_a_correction_stream_follows_its_tags_and_ignores_nonsense():
    def clocks(system, second):
        time_ns = START_NS + second * SECOND_NS
        clock = ClockCorrection(64 * system, 0.1, 0, 0)
        return encode_corrections(
            Corrections(time_ns, system, 1, time_ns, 0, 0, 0, clocks=(clock,))
        )

    seconds = range(0, 20 * DAY_S, 7200)
    stream = Stream()
    for second in seconds:
        stream.feed(clocks(0, second) + clocks(2, second + 3 * DAY_S) + clocks(1, second))
    glonass = [decode_message(item.payload, item.reference_ns) for item in stream.frames[2::3]]
    assert [(item.time_ns - START_NS) // SECOND_NS for item in glonass] == list(seconds)
