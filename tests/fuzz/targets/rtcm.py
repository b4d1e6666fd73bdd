"""RTCM with valid CRCs: framing, observations, every other message, and the timeline."""

import contextlib
import io
import re

import numpy as np

from groundshift_streams.errors import InputError
from groundshift_streams.gnss.satellites import SATELLITE_COUNT, SYSTEM_SIZE
from groundshift_streams.gnss.signals import frequency_hz
from groundshift_streams.rtcm.framing import frame, split_frames
from groundshift_streams.rtcm.messages import decode_message, message_type
from groundshift_streams.rtcm.timeline import infer_reference_ns, timed_chunks
from tests.streams.rtcm.support import START_NS, decode_all, framed, messages_at
from tests.support.data import data_path

_HEADER = re.compile(rb"\xd3[\0-\3].", re.DOTALL)


def with_valid_crcs(data):
    mended, position = bytearray(data), 0
    while header := _HEADER.search(data, position):
        position = header.end() + int.from_bytes(header[0][1:]) + 3
        if position <= len(data):
            mended[header.start() : position] = frame(data[header.end() : position - 3])
    return bytes(mended)


def seeds():
    by_type = {}
    for path in sorted(data_path("rtcm").rglob("*.rtcm3")):
        head = path.read_bytes()[:60_000]
        yield head[:3000]
        by_type |= {message_type(payload): frame(payload) for payload in split_frames(head)}
    yield from by_type.values()
    for seconds in ((0, 1, 2, 3), (0, 1, 20, 21, 1), (9000, 9001, 0, 1)):
        yield b"".join(framed(messages_at(second)) for second in seconds)


def run(data, _scratch):
    data = with_valid_crcs(data)
    whole = decode_all(data)
    # Reading past a frame would also show here, as what lies behind it depends on the cuts.
    assert decode_all(data, step_bytes=37 + len(data) % 300).outcome() == whole.outcome()
    for _, rows in whole.epochs:
        signals = rows[["satellite", "signal", "glonass_channel"]].tolist()
        assert len({signal[:2] for signal in signals}) == len(rows) > 0
        for satellite, signal, channel in signals:
            assert 0 <= satellite < SATELLITE_COUNT
            assert frequency_hz(satellite // SYSTEM_SIZE, signal, channel) > 1e9
        assert not np.isinf(rows["code_m"] + rows["phase_m"]).any()
    for item in whole.frames:
        with contextlib.suppress(InputError):
            decode_message(item.payload, item.reference_ns)

    reference_ns = infer_reference_ns([data], START_NS) or START_NS
    chunks = list(timed_chunks(io.BytesIO(data), reference_ns))
    assert b"".join(chunk for _, chunk in chunks) == data
    assert chunks == sorted(chunks, key=lambda chunk: chunk[0])
