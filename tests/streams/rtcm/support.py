"""Building and decoding small streams."""

import numpy as np

from groundshift_streams.gnss.observations import OBSERVATION
from groundshift_streams.gnss.satellites import parse_satellite, satellite_name
from groundshift_streams.gnss.signals import UNKNOWN_CHANNEL, signal_code, signal_name
from groundshift_streams.gnss.timescales import SECOND_NS, from_gps_calendar
from groundshift_streams.rtcm.decoder import Decoder
from groundshift_streams.rtcm.encode_msm import encode_epoch
from groundshift_streams.rtcm.framing import frame, split_frames

START_NS = from_gps_calendar(2024, 3, 6, 12)  # a Wednesday
TAG_BIT = 24
MORE_BIT = 54


def rows_for(*names, **fields):
    """Rows for names such as `G05 1C`, at distinct, plausible ranges."""
    rows = np.zeros(len(names), OBSERVATION)
    rows["satellite"] = [parse_satellite(name[:3]) for name in names]
    rows["signal"] = [signal_code(name[4:] or "1C") for name in names]
    rows["code_m"] = 2.1e7 + 1e4 * rows["satellite"] + rows["signal"] / 100
    rows["phase_m"] = rows["code_m"] + 1.25
    rows["rate_m_s"], rows["cn0_dbhz"], rows["lock_s"] = 321.5, 44.0, 65.536
    rows["glonass_channel"] = [-3 if name[0] == "R" else UNKNOWN_CHANNEL for name in names]
    for field, value in fields.items():
        rows[field] = value
    return rows


def names_of(rows):
    return sorted(
        f"{satellite_name(row['satellite'])} {signal_name(row['signal'])}" for row in rows
    )


def get_bits(payload, bit, width):
    return int.from_bytes(payload) >> (8 * len(payload) - bit - width) & (2**width - 1)


def set_bits(payload, bit, width, value):
    change = (get_bits(payload, bit, width) ^ value % 2**width) << (8 * len(payload) - bit - width)
    return (int.from_bytes(payload) ^ change).to_bytes(len(payload))


def pack(*fields):
    """A payload from pairs of width and value."""
    text = "".join(f"{value % 2**width:0{width}b}" for width, value in fields)
    text += "0" * (-len(text) % 8)
    return int(text, 2).to_bytes(len(text) // 8)


def messages_at(second, names=("G01", "R01", "E01", "C01 2I"), *, start_ns=START_NS, level=7):
    """The payloads of one epoch, in the order of `names`; the last closes it."""
    time_ns = start_ns + round(second * 1000) * 1_000_000
    payloads = [encode_epoch(time_ns, rows_for(name), level=level)[3:-3] for name in names]
    return [set_bits(payload, MORE_BIT, 1, 1) for payload in payloads[:-1]] + payloads[-1:]


def shifted(payload, error_ms):
    return set_bits(payload, TAG_BIT, 30, get_bits(payload, TAG_BIT, 30) + error_ms)


def framed(payloads):
    return b"".join(map(frame, payloads))


class Stream:
    """One stream of a decoder, keeping all that came out."""

    def __init__(self, reference_ns=START_NS, decoder=None):
        self.decoder = decoder or Decoder()
        self.handle = self.decoder.add_stream(reference_ns)
        self.epochs = []
        self.frames = []

    def _keep(self, decoded):
        self.frames += [
            item._replace(epochs_before=item.epochs_before + len(self.epochs))
            for item in decoded.frames
        ]
        for index, time_ns in enumerate(decoded.batch.epochs["time_ns"].tolist()):
            self.epochs.append((time_ns, decoded.batch.observations_of(index).copy()))
        return self

    def feed(self, data, step_bytes=None):
        step_bytes = step_bytes or len(data) or 1
        for start in range(0, len(data), step_bytes):
            self._keep(self.decoder.feed([(self.handle, data[start : start + step_bytes])]))
        return self

    def send(self, *epochs):
        return self.feed(b"".join(map(framed, epochs)))

    def flush(self, final=False):
        return self._keep(self.decoder.flush([self.handle], final))

    @property
    def statistics(self):
        return self.decoder.statistics(self.handle)

    def seconds(self, start_ns=START_NS):
        return [(time_ns - start_ns) / SECOND_NS for time_ns, _ in self.epochs]

    def counts(self):
        return [len(rows) for _, rows in self.epochs]

    def outcome(self):
        """Everything, in a form that compares equal where NaNs match."""
        epochs = [
            (time_ns, [rows[name].tobytes() for name in OBSERVATION.names])
            for time_ns, rows in self.epochs
        ]
        return epochs, self.frames, self.statistics


def decode_all(data, reference_ns=START_NS, step_bytes=None):
    return Stream(reference_ns).feed(data, step_bytes).flush(final=True)


def decode_knowing_channels(data, reference_ns):
    """So that no GLONASS satellite is dropped for want of its ephemeris."""
    stream = Stream(reference_ns)
    for satellite in range(64, 128):
        stream.decoder.set_glonass_channel(satellite, 0)
    return stream.feed(data).flush(final=True)


def only_payload(data):
    (payload,) = split_frames(data)
    return payload


def counted(text):
    """The fields of a name in 1300 to 1302, for `pack`."""
    return [(5, len(text)), *((8, letter) for letter in text.encode())]


def service_crs(name):
    return pack((12, 1300), *counted(name), (16, 0))


def with_datum_bit(payload):
    """A GPS, Galileo or IGS-SSR orbit message, marked as regional. Others stay as they are."""
    number = get_bits(payload, 0, 12)
    if number == 4076 and get_bits(payload, 15, 8) in (21, 23, 41, 43, 61, 63, 101, 103):
        return set_bits(payload, 72, 1, 1)
    if number in (1057, 1060, 1240, 1243, 1258, 1261):
        return set_bits(payload, 37, 1, 1)
    return set_bits(payload, 34, 1, 1) if number in (1063, 1066) else payload
