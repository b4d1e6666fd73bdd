"""An analyst that starts with an empty Redis takes the recent past from the archive."""

import msgspec
import numpy as np
import pytest

from groundshift.config.archive import archive_settings
from groundshift.config.schema import Config
from groundshift.engine.solutions import SOLUTION
from groundshift.quake.geometry import NetworkGeometry
from groundshift.quake.replay import replay
from groundshift.roles.analyst.analysis import to_analyst_samples
from groundshift.roles.analyst.recovery import Recovery
from groundshift.store.analyst_notes import Note
from groundshift.store.archive import ArchiveWriter
from groundshift.store.archive.recent import read_default_series
from groundshift.store.event_files import DETAIL, EventFiles
from groundshift.store.events import EventStore
from groundshift.store.samples import SampleBatch
from groundshift_streams.gnss.timescales import SECOND_NS
from tests.service.api.harness import at, batch, event
from tests.support.service import START_NS, publish, redis_server, solutions, with_redis
from tests.support.shaking import Ground

NAMES = ["A", "B", "C"]
NETWORK = NetworkGeometry({name: (142.0, 38.0 + index) for index, name in enumerate(NAMES)})


@pytest.fixture
def url(tmp_path):
    with redis_server(tmp_path) as url:
        yield url


def archived(tmp_path, seconds, *, filed=True):
    config = Config(data_dir=tmp_path)
    writer = ArchiveWriter(archive_settings(config))
    writer.add_samples(batch(NAMES, seconds).rows, NAMES)
    writer.close(8.0 if filed else 0.0)
    return config


def seconds_of(samples, name):
    rows = samples.rows[np.array(samples.names)[samples.rows["station"]] == name]
    return ((rows["time_ns"] - START_NS) // SECOND_NS).tolist()


@pytest.mark.parametrize("filed", [True, False], ids=["day files", "journal"])
def test_a_running_event_gets_each_sample_once_from_the_archive_and_redis(tmp_path, url, filed):
    config = archived(tmp_path, range(320), filed=filed)
    running = event(time=at(315), origin_time=at(300))

    async def work(redis):
        await publish(redis, batch(NAMES, [318, 319, 330, 331]).rows, NAMES)
        recovery = Recovery(redis, config)
        first = await recovery.with_past(batch(NAMES[::-1], [330]), NETWORK, [running])
        return first, await recovery.with_past(batch(NAMES, [331, 332]), NETWORK, [running])

    first, second = with_redis(url, work)
    for name in NAMES:
        assert seconds_of(first, name) == [*range(150, 320), 330, 331]
        assert seconds_of(second, name) == [332]


@pytest.mark.parametrize("running", [[], [event(time=at(-1e7), origin_time=at(-1e7))]])
def test_the_minutes_before_an_outage_are_known_after_it(tmp_path, url, running):
    config = archived(tmp_path, range(200))
    live = batch(NAMES, [1200])
    found = with_redis(url, lambda redis: Recovery(redis, config).with_past(live, NETWORK, running))
    assert seconds_of(found, "B") == [*range(200), 1200]


@pytest.mark.parametrize("time_s", [400, 19_900])
def test_any_time_is_found_in_a_long_day_file(tmp_path, time_s):
    writer = ArchiveWriter(archive_settings(Config(data_dir=tmp_path)))
    writer.add_samples(solutions(20_000), ["A"])
    writer.close()
    span_ns = (START_NS + second * SECOND_NS for second in (time_s, time_s + 50))
    rows = np.concatenate(list(read_default_series(tmp_path / "archive", ["A"], [0], *span_ns)))
    assert seconds_of(SampleBatch(["A"], rows), "A") == list(range(time_s, time_s + 51))


def test_a_note_of_version_1_opens_and_the_newer_sound_copy_wins(tmp_path, url):
    path = tmp_path / "analyst" / "deliveries.json"
    path.parent.mkdir()

    async def work(redis):
        stored = '{"version":1,"serial":7,"content":{"pager":{"gs1":3}}}'
        await redis.set("groundshift:v1:analyst:deliveries", stored)
        return await Note(redis, tmp_path, "deliveries", dict[str, dict[str, int]]).read()

    for on_disk, update in (("8", 4), ("6", 3), ("torn", 3)):
        path.write_text(f'{{"version":1,"serial":{on_disk},"content":{{"pager":{{"gs1":4}}}}}}')
        assert with_redis(url, work) == {"pager": {"gs1": update}}


def test_series_that_begin_anew_after_an_earthquake_are_not_a_second_one():
    ground = Ground.grid(6, 30, 560)
    ground.shake(60, 7.4, (3, 4))
    ground.moved_m[400:430] = np.nan
    ground.moved_m[430:] -= ground.moved_m[430].copy()  # the checkpoints were lost
    samples, again_ns = ground.samples(), START_NS + 430 * SECOND_NS
    rows = np.zeros(len(samples), SOLUTION)
    for name in ("time_ns", "station", "displacement_m", "velocity_m_s"):
        rows[name] = samples[name]
    rows["anchor_ns"] = np.where(rows["time_ns"] < again_ns, START_NS, again_ns)
    (only,) = replay(to_analyst_samples(rows), ground.places).events
    assert only.magnitude == pytest.approx(7.4, abs=0.2)


def test_an_archive_that_cannot_be_read_stops_nothing(tmp_path, url):
    (tmp_path / "archive" / "journal" / "0.journal").mkdir(parents=True)

    async def work(redis):
        recovery = Recovery(redis, Config(data_dir=tmp_path))
        return await recovery.with_past(batch(NAMES, [5]), NETWORK, []), recovery.problem

    found, problem = with_redis(url, work)
    assert seconds_of(found, "A") == [5]
    assert "archive cannot be read" in problem


def test_a_state_saved_before_a_crash_does_not_hide_a_later_withdrawal(tmp_path, url):
    updates = [event(1), event(2), event(3, status="withdrawn")]
    files = EventFiles(tmp_path / "events")
    files.append(updates)
    files.replace("quake1", DETAIL, msgspec.json.encode({"event": updates[-1]}))

    async def work(redis):
        store = EventStore(redis, tmp_path / "events")
        await store.put_product("quake1", DETAIL, msgspec.json.encode({"event": updates[0]}))
        await store.publish(updates[0])
        await store.catch_up_with_disk(await store.latest())
        return await store.updates("quake1"), (await store.detail("quake1")).event

    assert with_redis(url, work) == (updates, updates[-1])
