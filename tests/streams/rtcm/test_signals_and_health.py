"""Signal numbers beyond RTCM 3.3, and ephemerides that predict no accuracy."""

import gzip

import numpy as np
import pytest

from groundshift_streams.gnss.signals import frequency_hz, signal_code
from groundshift_streams.rtcm.framing import split_frames
from groundshift_streams.rtcm.messages import decode_message, message_type
from tests.streams.rtcm.recordings import recording
from tests.streams.rtcm.support import (
    decode_all,
    decode_knowing_channels,
    framed,
    get_bits,
    messages_at,
    names_of,
    set_bits,
)
from tests.support.data import data_path

SIGNAL_MASK_BIT = 137


@pytest.mark.parametrize(
    ("name", "signal"), [("qzss_signal_3", "J 1E"), ("beidou_signal_26", "C 7P")]
)
def test_l1cb_and_the_b2b_pilot_are_read(name, signal):
    data = gzip.decompress(data_path(f"faults/str2_{name}.rtcm3.gz").read_bytes())
    stream = decode_all(data[:20_000])
    assert signal in {name[0] + name[3:] for name in names_of(stream.epochs[-2][1])}
    assert stream.statistics.signal_warning is None


def test_a_real_receivers_number_27_is_on_the_frequency_of_b2b():
    """The ionosphere shows a signal's frequency, whatever its number claims."""
    stream = decode_knowing_channels(*recording("receivers/msm5_split"))
    rows = np.concatenate([rows[rows["satellite"] == 3 * 64 + 31] for _, rows in stream.epochs])
    codes = list(map(signal_code, ("2I", "6I", "7Z")))
    b1_m, b3_m, b2b_m = (rows["phase_m"][rows["signal"] == code] for code in codes)
    b1_hz, b3_hz, b2b_hz = (frequency_hz(3, code, 0) for code in codes)
    ratio = np.polyfit(b3_m - b1_m, b2b_m - b1_m, 1)[0]
    assert b1_hz / np.sqrt(1 + ratio * ((b1_hz / b3_hz) ** 2 - 1)) == pytest.approx(b2b_hz, abs=4e6)


def test_unknown_numbers_are_counted_and_named():
    gps, galileo = messages_at(0, ("G01", "E01"))
    stream = decode_all(framed([set_bits(gps, SIGNAL_MASK_BIT, 32, 1 << 32 - 29), galileo]))
    assert names_of(stream.epochs[0][1]) == ["E01 1C"]
    counts = stream.statistics
    assert (counts.unknown_signals, counts.unknown_signal_ids) == (1, {"GPS": [29]})
    assert "GPS 29" in counts.signal_warning


@pytest.mark.parametrize(
    ("number", "bit", "width", "worst"),
    [(1019, 28, 4, 14), (1042, 31, 4, 14), (1044, 456, 4, 14), (1046, 40, 8, 125)],
)
def test_no_accuracy_prediction_is_unhealthy(number, bit, width, worst):
    data, reference_ns = recording("receivers/novatel")
    payloads = [each for each in split_frames(data) if message_type(each) == number]
    sound = next(each for each in payloads if decode_message(each, reference_ns).healthy)
    assert get_bits(sound, bit, width) < worst
    for index, healthy in ((worst, True), (2**width - 1, False)):
        assert decode_message(set_bits(sound, bit, width, index), reference_ns).healthy == healthy
