"""The page in Chromium, against the real API. The tests stand in for the workers."""

import msgspec
from playwright.sync_api import expect

from groundshift.quake.event import EventDetail, StationReading, Waveform
from groundshift.store.event_files import DETAIL
from groundshift.store.status import NetworkStatus
from tests.service.api.harness import READ, TOKENS, at, event

MARKUP = "<img src=x onerror=alert(1)>"


def test_a_station_view_fills_the_gap_after_a_restart(api, visit):
    api.report_analyst()
    api.publish(range(10))
    page = visit.open(api.url, "stations/AIRA")
    expect(page.locator("#link")).to_have_text("Live")
    api.publish(range(10, 15))
    visit.wait_for_trace(at(14))

    api.stop()
    expect(page.locator("#stale")).to_contain_text("Not live")
    api.publish(range(15, 30))
    api.run(api.events.publish(event(magnitude=7.4, magnitude_type="Mpgd")))
    api.start()
    visit.wait_for_trace(at(29))
    assert visit.east_trace() == [at(second).removesuffix("Z") for second in range(30)]
    expect(page.locator(".alarm")).to_contain_text("Mpgd 7.4")

    api.publish([40, 41])
    visit.wait_for_trace(at(41))
    assert visit.east_trace()[-3] is None  # no line is drawn across a true gap
    visit.forgive("net::ERR_", "status of 50")


def test_a_station_view_says_who_corrects_it_or_why_no_one_does(api, visit):
    api.report(["AIRA"], network=NetworkStatus(references=("0550", MARKUP), left=("MOVED",)))
    api.report(["0550"], network=NetworkStatus(reason="its neighbours are moving"))
    page = visit.open(api.url, "stations/AIRA")
    expect(page.locator(".facts")).to_contain_text(f"Corrected by0550, {MARKUP}Set asideMOVED")
    page.locator(".facts").get_by_role("link", name="0550").click()
    expect(page.locator(".facts")).to_contain_text("No one: its neighbours are moving")


def test_silence_is_shown_and_old_displacements_are_not(api, visit):
    page = visit.open(api.url, "stations")
    row = page.get_by_role("row").filter(has_text="0550")
    while "1.12 m" not in row.inner_text():
        api.publish([0])
        page.wait_for_timeout(200)
    expect(page.locator("#stale")).to_contain_text("no station is sending data")
    expect(row).not_to_contain_text("1.12 m")
    api.publish([30])
    expect(page.locator("#stale")).to_be_hidden()


def test_a_token_is_asked_for_and_serves_the_feed_and_downloads(start_api, visit):
    api = start_api(api={"tokens": TOKENS})
    api.publish(range(3))
    page = visit.open(api.url, "stations/AIRA")
    page.get_by_label("Token", exact=True).fill("not-the-token")
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_contain_text("not accepted")
    page.get_by_label("Token", exact=True).fill(READ)
    page.keyboard.press("Enter")
    expect(page.locator("#link")).not_to_have_text(["Connecting"])
    api.publish([3])
    visit.wait_for_trace(at(3))
    with page.expect_download() as saving:
        page.get_by_role("button", name="CSV").click()
    assert len(saving.value.path().read_text().splitlines()) == 5
    assert not any(READ in url for url in visit.requests)
    visit.forgive("401")


def test_1300_stations_are_searched_sorted_and_opened_by_keyboard(start_api, visit):
    names = [f"S{number}" for number in range(1300)]
    api = start_api(stations=names)
    api.report(["S777"], state="down", reason="the caster refused the password")
    page = visit.open(api.url)
    expect(page.locator("aside")).to_contain_text("1,300 stations")
    expect(page.locator("aside")).to_contain_text("the caster refused the password")

    page.get_by_role("link", name="Stations", exact=True).press("Enter")
    first = page.locator("tbody a").first
    page.get_by_role("button", name="Station").press("Enter")
    expect(first).to_have_text("S1299")
    page.get_by_role("button", name="State").press("Enter")
    expect(first).to_have_text("S777")
    page.get_by_role("searchbox").fill("s12")
    page.reload()
    expect(page.locator("main")).to_contain_text("111 of 1,300 match")

    page.get_by_role("searchbox").fill("password")
    first.focus()
    api.report(["S777"], state="down", reason="still the wrong password")
    expect(page.locator("tbody")).to_contain_text("still")
    page.keyboard.press("Enter")  # the link has kept its focus
    expect(page.locator(".notice")).to_have_text("Still the wrong password")


def test_a_station_on_the_map_is_found_by_the_pointer_after_a_move_by_keyboard(start_api, visit):
    page = visit.open(start_api(stations=["AIRA"]).url)
    expect(page.locator("aside")).to_contain_text("1 station")
    canvas = page.get_by_role("application")
    box = canvas.bounding_box()
    spot = {"x": box["width"] / 2 + 60, "y": box["height"] / 2}
    canvas.hover()
    expect(page.locator(".tip")).to_have_text("AIRA: OK")
    canvas.press("ArrowLeft")
    canvas.click(position=spot)
    expect(page.locator("h1")).to_have_text("AIRA")


def test_markup_in_names_and_reasons_stays_text(api, visit):
    api.report(state="down", reason=MARKUP, source=f"ntrip://caster/{MARKUP}", antenna=MARKUP)
    reading = StationReading(station=MARKUP, longitude=142, latitude=38, distance_km=40)
    parts = dict.fromkeys(("east_m", "north_m", "up_m"), (0.0, 1.0))
    waveform = Waveform(station=MARKUP, distance_km=40, start_s=0, interval_s=1, **parts)
    detail = EventDetail(event=event(), stations=(reading,), waveforms=(waveform,))
    api.run(api.events.publish(detail.event))
    api.run(api.events.put_product("quake1", DETAIL, msgspec.json.encode(detail)))

    for view in ("", "stations", "stations/AIRA", f"stations/{MARKUP}", "events/quake1"):
        page = visit.open(api.url, view)
        expect(page.locator("main")).to_contain_text(MARKUP)
        expect(page.locator("main img")).to_have_count(0)
    expect(page.locator(".chart.tall .scatterlayer .trace")).to_have_count(1)
