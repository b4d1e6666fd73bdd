"""The demo through `serve` with the embedded Redis, which is ended just after it declares."""

import os

import pytest

from groundshift.simulate.scenario import Scenario
from groundshift.simulate.showcase import showcase_rupture, showcase_stations
from groundshift_streams.gnss.timescales import SECOND_NS, parse_utc
from tests.support.on_air import OnAir
from tests.support.service import START_NS, Service, wait_for

QUAKE_AFTER_S = 30
OUTAGE_S = 12  # 8 s off, and the time that a start takes
ENDS = {"stopped": Service.stop, "killed": Service.kill_all}


@pytest.mark.timeout(600)
@pytest.mark.parametrize("end", os.environ.get("GROUNDSHIFT_ENDS", "killed").split(","))
def test_the_event_is_carried_on_to_its_size_and_slip(tmp_path, end):
    stations = showcase_stations(36)
    rupture = showcase_rupture(START_NS + QUAKE_AFTER_S * SECOND_NS)
    scenario = Scenario(stations, START_NS, motion=rupture.waveforms(stations))
    with OnAir(scenario) as air, Service(tmp_path, air.config()) as service:

        def events():
            return service.get("/v1/events")["events"]

        def start():
            service.wait_until_ready()
            air.wait_for_listeners()
            problems = lambda: str(service.get("/healthz")["problems"])  # noqa: E731
            wait_for(lambda: "analyst" not in problems(), 240, problems)

        start()
        air.play(QUAKE_AFTER_S, speed=10)
        air.play_until(
            events, speed=1, most_s=40
        )  # in real time, as what a kill loses depends on it
        (declared,) = events()
        ENDS[end](service)
        air.play(OUTAGE_S)
        service.launch()
        start()
        air.play(QUAKE_AFTER_S + 120 - air.now, speed=20)

        def settled():
            late = parse_utc(events()[-1]["time"]) >= rupture.time_ns + 115 * SECOND_NS
            return late and events()[-1]["slip"] and events()

        (event,) = wait_for(settled, 120, events)
        updates = service.get(f"/v1/events/{event['id']}/updates")["updates"]
    print(f"declared at {declared['magnitude']}; then {event['magnitude']}, {event['slip']}")
    assert event["id"] == declared["id"]
    assert event["magnitude"] == pytest.approx(rupture.magnitude, abs=0.2)
    assert event["slip"]["magnitude"] == pytest.approx(rupture.magnitude, abs=0.2)
    assert [each["update"] for each in updates] == list(range(1, len(updates) + 1))
