"""The routes that need the other roles, against the whole service and a simulated network."""

import itertools
import re
import time

import pytest
from seedlink_client import SeedLink

from groundshift_streams.gnss.timescales import SECOND_NS, format_utc, parse_utc, to_unix_ns
from tests.support.on_air import OnAir, scenario_of
from tests.support.service import FeedClient, running_service, wait_for


def test_seedlink_anchors_and_origins(tmp_path):
    with (
        OnAir(scenario_of(["A", "B", "C"])) as air,
        running_service(tmp_path, air.config(tables="[seedlink]\nport = 0")) as service,
        FeedClient(service) as feed,
    ):
        air.wait_for_listeners()
        air.play(30)
        air.wait_until_heard(feed)

        port = int(re.search(r"SeedLink on port (\d+)", service.log)[1])
        with SeedLink("127.0.0.1", port, 60) as link:
            link.add_stream("XX_B", "*_Z", all_data=True)
            packets = link.collect(reconnect=False)
            received, waits_s = list(itertools.islice(packets, len(feed.samples["B"]))), []
            for _ in range(10):  # each second goes out before the next one comes in
                sent_s = time.monotonic()
                air.play(1)
                received.append(next(packets))
                waits_s.append(time.monotonic() - sent_s)
        print(f"from the caster to a SeedLink client in up to {max(waits_s) * 1e3:.0f} ms")
        air.wait_until_heard(feed)
        for packet, sample in zip(received, feed.samples["B"], strict=True):
            (record := packet.record()).unpack_data()
            assert record.starttime == to_unix_ns(parse_utc(sample["time"]))
            assert record.datasamples[0] / 1e6 == sample["up_m"]

        anchor = format_utc(air.scenario.start_ns + 20 * SECOND_NS)
        first, *later = service.get("/v1/stations/A/displacement", anchor=anchor)["samples"]
        assert (first["time"], first["up_m"]) == (anchor, pytest.approx(0, abs=1e-6))
        assert later[-1]["time"] == feed.samples["A"][-1]["time"]
        forgotten = service.request("GET", "/v1/stations/A/displacement?anchor=2020-01-01")
        assert (forgotten.status_code, "in memory" in forgotten.text) == (422, True)

        def newest():
            return feed.events[-1] if feed.events else {}

        origin = {"id": "x1", "origin_time": anchor, "longitude": 140, "latitude": 37}
        assert service.request("POST", "/v1/events", json=origin).status_code == 202
        air.play_until(lambda: newest().get("outside_id") == "x1")
        path = f"/v1/events/{newest()['id']}"
        service.request("PUT", path, json=origin | {"depth_km": 33})
        air.play_until(lambda: newest()["depth_km"] == 33)
        service.request("DELETE", path)
        air.play_until(lambda: newest()["status"] == "withdrawn")
        wait_for(lambda: service.get(f"{path}/updates")["updates"] == feed.events)
