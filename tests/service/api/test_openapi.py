import os

import schemathesis
from hypothesis import HealthCheck, given, settings
from playwright.sync_api import sync_playwright
from schemathesis.generation import GenerationMode
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from groundshift.store import keys
from tests.service.api.harness import ADMIN, PATIENCE_S, TOKENS, WORKER, at, bearer, event
from tests.support.data import program

EXAMPLES = int(os.environ.get("GROUNDSHIFT_API_EXAMPLES", "8"))
CHECKS = [
    schemathesis.checks.not_a_server_error,
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
]


def exercise(api, operation, mode):
    # With no worker, 503 is the right answer there. Any other 5xx still fails as undocumented.
    checks = CHECKS[1:] if operation.path == "/v1/health" else CHECKS

    @settings(max_examples=EXAMPLES, suppress_health_check=list(HealthCheck))
    @given(operation.as_strategy(generation_mode=mode))
    def run(case):
        if "security" in operation.definition.raw:
            assert case.call(headers=bearer("wrong")).status_code in (400, 401)
        case.call_and_validate(headers=bearer(ADMIN), checks=checks)
        # A random id is seldom known, and would keep the rest of the route from being tried.
        if operation.method.lower() == "get" and "id" in (case.path_parameters or {}):
            case.path_parameters["id"] = "AIRA" if "stations" in operation.path else "quake1"
            case.query = {key: value for key, value in case.query.items() if key != "anchor"}
            case.call_and_validate(headers=bearer(ADMIN), checks=CHECKS)

    run()


def test_generated_requests_meet_no_server_error_and_no_open_door(start_api, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    api = start_api(api={"tokens": TOKENS})
    api.publish(range(3))
    api.run(api.events.publish(event(origin_time=at(0))))
    api.run(api.redis.delete(keys.PROCESS + WORKER))
    schema = schemathesis.openapi.from_url(f"{api.url}/openapi.json")
    schema.validate()
    operations = [result.ok() for result in schema.get_all_operations()]
    assert len(operations) > 20
    for operation in operations:
        exercise(api, operation, GenerationMode.POSITIVE)
        if operation.body or "limit" in str(operation.definition.raw):
            exercise(api, operation, GenerationMode.NEGATIVE)


def test_the_docs_page_works_without_the_internet(api):
    chromium = program("chromium")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        requested, errors = [], []
        page.on("request", lambda request: requested.append(request.url))
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.goto(f"{api.url}/docs")
        page.wait_for_selector('[data-path="/v1/stations"]', timeout=PATIENCE_S * 1000)
    assert [url for url in requested if not url.startswith((api.url, "data:"))] == []
    assert errors == []
