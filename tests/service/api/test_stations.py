import csv
import io

import numpy as np
import obspy
import pytest
from prometheus_client.parser import text_string_to_metric_families

from groundshift.api.routes import displacement
from groundshift.engine.solutions import Flag, Method
from groundshift.store import keys
from groundshift.store.samples import COLUMNS
from groundshift.store.status import ProcessStatus, StreamStatus
from tests.service.api.harness import WORKER, at, east_m
from tests.support.service import wait_for

NEW = {"id": "NEW1", "url": "ntrip://user:s3cret@127.0.0.1:2101/NEW1"}
CASTERS = {"allowed_casters": ["127.0.0.1:2101"]}


def series(api, station="AIRA", **parameters):
    return api.http.get(f"/v1/stations/{station}/displacement", params=parameters)


def times(reply):
    return [sample["time"] for sample in reply.json()["samples"]]


def test_every_configured_station_is_listed_with_its_reason(api):
    api.report(["AIRA"], state="down", reason="caster refused the password")
    api.run(api.redis.hdel(keys.STATUSES, "STR1"))
    reply = api.http.get("/v1/stations")
    assert [(s["id"], s["state"], s["reason"]) for s in reply.json()["stations"]] == [
        ("0550", "ok", None),
        ("AIRA", "down", "caster refused the password"),
        ("STR1", "down", "no worker has taken this station on yet"),
    ]
    assert "hunter2" not in reply.text
    assert api.http.get("/v1/stations/STR1").json()["sky"] == []
    assert api.http.get("/v1/stations/NONE").json() == {"detail": "there is no station 'NONE'"}


def test_ranges_and_methods(api):
    api.publish(range(700))
    api.publish([3], method=Method.PPP, primary=False)
    assert times(series(api)) == [at(second) for second in range(99, 700)]
    assert times(series(api, start=at(2), end="2026-05-22 14:30:04")) == [at(2), at(3), at(4)]
    assert times(series(api, end=at(1))) == [at(0), at(1)]
    assert times(series(api, start="1970-01-01", method="ppp")) == [at(3)]
    assert times(series(api, start=at(800))) == []
    assert series(api, "NONE").status_code == 404


def test_bad_queries_are_explained(api):
    for parameters, cause in (
        ({"start": "yesterday"}, "start: 'yesterday' is not a time"),
        ({"start": at(2), "end": at(1)}, "the end lies before the start"),
        ({"method": "rtk"}, "method: use one of tpp, variometric, ppp"),
        ({"method": "ppp"}, "method: ppp is not among the configuration's methods"),
        ({"format": "xls"}, "format: Input should be"),
    ):
        reply = series(api, **parameters)
        assert reply.status_code == 422
        assert reply.json()["detail"].startswith(cause)


def test_too_long_a_range_is_refused_and_not_cut(api, monkeypatch):
    monkeypatch.setattr(displacement, "MAX_SAMPLES", 2500)
    api.publish(range(2501), ["AIRA"])
    assert times(series(api, start=at(1))) == [at(second) for second in range(1, 2501)]
    assert series(api, start=at(0)).status_code == 413


def test_csv_and_miniseed_hold_the_values_of_json(api):
    api.publish(range(5))
    api.publish([5], flags=Flag.POOR_FIT)
    api.publish(range(6, 9))
    samples = series(api, "0550").json()["samples"]
    reply = series(api, "0550", format="csv")
    assert reply.headers["content-disposition"].endswith("0550.csv")
    rows = list(csv.DictReader(io.StringIO(reply.text)))
    assert tuple(rows[0]) == COLUMNS
    assert [float(row["up_m"]) for row in rows] == [sample["up_m"] for sample in samples]
    assert (rows[0]["station"], rows[0]["north_m_s"]) == ("0550", "")

    stream = obspy.read(io.BytesIO(series(api, "0550", format="mseed").content))
    before, after = stream.select(id="XX.0550.00.LYN")
    assert (before.stats.starttime, after.stats.starttime) == (at(0), at(6))
    good = [sample["north_m"] for sample in samples if sample["quality"] == "good"]
    assert np.r_[before.data, after.data] / 1e6 == pytest.approx(good, abs=1e-9)
    assert series(api, start=at(50), format="mseed").status_code == 204


def test_older_ranges_come_from_the_archive(api):
    api.archive([-86400, *range(20)], ["AIRA"])
    api.archive([0], ["GONE"])
    api.publish(range(15, 30))
    reply = series(api, start="2000-01-01")
    wanted = [-86400, *range(30)]
    assert times(reply) == [at(second) for second in wanted]
    assert [s["east_m"] for s in reply.json()["samples"]] == [east_m(0, s) for s in wanted]
    assert times(series(api, "GONE", start=at(0))) == [at(0)]


def test_stations_are_added_changed_and_removed(start_api):
    api = start_api(api=CASTERS)
    added = api.http.post("/v1/stations", json=NEW)
    assert (added.status_code, added.json()["id"]) == (201, "NEW1")
    assert "s3cret" not in added.text
    assert api.http.post("/v1/stations", json=NEW).status_code == 409
    assert api.http.put("/v1/stations/NEW1", json={"url": NEW["url"] + "X"}).status_code == 200
    assert api.http.put("/v1/stations/OTHER", json=NEW).status_code == 422
    assert api.http.delete("/v1/stations/AIRA").status_code == 204
    assert api.http.delete("/v1/stations/AIRA").status_code == 404
    listed = api.http.get("/v1/stations").json()["stations"]
    assert [station["id"] for station in listed] == ["0550", "NEW1", "STR1"]


def test_a_bad_station_is_refused_with_a_reason_and_without_its_password(start_api):
    api = start_api(api=CASTERS)
    for change, status, cause in (
        ({"id": "<img src=x onerror=alert(1)>"}, 422, "letters, digits"),
        ({"id": "=1+1"}, 422, "letters, digits"),
        ({"id": "../../etc"}, 422, "letters, digits"),
        ({"position": [1, 2, 3]}, 422, "position"),
        ({"url": "ntrip://user:s3cret@127.0.0.1:2102/A"}, 403, "api.allowed_casters"),
        ({"url": "ntrip://127.0.0.1:2101:s3cret@caster.invalid/A"}, 403, "api.allowed_casters"),
    ):
        reply = api.http.post("/v1/stations", json=NEW | change)
        assert (reply.status_code, reply.headers["content-type"]) == (status, "application/json")
        assert cause in reply.json()["detail"]
        assert "s3cret" not in reply.text
    for body in (b"", b"[]", b"\xff", b"[" * 100_000, b'{"id": "\\ud800"}'):
        assert api.http.post("/v1/stations", content=body).status_code == 422
    assert len(api.http.get("/v1/stations").json()["stations"]) == 3


def test_readiness_waits_for_the_workers(start_api):
    api = start_api(workers=1)
    api.report(process=ProcessStatus(id=WORKER, role="worker", ready=False))
    wait_for(lambda: api.http.get("/readyz").json() == {"detail": "0 of 1 workers are ready"})
    api.report()
    assert api.http.get("/readyz").status_code == 200


def test_metrics(api):
    stream = StreamStatus(name='S"1', kind="corrections", source="", connected=True, age_s=4.0)
    worker = ProcessStatus(
        id=WORKER, role="worker", streams=(stream,), counts={"samples_published": 9}
    )
    api.report(["AIRA"], worker, state="waiting", latency_s=0.25, errors={"crc": 2, "other": 1})
    values = {
        (sample.name.removeprefix("groundshift_"), *sorted(sample.labels.values())): sample.value
        for family in text_string_to_metric_families(api.http.get("/metrics").text)
        for sample in family.samples
    }
    expected = {
        ("redis_up",): 1,
        ("stations", "ok"): 2,
        ("stations", "down"): 0,
        ("station_up", "AIRA"): 0,
        ("station_latency_seconds", "AIRA"): 0.25,
        ("station_errors_total", "AIRA"): 3,
        ("processes", "analyst", "true"): 0,
        ("processes", "true", "worker"): 1,
        ("process_samples_published_total", "worker", WORKER): 9,
        ("stream_age_seconds", 'S"1', "corrections"): 4,
    }
    assert values.items() >= expected.items()
    assert ("station_latency_seconds", "STR1") not in values
