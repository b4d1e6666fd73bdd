import shutil
import stat
from pathlib import Path
from unittest import mock

import msgspec
import psutil
import pytest

from groundshift.store import embedded, keys, notices, roster, snapshot, upkeep
from groundshift.store.embedded import EmbeddedRedis
from groundshift_streams.errors import InputError
from tests.support.service import is_alive, redis_client, wait_for, with_redis

FORMAT_1 = Path(__file__).with_name("state-v1.bin")


@pytest.mark.parametrize("folder", ["data", "a long path/" * 12 + "%41"])
def test_only_its_owner_can_reach_it_and_nothing_is_left(tmp_path, folder):
    with EmbeddedRedis(tmp_path / folder) as server, redis_client(server.url) as client:
        socket = (tmp_path / folder / "redis.sock").resolve()
        process = psutil.Process(client.info()["process_id"])
        assert stat.S_IMODE(socket.stat().st_mode) == 0o600
        assert process.net_connections("inet") == []
    assert not is_alive(process)
    assert not socket.exists()
    (state,) = (tmp_path / folder).iterdir()
    assert stat.S_IMODE(state.stat().st_mode) == 0o600


def test_two_services_cannot_share_a_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(embedded, "_LOCK_WITHIN_S", 0.1)
    with EmbeddedRedis(tmp_path) as first, redis_client(first.url) as client:
        with pytest.raises(InputError, match="another groundshift"), EmbeddedRedis(tmp_path):
            pass
        assert client.ping()


def test_a_killed_server_comes_back_with_all_but_the_live_keys(tmp_path):
    with EmbeddedRedis(tmp_path) as server, redis_client(server.url) as client:
        client.mset({keys.CHECKPOINT + "A": "state", keys.SAVE_SOON: 1})
        client.expire(keys.CHECKPOINT + "A", 1000)
        server.tend()
        process = psutil.Process(client.info()["process_id"])
        process.kill()
        wait_for(lambda: server.tend() or not process.is_running())  # gone once `tend` has seen it
        assert client.keys() == [(keys.CHECKPOINT + "A").encode()]
        assert 900 < client.ttl(keys.CHECKPOINT + "A") <= 1000


def test_ephemerides_go_stale_while_the_service_is_off_but_checkpoints_stay(tmp_path):
    shutil.copy(FORMAT_1, tmp_path / "state.bin")
    with (
        mock.patch.object(snapshot, "_unix_ms", lambda: 2**50),
        EmbeddedRedis(tmp_path) as server,
        redis_client(server.url) as client,
    ):
        assert (client.exists(keys.EPHEMERIDES), client.exists(keys.CHECKPOINT + "0550")) == (0, 1)


@mock.patch.object(snapshot, "_unix_ms", lambda: 0)
def test_format_1_state_still_opens(tmp_path):
    async def read(redis):
        checkpoints = await upkeep.read_checkpoints(redis, ["0550"])
        return checkpoints, await roster.read_changes(redis), await notices.read_ephemerides(redis)

    shutil.copy(FORMAT_1, tmp_path / "state.bin")
    with EmbeddedRedis(tmp_path) as server:
        assert with_redis(server.url, read) == (
            [upkeep.Checkpoint(b"12345678", 10**18, b"engine state")],
            {"A": b'{"id":"A","url":"tcp://127.0.0.1:1"}', "B": roster.REMOVED},
            [(notices.SharedEphemeris("0550", True, b"payload"), 10**18)],
        )


@pytest.mark.parametrize("damage", [lambda b: b[:-9], lambda b: b[:-9] + bytes(9), lambda b: b""])
def test_damaged_state_is_set_aside(tmp_path, caplog, damage):
    (tmp_path / "state.bin").write_bytes(damage(FORMAT_1.read_bytes()))
    with EmbeddedRedis(tmp_path) as server, redis_client(server.url) as client:
        assert client.keys() == []
    assert "is damaged" in caplog.text
    assert (tmp_path / "state.damaged").exists()


def test_state_of_a_later_release_is_refused_and_kept(tmp_path):
    content = msgspec.msgpack.encode({"version": 2})
    (tmp_path / "state.bin").write_bytes(content)
    with pytest.raises(InputError, match="later release"), EmbeddedRedis(tmp_path):
        pass
    assert (tmp_path / "state.bin").read_bytes() == content


SHARED = (
    notices.Ephemerides("worker", 10**18, [notices.SharedEphemeris("0550", True, b"payload")]),
    notices.CorrectionFrames("worker", 10**18, "ssr", b"frames"),
)


def heard_at_start(folder):
    with EmbeddedRedis(folder) as server:
        return with_redis(server.url, lambda redis: notices.NoticeReader(redis).read(0))


def stop_with_corrections(folder):
    async def post(redis):
        for notice in (notices.Request("1", "A"), *SHARED, notices.Reassign()):
            await notices.post(redis, notice)

    with EmbeddedRedis(folder) as server:
        with_redis(server.url, post)


def test_corrections_and_their_ephemerides_outlast_restarts_until_they_are_stale(tmp_path):
    stop_with_corrections(tmp_path)
    stored = [msgspec.structs.replace(notice, sender=notices.STORED) for notice in SHARED]
    assert heard_at_start(tmp_path) == heard_at_start(tmp_path) == stored
    for clock_ms in (snapshot._unix_ms() + 100_000, 0):
        with mock.patch.object(snapshot, "_unix_ms", lambda now_ms=clock_ms: now_ms):
            assert heard_at_start(tmp_path) == []


@pytest.mark.parametrize("damage", [lambda b: b[:-30], lambda _: b"\x81\xa7version\x02"])
def test_corrections_that_cannot_be_read_cost_nothing_else(tmp_path, damage):
    stop_with_corrections(tmp_path)
    path = tmp_path / "corrections.bin"
    path.write_bytes(damage(path.read_bytes()))
    assert heard_at_start(tmp_path) == []


def test_format_1_corrections_still_open(tmp_path):
    shutil.copy(FORMAT_1.with_name("corrections-v1.bin"), tmp_path / "corrections.bin")
    saved_ms = snapshot._read(tmp_path / "corrections.bin").saved_unix_ms
    with (
        mock.patch.object(snapshot, "_unix_ms", lambda: saved_ms),
        EmbeddedRedis(tmp_path) as server,
        redis_client(server.url) as client,
    ):
        kept = [notices._decode_notice(fields[b""]) for _, fields in client.xrange(keys.NOTICES)]
    assert kept == [msgspec.structs.replace(notice, sender=notices.STORED) for notice in SHARED]
