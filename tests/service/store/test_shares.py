"""The stream of shares, against a real server."""

import numpy as np

from groundshift.engine.network.board import Share
from groundshift.store import keys
from groundshift.store.shares import SHARES_KEPT_S, ShareReader, Shares, post_shares
from tests.support.service import RedisServer, with_redis


def some_shares(*names):
    data = np.random.default_rng(len(names)).bytes(len(names) * Share.dtype.itemsize)
    return Shares(names, np.frombuffer(data, Share.dtype))


def test_only_sound_entries_of_another_worker_of_this_release_are_heard(tmp_path):
    batches = [some_shares("0550", "Ōsaka\n"), some_shares("A")]

    async def check(redis):
        own, other = ShareReader(redis, "one"), ShareReader(redis, "two")
        await own.start(), await other.start()
        await post_shares(redis, "one", batches)
        assert await own.read(0) == []
        ((_, entry),) = await redis.xrange(keys.SHARES)
        for change in (
            {b"layout": b"another release"},
            {b"records": entry[b"records"][:-1]},
            {b"records": entry[b"records"][::-1]},
            {b"names": b"\xc1"},
        ):
            await redis.xadd(keys.SHARES, entry | change)
        await redis.xadd(keys.SHARES, {"": ""})
        await post_shares(redis, "one", [Shares(["A", "B"], some_shares("A").records)])
        await post_shares(redis, "one", [Shares([7], some_shares("A").records)])
        (heard,) = await other.read(0)
        assert heard.names == ["0550", "Ōsaka\n", "A"]
        assert heard.records.tobytes() == b"".join(each.records.tobytes() for each in batches)
        assert other.ignored == 7

    with RedisServer(tmp_path) as server:
        with_redis(server.url, check)


def test_the_stream_stays_short_and_goes_with_its_last_writer(tmp_path):
    async def check(redis):
        for number in range(1, 200):
            await redis.xadd(keys.SHARES, {"records": bytes(5000)}, f"{number}-0")
        await post_shares(redis, "one", [some_shares("A")])
        assert await redis.xlen(keys.SHARES) <= 2
        assert 0 < await redis.ttl(keys.SHARES) <= SHARES_KEPT_S

    with RedisServer(tmp_path) as server:
        with_redis(server.url, check)
