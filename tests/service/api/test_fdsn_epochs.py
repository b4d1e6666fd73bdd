"""Stations' history and the optional parameters, as ObsPy's client sees them."""

import io
import warnings

import pytest
from obspy import UTCDateTime
from obspy.clients.fdsn import Client
from obspy.clients.fdsn.header import FDSNNoDataException
from obspy.io.stationxml.core import validate_stationxml

from groundshift.engine.solutions import Flag
from groundshift.roles.analyst.history import HistoryKeeper
from groundshift.roles.analyst.problems import Problems
from groundshift.store.station_history import FILE_NAME
from groundshift.store.status import Installation, read_statuses
from groundshift_streams.gnss.stations import StationEquipment
from groundshift_streams.rtcm.encode import encode_station
from tests.service.api.harness import at
from tests.service.api.test_fdsn import obspy_client
from tests.support.on_air import OnAir, scenario_of
from tests.support.service import FeedClient, running_service, wait_for

OLD, NEW = "TRM59800.00     SCIS", "LEIAR25|<b>\x01\nLEIT"
DAY_S = 86_400


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def when(second):
    return UTCDateTime(at(second))


def keep_history(api):
    keeper = HistoryKeeper(api.config, api.redis, Problems())
    api.run(keeper.note(api.run(read_statuses(api.redis))))


@pytest.fixture
def changed(api):
    """AIRA, archived since three days ago, got another antenna and rate at second 20."""
    api.archive([-3 * DAY_S, -2 * DAY_S, 5], ["AIRA"])
    api.publish(range(20, 30), ["AIRA"])
    fitted = Installation(receiver="ALLOY", firmware="6.10", interval_s=1.0, methods=("tpp", "ppp"))
    api.report(antenna=OLD, installation=fitted, last_sample=at(5))
    keep_history(api)
    fitted = Installation(antenna_serial="9", interval_s=0.1, configured_antenna_height_m=0.25)
    news = {"installation": fitted, "installation_since": at(20), "last_sample": at(29)}
    api.report(["AIRA"], antenna=NEW, height_m=301.0, position_source="configured", **news)
    return api


def test_each_time_has_its_own_epoch(changed):
    client = obspy_client(changed)
    before_it_is_kept = client.get_stations(station="AIRA", level="response")
    keep_history(changed)
    inventory = client.get_stations(station="AIRA", level="response")
    assert inventory[0] == before_it_is_kept[0]
    first, second = inventory[0]
    assert (first.start_date, first.end_date) == (UTCDateTime("2026-05-19"), when(19.999))
    assert (second.start_date, second.end_date) == (when(20), None)
    assert (first[0].sensor.model, first[0].data_logger.description) == (
        OLD,
        "ALLOY, firmware 6.10",
    )
    assert second[0].sensor.model == NEW.replace("\x01", "\ufffd")
    assert second.equipments[0].description == "0.25 m above the marker"
    assert {(each.location_code, each.code[0]) for each in first} == {("00", "L"), ("20", "L")}
    assert {(each.location_code, each.code[0]) for each in second} == {("00", "B")}
    assert inventory.get_coordinates("XX.AIRA.00.LYZ", when(19))["elevation"] == 300.25
    assert inventory.get_coordinates("XX.AIRA.00.BYZ", when(20))["elevation"] == 301.0

    as_text = client.get_stations(station="AIRA", channel="?YZ", level="channel", format="text")
    assert [(c.code, c.end_date) for s in as_text[0] for c in s if c.location_code == "00"] == [
        ("LYZ", when(19.999)),
        ("BYZ", None),
    ]
    query = "/fdsnws/station/1/query?level=response&includeavailability=true"
    assert validate_stationxml(io.BytesIO(changed.http.get(query).content)) == (True, ())


def test_the_querys_times_and_the_stored_samples_select_epochs(changed):
    keep_history(changed)
    client = obspy_client(changed)

    def heights(**query):
        try:
            with warnings.catch_warnings(action="error", category=UserWarning):
                inventory = client.get_stations(station="AIRA", **query)
        except FDSNNoDataException:
            return []
        return [int(station.elevation) for station in inventory[0]]

    for query, expected in (
        ({"endtime": UTCDateTime("2026-05-18")}, []),
        ({"endtime": when(19)}, [300]),
        ({"starttime": when(19), "endtime": when(20)}, [300, 301]),
        ({"starttime": when(20), "endtime": UTCDateTime(2599, 12, 31)}, [301]),
        ({"starttime": UTCDateTime(1800, 1, 1)}, [300, 301]),
        ({"startbefore": when(20)}, [300]),
        ({"startafter": when(19)}, [301]),
        ({"startafter": when(20)}, []),
        ({"endbefore": UTCDateTime(2599, 12, 31)}, [300]),
        ({"endafter": when(20)}, [301]),
        ({"updatedafter": UTCDateTime() - 3600}, [300, 301]),
        ({"updatedafter": UTCDateTime() + 3600}, []),
        ({"matchtimeseries": True, "starttime": when(0)}, [300, 301]),
        ({"matchtimeseries": True, "starttime": when(6)}, [301]),
        ({"matchtimeseries": True, "location": "20"}, []),
        ({"includerestricted": False}, [300, 301]),
    ):
        assert heights(**query) == expected, query
    bulk = [("XX", "AIRA", "*", "*", when(25), when(26)), ("XX", "STR1", "*", "*", *[when(0)] * 2)]
    assert [(s.code, s.end_date) for s in client.get_stations_bulk(bulk)[0]] == [
        ("AIRA", None),
        ("STR1", None),
    ]
    inventory = client.get_stations(
        station="AIRA", location="00", channel="?YZ", level="channel", includeavailability=True
    )
    extents = [station[0].data_availability for station in inventory[0]]
    assert [(each.start, each.end) for each in extents] == [
        (when(-3 * DAY_S), when(5)),
        (when(20), when(29)),
    ]


def test_segments_are_chosen_by_length(api, monkeypatch):
    monkeypatch.setattr("groundshift.api.fdsn.dataselect.MAX_SAMPLES", 11)  # across parts
    api.publish([*range(3), *range(5, 20)], ["AIRA"])
    api.publish([20], ["AIRA"], flags=Flag.POOR_FIT)
    api.publish(range(21, 30), ["AIRA"])
    client = obspy_client(api)

    def segments(**query):
        stream = client.get_waveforms("XX", "AIRA", "00", "LYE", when(0), when(40), **query)
        return [(each.stats.starttime - when(0), len(each)) for each in stream]

    assert segments() == [(0, 3), (5, 15), (21, 9)]
    assert segments(minimumlength=8) == [(5, 15), (21, 9)]
    assert segments(longestonly=True) == [(5, 15)]
    with pytest.raises(FDSNNoDataException):
        segments(minimumlength=15, longestonly=True)
    reply = api.http.get(f"/fdsnws/dataselect/1/query?start={at(0)}&end={at(9)}&minimumlength=x")
    assert (reply.status_code, "give seconds" in reply.text) == (400, True)


def test_obspy_cannot_rotate_errors_into_motion(api):
    api.publish(range(10))
    client = obspy_client(api)
    inventory = client.get_stations(level="response")
    stream = client.get_waveforms("XX", "STR1", "00", "LY?", when(0), when(9))
    stream.remove_sensitivity(inventory)
    motion = stream.select(component="[ENZ]").copy()
    assert motion.copy().rotate("->ZNE", inventory=inventory).sort() == motion.sort()
    for traces in (stream, stream.select(component="[123]"), stream.select(component="[Z12]")):
        with pytest.raises(TypeError):
            traces.copy().rotate("->ZNE", inventory=inventory)
    turned = stream.copy().rotate("NE->RT", back_azimuth=180.0)
    assert turned.select(component="R")[0].data == pytest.approx(motion[1].data)
    assert turned.select(component="1")[0].data == pytest.approx(0.004)
    as_text = client.get_stations(level="channel", format="text")
    for each in (inventory, as_text):
        oriented = {c.code for c in each[0][0] if c.azimuth is not None or c.dip is not None}
        assert oriented == {"LYE", "LYN", "LYZ"}
    assert {c.code for c in inventory[0][0] if "HEALTH" in c.types} == {"LY1", "LY2", "LY3"}


def test_a_changed_antenna_in_the_whole_service_and_after_its_restart(tmp_path):
    def announce(antenna):
        air.publish("A", encode_station(StationEquipment(antenna, "1", "ALLOY", "6.10", "77")))

    def kept():
        path = tmp_path / "data" / FILE_NAME
        return path.read_text() if path.exists() else ""

    with OnAir(scenario_of(["A"])) as air:
        with running_service(tmp_path, air.config()) as service, FeedClient(service) as feed:
            air.wait_for_listeners()
            announce(OLD)
            air.play_in_step(10, feed)
            wait_for(lambda: OLD in kept())
            announce("LEIAR25.R4      LEIT")
            air.play_until(lambda: "LEIAR25" in kept(), speed=5)
        (tmp_path / "data" / "state.bin").unlink()  # Redis starts empty
        with running_service(tmp_path, air.config()) as service:
            inventory = Client(service.url).get_stations(channel="LYZ", level="channel")
    assert len(inventory[0]) == 2
    first = UTCDateTime(feed.samples["A"][0]["time"]) - air.seconds(feed.samples["A"])[0]
    assert [
        [station[0].sensor.model for station in inventory.select(time=first + second)[0]]
        for second in (0, 9, 10, 3600)
    ] == [[OLD]] * 2 + [["LEIAR25.R4      LEIT"]] * 2
