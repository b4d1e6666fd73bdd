"""Nicoya 2012 as an exercise, with a real browser at the desk."""

import io
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import obspy
import psutil
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright
from typer.testing import CliRunner

from groundshift.cli.main import build_app
from groundshift_streams.gnss.timescales import SECOND_NS, parse_utc
from tests.service.roles.analyst.stand_ins import web_server
from tests.support.data import data_path, program
from tests.support.service import http_client, is_alive, wait_for

ORIGIN_TIME = "2012-09-05T14:42:07.8Z"


def nicoya():
    folder = data_path("quakes/nicoya2012")
    return [str(folder / "displacement.csv.gz"), "--stations", str(folder / "stations.csv")]


def run(*words):
    return CliRunner().invoke(build_app(list(words)), list(words), env={"COLUMNS": "120"})


def check_replies(http, event):
    def get(path):
        reply = http.get(path)
        assert (reply.status_code, reply.headers["groundshift-exercise"]) == (200, "true"), path
        return reply

    files = f"/v1/events/{event['id']}/files"
    assert get(f"/v1/events/{event['id']}/detail").json()["event"]["exercise"]
    assert "<status>Exercise</status>" in get(f"/v1/events/{event['id']}/cap").text
    assert "EXERCISE" in get("/fdsnws/event/1/query?format=text").text
    assert "EXERCISE" in get(f"{files}/event.xml").text
    assert "EXERCISE" in get(f"{files}/slip.fsp").text
    assert get(f"{files}/slip.geojson").json()["exercise"]
    assert get(f"{files}/offsets.csv").text.endswith(",true\n")
    figure = Image.open(io.BytesIO(get(f"{files}/magnitude.png").content))
    assert "EXERCISE" in figure.info["Warning"]

    forecast = get(f"/v1/events/{event['id']}/forecast").json()
    assert forecast["notice"].startswith("EXERCISE")
    assert 0.005 < max(forecast["levels_m"]["offshore"]) < 1
    assert get(f"{files}/sea_level.csv").text.endswith(",true\n")
    assert b"EXERCISE" in get(f"{files}/source.nc").content
    assert "EXERCISE" in get(f"{files}/source.tt3").text

    series = "/v1/stations/CABA/displacement"
    assert all("exercise" in each["flags"] for each in get(series).json()["samples"])
    traces = obspy.read(io.BytesIO(get(f"{series}?format=mseed").content))
    assert {trace.stats.location for trace in traces} == {"EX"}
    assert get("/v1/stations/CABA").json()["state"] == "ok"
    assert run("status", str(http.base_url)).output.startswith("EXERCISE")


def check_page(url, analyst, folder):
    """Gives the seconds from a frozen analyst to the page's saying so."""
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program("chromium")).new_page()
        page.set_viewport_size({"width": 1440, "height": 900})
        page.set_default_timeout(60_000)
        page.goto(url)
        page.locator(".ringing.exercise .alarm").click()
        expect(page.locator("#drill")).to_contain_text("EXERCISE")
        page.locator(".event .badge.exercise").wait_for()
        page.locator(".chart.tall .trace").first.wait_for(state="attached")
        page.screenshot(path=Path(os.environ.get("GROUNDSHIFT_SCREENSHOTS", folder)) / "drill.png")
        analyst.suspend()
        try:
            stopped_s = time.monotonic()
            page.locator("#problems").get_by_text("No analyst is running").wait_for()
            return time.monotonic() - stopped_s
        finally:
            analyst.resume()


def test_a_drill_is_sized_as_the_earthquake_was_and_all_of_it_is_marked(tmp_path, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    posts = []

    def receiver(path, headers, body):
        posts.append((headers["Groundshift-Exercise"], json.loads(body)))
        return 200, b""

    with web_server(receiver) as webhook:
        command = [sys.executable, "-m", "groundshift", "drill", *nicoya(), "--port", "0", "--json"]
        command += ["--start", "2012-09-05T14:43:10Z", "--webhook", webhook]
        command += ["--relief", data_path("sea/etopo1_6min.nc"), "--points", tmp_path / "sea.csv"]
        (tmp_path / "sea.csv").write_text("point,longitude,latitude\noffshore,-86.3,9.2\n")
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as drill:
            try:
                started = json.loads(drill.stdout.readline() or pytest.fail(drill.stderr.read()))
                (event,) = wait_for(lambda: [e for _, e in posts[-1:] if e["forecast"]], 200)
                with http_client(base_url=started["url"]) as http:
                    check_replies(http, event)
                family = psutil.Process(drill.pid).children(recursive=True)
                # Only the analyst has children, for its inversions and forecasts.
                (analyst,) = (each for each in family if each.children())
                shown_s = check_page(started["url"], analyst, tmp_path)
                print(f"a frozen analyst showed on the page after {shown_s:.1f} s")
            finally:
                drill.send_signal(signal.SIGTERM)
            log = drill.stderr.read().decode()
    assert (drill.returncode, "Traceback" in log) == (0, False), log
    assert f"EXERCISE {event['id']}" in log
    wait_for(lambda: not any(map(is_alive, family)))

    assert all(header == "true" and update["exercise"] for header, update in posts)
    assert len({update["id"] for _, update in posts}) == 1
    assert event["magnitude"] == pytest.approx(7.6, abs=0.35)
    assert event["place"].endswith("Costa Rica")
    late_ns = parse_utc(event["origin_time"]) - parse_utc(ORIGIN_TIME)
    assert late_ns / SECOND_NS == pytest.approx(started["shift_s"], abs=10)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--start", "2013-01-01"), "--start is outside the displacements"),
        (("--webhook", "example.org"), "--webhook must be an http"),
        (("--origin", ORIGIN_TIME, "10.1", "-85.3", "35"), "swapped"),
        (("--points", "."), "--points needs --relief"),
        (("--data-dir", "."), "holds files that are no drill's"),
    ],
)
def test_a_mistake_is_named_before_anything_starts(options, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "state.bin").write_text("a real service's")
    assert cause in str(run("drill", *nicoya(), *options).exception)
    assert [path.name for path in tmp_path.iterdir()] == ["state.bin"]
