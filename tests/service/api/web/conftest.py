import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.data import program

PATIENCE_MS = 120_000


@pytest.fixture(scope="module")
def browser():
    """For one module only: while Playwright runs, no other test can start an event loop."""
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"), timeout=PATIENCE_MS)


class Visit:
    """A browser tab that records whatever must never happen."""

    def __init__(self, context):
        self.page = context.new_page()
        self.page.set_default_timeout(PATIENCE_MS)
        self.url = None
        self.errors, self.requests = [], []
        self.page.on("console", lambda line: line.type == "error" and self.errors.append(line.text))
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("dialog", lambda dialog: self.errors.append(f"alert: {dialog.message}"))
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.on("websocket", lambda feed: self.requests.append(f"http{feed.url[2:]}"))

    def open(self, url, view=""):
        self.url = url.rstrip("/")
        self.page.goto(f"{self.url}/#/{view}")
        return self.page

    def forgive(self, *kinds):
        """The browser itself logs each refused request, which no script can prevent."""
        self.errors[:] = [text for text in self.errors if not any(kind in text for kind in kinds)]

    def east_trace(self):
        """The times in the station view's chart. None marks a gap."""
        return self.page.evaluate("document.querySelector('.chart').data?.[1].x ?? []")

    def wait_for_trace(self, time):
        reached = "time => document.querySelector('.chart')?.data?.[1].x.at(-1) >= time"
        while not self.page.evaluate(reached, time.removesuffix("Z")):
            self.page.wait_for_timeout(200)

    def overflows(self):
        return self.page.locator("main").evaluate("main => main.scrollWidth > main.clientWidth")


@pytest.fixture
def visit(browser):
    with browser.new_context(viewport={"width": 1440, "height": 900}) as context:
        tab = Visit(context)
        yield tab
        assert tab.errors == []
        assert [
            url for url in tab.requests if not url.removeprefix("blob:").startswith(tab.url)
        ] == []
