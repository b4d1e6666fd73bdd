import dataclasses
import io

import numpy as np
import pytest

from groundshift_streams.gnss.corrections import ClockCorrection, Corrections
from groundshift_streams.gnss.stations import StationClock
from groundshift_streams.gnss.timescales import SECOND_NS, parse_utc
from groundshift_streams.rtcm.encode import encode_corrections, encode_ephemeris, encode_station
from groundshift_streams.rtcm.framing import split_frames
from groundshift_streams.rtcm.messages import decode_message, message_type
from groundshift_streams.rtcm.timeline import (
    UNTIMED,
    infer_reference_ns,
    looks_like_rtcm,
    timed_chunks,
)
from tests.streams.rtcm.recordings import recording
from tests.streams.rtcm.support import (
    START_NS,
    Stream,
    decode_knowing_channels,
    framed,
    messages_at,
)
from tests.support.data import data_path

HOUR_NS = 3600 * SECOND_NS
TODAY_NS = parse_utc("2026-12-01")


def chunks_of(data, reference_ns):
    chunks = list(timed_chunks(io.BytesIO(data), reference_ns))
    assert b"".join(chunk for _, chunk in chunks) == data
    assert np.all(np.diff([time_ns for time_ns, _ in chunks]) >= 0)
    return chunks


@pytest.mark.parametrize(
    ("path", "time"),
    [
        ("live/aira/station.rtcm3", "2026-05-22T14:23"),
        ("live/tokyo/station.rtcm3", "2026-06-10T23:59"),
        ("live/rome/ssr.rtcm3", "2026-02-06T20:00"),
        ("live/stromlo/STR1.rtcm3", "2018-07-14T23:50"),
        ("live/stromlo/STR2.rtcm3", "2018-07-14T23:50"),
        ("rtcm/receivers/trimble_netr9_2012.rtcm3", "2012-10-13T23:59"),
        ("rtcm/receivers/leica_legacy.rtcm3", "2018-01-02T18:47"),
    ],
)
def test_recordings_date_themselves(path, time):
    reference_ns = infer_reference_ns([data_path(path).read_bytes()], TODAY_NS)
    assert abs(reference_ns - parse_utc(time)) < 3 * HOUR_NS


def test_gps_alone_across_the_week_and_its_era():
    payloads = split_frames(data_path("live/stromlo/STR1.rtcm3").read_bytes())
    gps = framed([payload for payload in payloads if message_type(payload) == 1019][:30])
    start_ns, era_ns = parse_utc("2018-07-14T23:50"), 1024 * 168 * HOUR_NS
    assert abs(infer_reference_ns([gps], TODAY_NS) - start_ns) < HOUR_NS
    assert abs(infer_reference_ns([gps], TODAY_NS + era_ns) - start_ns - era_ns) < HOUR_NS
    dated = [gps, encode_station(StationClock(start_ns, 18))]
    assert abs(infer_reference_ns(dated, TODAY_NS + era_ns) - start_ns) < HOUR_NS


def test_one_wrong_date_is_outvoted():
    data, reference_ns = recording("corrections/ephemerides")
    wrong = encode_station(StationClock(parse_utc("2021-01-01"), 18))
    assert abs(infer_reference_ns([wrong + data], TODAY_NS) - reference_ns) < 3 * HOUR_NS


def test_observations_alone_have_no_date():
    assert infer_reference_ns([framed(messages_at(0)), b"", b"rubbish"], TODAY_NS) is None


def test_each_chunk_completes_its_epoch():
    reference_ns = parse_utc("2018-07-14")
    chunks = chunks_of(data_path("live/stromlo/STR1.rtcm3").read_bytes(), reference_ns)
    stream = Stream(reference_ns)
    assert len(chunks) == 1126
    for time_ns, chunk in chunks:
        assert stream.feed(chunk).epochs[-1][0] == time_ns


@pytest.mark.parametrize(
    "name", ["galileo_has", "four_systems_biases_vtec", "madoca_high_rate_clock"]
)
def test_corrections_come_at_their_clocks_epochs(name):
    data, reference_ns = recording(f"corrections/{name}")
    chunks = chunks_of(data, reference_ns)
    for time_ns, chunk in chunks:
        found = [decode_message(payload, time_ns) for payload in split_frames(chunk)]
        clocks = [item for item in found if isinstance(item, Corrections) and item.clocks]
        assert all(0 <= time_ns - item.time_ns <= 15 * SECOND_NS for item in clocks)
    assert len(chunks) > 30


def test_a_nonsense_correction_does_not_stall_a_replay():
    def clock(second):
        time_ns = START_NS + second * SECOND_NS
        clocks = (ClockCorrection(0, 0, 0, 0),)
        return encode_corrections(Corrections(time_ns, 0, 1, time_ns, 0, 0, 0, clocks=clocks))

    data = b"".join(map(clock, [-70_000, 0, 5, 90_000, 10, 7200, 7205]))
    seconds = [(time_ns - START_NS) // SECOND_NS for time_ns, _ in chunks_of(data, START_NS)]
    assert seconds == [0, 5, 10, 7200, 7205]
    assert chunks_of(clock(3), START_NS)[0][0] == START_NS + 3 * SECOND_NS


def test_ephemerides_alone_come_before_they_are_needed():
    data, reference_ns = recording("corrections/ephemerides")
    assert chunks_of(data, reference_ns) == [(UNTIMED, data)]
    payloads = [payload for payload in split_frames(data) if message_type(payload) == 1019][:20]
    week = b""
    for hours in range(0, 168, 2):
        for ephemeris in (decode_message(payload, reference_ns) for payload in payloads):
            toe_ns = ephemeris.toe_ns + hours * HOUR_NS
            week += encode_ephemeris(dataclasses.replace(ephemeris, toe_ns=toe_ns, toc_ns=toe_ns))
    chunks = chunks_of(week, reference_ns)
    assert len(chunks) > 70
    for time_ns, chunk in chunks[1:]:
        leads_ns = [decode_message(p, time_ns).toe_ns - time_ns for p in split_frames(chunk)]
        assert 2 * HOUR_NS <= min(leads_ns) <= max(leads_ns) <= 8 * HOUR_NS


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("station", ["STR1", "STR2"])
def test_every_intact_epoch_of_a_damaged_recording_comes_out_whole_and_once(station, seed):
    reference_ns = parse_utc("2018-07-14")
    chunks = chunks_of(data_path(f"live/stromlo/{station}.rtcm3").read_bytes(), reference_ns)
    whole = dict(
        decode_knowing_channels(b"".join(chunk for _, chunk in chunks), reference_ns).epochs
    )
    random = np.random.default_rng(seed)
    damaged, intact = b"", []
    for time_ns, chunk in chunks[:300] + chunks[320:]:
        at = random.integers(len(chunk))
        forms = (b"", 2 * chunk, chunk[:at], chunk[at:], chunk[:at] + b"?" + chunk[at + 1 :])
        form = random.integers(15)
        damaged += forms[form] if form < len(forms) else chunk
        intact += [time_ns] if form == 1 or form >= len(forms) else []
    found = decode_knowing_channels(damaged, reference_ns).epochs
    assert np.diff([time_ns for time_ns, _ in found]).min() > 0
    for time_ns, rows in found:  # nothing is filed under another epoch
        assert np.isin(rows["code_m"][rows["code_m"] > 0], whole[time_ns]["code_m"]).all()
    counts = {time_ns: len(rows) for time_ns, rows in found}
    assert [counts.get(time_ns) for time_ns in intact] == [len(whole[t]) for t in intact]


def test_rubbish_is_passed_on_in_bounded_pieces():
    chunks = chunks_of(framed(messages_at(0)) + bytes(5 << 20) + framed(messages_at(1)), START_NS)
    assert max(len(chunk) for _, chunk in chunks) < 2 << 20
    assert chunks[-1][0] == START_NS + SECOND_NS
    assert chunks_of(b"", START_NS) == []


def test_telling_rtcm_from_other_files():
    assert looks_like_rtcm(recording("receivers/ublox")[0][:65_536])
    assert looks_like_rtcm(framed(messages_at(0)[:1]))
    assert not looks_like_rtcm(np.random.default_rng(0).bytes(65_536))
    assert not looks_like_rtcm(b"")
