import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import calc_crc24q

from groundshift_streams.gnss.stations import StationClock, StationEquipment
from groundshift_streams.rtcm.decoder import Decoder
from groundshift_streams.rtcm.encode import encode_station
from groundshift_streams.rtcm.framing import frame, split_frames
from tests.streams.rtcm.recordings import recording
from tests.streams.rtcm.support import START_NS, Stream, decode_all, framed, messages_at, pack

EPOCHS = [framed(messages_at(second)) for second in range(5)]


@given(st.binary(max_size=1023))
def test_crc_agrees_with_pyrtcm(payload):
    data = frame(payload)
    assert int.from_bytes(data[-3:]) == calc_crc24q(data[:-3])
    assert split_frames(data) == [payload]


def test_oversized_payload_is_refused():
    with pytest.raises(ValueError, match="1023"):
        frame(bytes(1024))


@pytest.mark.parametrize("step_bytes", [1, 7, 1029])
@pytest.mark.parametrize("name", ["novatel", "ublox", "legacy_msm_switch", "trimble_netr9_2012"])
def test_chunking_changes_nothing(name, step_bytes):
    data, reference_ns = recording(f"receivers/{name}")
    data = data[:12_000]
    whole = decode_all(data, reference_ns)
    assert whole.epochs
    assert decode_all(data, reference_ns, step_bytes).outcome() == whole.outcome()


def test_false_header_costs_no_frame():
    stream = decode_all(b"\xd3\x00\x70" + b"$GPGGA,,*56\r\n".join(EPOCHS))
    assert stream.counts() == [4] * 5
    assert stream.statistics.crc_failures == 1
    assert stream.statistics.skipped_bytes == 3 + 4 * 13


def test_frames_behind_a_header_that_claims_too_much_come_out_at_the_end():
    stream = Stream().feed(b"\xd3\x03\xff" + EPOCHS[0]).flush()
    assert stream.epochs == []
    assert stream.flush(final=True).counts() == [4]


def test_damage_costs_only_its_own_frame():
    data = bytearray(b"".join(EPOCHS))
    data[len(EPOCHS[0]) + 20] ^= 1
    assert decode_all(bytes(data)).counts() == [4, 3, 4, 4, 4]


def test_empty_and_unknown_frames_are_counted():
    stream = decode_all(
        bytes.fromhex("d3000047ea4b") + frame(pack((12, 4094), (20, 1))) + EPOCHS[0]
    )
    assert stream.counts() == [4]
    assert stream.statistics.unknown == 2
    assert stream.statistics.frames == {0: 1, 4094: 1, 1077: 1, 1087: 1, 1097: 1, 1127: 1}


def test_reset_drops_half_a_frame():
    stream = Stream().feed(b"\xd3\x03\xff\x43")
    stream.decoder.reset_stream(stream.handle)
    assert stream.feed(EPOCHS[0]).counts() == [4]


def test_frames_know_their_place_among_epochs():
    antenna = encode_station(StationEquipment("TRM59800.00     SCIS"))
    stream = decode_all(antenna + EPOCHS[0] + EPOCHS[1] + antenna + EPOCHS[2])
    assert [item.epochs_before for item in stream.frames] == [0, 2]
    assert stream.frames[1].payload == antenna[3:-3]
    assert stream.frames[1].reference_ns == START_NS + 10**9


def test_news_only_leaves_out_repeats_and_dates():
    messages = [*map(StationEquipment, "AABBA"), StationClock(START_NS, 18)]
    stream = Stream(decoder=Decoder(news_only=True)).feed(b"".join(map(encode_station, messages)))
    assert [item.payload for item in stream.frames] == [
        encode_station(StationEquipment(name))[3:-3] for name in "ABA"
    ]
    assert stream.statistics.valid_frames == 6


def test_streams_in_one_call_stay_apart():
    decoder = Decoder()
    handles = [decoder.add_stream(START_NS) for _ in range(40)]
    decoder.feed([(handle, EPOCHS[0][: 3 * handle]) for handle in handles])
    late = decoder.add_stream(START_NS)
    chunks = [(handle, EPOCHS[0][3 * handle :]) for handle in handles]
    batch = decoder.feed([(late, np.random.default_rng(1).bytes(9000)), *chunks]).batch
    assert batch.epochs["stream"].tolist() == handles
    assert set(batch.epochs["count"]) == {4}
    assert decoder.valid_frames()[:41].tolist() == [4] * 40 + [0]


def test_a_reused_handle_remembers_nothing():
    decoder = Decoder()
    first = Stream(decoder=decoder).feed(EPOCHS[0] + EPOCHS[1][:70])
    decoder.remove_stream(first.handle)
    assert not decoder.open_epochs().any()
    with pytest.raises(KeyError):
        first.feed(b"x")
    second = Stream(decoder=decoder).feed(EPOCHS[0])
    assert second.handle == first.handle
    assert second.outcome() == Stream().feed(EPOCHS[0]).outcome()
