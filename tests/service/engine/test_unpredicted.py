from groundshift.engine.products.ephemerides import EphemerisStore, choose_ephemeris
from groundshift_streams.gnss.timescales import SECOND_NS
from groundshift_streams.rtcm.framing import split_frames
from groundshift_streams.rtcm.messages import decode_message, message_type
from tests.streams.rtcm.recordings import recording


def test_a_receiver_that_marks_every_fnav_set_unpredicted_does_not_cost_galileo():
    """A real NovAtel sends accuracy index 255 in each 1045, beside sound 1046."""
    data, reference_ns = recording("receivers/novatel")
    payloads = [each for each in split_frames(data) if message_type(each) in (1045, 1046)]
    sets = [decode_message(payload, reference_ns) for payload in payloads]
    assert [each.healthy for each in sets] == [message_type(each) == 1046 for each in payloads]
    store = EphemerisStore()
    for each in sets:
        store.add(each, "NOVATEL", trusted=False)
    for each in sets:
        terms, count = store.terms[each.satellite], store.counts[each.satellite]
        assert choose_ephemeris(terms, count, each.toe_ns + 600 * SECOND_NS, -1) >= 0
