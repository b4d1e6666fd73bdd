"""The page against the running demo: simulator, caster, workers, analyst and API."""

import contextlib
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.support.service import free_port

SIZES = {"wide": {"width": 1600, "height": 900}, "narrow": {"width": 390, "height": 844}}


@contextlib.contextmanager
def running_demo(port, folder, quake_after_s):
    options = ["--port", port, "--data-dir", folder, "--quake-after", quake_after_s, "--json"]
    command = [sys.executable, "-m", "groundshift", "demo", *map(str, options)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as demo:
        try:
            yield json.loads(demo.stdout.readline())
        finally:
            demo.terminate()


def look_at(visit, name, folder):
    for size, viewport in reversed(SIZES.items()):
        visit.page.set_viewport_size(viewport)
        visit.page.locator("main").evaluate("main => main.scrollTo(0, 0)")
        visit.page.wait_for_timeout(500)
        visit.page.screenshot(path=folder / f"{name}-{size}.png")
        assert not visit.overflows(), (name, size)


@pytest.mark.timeout(600)
def test_stations_traces_and_the_earthquake_appear_and_a_restart_is_survived(visit, tmp_path):
    screenshots = Path(os.environ.get("GROUNDSHIFT_SCREENSHOTS", tmp_path))
    port, folder = free_port(), tmp_path / "demo"
    with running_demo(port, folder, 15) as demo:
        page = visit.open(demo["url"], "stations")
        expect(page.locator("tbody .state.ok")).to_have_count(demo["stations"])
        look_at(visit, "stations", screenshots)

        page.locator("tbody a").first.click()
        station = page.url.partition("#/")[2]
        visit.wait_for_trace(demo["origin_time"])
        expect(page.locator(".sky .used").nth(5)).to_be_visible()

        page.locator(".alarm").click()
        event = page.url.partition("#/")[2]
        tenths = "|".join(f"{demo['magnitude'] + step / 10:.1f}" for step in range(-2, 3))
        expect(page.locator("h1")).to_have_text(re.compile(f"^M(w|pgd) ({tenths}) "))
        expect(page.locator(".heatmaplayer image")).to_be_visible()
        expect(page.locator(".chart.tall .trace").nth(9)).to_be_attached()
        with page.expect_download() as saving:
            page.get_by_role("button", name="Slip (FSP)").click()
        assert "FINITE-SOURCE RUPTURE MODEL" in saving.value.path().read_text()

        card = page.locator(".forecast")
        expect(card).to_contain_text("not an official warning", timeout=120_000)
        expect(card.locator("tbody tr")).to_have_count(5)
        expect(card.locator(".chart .trace").first).to_be_attached()
        card.screenshot(path=screenshots / "forecast.png")
        with page.expect_download() as saving:
            page.get_by_role("button", name="Tsunami source (netCDF)").click()
        assert saving.value.path().read_bytes().startswith(b"CDF")

        for name, view in {
            "event": event,
            "events": "events",
            "map": "",
            "station": station,
        }.items():
            visit.open(demo["url"], view)
            look_at(visit, name, screenshots)
        assert visit.errors == []

    expect(page.locator("#stale")).to_contain_text("Not live")
    with running_demo(port, folder, 3) as demo:
        visit.wait_for_trace(demo["origin_time"])
        expect(page.locator("#link")).not_to_have_text(re.compile("Offline|Connecting|Stale"))
        page.close()
    visit.forgive("net::ERR_", "status of 50")
