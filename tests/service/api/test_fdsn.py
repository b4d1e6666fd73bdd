import io
import warnings

import pytest
from obspy import UTCDateTime
from obspy.clients.fdsn import Client
from obspy.clients.fdsn.header import FDSNException, FDSNNoDataException
from obspy.io.stationxml.core import validate_stationxml

from groundshift.engine.solutions import Method
from tests.service.api.harness import READ, TOKENS, at, bearer, receive_samples

WINDOW = UTCDateTime(at(2)), UTCDateTime(at(30))


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def obspy_client(api):
    with warnings.catch_warnings(action="error", category=UserWarning):
        return Client(api.url)


def test_obspy_removes_the_gain_and_gets_the_feeds_values(api):
    api.publish(range(40))
    with api.feed(f"stations=STR1&since={at(1)}") as feed:
        samples = receive_samples(feed, 38)[:29]
    client = obspy_client(api)
    inventory = client.get_stations(level="response")
    stream = client.get_waveforms("XX", "STR?", "*", "LYE,LYZ", *WINDOW)
    assert [trace.id for trace in stream] == ["XX.STR1.00.LYE", "XX.STR1.00.LYZ"]
    plain = {"output": "DISP", "taper": False, "zero_mean": False, "water_level": None}
    deconvolved = stream.copy().remove_response(inventory, **plain)
    stream.remove_sensitivity(inventory)
    for trace, other, field in zip(stream, deconvolved, ("east_m", "up_m"), strict=True):
        values_m = [sample[field] for sample in samples]
        assert trace.stats.starttime == samples[0]["time"]
        assert trace.data == pytest.approx(values_m, abs=1e-9)
        assert other.data[5:] - other.data[:-5] == pytest.approx(
            trace.data[5:] - trace.data[:-5], abs=1e-6
        )
    assert inventory.get_channel_metadata("XX.STR1.00.LYZ", WINDOW[0]) == {
        **{"latitude": 31.5, "longitude": 132.0, "elevation": 300.25, "local_depth": 0},
        **{"azimuth": 0, "dip": -90},
    }


def test_every_level_is_valid_stationxml_and_text(api):
    client = obspy_client(api)
    for level in ("network", "station", "channel", "response"):
        content = api.http.get("/fdsnws/station/1/query", params={"level": level}).content
        assert validate_stationxml(io.BytesIO(content)) == (True, ())
        if level != "response":
            as_text = client.get_stations(level=level, format="text").get_contents()
            for part, names in client.get_stations(level=level).get_contents().items():
                assert [x.split()[0] for x in as_text[part]] == [x.split()[0] for x in names]


def test_stations_are_selected_by_code_and_place(api):
    api.publish([0], ["AIRA"], method=Method.VARIOMETRIC)
    client = obspy_client(api)

    def codes(**query):
        return [station.code for station in client.get_stations(**query)[0]]

    assert codes(station="A*,0550") == ["0550", "AIRA"]
    assert codes(location="10") == ["AIRA"]
    assert codes(minlongitude=131.5, maxlongitude=-170) == ["STR1"]
    assert codes(latitude=31.5, longitude=130, minradius=0.5, maxradius=1) == ["0550"]
    bulk = client.get_stations_bulk([("XX", "STR1", "00", "LYN", *WINDOW)], level="channel")
    assert bulk.get_contents()["channels"] == ["XX.STR1.00.LYN"]
    with pytest.raises(FDSNNoDataException):
        codes(network="IU")


def test_bulk_waveforms_with_a_token_and_configured_codes(start_api):
    naming = {"network": "GS", "locations": {"tpp": ""}}
    api = start_api(api={"tokens": TOKENS}, seedlink=naming, stations=["AIRA00JPN0"])
    api.publish(range(40))
    api.publish(range(40), method=Method.PPP, primary=False)
    client = obspy_client(api)
    bulk = [("GS", "AIRA", "", "LYE", *WINDOW), ("GS", "*", "20", "LY1", *WINDOW)]
    with pytest.raises(FDSNException, match=r"(?i)auth"):
        client.get_waveforms_bulk(bulk)
    client.request_headers.update(bearer(READ))
    stream = client.get_waveforms_bulk(bulk)
    assert [(each.id, len(each)) for each in stream] == [
        ("GS.AIRA..LYE", 29),
        ("GS.AIRA.20.LY1", 29),
    ]


def test_refusals_have_the_fdsn_form(api):
    window = f"start={at(0)}&end={at(9)}"
    for query, status, cause in (
        ("sta=AIRA", 400, "starttime and endtime are needed"),
        (f"{window}&colour=red", 400, "'colour' is no parameter"),
        (f"{window}&sta=<img>", 400, "station: use letters"),
        (f"{window}&nodata=404", 404, "no data"),
        ("start=2000-01-01&end=2026-01-01", 413, "station-days"),
    ):
        reply = api.http.get(f"/fdsnws/dataselect/1/query?{query}")
        assert reply.text.startswith(f"Error {status}: ")
        assert (reply.status_code, cause in reply.text) == (status, True)
    assert api.http.get(f"/fdsnws/dataselect/1/query?{window}").status_code == 204
