import contextlib
import re
import socket

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException

from groundshift.api import connections, guard
from groundshift.api.access import Caller, Scope, refusal, seedlink_may_read
from groundshift.api.connections import open_sockets
from groundshift.config.schema import ApiConfig, Config
from groundshift.store import keys
from groundshift_streams.errors import InputError
from tests.service.api.harness import ADMIN, PATIENCE_S, READ, TOKENS, WORKER, bearer
from tests.support.service import wait_for

FAR = {"address": "192.0.2.7", "host": "gnss.example.org"}
EVERYWHERE = {"host": "0.0.0.0"}
PAGE = "https://page.example"
REBOUND = {"host": "evil.example:8000", "origin": "http://evil.example:8000"}
PUBLIC = {"/healthz", "/readyz"}


@pytest.mark.parametrize(
    ("settings", "caller", "reading", "writing"),
    [
        ({}, {}, 200, 200),
        ({}, {"host": "[::1]:8000", "address": "::1"}, 200, 200),
        ({}, {"host": "localhost:8000", "origin": "http://localhost:8000"}, 200, 200),
        ({}, {"origin": "http://127.0.0.1:3000"}, 403, 403),
        ({}, {"origin": "null"}, 403, 403),
        ({}, REBOUND, 403, 403),
        ({}, {"host": "localhost.evil.example"}, 403, 403),
        ({}, {"proxied": True}, 401, 401),
        ({"open_reading": True}, REBOUND, 403, 403),
        ({"allowed_origins": [PAGE + "/"]}, {"origin": PAGE}, 200, 200),
        ({"allowed_origins": [PAGE]}, {"origin": PAGE + ".evil.example"}, 403, 403),
        ({"allowed_origins": ["*"]}, {"origin": PAGE}, 200, 403),
        ({"allowed_hosts": [FAR["host"]]}, {"host": FAR["host"]}, 401, 401),
        ({"allowed_hosts": [FAR["host"]], "open_reading": True}, {"host": FAR["host"]}, 200, 401),
        ({"tokens": TOKENS}, {}, 401, 401),
        ({"tokens": TOKENS}, {"token": READ}, 200, 403),
        ({"tokens": TOKENS}, {"token": ADMIN}, 200, 200),
        ({"tokens": TOKENS}, {"token": ADMIN[:-1]}, 401, 401),
        ({"tokens": TOKENS}, {"token": "é"}, 401, 401),
        ({"tokens": TOKENS}, {"token": ADMIN, "origin": PAGE}, 403, 403),
        (EVERYWHERE | {"open_reading": True}, FAR, 200, 401),
        (EVERYWHERE | {"open_reading": True}, {}, 200, 401),
        (EVERYWHERE | {"open_reading": True}, FAR | {"host": "localhost"}, 200, 401),
        (EVERYWHERE | {"open_reading": True, "allowed_hosts": "a.example"}, FAR, 403, 403),
        (EVERYWHERE | {"tokens": TOKENS}, FAR, 401, 401),
        (EVERYWHERE | {"tokens": TOKENS}, FAR | {"token": ADMIN}, 200, 200),
    ],
)
def test_rules(settings, caller, reading, writing):
    who = Caller(**{"address": "127.0.0.1", "host": "127.0.0.1:8000"} | caller)
    refusals = [refusal(ApiConfig(**settings), who, need) for need in (Scope.READ, Scope.ADMIN)]
    assert [each.status if each else 200 for each in refusals] == [reading, writing]


def test_seedlink_clients_are_let_in_by_token_or_address():
    config = Config(
        api=EVERYWHERE | {"tokens": TOKENS}, seedlink={"allowed_addresses": ["192.0.2.0/28"]}
    )
    assert seedlink_may_read(config, "::ffff:192.0.2.7", None)
    assert seedlink_may_read(config, "192.0.2.77", READ)
    assert not seedlink_may_read(config, "192.0.2.77", None)


def test_every_described_route_is_closed_without_the_right_token(start_api):
    api = start_api(api={"tokens": TOKENS})
    api.run(api.redis.delete(keys.PROCESS + WORKER))  # nobody would answer for a station's sky
    checked = 0
    for template, operations in api.http.get("/openapi.json").json()["paths"].items():
        path = re.sub(r"{\w+}", "AIRA", template)
        for method, operation in operations.items():
            assert ("security" not in operation) == (path in PUBLIC)
            if path not in PUBLIC:
                checked += 1
                assert api.http.request(method, path).status_code == 401
                writes = method != "get" and not path.startswith("/fdsnws")
                status = api.http.request(method, path, headers=bearer(READ)).status_code
                assert (status in (401, 403)) == writes, (method, path)
    assert checked > 20
    for sneaky in (
        "/static/..%2Fv1/stations",
        "/docs/..%2Fmetrics",
        "/static/%2e%2e/%2e%2e/app.py",
    ):
        assert api.http.get(sneaky).status_code == 404


def test_the_feed_needs_a_token_and_ends_when_it_is_revoked(start_api, monkeypatch):
    monkeypatch.setattr(guard, "RECHECK_ACCESS_S", 0.05)
    api = start_api(api={"tokens": TOKENS})
    with pytest.raises(InvalidStatus, match="401"), api.feed():
        pass
    with api.feed(subprotocols=["groundshift", f"bearer.{ADMIN}"]) as browser:
        assert browser.subprotocol == "groundshift"
    with api.feed(additional_headers=bearer(READ)) as feed:
        api.configure(api={"tokens": TOKENS[1:]})
        with pytest.raises(ConnectionClosed, match=r"1008.*not known"):
            feed.recv(PATIENCE_S)


def test_foreign_pages_can_neither_write_nor_read_on_loopback(api):
    with pytest.raises(InvalidStatus, match="403"), api.feed(origin=PAGE):
        pass
    for headers in ({"origin": PAGE}, REBOUND):
        assert api.http.delete("/v1/stations/AIRA", headers=headers).status_code == 403
        reply = api.http.get("/v1/stations", headers=headers)
        assert reply.status_code == 403
        assert "access-control-allow-origin" not in reply.headers
    assert api.http.get("/v1/stations", headers={"x-forwarded-for": "192.0.2.7"}).status_code == 401

    api.configure(api={"allowed_origins": [PAGE]})
    with api.feed(origin=PAGE) as feed:
        api.publish([0])
        assert "AIRA" in feed.recv(PATIENCE_S)
    for method in ("OPTIONS", "GET"):
        reply = api.http.request(method, "/v1/stations", headers={"origin": PAGE})
        assert (reply.is_success, reply.headers["access-control-allow-origin"]) == (True, PAGE)


def raw_reply(api, request):
    with socket.create_connection(("127.0.0.1", api.port), PATIENCE_S) as connection:
        connection.sendall(request)
        return connection.recv(100)


def test_large_requests_are_refused(api):
    head = b"POST /v1/events HTTP/1.1\r\nhost: localhost\r\n"
    size = guard.MAX_BODY_BYTES + 1
    chunked = head + b"transfer-encoding: chunked\r\n\r\n%x\r\n" % size + b" " * size
    assert b" 413 " in raw_reply(api, chunked)
    assert b" 400 " in raw_reply(api, head + b"x: " + b"x" * connections.MAX_HEAD_BYTES)
    with api.feed() as feed, pytest.raises(ConnectionClosed, match="1009"):
        feed.send("x" * 5000)
        feed.recv(PATIENCE_S)


def test_connections_are_limited(start_api, monkeypatch):
    monkeypatch.setattr(connections, "_REFUSAL_TIMEOUT_S", PATIENCE_S)
    api = start_api(api={"max_connections": 2})
    with api.feed():
        with api.feed():
            assert "api.max_connections" in api.http.get("/healthz").json()["detail"]
        wait_for(lambda: b" 200 " in raw_reply(api, b"GET /healthz HTTP/1.0\r\n\r\n"))


def test_a_connection_that_asks_nothing_is_ended_but_a_quiet_feed_is_not(api, monkeypatch):
    monkeypatch.setattr(connections, "HEAD_TIMEOUT_S", 0.5)
    with contextlib.ExitStack() as stack:

        def open_feed():
            with contextlib.suppress(WebSocketException, OSError):  # the handshake came too late
                return stack.enter_context(api.feed())

        feed = wait_for(open_feed)
        assert raw_reply(api, b"GET /never-finished") == b""
        api.publish([0])
        assert "AIRA" in feed.recv(PATIENCE_S)


def test_a_port_in_use_is_named(api):
    with pytest.raises(InputError, match=rf"port {api.port} is in use; set seedlink\.port"):
        open_sockets(Config(api={"port": 0}, seedlink={"port": api.port}))
