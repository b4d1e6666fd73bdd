"""The poll against stand-ins that take parameters as SeisComP's and the USGS's services do."""

import asyncio
import contextlib
from urllib.parse import parse_qsl, urlsplit

import pytest

from groundshift.quake.origins import Origin
from groundshift.roles.analyst.event_service import EventService
from groundshift.roles.analyst.web import web_client
from groundshift.store.events import EventStore
from groundshift_streams.errors import InputError
from tests.service.roles.analyst.stand_ins import running_analyst, send, web_server
from tests.service.roles.analyst.test_role import event_when
from tests.support.service import RedisServer, wait_for, with_redis
from tests.support.shaking import START_NS, Ground

STANDARD = {"starttime", "endtime", "minmagnitude"}
PLANE = "".join(
    f"<{name}><value>{value}</value></{name}>"
    for name, value in {"strike": 195, "dip": 12, "rake": 79}.items()
)
MECHANISM = (
    f'<focalMechanism publicID="smi:x/m"><nodalPlanes preferredPlane="1"><nodalPlane1>{PLANE}'
    "</nodalPlane1></nodalPlanes></focalMechanism>"
)
QUAKEML = """<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2"
xmlns:q="http://quakeml.org/xmlns/quakeml/1.2"><eventParameters publicID="smi:x/all">
<event publicID="smi:x/1">
<origin publicID="smi:x/o"><time><value>2026-05-22T14:30:30Z</value></time>
<longitude><value>140</value></longitude><latitude><value>36</value></latitude></origin>
<magnitude publicID="smi:x/s"><mag><value>{}</value></mag></magnitude>{}</event>
</eventParameters></q:quakeml>"""


class Agency:
    """It refuses a parameter that it does not know, and heeds the least magnitude."""

    def __init__(self, for_mechanisms=None, others=()):
        self.magnitude, self.queries = 5.6, []
        self._for_mechanisms, self._known = for_mechanisms, {*STANDARD, for_mechanisms, *others}

    def __call__(self, path, headers, body):
        query = dict(parse_qsl(urlsplit(path).query))
        self.queries.append(query)
        if query.keys() - self._known:
            return 400, b"unknown parameter"
        if self.magnitude is None or self.magnitude < float(query.get("minmagnitude", 0)):
            return 204, b""
        mechanism = MECHANISM if self._for_mechanisms in query else ""
        return 200, QUAKEML.format(self.magnitude, mechanism).encode()

    def wait_for_polls(self, count):
        known = len(self.queries)
        wait_for(lambda: len(self.queries) > known + 2 * count)


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")


def ask(url, times=1):
    async def main():
        async with web_client() as client:
            service = EventService(client, url)
            return [await service.origins(START_NS, START_NS + 10**12, 5.5) for _ in range(times)]

    return asyncio.run(main())[-1]


@pytest.mark.parametrize(
    ("agency", "mechanism"),
    [
        (Agency("includefocalmechanism", ["includeallorigins"]), (195, 12, 79)),
        (Agency("includeallorigins"), (195, 12, 79)),
        (Agency(), None),
    ],
    ids=["SeisComP", "USGS", "neither"],
)
def test_mechanisms_are_asked_for_in_the_way_that_the_service_knows(agency, mechanism):
    with web_server(agency) as url:
        (origin,) = ask(url, times=2)
    assert origin.mechanism == mechanism
    assert agency.queries[-1] == agency.queries[-2]  # the second poll needs no new search


def test_a_redirect_is_followed_without_the_password_and_not_for_ever():
    heard = []

    def moved(path, headers, body):
        heard.append(headers["Authorization"])
        return Agency()(path, headers, body)

    with web_server(moved) as new, web_server(lambda path, *_: (301, b"", new + path)) as old:
        assert len(ask(old.replace("//", "//me:hush@"))) == 1
    assert set(heard) == {None}
    with web_server(lambda path, *_: (302, b"", path)) as url, pytest.raises(InputError, match="5"):
        ask(url)


def test_a_smaller_magnitude_is_a_revision_and_a_restart_forgets_nothing(tmp_path):
    agency = Agency()
    with RedisServer(tmp_path) as redis, web_server(agency) as url:

        @contextlib.contextmanager
        def polling():
            settings = f'fdsn_url = "{url}"\nfdsn_interval_s = 0.1\n'
            with running_analyst(tmp_path, redis.url, settings):
                yield

        def newest():
            return with_redis(redis.url, lambda client: EventStore(client).latest())[0]

        send(redis.url, Ground.grid(3, 30, 60), 0, 40)
        with polling():
            event = event_when(redis, lambda event: event.outside_magnitude == 5.6)
            agency.magnitude = 5.4
            event_when(redis, lambda event: event.outside_magnitude == 5.4)
            agency.wait_for_polls(5)
            assert newest().status == "active"
            agency.magnitude = 5.6  # listed again, so a new analyst could take it for news
            event_when(redis, lambda event: event.outside_magnitude == 5.6)
            withdrawal = [Origin(id=event.id, withdrawn=True)]
            with_redis(redis.url, lambda client: EventStore(client).submit_origins(withdrawal))
            event_when(redis, lambda event: event.status == "withdrawn")
        with polling():
            agency.wait_for_polls(10)
            assert (newest().id, newest().status) == (event.id, "withdrawn")
