import shutil
from pathlib import Path

import msgspec
import pytest

from groundshift.quake.event import Event
from groundshift.quake.origins import Origin
from groundshift.quake.slip.model import decode_model
from groundshift.store import events
from groundshift.store.event_files import UPDATES, EventFiles
from groundshift.store.events import EventStore
from groundshift_streams.gnss.timescales import parse_utc
from tests.support.service import redis_server, with_redis

VERSION_1 = Path(__file__).parent / "events-v1"


@pytest.fixture
def run(tmp_path):
    with redis_server(tmp_path) as url:
        yield lambda work: with_redis(
            url, lambda redis: work(EventStore(redis, tmp_path / "events"))
        )


def update(number, hour=5):
    time = f"2011-03-11T{hour:02d}:46:24Z"
    place = {"longitude": 142.4, "latitude": 38.3, "depth_km": 29, "stations": 3}
    return Event(id=f"gs{hour}", time=time, origin_time=time, update=number, **place)


def test_a_repeated_or_stale_update_is_not_stored_again(run):
    for number in (1, 2, 2, 1, 3):
        run(lambda store, number=number: store.publish(update(number)))
    assert run(lambda store: store.updates("gs5")) == [update(1), update(2), update(3)]


def test_old_events_leave_redis_and_are_read_from_disk(run, tmp_path, monkeypatch):
    monkeypatch.setattr(events, "KEPT_EVENTS", 2)
    for hour in range(1, 5):
        run(lambda store, hour=hour: store.publish(update(1, hour)))
        EventFiles(tmp_path / "events").append([update(1, hour)])
    assert [event.id for event in run(lambda store: store.recent())] == ["gs3", "gs4"]
    assert run(lambda store: store.updates("gs1")) == [update(1, 1)]
    found = run(lambda store: store.latest(end_ns=parse_utc("2011-03-11T04:00Z"), limit=2))
    assert [event.id for event in found] == ["gs3", "gs2"]


def test_a_line_torn_by_a_power_cut_costs_only_itself(tmp_path):
    files = EventFiles(tmp_path)
    files.append([update(1)])
    with (tmp_path / "gs5" / UPDATES).open("ab") as file:
        file.write(msgspec.json.encode(update(2))[:50])
    assert files.latest() == [update(1)]
    files.append([update(2), update(3), update(2)])  # the last as after a failed write
    assert files.updates("gs5") == [update(1), update(2), update(3)]
    assert files.latest() == [update(3)]


@pytest.mark.parametrize("name", ["../elsewhere/gs5", "", "\0", "x" * 5000])
def test_an_id_is_never_a_path(run, tmp_path, name):
    (tmp_path / "events").mkdir()
    EventFiles(tmp_path / "elsewhere").append([update(1)])
    assert run(lambda store: store.updates(name)) == []
    assert run(lambda store: store.detail(name)) is None


def test_origins_wait_until_they_are_dealt_with(run):
    origins = [Origin(id="a", mechanism=(195, 12, 79)), Origin(id="a", withdrawn=True)]
    run(lambda store: store.submit_origins(origins))
    waiting = run(lambda store: store.waiting_origins())
    assert list(waiting.values()) == origins
    run(lambda store: store.forget_origins(list(waiting)[:1]))
    assert list(run(lambda store: store.waiting_origins()).values()) == origins[1:]


def test_an_archive_of_version_1_opens(run, tmp_path):
    shutil.copytree(VERSION_1, tmp_path / "events")
    (event,) = run(lambda store: store.latest())
    assert (event.version, event.status, event.stations) == (1, "final", 9)
    assert run(lambda store: store.updates(event.id))[0].update == 1
    detail = run(lambda store: store.detail(event.id))
    assert (detail.event, len(detail.stations), len(detail.waveforms)) == (event, 9, 1)
    model = decode_model(run(lambda store: store.slip_model(event.id)))
    assert round(model.summary.magnitude, 2) == event.slip.magnitude
