"""A service that could miss an earthquake says so, and stays in its load balancer."""

import pytest

from groundshift.store.health import Condition, examine
from groundshift.store.status import ProcessStatus, StationStatus
from tests.service.api.harness import READ, TOKENS, bearer
from tests.support.service import wait_for

ROLES = [ProcessStatus(id="w", role="worker"), ProcessStatus(id="a", role="analyst")]


def test_every_route_shows_a_missing_analyst_and_the_probes_still_pass(start_api):
    api = start_api(api={"tokens": TOKENS})

    def get(path):
        return api.http.get(path, headers=bearer(READ))

    wait_for(lambda: get("/readyz").status_code == 200)
    api.report_analyst(active=False)  # a standby declares nothing
    assert (get("/v1/health").status_code, get("/v1/health?strict=false").status_code) == (503, 200)
    for path in ("/healthz", "/readyz", "/v1/health"):
        wait_for(lambda path=path: "no analyst" in get(path).json()["problems"][0])
    assert (get("/healthz").status_code, get("/readyz").json()["status"]) == (200, "ready")
    assert "\ngroundshift_healthy 0.0" in get("/metrics").text

    api.report_analyst()
    assert (get("/v1/health").status_code, get("/v1/health").json()["status"]) == (200, "ok")
    assert "\ngroundshift_healthy 1.0" in get("/metrics").text

    api.report_analyst(problems=("webhook pager fails: it does not answer in time",))
    assert "pager" in get("/v1/health").json()["problems"][0]
    assert api.http.get("/v1/health").status_code == 401
    public = api.http.get("/healthz")
    assert public.json()["problems"]
    assert "pager" not in public.text


@pytest.mark.parametrize(
    ("good", "stale", "status"),
    [(10, 0, "ok"), (1, 0, "ok"), (9, 1, "degraded"), (4, 6, "failing"), (2, 1, "failing")],
)
@pytest.mark.parametrize(
    "fault", [{"state": "down"}, {"state": "degraded"}, {"state": "ok", "latency_s": 60.0}]
)
def test_silent_suspect_and_late_stations_count_alike(good, stale, status, fault):
    stations = [StationStatus(id="A", state="ok")] * good + [StationStatus(id="B", **fault)] * stale
    assert Condition.of(examine(stations, ROLES)).status == status


def test_a_test_message_needs_a_webhook(api):
    reply = api.http.post("/v1/webhooks/test")
    assert (reply.status_code, "no webhook" in reply.text) == (409, True)
