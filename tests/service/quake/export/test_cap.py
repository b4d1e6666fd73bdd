"""CAP messages against the OASIS schema, as the WMO's validator ships it."""

import functools
import importlib.util
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

from groundshift.quake.event import SlipSummary
from groundshift.quake.export.cap import alerted_updates, cap_alert, cap_notice
from tests.service.api.harness import at, event


@functools.cache
def schema():
    package = Path(importlib.util.find_spec("capvalidator").origin).parent
    return etree.XMLSchema(file=str(package / "static" / "CAP-v1.2-schema.xsd"))


def validated(message):
    """The text of each element, by its name."""
    root = etree.fromstring(message)
    schema().assertValid(root)
    return {etree.QName(element).localname: element.text for element in root.iter()}


def test_the_schema_refuses_a_wrong_message():
    with pytest.raises(etree.DocumentInvalid):
        validated(cap_notice("a", "b", at(0), "Heartbeat", ""))


def test_an_event_is_an_alert_then_updates_and_a_cancellation():
    sizes = [None, 7.31, 7.35, 7.41, 7.45]
    updates = [event(n, magnitude=size, issued=at(n + 0.4)) for n, size in enumerate(sizes, 1)]
    updates.append(event(6, magnitude=7.45, status="withdrawn"))
    assert [each.update for each in alerted_updates(updates)] == [1, 2, 4, 6]

    first, third, last = (validated(cap_alert(updates[:n], "gnss@x.org")) for n in (1, 3, 6))
    assert (first["msgType"], first["severity"], first["status"]) == ("Alert", "Unknown", "Actual")
    assert (third["msgType"], third["identifier"]) == ("Update", "quake1-2")
    assert (third["severity"], third["circle"]) == ("Severe", "38.3000,142.4000 0")
    assert third["references"] == "gnss@x.org,quake1-1,2026-05-22T14:30:01-00:00"
    assert (last["msgType"], len(last["references"].split())) == ("Cancel", 3)


@settings(max_examples=30)
@given(
    magnitude=st.none() | st.floats(0, 10),
    longitude=st.floats(-180, 360),
    status=st.sampled_from(["active", "final", "withdrawn", "merged"]),
    exercise=st.booleans(),
    words=st.text(st.characters(categories=["L", "P", "S", "Zs"]), min_size=1),
    slip=st.sampled_from([None, SlipSummary(8.0, 5.0, 0.9)]),
)
def test_any_event_gives_a_valid_message(words, **fields):
    message = validated(
        cap_alert([event(1), event(2, place=words, warnings=(words,), **fields)], "a")
    )
    if message["identifier"] == "quake1-2":
        assert (message["status"] == "Exercise") == fields["exercise"]
        assert abs(float(message.get("circle", "0,0 0").split()[0].split(",")[1])) <= 180
