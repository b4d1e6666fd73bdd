"""The kernel that takes the bytes of many streams through framing to closed epochs."""

from typing import Final

from groundshift_streams.gnss.satellites import GLONASS
from groundshift_streams.jit import Array, Record, kernel
from groundshift_streams.rtcm.bits import PADDING_BYTES, byte_at, unsigned
from groundshift_streams.rtcm.drafts import Output, admit
from groundshift_streams.rtcm.epochs import (
    NOWHERE,
    accept_trial,
    choose_draft,
    close_on_bit,
    dismiss_trial,
    force_closed,
    trial_is_near,
)
from groundshift_streams.rtcm.framing import HEADER_BYTES, OVERHEAD_BYTES, next_frame
from groundshift_streams.rtcm.legacy import legacy_satellites, unpack_legacy
from groundshift_streams.rtcm.message_types import (
    GLONASS_EPHEMERIS,
    HANDED_ON,
    INCOMPLETE,
    LEGACY,
    MESSAGES,
    MSM,
    MSM_BASES,
    STATION_CLOCK,
    UNKNOWN,
)
from groundshift_streams.rtcm.msm import CHANNEL_OFFSET, MAX_CHANNEL_FIELD, msm_shape, unpack_msm
from groundshift_streams.rtcm.state import EPOCHS, FRAMES, NEVER, OPEN, PAYLOAD_BYTES, ROWS, TRIAL
from groundshift_streams.rtcm.tags import UNKNOWN_WEEKDAY, end_chain, follow_hint, tag_time_ms

# What to do with a stream after its bytes.
KEEP_OPEN: Final = 0
CLOSE: Final = 1
FINISH: Final = 2

# The fewest bytes of input that can give one more of each output.
_BYTES_PER_EPOCH: Final = 20
_BYTES_PER_ROW: Final = 6
_BYTES_PER_FRAME: Final = 8

_OBSERVATION_HEADER_BITS: Final = 61
_GLONASS_EPHEMERIS_BITS: Final = 360


@kernel
def _take_observations(
    data: Array,
    start_bit: int,
    size_bits: int,
    number: int,
    stream: Record,
    handle: int,
    drafts: Array,
    rows: Array,
    tables: tuple[Array, Array],
    output: Output,
) -> None:
    message = MESSAGES[number]
    leaps_ms, shared_channels = tables
    shape = (0, 0, 0)
    if size_bits < _OBSERVATION_HEADER_BITS:
        shape = (0, 0, -1)
    elif message.role == MSM:
        shape = msm_shape(data, start_bit, size_bits, message.rank)
    elif message.role == LEGACY:
        shape = (0, 0, legacy_satellites(data, start_bit, size_bits, message))
    if shape[2] < 0:
        stream.rejected += 1
        return

    tag_bits = 27 if message.system == GLONASS and number < MSM_BASES[0] else 30
    tag = unsigned(data, start_bit + 24, tag_bits)
    if tag_bits == 27:
        tag |= UNKNOWN_WEEKDAY << 27
    if message.role == MSM or message.role == LEGACY:
        place = choose_draft(stream, handle, message, tag, leaps_ms, drafts, rows, output)
        if place != NOWHERE:
            draft = drafts[place]
            draft.messages += 1
            if admit(draft, rows[place], message.system, message.rank):
                if message.role == MSM:
                    unpack_msm(
                        data, start_bit, message, shape, stream, shared_channels, draft, rows[place]
                    )
                else:
                    unpack_legacy(data, start_bit, message, shape[2], stream, draft, rows[place])
    else:
        stream.incomplete += message.role == INCOMPLETE
        open_ms = drafts[OPEN].time_ms
        belongs = tag_time_ms(stream, message.system, tag, stream.reference_ms, leaps_ms) == open_ms
        place = OPEN if belongs and open_ms != NEVER else NOWHERE

    if place != NOWHERE:
        drafts[place].end = stream.frame_end
    if not unsigned(data, start_bit + 24 + tag_bits, 1):
        stream.has_chains = True
        end_chain(stream)
        if place == TRIAL:
            drafts[TRIAL].complete = True
        elif place == OPEN:
            close_on_bit(stream, handle, drafts, rows, output)


@kernel
def _learn_from(data: Array, start_bit: int, size_bits: int, number: int, stream: Record) -> None:
    """Take a GLONASS channel or a rough time from a message that is decoded elsewhere."""
    message = MESSAGES[number]
    if number == GLONASS_EPHEMERIS and size_bits >= _GLONASS_EPHEMERIS_BITS:
        slot, field = unsigned(data, start_bit + 12, 6), unsigned(data, start_bit + 18, 5)
        if slot and field <= MAX_CHANNEL_FIELD:
            stream.channels[slot - 1] = field - CHANNEL_OFFSET
    has_hint = 0 < message.hint_width <= size_bits - message.hint_bit
    if has_hint and stream.clock_ms == NEVER:
        units = unsigned(data, start_bit + message.hint_bit, message.hint_width)
        follow_hint(stream, units * message.hint_unit_s * 1000, message.hint_weight)


@kernel
def _is_wanted(stream: Record, number: int, crc: int) -> bool:
    place = MESSAGES[number].description
    if not stream.news_only or place < 0:
        return not (stream.news_only and number == STATION_CLOCK)
    is_news: bool = crc != stream.description_crcs[place]
    stream.description_crcs[place] = crc
    return is_news


@kernel
def _copy(source: Array, start: int, count: int, target: Array, offset: int) -> None:
    source, target = source[start : start + count], target[offset : offset + count]
    for index in range(count):
        target[index] = source[index]


@kernel
def _measure_needs(chunks: Array, streams: Array, drafts: Array, needs: Array) -> None:
    """The most that these chunks can put in each output array."""
    size_bytes = held_rows = 0
    for index in range(len(chunks)):
        handle = chunks[index, 0]
        size_bytes += chunks[index, 1] + streams[handle].held_count
        held_rows += drafts[handle, OPEN].count + drafts[handle, TRIAL].count
    needs[EPOCHS] = size_bytes // _BYTES_PER_EPOCH + 2 * len(chunks)
    needs[ROWS] = size_bytes // _BYTES_PER_ROW + held_rows
    needs[FRAMES] = size_bytes // _BYTES_PER_FRAME
    needs[PAYLOAD_BYTES] = size_bytes + PADDING_BYTES


@kernel
def scan(
    data: Array,
    chunks: Array,
    ending: int,
    streams: Array,
    drafts: Array,
    rows: Array,
    leaps_ms: Array,
    shared_channels: Array,
    work: Array,
    epochs: Array,
    epoch_ends: Array,
    observations: Array,
    frames: Array,
    payloads: Array,
    filled: Array,
) -> bool:
    """Decode `data`, which joins the chunks that the rows of `chunks` give as stream and size.

    If an output array might be too small, do nothing but put the sizes needed in `filled`, and
    return False. `work` is as long as `payloads`.
    """
    _measure_needs(chunks, streams, drafts, filled)
    if (
        filled[EPOCHS] > len(epochs)
        or filled[ROWS] > len(observations)
        or filled[FRAMES] > len(frames)
        or filled[PAYLOAD_BYTES] > len(payloads)
    ):
        return False
    for index in range(len(filled)):
        filled[index] = 0
    output = (epochs, epoch_ends, observations, filled)
    tables = (leaps_ms, shared_channels)

    offset = 0
    for chunk in range(len(chunks)):
        handle, size = chunks[chunk, 0], chunks[chunk, 1]
        stream, own_drafts, own_rows = streams[handle], drafts[handle], rows[handle]
        for index in range(stream.held_count):
            work[index] = stream.held[index]
        _copy(data, offset, size, work, stream.held_count)
        offset += size
        stream.bytes += size

        position, end = 0, stream.held_count + size
        while True:
            start, size, failures = next_frame(work, position, end, ending == FINISH)
            stream.skipped_bytes += start - position
            stream.crc_failures += failures
            position = start + size
            if size == 0:
                break
            start, size = start + HEADER_BYTES, size - OVERHEAD_BYTES
            number = byte_at(work, start) << 4 | byte_at(work, start + 1) >> 4 if size >= 2 else 0
            stream.valid_frames += 1
            stream.frames[MESSAGES[number].counter] += 1
            stream.frame_end = stream.bytes - end + position
            if MESSAGES[number].role == UNKNOWN:
                stream.unknown += 1
            elif MESSAGES[number].role == HANDED_ON:
                _learn_from(work, 8 * start, 8 * size, number, stream)
                if not _is_wanted(stream, number, unsigned(work, 8 * (start + size), 24)):
                    continue
                first = filled[PAYLOAD_BYTES]
                _copy(work, start, size, payloads, first)
                columns = (
                    handle,
                    filled[EPOCHS],
                    number,
                    first,
                    first + size,
                    stream.reference_ms * 1_000_000,
                    stream.frame_end,
                )
                for index in range(len(columns)):
                    frames[filled[FRAMES], index] = columns[index]
                filled[FRAMES] += 1
                filled[PAYLOAD_BYTES] += size
            else:
                _take_observations(
                    work, 8 * start, 8 * size, number, stream, handle,
                    own_drafts, own_rows, tables, output,
                )  # fmt: skip
        stream.held_count = end - position
        for index in range(stream.held_count):
            stream.held[index] = work[position + index]

        if ending == FINISH:
            if trial_is_near(stream, own_drafts):
                accept_trial(stream, handle, own_drafts, own_rows, output)
            dismiss_trial(stream, own_drafts)
        if ending != KEEP_OPEN:
            force_closed(stream, handle, own_drafts, own_rows, output)
    return True
