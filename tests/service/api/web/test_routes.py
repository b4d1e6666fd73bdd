import re

import pytest

from tests.service.api.harness import TOKENS


def test_the_page_needs_no_token_and_may_load_only_its_own_scripts(start_api):
    api = start_api(api={"tokens": TOKENS})
    page = api.http.get("/")
    assert page.headers["content-security-policy"].startswith("default-src 'self';")
    for name in [*re.findall(r'"(static/[^"]+)"', page.text), "static/plotly.min.js"]:
        reply = api.http.get(f"/{name}")
        assert (reply.status_code, reply.headers["content-encoding"]) == (200, "gzip")
        again = api.http.get(f"/{name}", headers={"if-none-match": reply.headers["etag"]})
        assert again.status_code == 304


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/static/%2e%2e/routes.py", 404),
        ("/static/map", 404),
        ("/static/coast?west=10&south=0&east=5&north=1", 422),
        ("/static/coast?west=0&south=0&east=9999&north=1", 422),
    ],
)
def test_other_files_and_senseless_boxes_are_refused(api, path, status):
    assert api.http.get(path).status_code == status
