import asyncio

import pytest

from groundshift.api.fanout import MAX_WAIT_S, Dropped, Selection, Subscriber, Tick
from groundshift.store.samples import encode_samples
from groundshift_streams.gnss.timescales import format_utc
from tests.service.api.harness import at, batch


def taken(subscriber):
    parts, _ = asyncio.run(subscriber.take())
    return [(p.tick.stations[r], format_utc(p.tick.times_ns[r])) for p in parts for r in p.rows]


def test_a_sample_is_serialised_once_for_any_number_of_clients():
    names = [f"S{index}" for index in range(100)]
    tick, encoded = Tick(batch(names, [0])), []

    def counting(rows, names):
        encoded.append(len(rows))
        return encode_samples(rows, names)

    for first in range(80):
        rows = tick.select(Selection(frozenset(names[first : first + 20])))
        assert tick.encode(rows, counting) == encode_samples(tick.batch.rows[rows], names)
    assert encoded == [20, 80]


def test_a_client_that_falls_behind_gets_the_rest_of_its_epoch_before_the_drop():
    subscriber = Subscriber(Selection())
    subscriber.offer(Tick(batch(["A"], [5])), 0.0)
    assert taken(subscriber) == [("A", at(5))]
    subscriber.offer(Tick(batch(["B"], [5, 6, 7, 8])), 1.0)
    subscriber.offer(Tick(batch(["A"], [6])), 1.0 + MAX_WAIT_S)
    assert subscriber.dropped_for is None
    subscriber.offer(Tick(batch(["A"], [7])), 1.1 + MAX_WAIT_S)
    assert taken(subscriber) == [("B", at(5))]
    with pytest.raises(Dropped) as dropped:
        taken(subscriber)
    assert format_utc(dropped.value.resume_ns) == at(5)


def test_a_misdated_station_does_not_move_the_point_of_resuming_past_the_others():
    subscriber = Subscriber(Selection())
    subscriber.offer(Tick(batch(["WRONG"], [9000])), 0.0)
    taken(subscriber)
    subscriber.offer(Tick(batch(["A", "B"], [1, 2, 3])), 0.0)
    subscriber.drop("too slow")
    assert taken(subscriber) == [(name, at(second)) for second in (1, 2) for name in "AB"]
    with pytest.raises(Dropped) as dropped:
        taken(subscriber)
    assert format_utc(dropped.value.resume_ns) == at(2)
