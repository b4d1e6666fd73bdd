import io

import msgspec
import obspy
import pytest

from groundshift.quake.event import EventDetail, StationReading
from groundshift.store.event_files import DETAIL
from tests.service.api.harness import at, event

ORIGIN = {"id": "jma1", "origin_time": at(0), "longitude": 142.4, "latitude": 38.3, "depth_km": 29}


def submitted(api):
    return list(api.run(api.events.waiting_origins()).values())


def test_events_and_their_updates(api):
    for each in (event(1), event(2, magnitude=7.5), event(1, id="later", origin_time=at(60))):
        api.run(api.events.publish(each))

    def listed(**parameters):
        return [e["id"] for e in api.http.get("/v1/events", params=parameters).json()["events"]]

    assert listed() == ["later", "quake1"]
    assert listed(end=at(30)) == ["quake1"]
    assert listed(limit=1) == ["later"]
    assert api.http.get("/v1/events/quake1").json()["magnitude"] == 7.5
    updates = api.http.get("/v1/events/quake1/updates").json()["updates"]
    assert [update["magnitude"] for update in updates] == [None, 7.5]
    assert api.http.get("/v1/events/quake1/detail").json()["stations"] == []
    for path in ("none", "none/updates", "..%2F..%2Fredis/files", "quake1/files/slip.png"):
        assert api.http.get(f"/v1/events/{path}").status_code == 404


def test_files_follow_the_event_and_keep_names_as_text(api):
    def magnitude():
        reply = api.http.get("/v1/events/quake1/files/event.xml")
        assert reply.headers["content-type"] == "application/xml"
        return obspy.read_events(io.BytesIO(reply.content))[0].preferred_magnitude().mag

    for update, value in ((1, 7.5), (2, 8.5)):
        api.run(api.events.publish(event(update, magnitude=value, magnitude_type="Mpgd")))
        assert magnitude() == value
    vectors = {"offset_m": (1.0, 2.0, 3.0), "offset_sigma_m": (0.1, 0.1, 0.1)}
    reading = StationReading(station="=1+1", longitude=141, latitude=38, distance_km=9, **vectors)
    detail = msgspec.json.encode(EventDetail(event=event(2), stations=(reading,)))
    api.run(api.events.put_product("quake1", DETAIL, detail))
    files = api.http.get("/v1/events/quake1/files").json()["files"]
    assert files == ["event.xml", "magnitude.png", "offsets.csv"]
    assert "\n'=1+1," in api.http.get("/v1/events/quake1/files/offsets.csv").text
    assert api.http.get("/v1/events/quake1/files/magnitude.png").content.startswith(b"\x89PNG")


def test_origins_are_taken_as_json_or_quakeml(api):
    reply = api.http.post("/v1/events", json=ORIGIN)
    assert (reply.status_code, reply.json()) == (202, {"origins": ["jma1"]})
    quakeml, catalog = io.BytesIO(), obspy.read_events()
    catalog.resource_id = "smi:local/catalog"
    catalog.write(quakeml, "QUAKEML")
    assert api.http.post("/v1/events", content=quakeml.getvalue()).status_code == 202
    longitudes = [142.4, *(each.origins[0].longitude for each in catalog)]
    assert [origin.longitude for origin in submitted(api)] == pytest.approx(longitudes)


def test_a_revision_addresses_the_origin_and_a_withdrawal_the_event(api):
    api.run(api.events.publish(event(outside_id="jma1")))
    api.run(api.events.publish(event(id="twin", status="merged", merged_into="quake1")))
    revision = ORIGIN | {"id": "ignored", "depth_km": 40}
    assert api.http.put("/v1/events/quake1", json=revision).status_code == 202
    assert api.http.put("/v1/events/quake1", json=revision | {"test": True}).status_code == 422
    assert api.http.delete("/v1/events/quake1").status_code == 202
    assert api.http.delete("/v1/events/twin").status_code == 409
    assert api.http.delete("/v1/events/none").status_code == 404
    revised, withdrawn = submitted(api)
    assert (revised.id, revised.depth_km, revised.withdrawn) == ("jma1", 40, False)
    assert (withdrawn.id, withdrawn.withdrawn) == ("quake1", True)


def test_a_bad_origin_is_explained_and_not_passed_on(api):
    swapped = api.http.post("/v1/events", json=ORIGIN | {"longitude": 38.3, "latitude": 142.4})
    assert swapped.status_code == 422
    assert "swapped" in swapped.json()["detail"]
    for body in (b"", b"[]", b"<a", b'<!DOCTYPE a [<!ENTITY b "c">]><quakeml>&b;</quakeml>'):
        assert api.http.post("/v1/events", content=body).status_code == 422
    assert submitted(api) == []
