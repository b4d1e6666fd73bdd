import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundshift_streams.gnss.observations import HALF_CYCLE, LOST_LOCK, EpochBatch
from groundshift_streams.gnss.signals import LIGHT_SPEED_M_S, UNKNOWN_CHANNEL, signal_name
from groundshift_streams.gnss.timescales import parse_utc
from groundshift_streams.rtcm.decoder import Decoder
from groundshift_streams.rtcm.encode_msm import encode_epoch, encode_epochs
from groundshift_streams.rtcm.framing import frame, split_frames
from groundshift_streams.rtcm.messages import message_type
from groundshift_streams.rtcm.msm import lock_time_s
from groundshift_streams.rtcm.signal_ids import MSM_SIGNALS
from groundshift_streams.rtcm.state import MAX_EPOCH_SIGNALS
from tests.streams.rtcm.recordings import recording
from tests.streams.rtcm.support import (
    MORE_BIT,
    START_NS,
    Stream,
    decode_all,
    messages_at,
    names_of,
    only_payload,
    pack,
    rows_for,
    set_bits,
)
from tests.support.data import data_path

TAG = START_NS // 10**6 % 604_800_000


def round_trip(rows, level=7):
    ((_, found),) = decode_all(encode_epoch(START_NS, rows, level=level)).epochs
    return np.sort(found, order=["satellite", "signal"])


def legacy(second, *, phase=1000, lock=127, more=0, number=1):
    header = [(12, 1004), (12, 0), (30, TAG + 1000 * second), (1, more), (5, 1), (4, 0)]
    first = [(6, number), (1, 0), (24, 5000), (20, phase), (7, lock), (8, 70), (8, 180)]
    return pack(*header, *first, (2, 3), (14, 50), (20, -(2**19)), (7, 30), (8, 0))


@given(st.integers(4, 7), st.integers(0, 2**32))
def test_round_trip_to_the_last_unit(level, seed):
    random = np.random.default_rng(seed)
    names = [
        f"{'GRECJ'[system]}{number:02d} {signal_name(signal)}"
        for system in range(5)
        for number in random.choice(range(1, 65), 9, replace=False)
        for signal in MSM_SIGNALS[system]
        if signal and random.random() < 0.5
    ]
    rows = np.sort(rows_for(*names), order=["satellite", "signal"])
    rows["code_m"] += random.uniform(-30, 30, len(rows))
    rows["phase_m"] += random.uniform(-900, 900, len(rows))
    rows["flags"] = HALF_CYCLE * random.integers(0, 2, len(rows))
    found = round_trip(rows, level)
    exact = ["satellite", "signal", "flags", "cn0_dbhz", "lock_s"]
    if level % 2 == 0:  # no channel, so no GLONASS
        rows = rows[rows["satellite"] // 64 != 1]
        assert np.isnan(found["rate_m_s"]).all()
    else:
        exact += ["rate_m_s", "glonass_channel"]
    assert found[exact].tolist() == rows[exact].tolist()
    assert np.abs(found["code_m"] - rows["code_m"]).max() <= (0.0003 if level > 5 else 0.009)
    assert np.abs(found["phase_m"] - rows["phase_m"]).max() <= (0.00007 if level > 5 else 0.0003)


def test_real_epochs_survive_encoding_exactly():
    data = data_path("live/stromlo/STR1.rtcm3").read_bytes()
    reference_ns = parse_utc("2018-07-15")
    decoder = Decoder()
    batch = decoder.feed([(decoder.add_stream(reference_ns), data)]).batch
    again = decode_all(b"".join(encode_epochs(batch)), reference_ns)
    assert [time_ns for time_ns, _ in again.epochs] == batch.epochs["time_ns"].tolist()
    for index in range(0, len(batch), 25):
        pair = (batch.observations_of(index), again.epochs[index][1])
        sent, found = (str(np.sort(rows, order=["satellite", "signal"]).tolist()) for rows in pair)
        assert sent == found


def test_encoder_refuses_what_it_cannot_say():
    with pytest.raises(ValueError, match="milliseconds"):
        encode_epoch(START_NS + 1, rows_for("G01"))
    with pytest.raises(ValueError, match="MSM3"):
        encode_epoch(START_NS, rows_for("G01"), level=3)
    assert encode_epochs(EpochBatch(Decoder().feed([]).batch.epochs, rows_for())) == []
    assert message_type(only_payload(encode_epoch(START_NS, rows_for()))) == 1077


def test_a_system_split_over_messages_is_merged():
    names = [f"G{n:02d} {signal}" for n in range(1, 33) for signal in ("1C", "2W", "5Q")]
    assert len(split_frames(encode_epoch(START_NS, rows_for(*names)))) == 2
    assert names_of(round_trip(rows_for(*names))) == names


def test_an_epoch_is_cut_at_the_limit():
    signals = [signal_name(signal) for signal in MSM_SIGNALS[0] if signal]
    rows = rows_for(*(f"G{n:02d} {signal}" for n in range(1, 65) for signal in signals))
    stream = decode_all(encode_epoch(START_NS, rows))
    assert stream.counts() == [MAX_EPOCH_SIGNALS]
    assert stream.statistics.excess_signals == len(rows) - MAX_EPOCH_SIGNALS


@pytest.mark.parametrize("order", [(0, 1, 2, 2), (2, 1, 0), (1, 2, 0)])
def test_the_best_of_several_forms_is_kept_once(order):
    forms = [legacy(0, more=1), *(messages_at(0, ("G01", "E01"), level=n)[0] for n in (6, 7))]
    stream = Stream().send([forms[index] for index in order], messages_at(0, ("E01",)))
    ((_, rows),) = stream.epochs
    assert names_of(rows) == ["E01 1C", "G01 1C"]
    assert set(rows["rate_m_s"]) == {321.5}


def test_msm_that_follows_a_closed_legacy_epoch_is_awaited():
    stream = Stream().send(
        *([legacy(second), *messages_at(second, ("G01",))] for second in range(3))
    )
    assert [names_of(rows) for _, rows in stream.epochs] == [
        ["G01 1C", "G01 2W"],
        *[["G01 1C"]] * 2,
    ]


@pytest.mark.parametrize("number", [1071, 1072, 1073, 1001, 1003])
def test_messages_without_whole_milliseconds_are_counted(number):
    stream = Stream().send([set_bits(messages_at(0, ("G01",))[0], 0, 12, number)])
    assert (stream.epochs, stream.statistics.incomplete) == ([], 1)


@pytest.mark.parametrize("payload", [messages_at(0, ("G01",))[0], legacy(0)], ids=["msm", "legacy"])
def test_counts_that_do_not_fit_are_rejected(payload):
    stream = Stream().send([payload[:size] for size in range(2, len(payload))]).flush(final=True)
    assert (stream.epochs, stream.statistics.rejected) == ([], len(payload) - 2)


def test_more_than_64_cells_are_rejected():
    payload = pack((12, 1074), (12, 0), (30, TAG), (19, 0), (64, 2**13 - 1), (32, 31), (7000, 0))
    assert Stream().send([payload]).statistics.rejected == 1


@pytest.mark.parametrize(
    ("bit", "width", "value", "fields"),
    [
        (170, 8, 255, {"code_m", "phase_m"}),
        (192, 14, 2**13, {"rate_m_s"}),
        (206, 20, 2**19, {"code_m"}),
        (226, 24, 2**23, {"phase_m"}),
        (250, 10, 705, {"lock_s"}),
        (261, 10, 0, {"cn0_dbhz"}),
        (271, 15, 2**14, {"rate_m_s"}),
    ],
)
def test_invalid_markers_become_nan(bit, width, value, fields):
    payload = set_bits(messages_at(0, ("G01",))[0], bit, width, value)
    ((_, (row,)),) = Stream().send([payload]).epochs
    assert {name for name in row.dtype.names if math.isnan(row[name])} == fields


def test_lock_times():
    assert [lock_time_s(4, i) for i in (0, 1, 2, 15)] == [0, 0.032, 0.064, 524.288]
    indicators = (0, 63, 64, 95, 96, 127, 128, 703, 704)
    times_ms = [0, 63, 64, 126, 128, 252, 256, 66_060_288, 67_108_864]
    assert [lock_time_s(7, i) for i in indicators] == [time_ms / 1000 for time_ms in times_ms]


@pytest.mark.parametrize("level", [4, 7])
def test_an_indicator_never_claims_more_lock_than_there_was(level):
    locks_s = np.geomspace(0.04, 500, 60)
    rows = rows_for(*(f"G{n:02d}" for n in range(1, 61)), lock_s=locks_s)
    rows["flags"][-1] = LOST_LOCK
    shares = round_trip(rows, level)["lock_s"] / locks_s
    assert shares[-1] == 0
    assert np.all((shares[:-1] <= 1.000001) & (shares[:-1] > (0.5 if level == 4 else 0.96)))


def test_an_unknown_signal_is_skipped_with_its_cells():
    rows = rows_for("G01 1C", "G01 2W", "G02 1C", "G02 2W")
    payload = set_bits(only_payload(encode_epoch(START_NS, rows)), 137, 2, 0b10)
    ((_, found),) = Stream().send([payload]).epochs
    assert names_of(found) == ["G01 2W", "G02 2W"]
    assert found["phase_m"] == pytest.approx(rows["phase_m"][1::2], abs=1e-4)


def test_glonass_needs_a_channel_from_somewhere():
    names = ("G01", "R30")
    stream = Stream().send(messages_at(0, names, level=4))
    stream.decoder.set_glonass_channel(64 + 29, 5)
    stream.send(
        messages_at(1, names, level=4), messages_at(2, names), messages_at(3, names, level=6)
    )
    channels = [rows["glonass_channel"][1:].tolist() for _, rows in stream.epochs]
    assert channels == [[], [5], [-3], [-3]]
    assert stream.statistics.no_channel == 1
    other = Stream(decoder=stream.decoder).send(messages_at(0, names, level=4))
    assert other.epochs[0][1]["glonass_channel"][1] == 5
    unknown = encode_epoch(START_NS, rows_for("R01", glonass_channel=UNKNOWN_CHANNEL))
    assert decode_all(unknown).epochs == []


def test_glonass_channels_come_from_the_streams_own_ephemerides():
    data = data_path("live/stromlo/STR2.rtcm3").read_bytes()
    epochs = decode_all(data, parse_utc("2018-07-15")).epochs
    counts = [np.sum(rows["satellite"] // 64 == 1) for _, rows in epochs]
    assert counts[0] == 0
    assert min(counts[100:]) >= 15


def test_legacy_fields_and_phase_rollover():
    step = round(1500 * LIGHT_SPEED_M_S / 1575.42e6 / 0.0005)
    sent = [
        legacy(0, phase=500_000),
        legacy(1, phase=500_010 - step, lock=100),
        legacy(2, number=41),
    ]
    (_, first), (_, second) = Stream().send(sent).epochs
    code_m = 100 + 70 * LIGHT_SPEED_M_S / 1000
    assert first["code_m"] == pytest.approx([code_m, code_m + 1], abs=1e-6)
    assert first["phase_m"] == pytest.approx([code_m + 250, math.nan], abs=1e-6, nan_ok=True)
    assert second["phase_m"][0] - first["phase_m"][0] == pytest.approx(0.005, abs=0.0005)
    assert [*first["lock_s"], second["lock_s"][0]] == [937, 36, 424]


def test_single_band_legacy_messages():
    payload = set_bits(legacy(0), 0, 12, 1002)[:18]
    assert names_of(decode_all(frame(payload)).epochs[0][1]) == ["G01 1C"]


def test_a_repeated_message_adds_no_rows():
    first, *rest = messages_at(0)
    assert Stream().send([first, set_bits(first, MORE_BIT, 1, 1), *rest]).counts() == [4]


def test_real_switch_between_legacy_and_msm_gives_each_epoch_once():
    seconds = decode_all(*recording("receivers/legacy_msm_switch")).seconds()
    assert len(seconds) > 420
    assert np.diff(seconds).min() == 1
