import io
import itertools
import json
import socket
import threading
import time

import numpy as np
import obspy
import pytest
from obspy import UTCDateTime
from obspy.clients.seedlink import Client
from obspy.clients.seedlink.easyseedlink import EasySeedLinkClient
from seedlink_client import Protocol, SeedLink, SeedLinkError

from groundshift.api import series
from groundshift.api.seedlink import transfer
from groundshift.engine.solutions import Flag
from groundshift.store.archive import read_samples
from tests.service.api.harness import (
    PATIENCE_S,
    READ,
    TOKENS,
    at,
    east_m,
    receive_samples,
)
from tests.support.service import wait_for

FIELDS = {"E": "east_m", "N": "north_m", "Z": "up_m"}
FIELDS |= {"1": "sigma_east_m", "2": "sigma_north_m", "3": "sigma_up_m"}
VERSIONS = pytest.mark.parametrize("protocol", list(Protocol))


def link(api, protocol=Protocol.V4, **options):
    return SeedLink("127.0.0.1", api.seedlink_port, PATIENCE_S, protocol=protocol, **options)


def once_subscribed(api, action):
    thread = threading.Thread(target=lambda: wait_for(api.subscribers) and action())
    thread.start()
    return thread


def packets(client, count=None):
    return list(itertools.islice(client.collect(reconnect=False), count))


def contents(received):
    records = [packet.record() for packet in received]
    for record in records:
        record.unpack_data()
    return [
        (record.sourceid[5:], UTCDateTime(ns=record.starttime), list(record.datasamples))
        for record in records
    ]


def east_counts(station, seconds):
    return [round(east_m(station, second) * 1e6) for second in seconds]


def test_obspy_gets_the_feeds_values_live(api):
    traces = []

    class Done(Exception):
        pass

    class Collector(EasySeedLinkClient):
        def on_data(self, trace):
            traces.append(trace)
            if len(traces) == 12:
                raise Done

    api.publish([0])
    client = Collector(f"127.0.0.1:{api.seedlink_port}", autoconnect=False)
    client.conn.timeout = PATIENCE_S
    client.connect()
    client.select_stream("XX", "0550", "LY?")
    publisher = once_subscribed(api, lambda: api.publish([1, 2]))
    with pytest.raises(Done):
        client.run()
    client.close()
    publisher.join()
    with api.feed(f"stations=0550&since={at(0)}") as feed:
        samples = receive_samples(feed, 2)
    assert [(each.id, each.stats.starttime, list(each.data / 1e6)) for each in traces] == [
        (f"XX.0550.00.LY{code}", sample["time"], [sample[field]])
        for sample in samples
        for code, field in FIELDS.items()
    ]


def test_obspy_lists_streams_and_gets_a_window_across_archive_and_history(api):
    api.archive(range(12), ["AIRA"])
    api.publish(range(10, 40), ["AIRA", "STR1"])
    client = Client("127.0.0.1", api.seedlink_port, timeout=PATIENCE_S)
    assert client.get_info(level="station") == [("XX", "AIRA"), ("XX", "STR1")]
    assert client.get_info("XX", "AIRA", channel="*Z", level="channel") == [
        ("XX", "AIRA", "00", "LYZ")
    ]
    window = UTCDateTime(at(5)), UTCDateTime(at(20))
    (trace,) = client.get_waveforms("XX", "AIRA", "00", "LYE", *window)
    assert (trace.stats.starttime, trace.stats.sampling_rate) == (at(5), 1)
    assert list(trace.data) == east_counts(0, range(5, 21))


@VERSIONS
def test_resuming_mid_epoch_after_a_restart_loses_and_repeats_nothing(api, protocol):
    api.publish([0])
    with link(api, protocol) as client:
        client.add_stream("XX_STR1", ["LYE", "LYN"])
        publisher = once_subscribed(api, lambda: api.publish([1, 2, 3]))
        received = packets(client, 3)
        publisher.join()
    api.stop()
    api.publish([4])
    api.start()
    with link(api, protocol) as client:
        client.add_stream("XX_STR1", ["LYE", "LYN"], seqnum=received[-1].seqnum)
        publisher = once_subscribed(api, lambda: api.publish([5]))
        received += packets(client, 7)
        publisher.join()
    assert contents(received) == [
        (f"XX_STR1_00_L_Y_{code}", at(second), [factor * east_counts(2, [second])[0]])
        for second in range(1, 6)
        for code, factor in (("E", 1), ("N", -2))
    ]
    numbers = [packet.seqnum for packet in received]
    assert numbers == sorted(set(numbers))


def test_dial_up_with_wildcards_exclusion_and_miniseed_3(api):
    api.publish([0])
    api.publish([1], flags=Flag.POOR_FIT)
    api.publish([2])
    with link(api, dialup=True) as client:
        client.add_stream("XX_AIRA", ["*_Z"], all_data=True)
        client.add_stream("XX_*R*", ["*_L_Y_?:3", "!*_N", "!*_Z", "!*_2", "!*_3"], all_data=True)
        received = packets(client)
    assert {(p.station_id, p.payload_format) for p in received} == {
        ("XX_AIRA", "2"),
        ("XX_STR1", "3"),
    }
    assert sorted((name, str(time)[17:19]) for name, time, _ in contents(received)) == [
        (name, second)
        for name in ("XX_AIRA_00_L_Y_Z", "XX_STR1_00_L_Y_1", "XX_STR1_00_L_Y_E")
        for second in ("00", "02")
    ]


@pytest.mark.parametrize(("interval_s", "channel"), [(0.05, "BYE"), (30, "UYE")])
def test_other_rates_keep_their_times_and_gaps(api, interval_s, channel):
    api.report(interval_s=interval_s)
    seconds = [step * interval_s for step in range(60) if step != 25]
    api.publish(seconds, ["AIRA"])
    with link(api, dialup=True) as client:
        client.add_stream("XX_AIRA", ["*_E"], all_data=True)
        received = packets(client)
    assert len({packet.seqnum for packet in received}) == len(received)
    before, after = obspy.read(io.BytesIO(b"".join(packet.payload for packet in received)))
    assert (before.stats.channel, before.stats.delta) == (channel, interval_s)
    assert after.stats.starttime == at(26 * interval_s)
    assert list(np.r_[before.data, after.data]) == east_counts(0, seconds)


def test_a_window_that_is_still_open_ends_when_the_data_pass_it(api):
    api.publish([0, 1])
    with link(api) as client:
        client.add_stream("XX_AIRA", ["*_E"])
        client.set_timewindow(at(1), at(3))
        publisher = once_subscribed(api, lambda: api.publish(range(2, 6)))
        assert [time for _, time, _ in contents(packets(client))] == [at(1), at(2), at(3)]
        publisher.join()


def test_a_past_window_ends_though_the_station_fell_silent_within_it(api, monkeypatch):
    monkeypatch.setattr(transfer, "_WINDOW_PATIENCE_S", 0.1)
    long_ago_s = -10 * 365 * 86400
    api.publish([long_ago_s], ["AIRA"])
    with link(api) as client:
        client.add_stream("XX_AIRA", ["*_1"])
        client.set_timewindow(at(long_ago_s - 60), at(long_ago_s + 60))
        assert contents(packets(client)) == [("XX_AIRA_00_L_Y_1", at(long_ago_s), [4000])]


def test_a_silent_station_is_sought_in_the_archive_once_however_long_that_takes(api, monkeypatch):
    sought = []

    def slowly(root, station, *span):
        sought.append(station)
        time.sleep(0.2)
        return read_samples(root, station, *span)

    monkeypatch.setattr(series, "read_samples", slowly)
    monkeypatch.setattr(transfer, "_SHORT_PASS_S", 0.2)
    api.archive([0], ["STR1"])
    with link(api, dialup=True) as client:
        client.add_stream("XX_STR1", ["*_E"])
        client.set_timewindow(at(0), at(9))
        assert len(packets(client)) == 1
    assert sought == ["STR1"]


def test_connections_are_limited(start_api):
    api = start_api(api={"max_connections": 1})
    with link(api) as first:
        assert first.info_dict("ID")["organization"] == "Groundshift"
        with socket.create_connection(("127.0.0.1", api.seedlink_port), PATIENCE_S) as second:
            assert second.recv(100).startswith(b"ERROR LIMIT")


def test_a_wildcard_takes_in_a_station_that_is_added_later(start_api):
    api = start_api(api={"allowed_casters": "127.0.0.1"})

    def add():
        api.http.post("/v1/stations", json={"id": "NEW", "url": "tcp://127.0.0.1:2101"})
        api.report(["NEW"], interval_s=None)
        api.publish([0], ["NEW"])
        api.publish([1], ["NEW"])

    with link(api) as client:
        client.add_stream("XX_N*", ["*_E"])
        publisher = once_subscribed(api, add)
        assert [time for _, time, _ in contents(packets(client, 2))] == [at(0), at(1)]
        publisher.join()


def test_info_in_version_4(api):
    api.publish([0, 1], ["AIRA"])
    api.report(last_sample=at(1))
    with link(api) as client:
        assert client.info_dict("ID")["software"].startswith("SeedLink v4.0 (Groundshift")
        (station,) = json.loads(client.info("STREAMS XX_A* *_Z"))["station"]
    span = {"start_time": at(0), "end_time": at(1)}
    assert station["stream"] == [{"id": "00_L_Y_Z", "format": "2", "subformat": "D", **span}]
    assert (station["id"], station["end_seq"] - station["start_seq"]) == ("XX_AIRA", 128)


def test_the_access_rules_apply(start_api):
    api = start_api(api={"tokens": TOKENS})
    api.publish([0])

    def fetch(protocol=Protocol.V4, **options):
        with link(api, protocol, dialup=True, **options) as client:
            client.add_stream("XX_AIRA")
            client.set_timewindow(at(0), at(0))
            return len(packets(client))

    for options in ({}, {"auth": ("me", "wrong")}, {"protocol": Protocol.V3}):
        with pytest.raises(SeedLinkError):
            fetch(**options)
    with link(api, Protocol.V3) as client:
        assert "AIRA" not in client.info("STREAMS")
    assert fetch(auth=("me", READ)) == 6
    api.configure(api={"tokens": TOKENS}, seedlink={"allowed_addresses": "127.0.0.0/8"})
    assert fetch(Protocol.V3) == 6


def test_a_web_page_that_aims_at_the_port_gets_nothing(api):
    with socket.create_connection(("127.0.0.1", api.seedlink_port), PATIENCE_S) as connection:
        connection.sendall(b"POST / HTTP/1.1\r\n\r\nHELLO\r\n")
        assert connection.recv(100) == b""
