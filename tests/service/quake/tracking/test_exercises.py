"""A test origin is marked, and changes nothing about a real earthquake."""

import msgspec
import pytest

from groundshift.quake.analyst import Analyst
from groundshift.quake.origins import Origin, parse_origins
from groundshift_streams.errors import InputError
from tests.support.shaking import Ground, play

FIELDS = b'"origin_time": "2026-01-01T00:00:00Z", "longitude": 1, "latitude": 2'


@pytest.mark.parametrize("key", [b"exercise", b"test"])
def test_an_origin_can_be_marked(key):
    assert parse_origins(b'{%b, "%b": true}' % (FIELDS, key), "body")[0].exercise
    assert not parse_origins(b"{%b}" % FIELDS, "body")[0].exercise
    with pytest.raises(InputError, match="must be true or false"):
        parse_origins(b'{%b, "%b": "yes"}' % (FIELDS, key), "body")


def test_a_real_earthquake_during_a_test_is_published_as_without_it():
    ground = Ground.grid()
    ground.shake(100, 7.2)
    alone = play(Analyst(ground.places), ground.samples(), 0, 160)[-1]

    analyst = Analyst(ground.places)
    play(analyst, ground.samples(), 0, 95)
    analyst.add_origin(msgspec.structs.replace(ground.origin(94, magnitude=8.0), exercise=True))
    updates = play(analyst, ground.samples(), 95, 160)
    test, real = {update.id: update for update in updates}.values()
    assert (test.exercise, test.outside_magnitude, test.detected) == (True, 8.0, False)
    assert real == alone

    analyst.add_origin(Origin(id=real.id, withdrawn=True, exercise=True))
    analyst.add_origin(Origin(id=test.id, withdrawn=True))
    assert [(each.id, each.status) for each in analyst.updates()] == [(test.id, "withdrawn")]
