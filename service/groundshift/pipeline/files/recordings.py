"""RTCM files: what each holds, when it was recorded, and its bytes in order of time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final, NamedTuple

from groundshift_streams.errors import InputError
from groundshift_streams.files.kinds import unknown_format
from groundshift_streams.files.unpacking import Warn, ignore, open_unpacked
from groundshift_streams.gnss.ephemerides import Ephemeris
from groundshift_streams.gnss.stations import StationEquipment, StationPosition
from groundshift_streams.jit import Vector
from groundshift_streams.rtcm.datums import Datum, regional_warning
from groundshift_streams.rtcm.decoder import Decoded, Decoder
from groundshift_streams.rtcm.messages import CORRECTION_TYPES, EPHEMERIS_TYPES, decode_message
from groundshift_streams.rtcm.timeline import (
    UNTIMED,
    infer_reference_ns,
    looks_like_rtcm,
    timed_chunks,
)

_BLOCK_BYTES: Final = 1 << 18
_DATING_BYTES: Final = 1 << 22
_STATION_TYPES: Final = frozenset((1005, 1006, 1007, 1008, 1033))


class HeardEphemeris(NamedTuple):
    """An ephemeris message in a station's stream."""

    after_ns: int  # the epoch that came before it
    station: str
    payload: bytes


@dataclass(slots=True)
class Recording:
    path: Path
    reference_ns: int
    span_ns: tuple[int, int] | None = None  # of its epochs, or else of its corrections
    has_observations: bool = False
    has_corrections: bool = False
    has_ephemerides: bool = False
    position_m: Vector | None = None
    antennas: set[str] = field(default_factory=set)
    # Only of a file with nothing else in it, which has no time tags to be merged by.
    ephemerides: list[Ephemeris] = field(default_factory=list)
    # Of a station's file: each ephemeris message, with the epoch that it first came after.
    heard_after_ns: dict[bytes, int] = field(default_factory=dict)


def rtcm_head(path: Path) -> bytes:
    """Refuses a file that only happens to hold RTCM's preamble."""
    with open_unpacked(path, ignore) as file:
        head = file.read(_DATING_BYTES)
    if not looks_like_rtcm(head):
        raise unknown_format(path)
    return head


def date_recordings(paths: Sequence[Path], not_after_ns: int) -> dict[Path, int]:
    """An instant near each file's start, for those whose own messages tell."""
    references_ns = {}
    for path in paths:
        reference_ns = infer_reference_ns([rtcm_head(path)], not_after_ns)
        if reference_ns is not None:
            references_ns[path] = reference_ns
    return references_ns


def _decoded_blocks(path: Path, decoder: Decoder, stream: int, warn: Warn) -> Iterator[Decoded]:
    with open_unpacked(path, warn) as file:
        while data := file.read(_BLOCK_BYTES):
            yield decoder.feed([(stream, data)])
    yield decoder.flush([stream], final=True)


def _messages(payloads: dict[bytes, int]) -> Iterator[object]:
    for payload, reference_ns in payloads.items():
        try:
            yield decode_message(payload, reference_ns)
        except InputError:
            continue  # as in a live stream, a malformed message is skipped


def scan_recording(path: Path, reference_ns: int, warn: Warn) -> Recording:
    """One quick pass that decodes only what says which role the file has."""
    recording = Recording(path, reference_ns)
    decoder = Decoder()
    stream = decoder.add_stream(reference_ns)
    station_payloads: dict[bytes, int] = {}
    ephemeris_payloads: dict[bytes, int] = {}
    epochs_before: dict[bytes, int] = {}
    epochs_ns: list[int] = []
    datum = Datum()
    for decoded in _decoded_blocks(path, decoder, stream, warn):
        for frame in decoded.frames:
            recording.has_corrections |= frame.message_type in CORRECTION_TYPES
            datum.hear(frame.payload)
            if frame.message_type in _STATION_TYPES:
                station_payloads.setdefault(frame.payload, frame.reference_ns)
            elif frame.message_type in EPHEMERIS_TYPES:
                ephemeris_payloads.setdefault(frame.payload, frame.reference_ns)
                epochs_before.setdefault(frame.payload, len(epochs_ns) + frame.epochs_before)
        epochs_ns += decoded.batch.epochs["time_ns"].tolist()
    statistics = decoder.statistics(stream)
    if statistics.crc_failures or statistics.rejected:
        warn(f"{path}: damaged frames skipped: {statistics.crc_failures + statistics.rejected}")
    if statistics.signal_warning:
        warn(f"{path}: {statistics.signal_warning}")
    if datum.regional:
        warn(f"{path}: {regional_warning(datum.regional)}")
    if times_ns := epochs_ns:
        recording.has_observations = True
        recording.heard_after_ns = {
            payload: epochs_ns[count - 1] if count else epochs_ns[0] - 1
            for payload, count in epochs_before.items()
        }
    recording.has_ephemerides = bool(ephemeris_payloads)
    for message in _messages(station_payloads):
        if isinstance(message, StationPosition) and any(message.position_m):
            recording.position_m = recording.position_m or message.position_m
        elif isinstance(message, StationEquipment):
            recording.antennas.add(message.antenna)
    if recording.has_corrections and not times_ns:
        times_ns = [time_ns for time_ns, _ in chunks_of([recording]) if time_ns != UNTIMED]
    if times_ns:
        recording.span_ns = times_ns[0], times_ns[-1]
    else:
        messages = _messages(ephemeris_payloads)
        recording.ephemerides = [message for message in messages if isinstance(message, Ephemeris)]
        if statistics.incomplete:
            warn(f"{path}: its observations are MSM1-3 or 1001-1003, which lack whole ranges")
        elif not recording.ephemerides:
            warn(f"{path}: holds no observations, ephemerides or corrections")
    return recording


def chunks_of(recordings: Sequence[Recording]) -> Iterator[tuple[int, bytes]]:
    """Consecutive files as one stream. What a file repeats of the one before is left out."""
    reached_ns = None
    for recording in recordings:
        resume_ns = reached_ns
        with open_unpacked(recording.path, ignore) as file:
            for time_ns, data in timed_chunks(file, recording.reference_ns):
                if resume_ns is None or time_ns >= resume_ns:
                    reached_ns = time_ns
                    yield time_ns, data
