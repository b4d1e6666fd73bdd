import gzip

import numpy as np
import pytest

from groundshift.engine.engine import Engine
from groundshift.engine.setup import EngineSettings, StationSetup
from groundshift.pipeline.pipeline import Pipeline
from groundshift_streams.gnss.timescales import parse_utc
from groundshift_streams.rtcm.framing import split_frames
from groundshift_streams.rtcm.messages import message_type
from tests.streams.rtcm.support import framed, get_bits, set_bits
from tests.support.data import POSITIONS_M, data_path

BEFORE_SIGNAL_MASK = 136


@pytest.mark.parametrize(
    ("name", "message", "sent", "usual", "unknown"),
    [("qzss_signal_3", 1114, 3, 2, 4), ("beidou_signal_26", 1124, 26, 25, 28)],
)
def test_l1cb_and_the_b2b_pilot_serve_as_their_siblings_do(name, message, sent, usual, unknown):
    payloads = split_frames(gzip.decompress(data_path(f"faults/str2_{name}.rtcm3.gz").read_bytes()))

    def displacements_m(number):
        def renumbered(payload):
            if message_type(payload) != message or not get_bits(
                payload, BEFORE_SIGNAL_MASK + sent, 1
            ):
                return payload
            cleared = set_bits(payload, BEFORE_SIGNAL_MASK + sent, 1, 0)
            return set_bits(cleared, BEFORE_SIGNAL_MASK + number, 1, 1)

        pipeline = Pipeline(Engine(EngineSettings()))
        setup = StationSetup("STR2", POSITIONS_M["STR2"])
        handle = pipeline.add_station(setup, parse_utc("2018-07-14T23:50:00Z"))
        return pipeline.feed([(handle, framed(map(renumbered, payloads)))])["displacement_m"].copy()

    found_m = displacements_m(sent)
    assert len(found_m) > 100
    assert np.array_equal(found_m, displacements_m(usual))
    assert not np.array_equal(found_m, displacements_m(unknown))
