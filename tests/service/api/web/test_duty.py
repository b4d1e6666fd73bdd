"""The alarm, the withdraw button and a blind service, in Chromium against the real API."""

import os
import re
import time
from pathlib import Path

from playwright.sync_api import expect

from groundshift_streams.gnss.timescales import format_utc, from_unix_ns
from tests.service.api.harness import ADMIN, READ, TOKENS, event
from tests.support.service import wait_for

# Notes each call and passes it on, as a test can neither hear nor see the desktop.
LISTEN = """
window.heard = { notifications: [], sirens: 0, loudness: 0 };
window.Notification = class extends Notification {
  static permission = "granted";
  constructor(title, options) {
    super(title, options);
    heard.notifications.push(`${title}: ${options.body}`);
  }
};
const { start, stop } = AudioBufferSourceNode.prototype;
AudioBufferSourceNode.prototype.start = function () {
  heard.sirens += this.loop;
  heard.loudness = this.buffer.getChannelData(0).reduce((a, b) => Math.max(a, b));
  heard.audio = () => this.context.state;
  start.call(this);
};
AudioBufferSourceNode.prototype.stop = function () {
  heard.sirens -= this.loop;
  stop.call(this);
};
"""


def publish(api, update, magnitude, **fields):
    now = format_utc(from_unix_ns(time.time_ns()))
    times = dict.fromkeys(("issued", "time", "origin_time", "declared_time"), now)
    sized = {"magnitude": magnitude, "magnitude_type": magnitude and "Mpgd"}
    api.run(api.events.publish(event(update, **times | sized | fields)))


def open_desk(api, visit, view="events"):
    api.report_analyst()
    visit.page.add_init_script(LISTEN)
    page = visit.open(api.url, view)
    expect(page.locator("#link")).to_have_text(re.compile("Live|Stale"))
    return page


def test_the_alarm_fires_survives_a_reload_and_is_acknowledged(api, visit, tmp_path):
    page = open_desk(api, visit)
    ringing = page.locator(".ringing")
    publish(api, 1, 5.9, place="near Sendai")
    expect(page.locator(".alarm")).to_contain_text("Mpgd 5.9")
    assert (ringing.count(), page.evaluate("heard.sirens")) == (0, 0)

    publish(api, 2, 7.1, place="near Sendai")
    expect(ringing).to_contain_text("Mpgd 7.1")
    (notification,) = page.evaluate("heard.notifications")
    assert notification.startswith("Earthquake Mpgd 7.1: near Sendai")
    expect(ringing.locator(".since")).to_have_text(re.compile("0:0[2-9] ago|0:[1-5]. ago"))
    page.screenshot(path=Path(os.environ.get("GROUNDSHIFT_SCREENSHOTS", tmp_path)) / "alarm.png")

    publish(api, 3, 5.5, status="final")  # neither its end nor a lower figure silences it
    page.reload()
    expect(ringing).to_contain_text("Mpgd 5.5")
    page.get_by_role("heading", name="Earthquakes").click()
    expect(page.locator("#alarm-settings")).to_have_text("Alarm from M 6.0")
    assert page.evaluate("[heard.sirens, heard.audio(), heard.loudness > 0.5]") == [
        1,
        "running",
        True,
    ]

    other_tab = page.context.new_page()
    other_tab.goto(page.url)
    other_tab.get_by_role("button", name="Acknowledge").click()
    other_tab.close()
    expect(ringing).to_have_count(0)
    assert page.evaluate("heard.sirens") == 0

    page.reload()
    publish(api, 4, 7.4)
    expect(page.locator(".alarm")).to_contain_text("Mpgd 7.4")
    assert ringing.count() == 0
    publish(api, 5, 7.7)
    expect(ringing).to_contain_text("Mpgd 7.7")


def test_the_largest_comes_first_an_exercise_last_and_the_magnitude_can_be_chosen(api, visit):
    page = open_desk(api, visit)
    page.locator("#alarm-settings").click()
    page.get_by_label("Ring from magnitude").select_option("7.5")
    page.get_by_role("button", name="Close").click()
    page.reload()
    publish(api, 1, None, id="test", exercise=True, outside_magnitude=9.0)
    publish(api, 1, 8.1, id="large")
    publish(api, 1, 6.4, id="small")
    order = [re.compile(text) for text in ("8.1", "6.4", "EXERCISE.*9.0")]
    expect(page.locator(".alarm")).to_contain_text(order)
    expect(page.locator("tbody strong")).to_contain_text(order)
    expect(page.locator(".ringing")).to_contain_text([order[0], order[2]])
    assert page.title().startswith("Earthquake Mpgd 8.1")


def test_an_event_is_withdrawn_only_after_a_question_and_with_an_admin_token(start_api, visit):
    api = start_api(api={"tokens": TOKENS, "open_reading": True})
    publish(api, 1, 5.0, warnings=("12 of the nearest stations are silent",))
    page = open_desk(api, visit, "events/quake1")
    expect(page.locator(".notice")).to_have_text("12 of the nearest stations are silent.")
    page.get_by_role("button", name="Withdraw", exact=True).click()
    page.keyboard.press("Enter")  # keeps it
    page.get_by_role("button", name="Withdraw", exact=True).click()
    for token, cause in ((None, "a token is needed"), (READ, "may only read")):
        if token:
            page.get_by_label("Admin token").fill(token)
        page.get_by_role("button", name="Yes, withdraw it").click()
        expect(page.locator(".refusal")).to_contain_text(cause)
    assert api.run(api.events.waiting_origins()) == {}

    page.get_by_label("Admin token").fill(ADMIN)
    page.get_by_role("button", name="Yes, withdraw it").click()
    (origin,) = wait_for(lambda: api.run(api.events.waiting_origins())).values()
    assert (origin.id, origin.withdrawn) == ("quake1", True)
    expect(page.locator(".notice").first).to_contain_text("waits for the analyst")
    publish(api, 2, 5.0, status="withdrawn")
    expect(page.locator(".notice")).to_have_text(["This event was withdrawn."])
    assert ADMIN not in page.evaluate("JSON.stringify([localStorage, sessionStorage])")
    visit.forgive("401", "403")


def test_a_failing_webhook_and_a_lost_analyst_show_on_the_page(api, visit):
    page = open_desk(api, visit)
    expect(page.locator("#problems")).to_be_hidden()
    api.report_analyst(problems=("webhook pager fails: it answers with status 500",))
    expect(page.locator("#problems")).to_have_text(re.compile("^Webhook pager fails"))
    api.report_analyst(life_s=1)
    expect(page.locator("#problems")).to_contain_text("No analyst is running")
    api.publish([0])
    expect(page.locator("#link")).to_have_text("Fault")
