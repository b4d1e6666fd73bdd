"""Our own events through ObsPy's FDSN client."""

import io
import warnings

import pytest
from obspy import UTCDateTime
from obspy.clients.fdsn import Client
from obspy.clients.fdsn.header import FDSNNoDataException
from obspy.io.quakeml.core import _validate

from groundshift.quake.origins import parse_origins
from tests.service.api.harness import at, event
from tests.service.quake.export.test_cap import validated


def sized(name, second, magnitude, **fields):
    usual = {"magnitude_type": "Mpgd", "pgd_magnitude": magnitude, "issued": at(second + 30)}
    return event(id=name, origin_time=at(second), magnitude=magnitude, **usual | fields)


EVENTS = [
    sized("tohoku", 0, 9.0, place="near Sendai", warnings=("it is still growing",)),
    sized("fiji", 100, 7.0, longitude=-179.5, latitude=-18.0, depth_km=550.0),
    sized("unsized", 200, None),
    sized("false", 300, 8.0, status="withdrawn"),
    sized("test", 400, 8.5, exercise=True),
]


@pytest.fixture
def stocked(api, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for each in EVENTS:
        api.run(api.events.publish(each))
    return api


def test_obspy_finds_the_service_and_selects_events(stocked):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # such as a required parameter that is lacking
        client = Client(stocked.url)

    def found(**query):
        return [str(each.resource_id).rpartition("/")[2] for each in client.get_events(**query)]

    assert found() == ["unsized", "fiji", "tohoku"]
    assert found(orderby="magnitude") == ["tohoku", "fiji", "unsized"]
    assert found(orderby="time-asc", offset=2, limit=1) == ["fiji"]
    assert found(minmagnitude=8, includeallorigins=True, includearrivals=True) == ["tohoku"]
    assert found(maxmagnitude=8, magnitudetype="Mpgd") == found(mindepth=300) == ["fiji"]
    assert found(minlongitude=170, maxlongitude=-170) == ["fiji"]
    assert found(latitude=-18, longitude=179.5, maxradius=1) == ["fiji"]
    assert found(starttime=UTCDateTime(at(50)), endtime=UTCDateTime(at(150))) == ["fiji"]
    assert found(updatedafter=UTCDateTime(at(230))) == found(eventtype="not existing") == ["false"]
    assert found(minmagnitude=8, includeexercises=True) == ["test", "tohoku"]
    with pytest.raises(FDSNNoDataException):
        found(catalog="ISC")

    (tohoku,) = client.get_events(eventid="tohoku")
    assert (tohoku.preferred_magnitude().mag, tohoku.preferred_origin().depth) == (9.0, 29_000)
    assert tohoku.creation_info.creation_time == UTCDateTime(at(30))
    assert tohoku.event_descriptions[0].text == "near Sendai"
    assert tohoku.comments[0].text == "it is still growing"
    assert client.get_events(eventid="test")[0].event_type == "other event"


def test_the_replies_are_valid_and_an_exercise_stays_one_at_another_service(stocked):
    def get(query):
        return stocked.http.get(f"/fdsnws/event/1/query?{query}")

    everything = get("includeexercises=true&eventtype=*").content
    assert _validate(io.BytesIO(everything))
    origins = parse_origins(everything, "the reply")
    assert [each.exercise for each in origins] == [True, False, False, False, False]
    assert [each.withdrawn for each in origins] == [False, True, False, False, False]

    header, *lines = get("format=text&minmag=8.6").text.splitlines()
    (row,) = (dict(zip(header.split("|"), line.split("|"), strict=True)) for line in lines)
    assert (row["#EventID"], row["Magnitude"], row["Depth/km"]) == ("tohoku", "9.0", "29.0")
    assert (get("minmag=10").status_code, get("minmag=10&nodata=404").status_code) == (204, 404)
    for query in ("minmag=nan", "lat=91", "limit=0", "orderby=size", "colour=red", "start=soon"):
        reply = get(query)
        assert (reply.status_code, reply.text[:9]) == (400, "Error 400"), query
    assert validated(stocked.http.get("/v1/events/false/cap").content)["msgType"] == "Cancel"
