import contextlib
import itertools
from datetime import datetime

import pytest

from groundshift.client import service_url, subscribe
from groundshift_streams.errors import InputError
from tests.service.api.harness import READ, TOKENS, at, east_m, event


def take(updates, count):
    return [(sample.station, sample.time) for sample in itertools.islice(updates, count)]


def test_a_restart_costs_no_sample_and_repeats_none_though_a_station_lags(api):
    api.publish(range(10), ["AIRA"])
    api.publish(range(3), ["STR1"])
    api.run(api.events.publish(event(5)))
    since = datetime.fromisoformat(at(0))
    with contextlib.closing(subscribe(api.url, stations=["AIRA", "STR1"], since=since)) as updates:
        assert len(set(take(updates, 11))) == 11
        assert next(updates) == event(5)
        api.stop()
        api.publish([10], ["AIRA"])
        api.publish([3, 4], ["STR1"])
        api.start()
        assert take(updates, 3) == [("STR1", at(3)), ("STR1", at(4)), ("AIRA", at(10))]
        api.publish([11], ["AIRA"])
        sample = next(updates)
        assert (sample.time, sample.east_m, sample.north_m_s) == (at(11), east_m(0, 11), None)


def test_refusals_are_raised_and_not_retried(start_api):
    api = start_api(api={"tokens": TOKENS})
    api.publish([1])
    with pytest.raises(InputError, match="a token is needed"):
        next(subscribe(api.url))
    with pytest.raises(InputError, match="method: use one of"):
        next(subscribe(api.url, token=READ, method="rtk"))
    with contextlib.closing(subscribe(api.url, token=READ, stations="0550", since=at(0))) as feed:
        assert take(feed, 1) == [("0550", at(1))]
    api.stop()
    with pytest.raises(ConnectionError, match="no service answers"):
        next(subscribe(api.url))
    api.start()


def test_urls_as_people_write_them():
    assert service_url("localhost:8000/") == "http://localhost:8000"
    assert service_url("wss://a.example/gnss/v1/feed") == "https://a.example/gnss"
    for bad in ("ftp://a.example", "http://", "a.example:port", "http://me:secret@a", "a/\x01"):
        with pytest.raises(InputError, match="write the service's URL like"):
            service_url(bad)
